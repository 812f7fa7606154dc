package clf

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
)

// recipient is an AF on one of its hosts or, with no AF, a NACF or policy control.
type recipient struct {
	AF    string        `cbor:"1,keyasint,omitzero"`
	Host  wire.Identity `cbor:"2,keyasint,omitzero"`
	Realm wire.Realm    `cbor:"3,keyasint,omitzero"`
}

// queue returns what all spellings of one recipient share.
func (r recipient) queue() recipient { return recipient{AF: fold(r.AF), Host: r.Host.Fold()} }

func (r recipient) key(k store.Key) store.Key { return k.Text(fold(r.AF)).Text(fold(string(r.Host))) }

// letter is a PNR that is due. It is written with the change that caused it, and deleted once it is
// answered or given up.
type letter struct {
	To       recipient  `cbor:"1,keyasint,omitzero"`
	Sequence uint64     `cbor:"2,keyasint,omitzero"`
	Created  time.Time  `cbor:"3,keyasint,omitzero"`
	Retries  uint16     `cbor:"4,keyasint,omitzero"`
	Request  wire.Frame `cbor:"5,keyasint,omitzero"`
	Session  address    `cbor:"6,keyasint,omitzero"` // of the session that it is about

	// The subscription that asked for it, if one did.
	Subject *subject  `cbor:"7,keyasint,omitzero"`
	Asked   uint64    `cbor:"10,keyasint,omitzero"` // its Sequence at the time
	Events  eventSet  `cbor:"8,keyasint,omitzero"`
	Expires time.Time `cbor:"9,keyasint,omitzero"` // zero for never
}

func (l *letter) key(k store.Key) store.Key { return l.To.key(k).Uint64(l.Sequence) }

var (
	outboxBySubscription = store.NewIndex("subscription", func(k store.Key, l *letter) store.Key {
		if l.Subject == nil {
			return nil
		}
		return l.To.key(l.Subject.key(k))
	})
	outbox = store.NewTable("outbox", func(k store.Key, l *letter) store.Key { return l.key(k) }, outboxBySubscription)
)

// recall removes those of a subscription's letters that are no longer wanted.
func recall(tx *store.Tx, about subject, who recipient, unwanted func(*letter) bool) {
	for each := range outboxBySubscription.Scan(tx, who.key(about.key(nil))) {
		if unwanted(each) {
			outbox.Delete(tx, each)
		}
	}
}

// redate gives a renewal's expiry to the letters that hold only its events (ES 283 035 clause 5.2.2.3).
func redate(tx *store.Tx, about subject, who recipient, renewed term) {
	now := time.Now()
	for each := range outboxBySubscription.Scan(tx, who.key(about.key(nil))) {
		if each.Events&^renewed.Events == 0 && !each.Expires.Equal(renewed.Expires) && !hasPassed(each.Expires, now) {
			next := *each
			next.Expires = renewed.Expires
			outbox.Put(tx, &next)
		}
	}
}

func (s *state) post(tx *store.Tx, due letter) {
	due.Sequence, due.Created = tx.Sequence(), time.Now()
	due.Request.SetEndToEnd(s.source.EndToEnd(due.Sequence))
	outbox.Put(tx, &due)
}

var errNoWay = errors.New("this node has no way to the recipient")

// deliver sends a letter and acts on the answer (ES 283 035 clause 5.2.3.3, Q.3231 clause 8.2.4.3).
// After an error it is to be called again. An answer is stored even if the turn has ended meanwhile.
func (r *round) deliver(ctx context.Context, key store.Key) error {
	view, err := cluster.Fresh(r.lease.Open, r.records)
	if err != nil {
		return err
	}
	due, current := outbox.Get(view, key), r.latest.Load()
	if due == nil {
		return nil // given up with another
	}
	if hasPassed(due.Expires, time.Now()) || !current.afs.stillGet(due) {
		return r.finish(ctx, due, outbox.Delete)
	}
	if r.records.Shared() && !cluster.Reaches(r.host, due.Request) {
		r.undelivered.Store(true)
		return errNoWay
	}
	if err := r.lease.Open.Err(); err != nil {
		return err
	}
	frame, err := r.host.Send(r.lease.Held, slices.Clone(due.Request))
	if err != nil {
		return err
	}
	answer, _ := e2.ParsePNA(frame) // only the result counts, however poor the rest
	r.undelivered.Store(cluster.IsUndelivered(answer.Result))
	switch result := answer.Result; {
	case result.IsSuccess():
		return r.finish(ctx, due, outbox.Delete)
	case result.Is(wire.UserUnknown), result.Is(wire.NoSubscriptionToData):
		return r.finish(ctx, due, endSubscription)
	case !result.IsProtocolError() && result.Code()/1000 != 4:
		r.warn("a notification was refused", due.To, slog.String("result", result.String()))
		return r.finish(ctx, due, outbox.Delete)
	case due.Retries < current.Retry.Count:
		return r.postpone(ctx, due, result)
	case r.records.Shared() && time.Since(due.Created) < current.Retry.patience():
		// Nodes that take turns use up the retries sooner than one would.
		return r.postpone(ctx, due, result)
	default:
		return r.abandon(ctx, due, result)
	}
}

// isDisplaced reports whether a restore has put another letter in this one's place.
func (l *letter) isDisplaced(from store.Reader) bool {
	held := outbox.Get(from, l.key(nil))
	return held != nil && (!held.Created.Equal(l.Created) || held.Session != l.Session)
}

// finish removes a letter, alone or by endSubscription.
func (c *courier) finish(ctx context.Context, done *letter, remove func(*store.Tx, *letter)) error {
	return c.records.Write(ctx, func(tx *store.Tx) error {
		if !done.isDisplaced(tx) {
			remove(tx, done)
		}
		return nil
	})
}

// endSubscription removes a letter with its subscription and that one's other letters. What the AF has
// asked for again since is kept.
func endSubscription(tx *store.Tx, done *letter) {
	outbox.Delete(tx, done)
	if done.Subject == nil {
		return
	}
	recall(tx, *done.Subject, done.To, func(each *letter) bool { return each.Asked <= done.Asked })
	if held := subscriptionOf(tx, *done.Subject, done.To); held != nil && held.Sequence == done.Asked {
		endWhole(tx, held)
	}
}

// postpone counts a failure, and returns it.
func (c *courier) postpone(ctx context.Context, failed *letter, result wire.Result) error {
	err := c.records.Write(ctx, func(tx *store.Tx) error {
		held := outbox.Get(tx, failed.key(nil))
		if held == nil || failed.isDisplaced(tx) {
			return nil
		}
		next := *failed
		next.Expires = held.Expires // a renewal may have come meanwhile
		next.Retries = max(failed.Retries, failed.Retries+1)
		next.Request = slices.Clone(failed.Request)
		if result == wire.UnableToDeliver {
			// It may have arrived (RFC 6733 section 3).
			next.Request.SetFlags(next.Request.Flags() | wire.FlagRetransmitted)
		} else {
			// A duplicate would only be given the same answer.
			next.Request.SetFlags(next.Request.Flags() &^ wire.FlagRetransmitted)
			next.Request.SetEndToEnd(c.source.EndToEnd(tx.Sequence()))
		}
		outbox.Put(tx, &next)
		return nil
	})
	if err != nil {
		return err
	}
	return wire.Errorf(result, "the request was not taken")
}

// abandon gives up a letter, with its subscription. If the recipient is away, those that
// have waited as long behind it go too, which bounds the outbox.
func (c *courier) abandon(ctx context.Context, failed *letter, result wire.Result) error {
	if err := c.finish(ctx, failed, endSubscription); err != nil {
		return err
	}
	cutoff := time.Now().Add(-c.latest.Load().Retry.patience())
	count, err := removeWhile(ctx, c.records, outbox.Scan, failed.To.key(nil), func(tx *store.Tx, each *letter) bool {
		overdue := result.IsProtocolError() && !each.Created.After(cutoff)
		if overdue {
			endSubscription(tx, each)
		}
		return overdue
	})
	c.warn("gave up notifications", failed.To, slog.Int("count", count+1), slog.String("result", result.String()))
	return err
}

func (c *courier) warn(message string, to recipient, details ...any) {
	c.host.Logger.With(slog.String("to", string(to.Host)), slog.String("af", to.AF)).Warn(message, details...)
}
