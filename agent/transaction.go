package agent

import (
	"bytes"
	"time"

	"github.com/secant-dra/secant/internal/diameter"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/policy/overload"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// transaction is one request, from its arrival to its answer. One goroutine owns it at a time, except
// in a fan-out that asks all at once, where the tally's mutex guards all that changes.
type transaction struct {
	agent           *Agent
	plan            *Plan
	source          *endpoint
	request         wire.Request // a copy, kept for failover
	asRouted        wire.Frame   // the request before its route's edits, if it has any and follows redirects
	verdict         policy.Verdict
	decision        routing.Decision
	began, deadline time.Duration
	flow            *observe.FlowCounters
	trace           *trace // nil unless it is watched

	next           int  // the step of the decision that comes next
	mayHaveArrived bool // at an earlier candidate, so later ones get the T flag
	reacts         bool // the agent takes the client's part in DOIC
	failure        failure
	tally          tally
}

// askOrFail is askNext for a request that has no answer to fall back on.
func (t *transaction) askOrFail(b *batch) bool {
	if t.askNext(b) {
		return true
	}
	t.finish(t.refusalResponse(&refusals[t.failure], b), b)
	return false
}

// askNext sends the request to the next candidate that takes it. If one does, the transaction has
// passed to that endpoint, and the caller must not touch it again.
func (t *transaction) askNext(b *batch) bool {
	for b.now() < t.deadline {
		way, next, found := t.decision.Next(t.next)
		if !found {
			break
		}
		t.next = next
		cause := t.ask(way, t.endOfTurn(b), b)
		if cause == none {
			return true
		}
		t.tally.away, t.failure = true, max(t.failure, cause)
	}
	return false
}

// endOfTurn is when a server that is asked now, of several that are asked one by one, is given up.
func (t *transaction) endOfTurn(b *batch) time.Duration {
	if t.anotherRemains() {
		return min(t.deadline, b.now()+t.plan.options.Timers.Attempt)
	}
	return t.deadline
}

func (t *transaction) anotherRemains() bool { return t.decision.Remains(t.next) }

// timeout is how long a server may take before its answer is of no use.
func (t *transaction) timeout() time.Duration {
	timers := &t.plan.options.Timers
	if len(t.decision.Candidates) > 1 && (t.decision.Action != routing.Fanout || t.decision.Mode == routing.Sequential) {
		return min(timers.Attempt, timers.Answer)
	}
	return timers.Answer
}

// ask takes one way. A fan-out has no later turn for a candidate that is down, so it goes to the mates at once.
func (t *transaction) ask(way routing.Way, deadline time.Duration, b *batch) failure {
	cause := t.take(way, deadline, b)
	if cause == linkDown && t.decision.Action == routing.Fanout && t.detour(way.Server, "", deadline, b) {
		return none
	}
	return cause
}

func (t *transaction) take(way routing.Way, deadline time.Duration, b *batch) failure {
	candidate := way.Server
	destination, open := way.Link().(*endpoint)
	cause := linkDown
	if open {
		if cause = t.forward(candidate, destination, deadline, b); cause == none {
			b.queued(destination)
			return none
		}
		destination.counters.Failure(failureNames[cause])
	}
	if t.trace != nil {
		t.trace.asked(candidate, destination, nil, cause)
	}
	return cause
}

func (t *transaction) forward(candidate *routing.Node, destination *endpoint, deadline time.Duration, b *batch) failure {
	if t.verdict.Overload && t.abates(candidate, b) {
		return throttled
	}
	request := diameter.Forward(&t.request, b.buffer, t.decision.Destination(candidate), t.source.origin.Host)
	if t.reacts {
		request = overload.Announce(request)
	}
	request = t.plan.policies.Forwarding(request, destination.origin.Host, &b.scratch)
	b.buffer = request
	// A peer with our limit would close the link, and with it everyone's requests.
	if len(request) > min(int(t.plan.options.Limits.MessageSize), wire.MaxLength) && destination.kind == "" {
		return tooLarge
	}
	if t.mayHaveArrived {
		request.SetFlags(request.Flags() | wire.FlagRetransmitted)
	}
	flow := destination.counters.AsServer.For(request, t.decision.Route)
	return destination.send(request, attempt{t, candidate, flow, b.now()}, deadline, b)
}

// answered takes a server's answer, which the caller lends and which may be changed.
func (try attempt) answered(frame wire.Frame, from *endpoint, b *batch) {
	t := try.transaction
	if t.trace != nil {
		t.trace.heard(try.candidate, frame, none)
	}
	var answer response
	var heard observe.Outcome
	if err := frame.Check(); err != nil {
		answer = t.refusalResponse(wire.Errorf(wire.UnableToComply, "the server's answer is malformed: %s", err.Message), b)
	} else {
		heard.Result = frame.Result()
		if frame = t.plan.policies.Received(frame, from.origin.Host, &b.scratch); t.verdict.Overload {
			frame = t.learn(frame, try.candidate, from, b)
		}
		answer = response{frame, heard}
	}
	try.flow.Answered(heard, max(b.now()-try.sent, 0))
	stranded := t.decision.Stranded(from.origin.Host, answer.Result)
	if stranded && answer.Result == wire.RealmNotServed && !t.decision.ForeignRealm {
		answer = t.refusalResponse(&refusals[linkDown], b) // we know the realm, though the mate does not
		answer.frame = bytes.Clone(answer.frame)           // the next attempt needs the buffer
	}
	switch {
	case t.decision.Action == routing.Fanout:
		if !stranded || !t.detour(try.candidate, from.origin.Host, t.endOfLeg(b), b) {
			t.legAnswered(answer, b)
		}
	case t.decision.Follow && t.redirected(answer):
		t.next = 0
		t.askOrFail(b)
	case (declined(answer.Result) || stranded) && t.askNext(b):
		from.counters.Failovers.Add(1)
	default:
		t.finish(answer, b)
	}
}

// redirected offers an answer to routing, which must cache a redirect under the request that it looks up.
func (t *transaction) redirected(answer response) bool {
	request := &t.request
	if len(t.asRouted) > 0 && answer.Result == wire.RedirectIndication {
		request = new(wire.Request)
		_ = request.Scan(t.asRouted) // it has passed once
	}
	return t.plan.router.Redirected(request, t.source.origin.Host, answer.frame, &t.decision)
}

// declined reports whether a server says that it did not act. Another may then be asked, without the
// T flag (RFC 6733 section 3).
func declined(result wire.Result) bool {
	return result == wire.UnableToDeliver || result == wire.TooBusy
}

// unanswered takes the news that an attempt will get no answer.
func (try attempt) unanswered(cause failure, from *endpoint, b *batch) {
	t := try.transaction
	from.counters.Failure(failureNames[cause])
	if t.trace != nil {
		t.trace.heard(try.candidate, nil, cause)
	}
	if t.decision.Action == routing.Fanout {
		t.legLost(cause, b)
		return
	}
	t.mayHaveArrived, t.failure = true, max(t.failure, cause)
	if t.askOrFail(b) {
		from.counters.Failovers.Add(1)
	}
}

func (t *transaction) finish(answer response, b *batch) {
	t.reply(answer, b)
	t.recycle()
}

// reply sends the request's one answer.
func (t *transaction) reply(answer response, b *batch) {
	frame := t.plan.policies.Answering(&t.verdict, answer.frame, t.source.origin.Host, &b.scratch)
	if &frame[0] != &answer.frame[0] {
		answer.Result = frame.Result() // an edit may have changed it
	}
	frame.SetHopByHop(t.request.Frame.HopByHop())
	t.flow.Answered(answer.Outcome, max(b.now()-t.began, 0))
	if t.trace != nil {
		t.trace.record.Answer, t.trace.record.Own = snapshot(frame), answer.Own
	}
	// The count falls first, or a client that sends on hearing the answer could be over its cap.
	t.source.inFlight.Add(-1)
	t.source.QueueAnswer(frame)
	b.queued(t.source)
}

func (t *transaction) recycle() {
	if t.trace != nil {
		t.trace.end()
	}
	t.plan, t.source, t.trace = nil, nil, nil
	t.request.Frame, t.asRouted = reusable(t.request.Frame), reusable(t.asRouted)[:0]
	t.agent.transactions.Put(t)
}
