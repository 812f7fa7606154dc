package outbox

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/wire"
)

const (
	// readRetry is the wait after the store could not be read.
	readRetry = time.Second
	// warningInterval spaces the log lines about one recipient.
	warningInterval = time.Minute
)

// progress is what a delivery reports to its sender.
type progress struct {
	key         string
	cause       error // of a failure
	leaveWindow bool
	done        bool
}

// deliveries are the messages that are being sent, or are pausing after a failure.
type deliveries[M any] struct {
	busy     map[string]*M
	inWindow int
	progress chan progress
}

// send delivers messages until the lease closes or, if no other node shares the store, the queue is empty.
func (s *sender[M]) send(ctx context.Context, lease cluster.Lease) {
	d := &deliveries[M]{busy: map[string]*M{}, progress: make(chan progress, s.Window)}
	for lease.Open.Err() == nil {
		var due <-chan time.Time
		switch next, err := s.startReady(ctx, lease, d); {
		case err != nil:
			s.warn(lease.Open, err)
			due = time.After(readRetry)
		case !next.IsZero():
			due = time.After(time.Until(next))
		case len(d.busy) == 0:
			if !s.warned.IsZero() {
				s.warned = time.Time{}
				s.Logger.Info("no " + s.Noun + " is waiting any longer")
			}
			if !s.records.Shared() && s.retire() {
				return
			}
		}
		select {
		case <-due:
		case <-s.woken:
		case <-lease.Open.Done():
		case first := <-d.progress:
			s.note(ctx, d, first)
		}
		for range len(d.progress) {
			s.note(ctx, d, <-d.progress)
		}
	}
	// Answers that are on their way are still stored, or the next holder of the lease would repeat the messages.
	for len(d.busy) > 0 {
		s.note(ctx, d, <-d.progress)
	}
}

// startReady fills the window. It returns when the next retry is due, or zero.
func (s *sender[M]) startReady(ctx context.Context, lease cluster.Lease, d *deliveries[M]) (time.Time, error) {
	if d.inWindow == s.Window {
		return time.Time{}, nil
	}
	view, err := cluster.Fresh(lease.Open, s.records)
	if err != nil {
		return time.Time{}, err
	}
	for message, notBefore := range s.queue.Ready(view, d.busy) {
		if !notBefore.IsZero() || lease.Open.Err() != nil {
			return notBefore, nil
		}
		key := string(s.queue.Key(message))
		if d.busy[key] != nil {
			continue
		}
		d.busy[key] = message
		d.inWindow++
		go s.deliver(ctx, lease, key, message, d.progress)
		if d.inWindow == s.Window {
			break
		}
	}
	return time.Time{}, nil
}

func (s *sender[M]) deliver(ctx context.Context, lease cluster.Lease, key string, message *M, report chan<- progress) {
	failure := s.queue.Deliver(ctx, lease, message)
	s.undelivered.Store(failure != nil && isUndelivered(failure.Cause))
	if failure != nil {
		report <- progress{key: key, cause: failure.Cause, leaveWindow: failure.FreesWindow}
		flow.Sleep(lease.Open, failure.Pause)
	}
	report <- progress{key: key, done: true, leaveWindow: failure == nil || !failure.FreesWindow}
}

// isUndelivered reports whether a request found no way to its server. Another node may have one.
func isUndelivered(cause error) bool {
	refusal, ok := errors.AsType[*wire.Error](cause)
	return ok && (refusal.Result == wire.UnableToDeliver || refusal.Result == wire.RealmNotServed)
}

func (s *sender[M]) note(ctx context.Context, d *deliveries[M], p progress) {
	if p.leaveWindow {
		d.inWindow--
	}
	if p.done {
		delete(d.busy, p.key)
	}
	s.warn(ctx, p.cause)
}

func (s *sender[M]) warn(ctx context.Context, cause error) {
	if ctx.Err() == nil && cluster.NeedsLog(cause) && time.Since(s.warned) >= warningInterval {
		s.warned = time.Now()
		s.Logger.Warn("cannot deliver a "+s.Noun+"; will retry", slog.Any("error", cause))
	}
}
