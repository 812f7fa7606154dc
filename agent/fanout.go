package agent

import (
	"sync"
	"time"

	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// answerRank is what one server said. Of the answers that do not settle a fan-out at once, the one with
// the greatest answerRank is passed on.
type answerRank uint8

const (
	noAnswer answerRank = iota
	unknown
	succeeded
	failed
)

func rankOf(result wire.Result) answerRank {
	switch {
	case result.IsSuccess():
		return succeeded
	case result.Vendor() != 0 && result.Code() == wire.UserUnknown.Code():
		return unknown
	default:
		return failed
	}
}

// tally gathers the outcomes of a fan-out's legs.
type tally struct {
	mutex      sync.Mutex
	open       int // legs without an outcome, plus one while they are being sent
	successes  int
	away       bool // some server was down, busy or late
	replied    bool
	answerRank answerRank
	held       response // the first answer with that answerRank
}

func (t *transaction) fanOut(b *batch) {
	tally := &t.tally
	tally.successes, tally.away, tally.replied, tally.answerRank = 0, false, false, noAnswer
	if t.decision.Mode == routing.Sequential {
		t.continueSequence(b)
		return
	}

	tally.open = len(t.decision.Candidates) + 1
	for _, candidate := range t.decision.Candidates {
		if cause := t.ask(routing.Way{Server: candidate}, t.deadline, b); cause != none {
			t.legLost(cause, b)
		}
	}
	tally.mutex.Lock()
	t.closeLeg(b)
}

// detour sends a leg through the next mate that takes it, and reports whether one did.
func (t *transaction) detour(server *routing.Node, tried wire.Identity, deadline time.Duration, b *batch) bool {
	for {
		way, found := t.decision.Detour(server, tried)
		if !found {
			return false
		}
		if t.take(way, deadline, b) == none {
			return true
		}
		tried = way.Mate.Origin().Host
	}
}

func (t *transaction) endOfLeg(b *batch) time.Duration {
	if t.decision.Mode == routing.Sequential {
		return t.endOfTurn(b)
	}
	return t.deadline
}

func (t *transaction) legAnswered(answer response, b *batch) {
	tally := &t.tally
	tally.mutex.Lock()
	answerRank, mode := rankOf(answer.Result), t.decision.Mode
	if answerRank == succeeded {
		tally.successes++
	}
	switch {
	case tally.replied:
	case answerRank == succeeded && (mode == routing.Parallel || mode == routing.Sequential):
		tally.replied = true
		t.reply(answer, b)
	case tally.successes > 1 && mode == routing.Unique:
		tally.replied = true
		t.reply(t.refusalResponse(&wire.Error{Result: wire.UnableToComply, Message: "more than one server has a record for the request"}, b), b)
	case answerRank > tally.answerRank:
		tally.answerRank, tally.held = answerRank, response{append(tally.held.frame[:0], answer.frame...), answer.Outcome}
	}
	t.closeLeg(b)
}

func (t *transaction) legLost(cause failure, b *batch) {
	t.tally.mutex.Lock()
	t.tally.away, t.failure = true, max(t.failure, cause)
	t.closeLeg(b)
}

// closeLeg is called with the tally's mutex held, and releases it.
func (t *transaction) closeLeg(b *batch) {
	t.tally.open--
	last, sequential := t.tally.open == 0, t.decision.Mode == routing.Sequential
	t.tally.mutex.Unlock()
	switch {
	case sequential:
		t.continueSequence(b)
	case last:
		t.conclude(b)
	}
}

func (t *transaction) continueSequence(b *batch) {
	if !t.tally.replied && t.askNext(b) {
		return
	}
	if t.next < len(t.decision.Candidates) {
		t.tally.away, t.failure = true, timedOut // no time was left to ask the rest
	}
	t.conclude(b)
}

// conclude runs when no leg is open. It never says "unknown", nor passes on a success that had to be
// the only one, while some server has not been heard: a client would drop a live binding, or take one
// of two locations.
func (t *transaction) conclude(b *batch) {
	switch tally := &t.tally; {
	case tally.replied:
	case tally.away && tally.answerRank != failed:
		message := "not every server of the fan-out was heard: " + refusals[t.failure].Message
		t.reply(t.refusalResponse(&wire.Error{Result: wire.UnableToDeliver, Message: message}, b), b)
	default:
		t.reply(tally.held, b)
	}
	t.tally.held.frame = reusable(t.tally.held.frame)
	t.recycle()
}
