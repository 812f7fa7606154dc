package clf

import (
	"iter"
	"slices"
	"time"

	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
)

// term is some events of a subscription that end together.
type term struct {
	Events  eventSet  `cbor:"1,keyasint,omitzero"`
	Expires time.Time `cbor:"2,keyasint,omitzero"` // zero for never
}

type subscription struct {
	Subject    subject   `cbor:"1,keyasint,omitzero"`
	Subscriber recipient `cbor:"2,keyasint,omitzero"`
	Sequence   uint64    `cbor:"3,keyasint,omitzero"` // of the latest request for it
	Terms      []term    `cbor:"4,keyasint,omitzero"` // no event is in two
}

func (s *subscription) key(k store.Key) store.Key {
	return s.Subscriber.key(s.Subject.key(k))
}

// firstExpiry is zero if no term ends.
func (s *subscription) firstExpiry() time.Time {
	var first time.Time
	for _, each := range s.Terms {
		if first.IsZero() || sweep.HasPassed(each.Expires, first) {
			first = each.Expires
		}
	}
	return first
}

func (s *subscription) expiredEvents(now time.Time) eventSet {
	var expired eventSet
	for _, each := range s.Terms {
		if sweep.HasPassed(each.Expires, now) {
			expired |= each.Events
		}
	}
	return expired
}

func (s *subscription) termsWithout(events eventSet) []term {
	var kept []term
	for _, each := range s.Terms {
		each.Events &^= events
		if each.Events != 0 {
			kept = append(kept, each)
		}
	}
	return kept
}

var (
	subscriptionsByExpiry = store.NewIndex("expiry", func(k store.Key, s *subscription) store.Key {
		return sweep.ExpiryKey(k, s.firstExpiry())
	})
	subscriptions = store.NewTable("subscriptions", func(k store.Key, s *subscription) store.Key {
		return s.key(k)
	}, subscriptionsByExpiry)
)

func subscriptionOf(from store.Reader, about subject, who recipient) *subscription {
	return subscriptions.Get(from, (&subscription{Subject: about, Subscriber: who}).key(nil))
}

func subscriptionsToUser(from store.Reader, user string) iter.Seq[*subscription] {
	return subscriptions.Scan(from, subject{User: user}.key(nil))
}

// endSubscriptionsToUser ends them if the user's last session has gone (ES 283 035 clause 5.2.2.1).
func endSubscriptionsToUser(tx *store.Tx, user string) {
	if user == "" || hasSession(tx, user, nil) {
		return
	}
	for each := range subscriptionsToUser(tx, user) {
		deleteSubscription(tx, each)
	}
}

// addEvents subscribes to events, or gives those already subscribed to a new expiry.
func addEvents(tx *store.Tx, about subject, who recipient, added term) {
	next := &subscription{Subject: about, Subscriber: who, Sequence: tx.Sequence()}
	if held := subscriptionOf(tx, about, who); held != nil {
		next.Terms = held.termsWithout(added.Events)
	} else {
		addToCount(tx, who.AF, 1)
	}
	if i := slices.IndexFunc(next.Terms, func(t term) bool { return t.Expires.Equal(added.Expires) }); i >= 0 {
		next.Terms[i].Events |= added.Events
	} else {
		next.Terms = append(next.Terms, added)
	}
	subscriptions.Put(tx, next)
}

func endEvents(tx *store.Tx, held *subscription, ended eventSet) {
	next := *held
	next.Terms = held.termsWithout(ended)
	if len(next.Terms) == 0 {
		deleteSubscription(tx, held)
	} else {
		subscriptions.Put(tx, &next)
	}
}
