package clf

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/secant-dra/secant/backend/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
)

// recipient is an AF on one of its hosts or, with no AF, a NACF or policy control.
type recipient struct {
	AF    string
	Host  wire.Identity
	Realm wire.Realm
}

// queue returns what all spellings of one recipient share.
func (r recipient) queue() recipient { return recipient{AF: fold(r.AF), Host: r.Host.Fold()} }

func (r recipient) key(k store.Key) store.Key { return k.Text(fold(r.AF)).Text(fold(string(r.Host))) }

// letter is a PNR that is due. It is written with the change that caused it, and deleted once it is
// answered or given up.
type letter struct {
	To       recipient
	Sequence uint64
	Created  time.Time
	Retries  uint16
	Request  wire.Frame

	// The subscription that asked for it, if one did.
	Subject *subject
	Events  eventSet
	Expires time.Time // zero for never
}

var outbox = store.NewTable("outbox", func(k store.Key, l *letter) store.Key { return l.To.key(k).Uint64(l.Sequence) })

func post(tx *store.Tx, due letter) {
	due.Sequence, due.Created = tx.Sequence(), time.Now()
	outbox.Put(tx, &due)
}

// courier empties the outbox. Each recipient with something due has a goroutine of its own, which
// keeps its letters in order and lets no recipient delay another.
type courier struct {
	*server

	mutex sync.Mutex
	// queues has those with a goroutine: true if more may have come since it last looked.
	queues map[recipient]bool
}

// start sends what the store already holds, and all that is added, until ctx ends.
func (c *courier) start(ctx context.Context) error {
	wake := func(due *letter) { c.wake(ctx, due.To.queue()) }
	outbox.Watch(c.records, wake)
	view, err := c.records.Read(ctx)
	if err != nil {
		return err
	}
	for due := range outbox.Scan(view, nil) {
		wake(due)
	}
	return nil
}

func (c *courier) wake(ctx context.Context, to recipient) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if _, running := c.queues[to]; !running {
		c.workers.Go(func() {
			for c.takeTurn(to) && ctx.Err() == nil {
				c.drain(ctx, to)
			}
		})
	}
	c.queues[to] = true
}

// takeTurn reports whether the queue needs another look, and else retires its goroutine.
func (c *courier) takeTurn(to recipient) bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if !c.queues[to] {
		delete(c.queues, to)
		return false
	}
	c.queues[to] = false
	return true
}

func (c *courier) drain(ctx context.Context, to recipient) {
	for failing := false; ; {
		next, err := c.next(ctx, to)
		if err == nil && next == nil {
			return
		}
		if err == nil {
			err = c.deliver(ctx, next)
		}
		if ctx.Err() != nil {
			return
		}
		if err != nil && !failing {
			c.warn("cannot deliver a notification; will retry", to, slog.Any("error", err))
		}
		if failing = err != nil; failing {
			select {
			case <-time.After(c.Retry.After):
			case <-ctx.Done():
				return
			}
		}
	}
}

func (c *courier) next(ctx context.Context, to recipient) (*letter, error) {
	view, err := c.records.Read(ctx)
	if err != nil {
		return nil, err
	}
	for first := range outbox.Scan(view, to.key(nil)) {
		return first, nil
	}
	return nil, nil
}

// deliver sends a letter and acts on the answer (ES 283 035 clause 5.2.3.3, Q.3231 clause 8.2.4.3).
// After an error it is to be called again.
func (c *courier) deliver(ctx context.Context, due *letter) error {
	if hasPassed(due.Expires, time.Now()) {
		return c.settle(ctx, due, 0)
	}
	frame, err := c.host.Send(ctx, slices.Clone(due.Request))
	if err != nil {
		return err
	}
	answer, _ := e2.ParsePNA(frame) // only the result counts, however poor the rest
	switch result := answer.Result; {
	case result.IsSuccess():
		return c.settle(ctx, due, 0)
	case result.Is(wire.UserUnknown):
		return c.settle(ctx, due, allEvents)
	case result.Is(wire.NoSubscriptionToData):
		return c.settle(ctx, due, due.Events)
	case !result.IsProtocolError() && result.Code()/1000 != 4:
		c.warn("a notification was refused", due.To, slog.String("result", result.String()))
		return c.settle(ctx, due, 0)
	case due.Retries < c.Retry.Count:
		return c.postpone(ctx, due, result)
	default:
		return c.abandon(ctx, due, result)
	}
}

func (c *courier) settle(ctx context.Context, done *letter, ended eventSet) error {
	return c.records.Write(ctx, func(tx *store.Tx) error {
		settle(tx, done, ended)
		return nil
	})
}

// settle removes a letter and ends these events of its subscription, unless the AF has asked for the
// subscription again since.
func settle(tx *store.Tx, done *letter, ended eventSet) {
	outbox.Delete(tx, done)
	if ended == 0 || done.Subject == nil {
		return
	}
	if held := subscriptionOf(tx, *done.Subject, done.To); held != nil && held.Sequence < done.Sequence {
		endEvents(tx, held, ended)
	}
}

// postpone counts a failure, and returns it.
func (c *courier) postpone(ctx context.Context, failed *letter, result wire.Result) error {
	next := *failed
	next.Retries++
	next.Request = slices.Clone(failed.Request)
	if result == wire.UnableToDeliver {
		// It may have arrived (RFC 6733 section 3).
		next.Request.SetFlags(next.Request.Flags() | wire.FlagRetransmitted)
	} else {
		// A duplicate would only be given the same answer.
		next.Request.SetFlags(next.Request.Flags() &^ wire.FlagRetransmitted)
		next.Request.SetEndToEnd(c.source.EndToEnd())
	}
	err := c.records.Write(ctx, func(tx *store.Tx) error {
		outbox.Put(tx, &next)
		return nil
	})
	if err != nil {
		return err
	}
	return wire.Errorf(result, "the request was not taken")
}

// abandon gives up a letter, with the subscription to its events. If the recipient is away, those that
// have waited as long behind it go too, which bounds the outbox.
func (c *courier) abandon(ctx context.Context, failed *letter, result wire.Result) error {
	cutoff := time.Now().Add(-c.Retry.After * time.Duration(c.Retry.Count))
	count, err := removeWhile(ctx, c.records, outbox.Scan, failed.To.key(nil), func(tx *store.Tx, each *letter) bool {
		overdue := each.Sequence == failed.Sequence || result.IsProtocolError() && !each.Created.After(cutoff)
		if overdue {
			settle(tx, each, each.Events)
		}
		return overdue
	})
	if count > 0 {
		c.warn("gave up notifications", failed.To, slog.Int("count", count), slog.String("result", result.String()))
	}
	return err
}

func (c *courier) warn(message string, to recipient, details ...any) {
	c.host.Logger.With(slog.String("to", string(to.Host)), slog.String("af", to.AF)).Warn(message, details...)
}
