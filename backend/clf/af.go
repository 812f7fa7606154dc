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

// stillAllow reports whether the settings, which may be newer than the notification, allow its recipient.
func (all afs) stillAllow(due *notification) bool {
	if due.Subject != nil {
		return all.find(due.To.AF, due.To.Host) != nil
	}
	return all.isStanding(due.To)
}

// isStanding reports whether a recipient may get notifications without having subscribed.
func (all afs) isStanding(who recipient) bool {
	isRecipient := func(to recipient) bool { return to.queue() == who.queue() }
	return who.AF == "" || slices.ContainsFunc(all, func(each *af) bool { return slices.ContainsFunc(each.standing, isRecipient) })
}

// know reports whether a recipient may get any notification.
func (all afs) know(who recipient) bool {
	return all.isStanding(who) || all.find(who.AF, who.Host) != nil
}

// withheld returns the items that the line's user keeps from this AF.
func (a *af) withheld(on *line) itemSet {
	if a.emergency {
		return 0
	}
	return on.private
}

func (a *af) visibleItems(on *line) itemSet { return a.items &^ a.withheld(on) }

// visibleEvents leaves out the changes of a private item: that a user has moved is private too.
func (a *af) visibleEvents(on *line) eventSet {
	events := a.events
	for _, event := range events.members() {
		if itemOf(event)&a.withheld(on) != 0 {
			events &^= setOf(event)
		}
	}
	return events
}
