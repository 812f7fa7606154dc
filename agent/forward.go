package agent

import (
	"time"

	"github.com/secant-dra/secant/internal/diameter"
	"github.com/secant-dra/secant/policy/overload"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// forwardOrRefuse is forwardToNext, but answers the request with its failure if no candidate takes it.
// Either way, the caller no longer owns the transaction.
func (t *transaction) forwardOrRefuse(b *batch) (handedOver bool) {
	handedOver = t.forwardToNext(b)
	if !handedOver {
		t.finish(t.refusalResponse(refusalFor(t.failure, &t.decision), b), b)
	}
	return handedOver
}

// forwardToNext forwards the request to the next candidate that takes it. If one does, the transaction is
// handed over to that endpoint's pending table, and the caller must not touch it again.
func (t *transaction) forwardToNext(b *batch) (handedOver bool) {
	for b.now() < t.deadline {
		path, found := t.decision.Next()
		if !found {
			break
		}
		cause := t.forwardToCandidate(path, t.deadlineOn(path, b), b)
		if cause == none {
			return true
		}
		t.failure = max(t.failure, cause)
	}
	return false
}

// forwardToCandidate is forward, except that a fan-out tries the mates at once for a candidate that is down.
// Other requests come to the mates after their last candidate.
func (t *transaction) forwardToCandidate(path routing.Path, deadline time.Duration, b *batch) failure {
	cause := t.forward(path, deadline, b)
	if cause == linkDown && t.decision.Action == routing.Fanout {
		handedOver := t.forwardViaMate(path.Server, "", deadline, b)
		if handedOver {
			return none
		}
	}
	return cause
}

// forwardViaMate forwards a fan-out's leg through the next mate that takes it.
func (t *transaction) forwardViaMate(server *routing.Node, tried wire.Identity, deadline time.Duration, b *batch) bool {
	for {
		path, found := t.decision.ViaMate(server, tried)
		if !found {
			return false
		}
		cause := t.forward(path, deadline, b)
		if cause == none {
			return true
		}
		tried = path.Mate.Origin().Host
	}
}

// forward makes one attempt on one path. Unless that fails, the transaction has been handed over.
func (t *transaction) forward(path routing.Path, deadline time.Duration, b *batch) failure {
	candidate, cause := path.Server, linkDown
	to, open := path.Link().(*endpoint)
	if open {
		cause = t.build(candidate, to, b)
		if cause == none {
			flow := to.counters.AsServer.For(b.buffer, t.decision.Route)
			cause = to.queue(b.buffer, attempt{t, candidate, flow, b.now()}, deadline, b)
		}
		if cause == none {
			b.queued(to)
			return none
		}
		to.counters.Failure(failureNames[cause])
	}
	if t.trace != nil {
		t.trace.attempted(candidate, to, nil, cause)
	}
	return cause
}

// build writes the request, as the candidate is to get it, in the batch's buffer.
func (t *transaction) build(candidate *routing.Node, to *endpoint, b *batch) failure {
	if t.verdict.Overload && t.abates(candidate, b) {
		return throttled
	}
	request := diameter.Forward(&t.request, b.buffer, t.decision.Destination(candidate), t.source.origin.Host)
	if t.decision.IsAsk() {
		request = t.decision.AppendAsk(request, to.origin.Host, t.agent.origin.Host)
	}
	if t.reacts {
		request = overload.Announce(request)
	}
	request = t.plan.policies.Forwarding(request, to.origin.Host, &b.scratch)
	b.buffer = request
	// A peer that has the same limit as ours would close the link, and fail everyone's requests.
	if len(request) > min(int(t.plan.options.Limits.MessageSize), wire.MaxLength) && to.isPeer() {
		return tooLarge
	}
	if t.mayHaveArrived {
		request.SetFlags(request.Flags() | wire.FlagRetransmitted)
	}
	return none
}

// deadlineOn is attemptDeadline, except on a path that will fail at once. That looks past every candidate that is down,
// so to ask it for each of those would be quadratic.
func (t *transaction) deadlineOn(path routing.Path, b *batch) time.Duration {
	if !t.decision.TriedAll() && t.decision.Action != routing.Fanout && path.Link() == nil {
		return min(t.deadline, b.now()+t.plan.options.Timers.Attempt)
	}
	return t.attemptDeadline(b)
}

// attemptDeadline is when an attempt that begins now is given up. The last one gets all the time that is left.
func (t *transaction) attemptDeadline(b *batch) time.Duration {
	if t.isSequential() && t.decision.Remains() {
		return min(t.deadline, b.now()+t.plan.options.Timers.Attempt)
	}
	return t.deadline
}

// attemptTimeout is how long a server may take before its answer is of no use.
func (t *transaction) attemptTimeout() time.Duration {
	timers := &t.plan.options.Timers
	if len(t.decision.Candidates) > 1 && t.isSequential() {
		return min(timers.Attempt, timers.Answer)
	}
	return timers.Answer
}

// isSequential reports whether the candidates get the request one at a time.
func (t *transaction) isSequential() bool {
	return t.decision.Action != routing.Fanout || t.decision.Mode == routing.Sequential
}
