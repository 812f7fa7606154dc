package clf

import (
	"context"
	"log/slog"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
)

const (
	// A review reads every session, which saves an index of them by time and another by NACF. The pause after it
	// grows with their number, so that reviews take about a hundredth of one core at most.
	shortestPause   = 100 * time.Millisecond
	pausePerSession = 10 * time.Microsecond
	// dueReview is how soon a review follows one that found work. longestSleep lets a step of the clock show.
	dueReview    = time.Second
	longestSleep = time.Minute

	// checkWindow is how many of a NACF's background checks may await their answers.
	checkWindow = 32
	// After checks that left a session due, the next wait for firstRetry, and then twice as long up to slowestRetry.
	firstRetry   = time.Second
	slowestRetry = 8 * time.Second
)

// review finds the sessions that are due or at their end. No answer depends on how soon it does.
type review struct {
	planned   atomic.Int64 // an instant
	replanned flow.Signal

	unconfirmed, expired atomic.Int64 // at the last review
}

// planFor has the next review come no later than this.
func (r *review) planFor(at instant) {
	for planned := r.planned.Load(); int64(at) < planned; planned = r.planned.Load() {
		if r.planned.CompareAndSwap(planned, int64(at)) {
			r.replanned.Notify()
		}
	}
}

func (r *review) await(ctx context.Context) bool {
	for ctx.Err() == nil {
		now := currentInstant()
		left := min(instant(r.planned.Load()), now.plus(longestSleep)) - now
		if left <= 0 {
			return true
		}
		select {
		case <-time.After(time.Duration(left) * time.Millisecond):
		case <-r.replanned:
		case <-ctx.Done():
		}
	}
	return false
}

func (s *state) startReviews(ctx context.Context) {
	sessions.Watch(s.records, func(put *session) {
		current := s.latest.Load()
		s.review.planFor(min(current.nextCheck(put), current.endOf(put)))
	})
	s.workers.Go(func() {
		for s.review.await(ctx) {
			s.review.planned.Store(int64(never))
			count := s.latest.Load().reviewSessions(ctx)
			flow.Sleep(ctx, max(shortestPause, time.Duration(count)*pausePerSession))
		}
	})
}

// reviewSessions ends those whose NACF has had its time, starts to check those which are due,
// and plans the next review. It returns how many there are.
func (s *server) reviewSessions(ctx context.Context) (count int) {
	var ended []*session
	var unconfirmed, expired int64
	due, now, next := map[wire.Identity][]*session{}, currentInstant(), never
	for held := range sessions.Scan(s.records.LastCopy(), nil) {
		count++
		check, end := s.nextCheck(held), s.endOf(held)
		switch {
		case end <= now:
			ended = append(ended, held)
		case check <= now:
			due[held.NACF.Host] = append(due[held.NACF.Host], held)
			next = min(next, end)
		default:
			next = min(next, check, end)
		}
		if s.isExpired(held, now) {
			expired++
		} else if check <= now {
			unconfirmed++
		}
	}
	s.review.unconfirmed.Store(unconfirmed)
	s.review.expired.Store(expired)
	if len(ended)+len(due) > 0 {
		next = min(next, now.plus(dueReview))
	}
	s.review.planFor(next)
	if !s.records.Health().State.IsCurrent() {
		return count
	}
	for nacf, held := range due {
		s.startChecks(ctx, nacf, held)
	}
	err := sweep.Each(ctx, s.records, ended, func(tx *store.Tx, seen *session) {
		switch current, held := s.latest.Load(), seen.current(tx); {
		case held == nil || current.endOf(held) > now:
		case held.MayBeLate:
			current.endUnheard(tx, held)
		default:
			current.end(tx, held)
		}
	})
	if cluster.NeedsLog(err) && ctx.Err() == nil {
		s.host.Logger.Error("cannot end expired sessions; will retry", slog.Any("error", err))
	}
	return count
}

// startChecks checks one NACF's due sessions in the background, unless that is under way or has just failed.
func (s *server) startChecks(ctx context.Context, nacf wire.Identity, due []*session) {
	var starts bool
	var offset int
	s.checks.with(nacf, func(p *pace) {
		starts, offset = !p.inBackground && !time.Now().Before(p.retryAt), p.offset
		p.inBackground = p.inBackground || starts
	})
	if !starts {
		return
	}
	s.workers.Go(func() {
		var tried int
		var settled bool
		run := func(lease cluster.Lease) { tried, settled = s.runChecks(lease.Open, due, offset) }
		switch reaches := func() bool { return s.reachesNACF(due[0]) }; {
		case !s.records.Shared():
			run(cluster.Lease{Open: ctx})
		case reaches():
			// One node at a time, and one that has a way to the NACF.
			cluster.WithLease(ctx, s.records, "checks/"+url.PathEscape(string(nacf.Fold())), reaches, run)
		}
		s.checks.with(nacf, func(p *pace) {
			p.inBackground, p.offset, p.delay = false, offset+tried, min(max(2*p.delay, firstRetry), slowestRetry)
			if settled {
				p.offset, p.delay = 0, 0
			}
			p.retryAt = time.Now().Add(p.delay)
		})
		if settled {
			s.review.planFor(0)
		}
	})
}

// reachesNACF reports whether this node has a way to the session's NACF, or to a link by which its binds came.
func (s *state) reachesNACF(held *session) bool {
	reaches := func(host wire.Identity) bool {
		return cluster.Reaches(s.host, s.bindQuery(wire.Origin{Host: host, Realm: held.NACF.Realm}, held.Interface, held.subject(), 0))
	}
	nacf := s.nodes.Load().byHost[held.NACF.Host.Fold()]
	return reaches(held.NACF.Host) ||
		nacf != nil && slices.ContainsFunc(nacf.Links, func(via link) bool { return reaches(wire.Identity(via.Name)) })
}

// runChecks checks the sessions from the offset on, so that some which always fail cannot keep the others waiting.
// It gives up when a window of checks in a row has found the NACF away. settled is set if none is due any longer.
func (s *state) runChecks(ctx context.Context, due []*session, offset int) (tried int, settled bool) {
	limiter := rate.NewLimiter(rate.Limit(s.latest.Load().Sessions.CheckRate), 1+s.latest.Load().Sessions.CheckRate/checkWindow)
	window := make(chan struct{}, checkWindow)
	var running sync.WaitGroup
	var failures atomic.Int64
	var anyLeft atomic.Bool
	stillDue := func(seen *session) *session {
		if held := seen.current(s.records.LastCopy()); held != nil && s.latest.Load().nextCheck(held) <= currentInstant() {
			return held
		}
		return nil
	}
	for ; tried < len(due) && failures.Load() < checkWindow; tried++ {
		held := stillDue(due[(offset+tried)%len(due)])
		if held == nil {
			continue
		}
		if limiter.Wait(ctx) != nil {
			break
		}
		window <- struct{}{}
		running.Go(func() {
			defer func() { <-window }()
			c := s.startCheck(held)
			<-c.done
			if c.finding <= nacfRefuses || c.finding.isSure() && !c.stored {
				failures.Add(1)
			} else {
				failures.Store(0)
			}
			if !c.stored || c.found != nil && s.latest.Load().leaseEnd(c.found) <= currentInstant() {
				anyLeft.Store(true)
			}
		})
	}
	running.Wait()
	return tried, tried == len(due) && !anyLeft.Load()
}

// SessionHealth implements dataset.SessionKeeper.
func (s *state) SessionHealth() dataset.SessionHealth {
	return dataset.SessionHealth{
		Unconfirmed: int(s.review.unconfirmed.Load()), Expired: int(s.review.expired.Load()), NoLine: s.onNoLine.Value(),
		LateBinds: s.lateBinds.Load(), LateUnbinds: s.lateUnbinds.Load(),
		ChecksConfirmed: s.checks.confirmed.Load(), ChecksEnded: s.checks.ended.Load(),
		ChecksUnconfirmed: s.checks.unconfirmed.Load(),
	}
}
