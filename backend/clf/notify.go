package clf

import (
	"cmp"
	"reflect"
	"slices"
	"time"

	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
)

// isNotification reports whether a PNR is one for an AF. A logoff would otherwise read as an unbind.
func isNotification(frame wire.Frame) bool { return frame.AVPs().Find(e2.EventType) != nil }

// itemOf returns the item whose change the event reports, if any (ES 283 035 table 2e).
func itemOf(event e2.Event) itemSet {
	switch event {
	case e2.LocationChanged:
		return setOf(e2.ItemLocation)
	case e2.PolicyContactChanged:
		return setOf(e2.ItemPolicyContact)
	case e2.AccessNetworkChanged:
		return setOf(e2.ItemAccessNetwork)
	case e2.TerminalTypeChanged:
		return setOf(e2.ItemTerminalType)
	case e2.LogicalAccessIDChanged:
		return setOf(e2.ItemLogicalAccessID)
	case e2.PhysicalAccessIDChanged:
		return setOf(e2.ItemPhysicalAccessID)
	default:
		return 0
	}
}

// itemsOf returns the items that a notification of these events carries.
func itemsOf(events eventSet) itemSet {
	items := setOf(e2.ItemUser)
	for _, event := range events.members() {
		items |= itemOf(event)
	}
	return items
}

// change is a session as someone saw it before and sees it after. One of them may be nil.
type change struct {
	before, after *session
	further       bool // after is one more address of a user who had a session
}

func (c change) latest() *session {
	if c.after != nil {
		return c.after
	}
	return c.before
}

// changesOf describes a replacement as its users see it: a session that passes to another user is a
// logoff for one and a logon for the other. So is a change of ports, which no other event can tell.
// from holds the sessions as they were.
func changesOf(from store.Reader, removed []*session, bound *session) []change {
	var changes []change
	var continued *session
	for _, old := range removed {
		switch notified := old.asNotified(); {
		case notified != nil && bound != nil && bound.Ports == old.Ports && sameUser(notified.User, bound.User):
			continued = notified
		case notified != nil || bound == nil:
			changes = append(changes, change{before: cmp.Or(notified, old)})
		}
	}
	if bound != nil {
		changes = append(changes, change{continued, bound, continued == nil && hasSession(from, bound.User, removed)})
	}
	return changes
}

func (c change) events() eventSet {
	switch {
	case c.after == nil:
		return setOf(e2.UserLogoff)
	case c.further:
		return setOf(e2.UserLogon, e2.AddressChanged)
	case c.before == nil:
		return setOf(e2.UserLogon)
	}
	before, after := c.before.values(), c.after.values()
	var events eventSet
	note := func(event e2.Event, changed bool) {
		if changed {
			events |= setOf(event)
		}
	}
	note(e2.LocationChanged, before.Location != after.Location)
	note(e2.PolicyContactChanged, before.PolicyContact != after.PolicyContact)
	note(e2.AccessNetworkChanged, !reflect.DeepEqual(before.Network, after.Network))
	note(e2.TerminalTypeChanged, before.TerminalType != after.TerminalType)
	note(e2.LogicalAccessIDChanged, c.before.Line != c.after.Line)
	note(e2.PhysicalAccessIDChanged, before.Physical != after.Physical)
	note(e2.GateSettingChanged, before.Gate != after.Gate)
	note(e2.QoSProfileChanged, before.QoS != after.QoS)
	return events
}

// watch is a subscription by address, with the session that it followed before a change.
type watch struct {
	subscription *subscription
	before       *session
}

func watchedWithin(from store.Reader, at address) []watch {
	var found []watch
	for each := range subscriptions.Scan(from, addressStart(nil, at, at.Prefix.Bits())) {
		if at.contains(each.Subject.Address) {
			// An address that is shared stands for no session.
			before, _ := each.Subject.session(from)
			found = append(found, watch{each, before})
		}
	}
	return found
}

func (s *server) notifyByAddress(tx *store.Tx, watched []watch, removed []*session, bound *session) {
	for _, each := range watched {
		switch after, _ := each.subscription.Subject.session(tx); {
		case after != nil && after.hasKeyOf(bound):
			old := each.before.asNotified()
			if old != nil && !sameUser(old.User, after.User) {
				// The address stays bound, so the subscription stays too.
				s.notifySubscriber(tx, each.subscription, change{before: old})
				s.notifySubscriber(tx, each.subscription, change{after: after})
			}
			s.notifySubscriber(tx, each.subscription, change{before: old, after: after})
		case slices.ContainsFunc(removed, each.before.hasKeyOf):
			s.notifySubscriber(tx, each.subscription, change{before: cmp.Or(each.before.asNotified(), each.before)})
			deleteSubscription(tx, each.subscription)
		}
	}
}

func (s *server) notifyByUser(tx *store.Tx, c change) {
	if user := c.latest().User; user != "" {
		for each := range subscriptionsToUser(tx, user) {
			s.notifySubscriber(tx, each, c)
		}
	}
}

func (s *server) notifyStanding(tx *store.Tx, c change) {
	for _, each := range s.afs {
		for _, to := range each.standing {
			s.notify(tx, each, notification{To: to, Events: c.events()}, c)
		}
	}
}

func (s *server) notifySubscriber(tx *store.Tx, held *subscription, c change) {
	subscriber := s.afs.find(held.Subscriber.AF, held.Subscriber.Host)
	if subscriber == nil {
		return
	}
	events, now := c.events(), time.Now()
	for _, each := range held.Terms {
		if !sweep.HasPassed(each.Expires, now) {
			s.notify(tx, subscriber, notification{
				To: held.Subscriber, Subject: &held.Subject, Asked: held.Sequence, Events: events & each.Events, Expires: each.Expires,
			}, c)
		}
	}
}

// notify queues those of the notification's events that the AF may learn of (ES 283 035 clause 5.2.3.2).
func (s *server) notify(tx *store.Tx, subscriber *af, due notification, c change) {
	about := c.latest()
	on := s.lines.of(tx, about.Line)
	if on.unknown || !sameUser(about.User, on.user) {
		// The line is gone or has another user, so this user's privacy is the one last notified.
		on = &line{private: about.LastNotified.Private, unknown: true, service: &service{}}
	}
	visible := subscriber.visibleEvents(on.private)
	if c.before != nil && c.after != nil {
		// An AF that could know the old value must learn that it no longer holds.
		visible |= subscriber.visibleEvents(c.before.LastNotified.Private)
	}
	isByUser := due.Subject != nil && !due.Subject.Address.isValid()
	due.Events &= visible
	if due.Events == 0 || isByUser && subscriber.withheld(on.private).has(e2.ItemUser) {
		return
	}
	pnr := e2.PNR{
		Envelope: s.source.Envelope(due.To.Realm, due.To.Host),
		AF:       due.To.AF, Events: due.Events.members(), Address: about.Address.wire(), Ports: about.Ports.numbers(),
	}
	pnr.Data = s.describe(about, on, itemsOf(due.Events)&subscriber.visibleItems(on.private), nil)
	// The AF finds its subscription by the key that it gave.
	if key := due.Subject; key != nil && key.Address.isValid() {
		pnr.Address, pnr.Ports = key.Address.wire(), key.Ports.numbers()
	} else if key != nil {
		pnr.UserName = key.User
	}

	if due.Events.has(e2.UserLogon) {
		pnr.Connectivity = new(e2.ConnectivityOn)
	}
	if due.Events.has(e2.UserLogoff) {
		pnr.Connectivity = new(e2.ConnectivityLost)
	}
	if due.Events.has(e2.GateSettingChanged) {
		pnr.GateSetting = on.gate
	}
	if due.Events.has(e2.QoSProfileChanged) {
		pnr.QoS = on.qos
	}
	due.Session, due.Ports, due.Request = about.Address, about.Ports, pnr.Encode()
	due.Line, due.User, due.LineWasKnown = about.Line, about.User, !on.unknown
	s.enqueue(tx, due)
}
