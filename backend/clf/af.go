package clf

import (
	"fmt"
	"slices"
	"strings"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
)

// set holds items or events, whose numbers are all small.
type set[E e2.Item | e2.Event] uint32

type (
	itemSet  = set[e2.Item]
	eventSet = set[e2.Event]
)

const allEvents eventSet = 1<<(e2.UserLogoff+1) - 1

func setOf[E e2.Item | e2.Event](members ...E) set[E] {
	var s set[E]
	for _, member := range members {
		s |= 1 << member
	}
	return s
}

func (s set[E]) has(member E) bool { return s&setOf(member) != 0 }

func (s set[E]) members() []E {
	var members []E
	for member := E(0); s>>member != 0; member++ {
		if s.has(member) {
			members = append(members, member)
		}
	}
	return members
}

// UnmarshalText reads all, none or one member.
func (s *set[E]) UnmarshalText(text []byte) error {
	var member E
	var every uint32
	var err error
	switch typed := any(&member).(type) {
	case *e2.Item:
		every, err = uint32(setOf(e2.Items()...)), typed.UnmarshalText(text)
	case *e2.Event:
		every, err = uint32(allEvents), typed.UnmarshalText(text)
	}
	switch {
	case strings.EqualFold(string(text), "all"):
		*s = set[E](every)
	case strings.EqualFold(string(text), "none"):
		*s = 0
	case err != nil:
		return fmt.Errorf("%w, all or none", err)
	default:
		*s = setOf(member)
	}
	return nil
}

func union[E e2.Item | e2.Event](sets []set[E]) set[E] {
	var all set[E]
	for _, each := range sets {
		all |= each
	}
	return all
}

type afOptions struct {
	ID        string         `koanf:"id"`
	From      []wire.Pattern `koanf:"from"`
	Items     []itemSet      `koanf:"items"`
	Events    []eventSet     `koanf:"events"`
	Emergency bool           `koanf:"emergency"`
	// Notify lists standing subscriptions: these hosts get the AF's events for every session.
	Notify []destination `koanf:"notify"`
}

// af is an application function, with what it may be told.
type af struct {
	id        string
	from      []wire.Pattern
	items     itemSet
	events    eventSet
	emergency bool
	standing  []recipient
}

type afs []*af

func loadAFs(entries []afOptions, problems backend.Problems) afs {
	var all afs
	for i, entry := range entries {
		problems := problems.Under("afs[%d]", i)
		loaded := &af{
			id: entry.ID, from: entry.From, items: union(entry.Items), events: union(entry.Events), emergency: entry.Emergency,
		}
		if entry.ID == "" {
			problems.Errorf("id", "is missing: expected the AF's AF-Application-Identifier")
		}
		if len(entry.From) == 0 {
			problems.Errorf("from", `is missing: expected the hosts that the AF may come from, such as "*.ims.example"`)
		}
		if entry.Items == nil && entry.Events == nil {
			problems.Warnf("", "has neither `items` nor `events`, so it is told nothing: expected a list, or all")
		}
		if len(entry.Notify) > 0 && loaded.events == 0 {
			problems.Errorf("notify", "has nothing to send: expected `events` beside it")
		}
		for j, to := range entry.Notify {
			to.check(problems.Under("notify[%d]", j))
			loaded.standing = append(loaded.standing, to.recipient(entry.ID))
		}
		all = append(all, loaded)
	}
	return all
}

// find returns the first entry for this AF on this host, or nil.
func (all afs) find(id string, host wire.Identity) *af {
	for _, each := range all {
		if wire.EqualFold(each.id, id) && wire.MatchesAny(each.from, host) {
			return each
		}
	}
	return nil
}

// expects reports whether an AF is expected from this host, by a pattern other than "*".
func (all afs) expects(host wire.Identity) bool {
	return slices.ContainsFunc(all, func(each *af) bool {
		return !slices.Contains(each.from, "*") && wire.MatchesAny(each.from, host)
	})
}

// recipientOf returns the AF that may get a notification by these settings, which may be newer than it, or nil.
func (all afs) recipientOf(due *notification) *af {
	if due.Subject != nil {
		return all.find(due.To.AF, due.To.Host)
	}
	return all.standingAt(due.To)
}

// standingAt returns the AF whose notifications a recipient gets without having subscribed, or nil.
func (all afs) standingAt(who recipient) *af {
	for _, each := range all {
		if slices.ContainsFunc(each.standing, func(to recipient) bool { return to.queue() == who.queue() }) {
			return each
		}
	}
	return nil
}

// know reports whether a recipient may get any notification.
func (all afs) know(who recipient) bool {
	return who.AF == "" || all.standingAt(who) != nil || all.find(who.AF, who.Host) != nil
}

// withheld returns those of a line's private items that are kept from this AF.
func (a *af) withheld(private itemSet) itemSet {
	if a.emergency {
		return 0
	}
	return private
}

func (a *af) visibleItems(private itemSet) itemSet { return a.items &^ a.withheld(private) }

// visibleEvents leaves out the changes of a private item: that a user has moved is private too.
func (a *af) visibleEvents(private itemSet) eventSet {
	events := a.events
	for _, event := range events.members() {
		if itemOf(event)&a.withheld(private) != 0 {
			events &^= setOf(event)
		}
	}
	return events
}
