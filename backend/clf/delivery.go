package clf

import (
	"context"
	"errors"
	"iter"
	"log/slog"
	"net/url"
	"slices"
	"time"

	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/backend/internal/outbox"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
)

const (
	// window is how many notifications one recipient may have unanswered.
	window = 64
	// lookahead is how far into a recipient's queue notifications may pass those that wait.
	lookahead = 1024
)

// startOutbox sends what the store already holds, and all that is added, until ctx ends.
func (s *state) startOutbox(ctx context.Context) {
	box := outbox.New(ctx, s.records, func(to recipient) outbox.Queue[notification] { return queue{s, to} })
	wake := func(added *notification) { box.Wake(added.To.queue(), added) }
	notifications.Watch(s.records, wake)
	for each := range notifications.Scan(s.records.LastCopy(), nil) {
		wake(each)
	}
	s.workers.Go(box.Wait)
}

// queue is the outbox.Queue of one recipient.
type queue struct {
	*state
	to recipient
}

func (q queue) Options() outbox.Options {
	lease := "notify/" + url.PathEscape(q.to.AF) + "/" + url.PathEscape(string(q.to.Host))
	return outbox.Options{Noun: "notification", Lease: lease, Window: window, Logger: q.logger()}
}

func (q queue) logger() *slog.Logger {
	return q.host.Logger.With(slog.String("to", string(q.to.Host)), slog.String("af", q.to.AF))
}

func (queue) Key(n *notification) store.Key { return n.key(nil) }

// Ready keeps the notifications of one session in order, and those of one subscription too: it can
// follow several sessions, and the AF believes what it heard last.
func (q queue) Ready(from store.Reader, busy map[string]*notification) iter.Seq2[*notification, time.Time] {
	return func(yield func(*notification, time.Time) bool) {
		blocked := make(map[subject]bool, 2*len(busy))
		block := func(n *notification) (wasFree bool) {
			session := subject{Address: n.Session}.folded()
			subscribed := session
			if n.Subject != nil {
				subscribed = n.Subject.folded()
			}
			wasFree = !blocked[session] && !blocked[subscribed]
			blocked[session], blocked[subscribed] = true, true
			return wasFree
		}
		for _, each := range busy {
			block(each)
		}
		count := 0
		for each := range notifications.Scan(from, q.to.key(nil)) {
			count++
			if count > lookahead || block(each) && !yield(each, time.Time{}) {
				return
			}
		}
	}
}

func (q queue) Deliver(ctx context.Context, lease cluster.Lease, due *notification) *outbox.Failure {
	err := q.send(ctx, lease, due)
	if err == nil {
		return nil
	}
	// If the recipient is away, other notifications would fare no better than this one.
	refusal, isRefusal := errors.AsType[*wire.Error](err)
	return &outbox.Failure{Cause: err, Pause: q.RetryInterval(), FreesWindow: isRefusal && !refusal.Result.IsProtocolError()}
}

// send sends a notification and acts on the answer (ES 283 035 clause 5.2.3.3, Q.3231 clause 8.2.4.3).
func (q queue) send(ctx context.Context, lease cluster.Lease, due *notification) error {
	current := q.latest.Load()
	request := current.permitted(q.records.LastCopy(), due, func() bool { return q.isStillTrue(ctx, due) })
	if request == nil || sweep.HasPassed(due.Expires, time.Now()) {
		return q.finish(ctx, due, notifications.Delete)
	}
	if q.records.Shared() && !cluster.Reaches(q.host, request) {
		return wire.Errorf(wire.UnableToDeliver, "this node has no way to the recipient")
	}
	frame, err := cluster.Send(lease.Held, q.host, request)
	if err != nil {
		return err
	}
	answer, _ := e2.ParsePNA(frame) // only the result counts, even in a malformed answer
	switch result := answer.Result; {
	case result.IsSuccess():
		return q.finish(ctx, due, notifications.Delete)
	case result.Is(wire.UserUnknown), result.Is(wire.NoSubscriptionToData):
		return q.finish(ctx, due, endSubscription)
	case !result.IsProtocolError() && result.Code()/1000 != 4:
		q.logger().Warn("a notification was refused", slog.String("result", result.String()))
		return q.finish(ctx, due, notifications.Delete)
	case due.Retries < current.Retry.Count:
		return q.postpone(ctx, due, result)
	case q.records.Shared() && time.Since(due.Created) < current.Retry.timeout():
		// Nodes that pass the lease around use up the retries sooner than one node would.
		return q.postpone(ctx, due, result)
	default:
		return q.abandon(ctx, due, result)
	}
}

// Reaches is false if this node's settings, which may be older than another node's, lack the AF.
func (q queue) Reaches(n *notification) bool {
	return q.latest.Load().afs.know(n.To) && cluster.Reaches(q.host, n.Request)
}

func (q queue) RetryInterval() time.Duration { return q.latest.Load().Retry.After }

// IsOrphaned waits as long as the retries would have taken. Created may be from another node's clock,
// so the time that this node has measured must agree.
func (q queue) IsOrphaned(first *notification, untried time.Duration) bool {
	return min(time.Since(first.Created), untried) >= q.latest.Load().Retry.timeout()
}

func (q queue) GiveUp(ctx context.Context, first *notification) bool {
	view, err := cluster.Fresh(ctx, q.records)
	if err != nil {
		return true
	}
	// After a failed write the notification is still orphaned, so it comes here again.
	switch held := notifications.Get(view, first.key(nil)); {
	case held == nil || held.Retries != first.Retries:
	case sweep.HasPassed(held.Expires, time.Now()):
		_ = q.finish(ctx, held, notifications.Delete)
	default:
		_ = q.abandon(ctx, held, wire.UnableToDeliver)
	}
	return true
}

// isDisplaced reports whether a restore has put another notification in this one's place.
func (n *notification) isDisplaced(from store.Reader) bool {
	held := notifications.Get(from, n.key(nil))
	return held != nil && (!held.Created.Equal(n.Created) || held.Session != n.Session)
}

// finish removes a notification, alone or by endSubscription.
func (q queue) finish(ctx context.Context, done *notification, remove func(*store.Tx, *notification)) error {
	return q.records.Write(ctx, func(tx *store.Tx) error {
		if !done.isDisplaced(tx) {
			remove(tx, done)
		}
		return nil
	})
}

// endSubscription removes a notification with its subscription and that one's other notifications.
// A subscription that the AF has renewed since is kept.
func endSubscription(tx *store.Tx, done *notification) {
	notifications.Delete(tx, done)
	if done.Subject == nil {
		return
	}
	cancelNotifications(tx, *done.Subject, done.To, func(each *notification) bool { return each.Asked <= done.Asked })
	if held := subscriptionOf(tx, *done.Subject, done.To); held != nil && held.Sequence == done.Asked {
		deleteSubscription(tx, held)
	}
}

// postpone counts a failure, and returns it.
func (q queue) postpone(ctx context.Context, failed *notification, result wire.Result) error {
	err := q.records.Write(ctx, func(tx *store.Tx) error {
		held := notifications.Get(tx, failed.key(nil))
		if held == nil || failed.isDisplaced(tx) {
			return nil
		}
		next := *failed
		next.Expires, next.Superseded = held.Expires, held.Superseded // a renewal or a later change may have come meanwhile
		next.Retries = max(failed.Retries, failed.Retries+1)
		next.Request = slices.Clone(failed.Request)
		if result == wire.UnableToDeliver {
			// It may have arrived (RFC 6733 section 3).
			next.Request.SetFlags(next.Request.Flags() | wire.FlagRetransmitted)
		} else {
			// A duplicate would only be given the same answer.
			next.Request.SetFlags(next.Request.Flags() &^ wire.FlagRetransmitted)
			next.Request.SetEndToEnd(q.source.EndToEnd(tx.Sequence()))
		}
		notifications.Put(tx, &next)
		return nil
	})
	if err != nil {
		return err
	}
	return wire.Errorf(result, "the request was not taken")
}

// abandon gives up a notification, with its subscription. If the recipient is away, those behind it that
// have waited as long go too.
func (q queue) abandon(ctx context.Context, failed *notification, result wire.Result) error {
	if err := q.finish(ctx, failed, endSubscription); err != nil {
		return err
	}
	cutoff := time.Now().Add(-q.latest.Load().Retry.timeout())
	isOverdue := func(each *notification) bool { return result.IsProtocolError() && !each.Created.After(cutoff) }
	count, err := sweep.While(ctx, q.records, notifications, q.to.key(nil), isOverdue, endSubscription)
	q.logger().Warn("gave up notifications", slog.Int("count", count+1), slog.String("result", result.String()))
	return err
}
