package nacf

import (
	"context"
	"time"

	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire/ne"
)

// A CLF tells a late report from a new one by its grant time. So that time must not go backwards for a share,
// whatever a source says.

// endingLifetime is well over the four minutes that a message may be on its way (RFC 6733 section 3).
const endingLifetime = 10 * time.Minute

// ending is when a share was last unbound, or a CLF was told so.
type ending struct {
	Share ne.Binding `cbor:"1,keyasint,omitzero"`
	At    time.Time  `cbor:"2,keyasint,omitzero"`
}

var (
	endingsByTime = store.NewIndex("time", func(k store.Key, e *ending) store.Key { return sweep.TimeKey(k, e.At) })
	endings       = store.NewTable("endings", func(k store.Key, e *ending) store.Key { return shareKey(k, e.Share) }, endingsByTime)
)

// thisSecond is the time as Event-Timestamp has it.
func thisSecond() time.Time { return time.Now().Truncate(time.Second) }

func noteEnding(tx *store.Tx, of ne.Binding) {
	now := thisSecond()
	if earlier := endings.Get(tx, shareKey(nil, of)); earlier == nil || earlier.At.Before(now) {
		endings.Put(tx, &ending{shareOf(of), now})
	}
}

// grantTime returns the time that a binding takes as it comes into force. That is its source's, unless that is
// absent, in the future, or before what the binding follows.
func grantTime(from store.Reader, bound *binding) time.Time {
	now, granted := thisSecond(), bound.Granted.Truncate(time.Second)
	isPlausible := !granted.IsZero() && !granted.After(now)
	follows := func(ports ne.Ports, at time.Time) {
		if access.Overlap(ports, bound.Ports) && granted.Before(at) {
			isPlausible = false
		}
	}
	key := addressKey(nil, bound.Address)
	for held := range bindings.Scan(from, key) {
		follows(held.Ports, held.Granted)
	}
	for ended := range endings.Scan(from, key) {
		follows(ended.Share.Ports, ended.At)
	}
	for waiting := range reports.Scan(from, key) {
		if waiting.Lost {
			follows(waiting.Ports, now) // an attempt may be on its way
		}
	}
	if isPlausible {
		return granted
	}
	return now
}

// dateUndated gives a grant time to each binding that was stored with none, and that its source has not dated.
func (b binder) dateUndated(ctx context.Context) error {
	view, err := b.records.Read(ctx)
	if err != nil {
		return err
	}
	var undated []*binding
	for each := range bindings.Scan(view, nil) {
		if each.Granted.IsZero() {
			undated = append(undated, each)
		}
	}
	return sweep.Each(ctx, b.records, undated, func(tx *store.Tx, seen *binding) {
		if held := bindings.Get(tx, shareKey(nil, seen.Binding)); held != nil && held.Granted.IsZero() {
			b.activate(tx, held)
		}
	})
}
