package agent

import (
	"bytes"
	"sync"
	"time"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// transaction is one request, from its arrival to its answer. One goroutine owns it at a time, except in a
// fan-out that asks all its servers at once, where tallyMutex guards all that changes.
//
// Transactions are pooled. recycle is the only place that resets one.
type transaction struct {
	agent *Agent
	pipeline
	progress
	tallyMutex sync.Mutex
	tally      tally
}

// progress is the part of a transaction that has no storage to keep.
type progress struct {
	source          *endpoint
	began, deadline time.Duration
	flow            *observe.FlowCounters
	trace           *trace  // nil unless the request is watched
	failure         failure // the most telling one so far
	mayHaveArrived  bool    // at an earlier candidate, so later ones get the T flag
	reacts          bool    // the agent takes the client's part in DOIC
}

// begin takes a request from a peer or backend, and sees it to its first candidate or its answer.
func (a *Agent) begin(t *transaction, frame wire.Frame, source *endpoint, b *batch) {
	t.plan, t.source, t.began = a.plan.Load(), source, b.now()
	t.deadline = t.began + t.plan.options.Timers.Answer

	refusal := t.admit(frame, b)
	b.prefetchSpareBuffers()
	t.flow = source.counters.AsClient.For(frame, t.decision.Route)
	t.flow.Requests.Add(1)
	if t.trace != nil {
		t.trace.routed(&t.decision, refusal != nil)
	}
	switch {
	case refusal != nil:
		// The client knows its request by what it sent, whatever the edits have made of it since.
		var arrived wire.Request
		_ = arrived.Scan(frame)
		b.buffer = arrived.Refuse(b.buffer, a.origin, refusal)
		t.finish(t.own(b.buffer, refusal.Result), b)
	case t.decision.Action == routing.Redirect:
		t.finish(t.redirection(b), b)
	case t.decision.Action == routing.Fanout:
		t.fanOut(b)
	default:
		t.forwardOrRefuse(b)
	}
}

// admit runs a copy of the request through the pipeline, with the steps around it that only traffic takes.
func (t *transaction) admit(frame wire.Frame, b *batch) *wire.Error {
	var from arrival
	from.Peer, from.InFlight, from.Now = t.source.origin.Host, int(t.source.inFlight.Add(1)), t.began
	// Backends go on sending during a drain, since the requests in flight may depend on theirs.
	from.entry, from.draining = t.source.entry, t.agent.draining.Load() && t.source.isPeer()
	// A short request must not hold a long one's buffer, which would count against limits.pending_bytes.
	if cap(t.request.Frame) > 4*len(frame)+1024 {
		t.request.Frame = nil
	}
	malformed := t.request.Scan(append(t.request.Frame, frame...))
	t.trace = t.agent.newTrace(&t.request, from.Peer)
	if malformed != nil {
		return malformed
	}
	refusal := t.decide(&from, &b.scratch, nil)
	if t.decision.Refusal != nil {
		t.logUnroutable()
	}
	if refusal == nil && t.verdict.Overload && t.decision.Action != routing.Redirect {
		return t.react(b)
	}
	return refusal
}

// answered handles a server's answer, which the caller lends and which may be changed.
func (try attempt) answered(frame wire.Frame, from *endpoint, b *batch) {
	t := try.transaction
	answer := try.read(frame, from, b)
	if t.decision.IsAsk() && !answer.Own && !t.decision.Believes(try.candidate, from.origin.Host, answer.frame) {
		answer = t.disbelief(answer, from, b)
	}
	mateFailed := t.decision.MateFailed(from.origin.Host, answer.Result)
	if mateFailed && answer.Result == wire.RealmNotServed && !t.decision.ForeignRealm {
		answer = t.refusalResponse(&refusals[linkDown], b) // we know the realm, though the mate does not
		answer.frame = bytes.Clone(answer.frame)           // the next attempt needs the buffer
	}
	if t.decision.Action == routing.Fanout {
		try.legAnswered(answer, from, mateFailed, b)
		return
	}
	if t.decision.Follow && t.followRedirect(answer) {
		t.forwardOrRefuse(b)
		return
	}
	if declined(answer.Result) || mateFailed {
		handedOver := t.forwardToNext(b)
		if handedOver {
			from.counters.Failovers.Add(1)
			return
		}
	}
	t.finish(answer, b)
}

// read checks and counts a server's answer, restores hidden names in it, and takes its overload reports.
func (try attempt) read(frame wire.Frame, from *endpoint, b *batch) response {
	t, took := try.transaction, max(b.now()-try.sent, 0)
	if t.trace != nil {
		t.trace.attemptEnded(try.candidate, frame, none)
	}
	if err := frame.Check(); err != nil {
		try.flow.Answered(observe.Outcome{}, took)
		return t.refusalResponse(wire.Errorf(wire.UnableToComply, "the server's answer is malformed: %s", err.Message), b)
	}
	outcome := observe.Outcome{Result: frame.Result()}
	try.flow.Answered(outcome, took)
	frame = t.plan.policies.Received(frame, from.origin.Host, &b.scratch)
	if t.verdict.Overload {
		frame = t.learn(frame, try.candidate, from, b)
	}
	return response{frame, outcome}
}

// disbelief returns the 3002 that takes the place of an answer from a host that was not to be asked. Like any 3002,
// it lets the next candidate be tried.
func (t *transaction) disbelief(answer response, from *endpoint, b *batch) response {
	own := t.refusalResponse(wire.Errorf(wire.UnableToDeliver,
		"%s sent %s as %.255q, which may not answer this query or is not among that peer's `origins`",
		from.origin.Host, answer.Result, answer.frame.AVPs().Find(wire.OriginHost).Data()), b)
	own.frame = bytes.Clone(own.frame) // the next attempt needs the buffer
	return own
}

// followRedirect reports whether the answer is a redirect whose hosts have become the candidates. Routing
// gets the request as it routed it, since it caches the redirect under that.
func (t *transaction) followRedirect(answer response) bool {
	request := &t.request
	if len(t.asRouted) > 0 && answer.Result == wire.RedirectIndication {
		request = new(wire.Request)
		_ = request.Scan(t.asRouted) // it has passed once
	}
	return t.plan.router.Redirected(request, t.source.origin.Host, answer.frame, &t.decision)
}

// declined reports whether a server says that it did not act. Another may then get the request, without the
// T flag (RFC 6733 section 3).
func declined(result wire.Result) bool {
	return result == wire.UnableToDeliver || result == wire.TooBusy
}

// unanswered handles an attempt that will get no answer.
func (try attempt) unanswered(cause failure, from *endpoint, b *batch) {
	t := try.transaction
	from.counters.Failure(failureNames[cause])
	if t.trace != nil {
		t.trace.attemptEnded(try.candidate, nil, cause)
	}
	if t.decision.Action == routing.Fanout {
		t.legLost(cause, b)
		return
	}
	t.mayHaveArrived, t.failure = true, max(t.failure, cause)
	handedOver := t.forwardOrRefuse(b)
	if handedOver {
		from.counters.Failovers.Add(1)
	}
}

func (t *transaction) finish(answer response, b *batch) {
	t.reply(answer, b)
	t.recycle()
}

// reply queues the request's one answer for its source.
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
	// The count falls first, or a client that sends as soon as it has the answer could be over its cap.
	t.source.inFlight.Add(-1)
	t.source.QueueAnswer(frame)
	b.queued(t.source)
}

// recycle resets the transaction, apart from the storage that is worth keeping, and returns it to the pool.
func (t *transaction) recycle() {
	if t.trace != nil {
		t.trace.end()
	}
	held := reusable(t.tally.held.frame)
	t.plan, t.progress, t.tally = nil, progress{}, tally{}
	t.request.Frame, t.asRouted, t.tally.held.frame = reusable(t.request.Frame), reusable(t.asRouted), held
	t.verdict.Reset()
	t.decision.Reset()
	t.agent.transactions.Put(t)
}
