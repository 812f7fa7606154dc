package simulation

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/ne"
)

// tick orders events, even those of one instant.
type tick uint64

// word is what a NACF said of a share, in a bind, an unbind or a bind query's answer.
type word struct {
	share
	line             string
	granted, expires time.Time
	nacf             *node
	said, arrived    tick
}

// accepted is a bind or unbind that the CLF answered with 2001.
type accepted struct {
	word
	isUnbind bool
	answered tick
}

// overrules reports whether the CLF may no longer answer by an earlier word. The order is that in which a NACF spoke,
// however its messages arrived. Between two NACFs, only the order of arrival can be asked for.
func (a *accepted) overrules(earlier word) bool {
	switch {
	case a.share != earlier.share || a.line != earlier.line:
		return false
	case a.nacf == earlier.nacf:
		// Of two binds that are granted close together, the one that arrives last counts.
		return earlier.said < a.said && (a.isUnbind || earlier.arrived < a.arrived || a.granted.Sub(earlier.granted) >= clockSkew)
	default:
		return a.isUnbind && earlier.arrived < a.arrived
	}
}

// ledger holds the first assertion. It sees only what crosses the network: an answer must rest on a word that has reached
// the CLF, whose Expiry-Time is less than `grace` past, and which no accepted unbind or later Expiry-Time has overruled.
//
// A CLF cannot be held to what it lost with its store. One that is restored from a backup is still held to all of it, as
// long as its bind queries are answered promptly, with "unknown" or a range that covers the session's. After any other
// answer, or none, a session must stand.
type ledger struct {
	*world
	clock atomic.Uint64

	mutex    sync.Mutex
	words    []word
	accepted []*accepted
	// undone are those of accepted that a restore took out of the store.
	undone []*accepted
	// lastDisturbed is when a bind query last failed or was slow.
	lastDisturbed time.Time
}

func (l *ledger) tick() tick { return tick(l.clock.Add(1)) }

func (l *ledger) arriving(m *message) tick {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	heard := m.word
	heard.arrived = l.tick()
	if m.purpose == binds {
		l.words = append(l.words, heard)
	}
	return heard.arrived
}

func (l *ledger) served(m *message, arrived tick, answer wire.Frame) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	switch {
	case !answer.Result().IsSuccess():
	case m.purpose == asksNACF:
		found, _ := ne.ParseBindQueryAnswer(answer)
		if m.word.said == 0 { // of a repeated query, only one answer goes back
			m.word = l.wordOf(m.to, found.Binding, found.Times)
		}
	case !m.wasAccepted:
		// The agent answers a repeat with the first answer, by which the CLF accepts nothing more.
		m.wasAccepted = true
		taken := &accepted{word: m.word, isUnbind: m.purpose == unbinds, answered: l.tick()}
		taken.arrived = arrived
		l.accepted = append(l.accepted, taken)
	}
}

func (l *ledger) answered(m *message, answer wire.Frame) {
	if m.purpose != asksNACF || answer.Result().Is(wire.UserUnknown) {
		return
	}
	found, _ := ne.ParseBindQueryAnswer(answer)
	l.mutex.Lock()
	defer l.mutex.Unlock()
	asked, _ := m.request.AddressKey()
	l.accepted = slices.DeleteFunc(slices.Clone(l.accepted), func(each *accepted) bool {
		isCovered := found.Result.IsSuccess() && (found.Ports.IsZero() ||
			!each.ports.IsZero() && found.Ports.Contains(each.ports.First) && found.Ports.Contains(each.ports.Last))
		return each.prefix == asked.Prefix && !isCovered && slices.Contains(l.undone, each)
	})
	if !found.Result.IsSuccess() {
		return
	}
	heard := l.wordOf(m.to, found.Binding, found.Times)
	heard.said, heard.arrived = m.word.said, l.tick()
	l.words = append(l.words, heard)
}

func (l *ledger) disturbed(m *message) {
	if m.purpose == asksNACF {
		l.mutex.Lock()
		defer l.mutex.Unlock()
		l.lastDisturbed = time.Now()
		l.accepted, l.undone = without(l.accepted, l.undone), nil
	}
}

func without(all, some []*accepted) []*accepted {
	return slices.DeleteFunc(slices.Clone(all), func(each *accepted) bool { return slices.Contains(some, each) })
}

// stored returns what the CLF's store knows at present.
func (l *ledger) stored() []*accepted {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return without(l.accepted, l.undone)
}

// restarted takes what the store knows that the CLF starts with.
func (l *ledger) restarted(stored []*accepted) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.accepted, l.undone = slices.Clone(stored), nil
}

// restored takes what the backup knows.
func (l *ledger) restored(stored []*accepted) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.undone = without(l.accepted, stored)
	if time.Since(l.lastDisturbed) < answerTimer { // that query may still be under way
		l.accepted, l.undone = without(l.accepted, l.undone), nil
	}
}

// judge takes a line that the CLF has just named, for a question that was asked at that tick.
func (l *ledger) judge(q question, asked tick, line string) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	cause := "no NACF has reported"
	for _, each := range l.words {
		if each.line != line || !q.fits(each.share, line) {
			continue
		}
		i := slices.IndexFunc(l.accepted, func(a *accepted) bool { return a.answered < asked && a.overrules(each) })
		switch {
		case !each.expires.IsZero() && time.Since(each.expires) > l.grace:
			cause = "expired at " + l.log.second(each.expires)
		case i < 0:
			return
		case l.accepted[i].isUnbind:
			cause = "was unbound"
		default:
			cause = "was last reported to expire at " + l.log.second(l.accepted[i].expires)
		}
	}
	l.log.failf("assertion 1: the answer for %s is %s, which %s", q, line, cause)
}
