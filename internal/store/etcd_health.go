package store

import (
	"context"
	"errors"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"

	"github.com/secant-dra/secant/internal/flow"
)

const (
	measureEvery = 10 * time.Second
	// longHistory is a revision by which an etcd that compacts its history will most likely have done so.
	longHistory = 1_000_000
)

// contact is how this node stands with etcd. The medium's mutex guards it.
type contact struct {
	proved  time.Time // the copy had all that was committed by then
	since   time.Time // when failure was last set or cleared
	failure error     // why the copy is not known to be current
	refusal error     // why etcd, though it answers, takes no writes
	lasts   context.Context
	end     context.CancelCauseFunc
	expiry  *time.Timer // logs the end of stale reads
}

func (c *contact) begin(now time.Time) {
	c.since, c.failure = now, nil
	c.lasts, c.end = context.WithCancelCause(context.Background())
}

// contactLasts ends, with the cause, when contact is lost.
func (e *etcd) contactLasts() context.Context {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	return e.contact.lasts
}

// staleUntil is called with the mutex held.
func (e *etcd) staleUntil() time.Time { return e.contact.proved.Add(e.members.access.staleReads) }

// prove notes that the copy has all that was committed by some time.
func (e *etcd) prove(by time.Time) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	c := &e.contact
	if by.After(c.proved) {
		c.proved = by
	}
	if c.failure == nil || by.Before(c.since) || e.life.Err() != nil {
		return
	}
	if c.expiry != nil {
		c.expiry.Stop()
	}
	e.logger.Info("store is in contact with etcd again", "state", OK, "after", time.Since(c.since).Round(time.Millisecond))
	c.begin(time.Now())
}

// fail has writes fail and reads go stale, without waiting, until a barrier passes.
func (e *etcd) fail(cause error) { e.failSince(time.Now(), cause) }

// failSince is fail, unless contact was proved after the failed request began.
func (e *etcd) failSince(began time.Time, cause error) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	c := &e.contact
	if c.proved.After(began) && e.life.Err() == nil {
		return
	}
	e.barrier.release(cause)
	e.barrier = nil
	if c.failure != nil {
		// A failed reload says more than the lag that it causes.
		if !errors.Is(cause, errLagging) || errors.Is(c.failure, ErrUnavailable) {
			c.failure = cause
		}
		return
	}
	c.since, c.failure = time.Now(), cause
	c.end(cause)
	if e.life.Err() != nil {
		return
	}
	e.wanted.Notify()
	left, outage := time.Until(e.staleUntil()), c.since
	if left > 0 {
		e.logger.Warn("store has lost etcd: writes fail, and queries are answered from the last copy",
			"state", Stale, "for", left.Round(time.Millisecond), "cause", cause.Error())
	}
	c.expiry = time.AfterFunc(left, func() {
		e.mutex.Lock()
		defer e.mutex.Unlock()
		if c.since.Equal(outage) && e.life.Err() == nil {
			e.logger.Error("store has lost etcd: writes and queries fail", "state", Unavailable, "cause", c.failure.Error())
		}
	})
}

// groupFailed also has the writes that are queued fail at once, if they would fare no better.
func (e *etcd) groupFailed(count int, cause error) error {
	if errors.Is(cause, context.Canceled) {
		return errClosed
	}
	if errors.Is(cause, ErrUnavailable) && e.contactLasts().Err() == nil {
		// The other writes were never sent, so their outcome is not in doubt.
		doubt, inDoubt := errors.AsType[doubtful](cause)
		if inDoubt {
			e.fail(doubt.error)
		} else {
			e.fail(cause)
		}
	}
	return e.refuseWrites(count, cause)
}

// refuseWrites notes why some writes have failed, and returns it.
func (e *etcd) refuseWrites(count int, cause error) error {
	e.refusedWrites.Add(uint64(count))
	e.mutex.Lock()
	defer e.mutex.Unlock()
	if refusal, ok := errors.AsType[etcdRefusal](cause); ok && e.contact.failure == nil {
		if e.contact.refusal == nil {
			e.logger.Error("store cannot write to etcd: queries go on", "cause", refusal.Error())
		}
		e.contact.refusal = refusal
	}
	return cause
}

// acceptWrites is called with the mutex held.
func (e *etcd) acceptWrites() {
	if e.contact.refusal != nil {
		e.contact.refusal = nil
		e.logger.Info("store writes to etcd again")
	}
}

func (e *etcd) health() Health {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	c := &e.contact
	health := Health{
		Driver: Etcd, State: OK, Since: c.since,
		Revision: e.shown.revision, Bytes: e.bytes.Load(), QuotaBytes: e.quotaBytes.Load(),
		StaleReads: e.staleReads.Load(), RefusedReads: e.refusedReads.Load(), RefusedWrites: e.refusedWrites.Load(),
		Commits: e.commits.Load(), Conflicts: e.conflicts.Load(), Reloads: e.reloads.Load(),
	}
	if c.failure != nil {
		health.State, health.Cause = Stale, c.failure.Error()
		if until := e.staleUntil(); !time.Now().Before(until) {
			health.State = Unavailable
			if until.After(c.since) {
				health.Since = until
			}
		}
	} else if c.refusal != nil {
		health.Cause = c.refusal.Error()
	}
	return health
}

// measure follows the size of etcd's database, and warns of one that can only grow.
func (e *etcd) measure() {
	for checked := false; ; {
		got, err := call(e.life, e.members, e.timeout, func(ctx context.Context, conn *grpc.ClientConn) (*pb.StatusResponse, error) {
			return pb.NewMaintenanceClient(conn).Status(ctx, &pb.StatusRequest{})
		})
		if err == nil {
			e.bytes.Store(got.DbSize)
			e.quotaBytes.Store(got.DbSizeQuota)
		}
		if !checked && got.GetHeader().GetRevision() > longHistory {
			checked = true
			if _, err := e.members.get(e.life, e.timeout, &pb.RangeRequest{Key: e.keys.key(headKey), Revision: 1}); err == nil {
				e.logger.Warn("etcd has never compacted its history, and will reach its quota: start it with --auto-compaction-retention")
			}
		}
		if !flow.Sleep(e.life, measureEvery) {
			return
		}
	}
}
