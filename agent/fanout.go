package agent

import (
	"github.com/secant-dra/secant/internal/diameter"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// answerRank orders the answers that do not settle a fan-out at once. The highest is passed on.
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

// tally gathers the outcomes of a fan-out's legs. A leg is the request to one of its servers.
type tally struct {
	open      int // legs without an outcome, plus one while they are being sent
	successes int
	replied   bool
	rank      answerRank
	held      response // the first answer of that rank, or the success with the narrowest prefix
	width     int      // of that prefix
}

func (t *transaction) fanOut(b *batch) {
	if t.isSequential() {
		t.continueSequence(b)
		return
	}
	t.tally.open = len(t.decision.Candidates) + 1
	for _, candidate := range t.decision.Candidates {
		cause := t.forwardToCandidate(routing.Path{Server: candidate}, t.deadline, b)
		if cause != none {
			t.legLost(cause, b)
		}
	}
	t.tallyMutex.Lock()
	t.closeLeg(b)
}

func (try attempt) legAnswered(answer response, from *endpoint, mateFailed bool, b *batch) {
	t := try.transaction
	if mateFailed {
		handedOver := t.forwardViaMate(try.candidate, from.origin.Host, t.attemptDeadline(b), b)
		if handedOver {
			return
		}
	}
	t.tallyMutex.Lock()
	tally, rank, mode := &t.tally, rankOf(answer.Result), t.decision.Mode
	var width int
	if rank == succeeded {
		tally.successes++
		width = t.widthOf(answer.frame)
	}
	switch {
	case tally.replied:
	case rank == succeeded && width == 0 && (mode == routing.Parallel || mode == routing.Sequential):
		tally.replied = true
		t.reply(answer, b)
	case tally.successes > 1 && mode == routing.Unique:
		tally.replied = true
		t.reply(t.refusalResponse(&notUnique, b), b)
	case rank > tally.rank || rank == tally.rank && width < tally.width:
		tally.width = width
		tally.rank, tally.held = rank, response{append(tally.held.frame[:0], answer.frame...), answer.Outcome}
	}
	t.closeLeg(b)
}

// linkPrefix is the length of the IPv6 prefix of one link, which two lines do not share.
const linkPrefix = 64

// widthOf returns by how many bits the prefix in the answer to a bind query is wider than both the question and one
// link's. Unless that is zero, another server may hold a narrower binding, so all must be heard.
func (t *transaction) widthOf(answer wire.Frame) int {
	request := t.request.Frame
	if !t.decision.IsAsk() && (request.Application() != wire.AppNe || request.Command() != wire.UserData) {
		return 0
	}
	asked, _ := t.request.AddressKey()
	bound := diameter.IPv6Prefix(answer)
	if !asked.Prefix.Addr().Is6() || !bound.IsValid() {
		return 0
	}
	return max(0, min(asked.Prefix.Bits(), linkPrefix)-bound.Bits())
}

var notUnique = wire.Error{Result: wire.UnableToComply, Message: "more than one server has a record for the request"}

func (t *transaction) legLost(cause failure, b *batch) {
	t.tallyMutex.Lock()
	t.failure = max(t.failure, cause)
	t.closeLeg(b)
}

// closeLeg is called with tallyMutex held, and releases it.
func (t *transaction) closeLeg(b *batch) {
	t.tally.open--
	last, sequential := t.tally.open == 0, t.isSequential()
	t.tallyMutex.Unlock()
	switch {
	case sequential:
		t.continueSequence(b)
	case last:
		t.conclude(b)
	}
}

func (t *transaction) continueSequence(b *batch) {
	if !t.tally.replied {
		handedOver := t.forwardToNext(b)
		if handedOver {
			return
		}
	}
	if !t.decision.TriedAll() {
		t.failure = timedOut // no time was left for the rest
	}
	t.conclude(b)
}

// conclude runs when no leg is open. While some server has not answered, it passes on neither "unknown" nor a
// success that had to be the only one: a client would drop a live binding, or take one of two locations.
func (t *transaction) conclude(b *batch) {
	switch {
	case t.tally.replied:
	case t.failure != none && t.tally.rank != failed:
		refusal := undeliverable("not every server of the fan-out was heard: " + refusalFor(t.failure, &t.decision).Message)
		t.reply(t.refusalResponse(&refusal, b), b)
	default:
		t.reply(t.tally.held, b)
	}
	t.recycle()
}
