package clf

import (
	"time"

	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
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

// notification is a PNR that is yet to be sent. It is written with the change that caused it, and deleted once it is
// answered or given up.
type notification struct {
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

	// These let privacy be applied when it is sent.
	Line         string `cbor:"11,keyasint,omitzero"`
	User         string `cbor:"12,keyasint,omitzero"`
	LineWasKnown bool   `cbor:"13,keyasint,omitzero"` // as this user's

	// These choose what a full queue drops.
	Ports      ports `cbor:"14,keyasint,omitzero"` // of the session; zero in those that the first release stored
	Superseded bool  `cbor:"15,keyasint,omitzero"`
}

func (n *notification) key(k store.Key) store.Key { return n.To.key(k).Uint64(n.Sequence) }

var (
	notificationsBySubscription = store.NewIndex("subscription", func(k store.Key, n *notification) store.Key {
		if n.Subject == nil {
			return nil
		}
		return n.To.key(n.Subject.key(k))
	})
	notificationsByTopic      = store.NewIndex("topic", func(k store.Key, n *notification) store.Key { return n.topic(k) })
	notificationsByImportance = store.NewIndex("importance", func(k store.Key, n *notification) store.Key {
		return append(n.To.key(k), byte(n.importance()))
	})
	notifications = store.NewTable("outbox", func(k store.Key, n *notification) store.Key {
		return n.key(k)
	}, notificationsBySubscription, notificationsByTopic, notificationsByImportance)
)

// cancelNotifications removes those of a subscription's notifications that are no longer wanted.
func cancelNotifications(tx *store.Tx, about subject, who recipient, unwanted func(*notification) bool) {
	for each := range notificationsBySubscription.Scan(tx, who.key(about.key(nil))) {
		if unwanted(each) {
			notifications.Delete(tx, each)
		}
	}
}

// renewNotifications gives a renewal's expiry to the notifications that hold only its events (ES 283 035 clause 5.2.2.3).
func renewNotifications(tx *store.Tx, about subject, who recipient, renewed term) {
	now := time.Now()
	for each := range notificationsBySubscription.Scan(tx, who.key(about.key(nil))) {
		if each.Events&^renewed.Events == 0 && !each.Expires.Equal(renewed.Expires) && !sweep.HasPassed(each.Expires, now) {
			next := *each
			next.Expires = renewed.Expires
			notifications.Put(tx, &next)
		}
	}
}
