package agent

import (
	"slices"

	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/policy/overload"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// transaction is one request, from its arrival to its answer. One goroutine owns it at a time, except
// in a fan-out that asks all at once, where the tally's mutex guards all that changes.
type transaction struct {
	agent    *Agent
	plan     *Plan
	source   *port
	request  wire.Request // a copy, kept for failover
	asRouted wire.Frame   // the request before its route's edits, if it has any and follows redirects
	ruling   policy.Case
	decision routing.Decision
	deadline moment

	next           int  // the candidate whose turn comes next
	mayHaveArrived bool // at an earlier candidate, so later ones get the T flag
	reacts         bool // the agent takes the client's part in DOIC
	setback        setback
	tally          tally
}

// askOrFail is askNext for a request that has no answer to fall back on.
func (t *transaction) askOrFail(b *batch) {
	if !t.askNext(b) {
		t.finish(t.failure(&refusals[t.setback], b), b)
	}
}

// askNext sends the request to the next candidate that takes it. If one does, the transaction has
// passed to that port, and the caller must not touch it again.
func (t *transaction) askNext(b *batch) bool {
	for candidates := t.decision.Candidates; t.next < len(candidates) && b.now() < t.deadline; {
		candidate := candidates[t.next]
		t.next++
		deadline := t.deadline
		if t.anotherRemains() {
			deadline = min(deadline, b.now()+moment(t.plan.options.Timers.Attempt))
		}
		cause := t.ask(candidate, deadline, b)
		if cause == none {
			return true
		}
		t.tally.away, t.setback = true, max(t.setback, cause)
	}
	return false
}

func (t *transaction) anotherRemains() bool {
	return slices.ContainsFunc(t.decision.Candidates[t.next:], func(node *routing.Node) bool { return node.Link() != nil })
}

// patience is how long a server may take before its answer is of no use.
func (t *transaction) patience() moment {
	timers := &t.plan.options.Timers
	if len(t.decision.Candidates) > 1 && (t.decision.Action != routing.Fanout || t.decision.Mode == routing.Sequential) {
		return moment(min(timers.Attempt, timers.Answer))
	}
	return moment(timers.Answer)
}

func (t *transaction) ask(candidate *routing.Node, deadline moment, b *batch) setback {
	destination, open := candidate.Link().(*port)
	if !open {
		return linkDown
	}
	if t.ruling.Overload && t.abates(candidate, b) {
		return throttled
	}
	request := t.request.Forward(b.buffer, t.decision.Destination(candidate), t.source.origin.Host)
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
	cause := destination.send(request, attempt{t, candidate, b.now()}, deadline)
	if cause == none {
		b.queued(destination)
	}
	return cause
}

// answered takes a server's answer, which the caller lends and which may be changed.
func (t *transaction) answered(answer wire.Frame, candidate *routing.Node, from *port, b *batch) {
	if err := answer.Check(); err != nil {
		answer = t.failure(wire.Errorf(wire.UnableToComply, "the server's answer is malformed: %s", err.Message), b)
	} else if answer = t.plan.policies.Received(answer, from.origin.Host, &b.scratch); t.ruling.Overload {
		answer = t.learn(answer, candidate, from, b)
	}
	switch {
	case t.decision.Action == routing.Fanout:
		t.legAnswered(answer, b)
	case t.decision.Follow && t.redirected(answer):
		t.next = 0
		t.askOrFail(b)
	case t.next < len(t.decision.Candidates) && declined(answer.Result()) && t.askNext(b):
	default:
		t.finish(answer, b)
	}
}

// redirected offers an answer to routing, which must cache a redirect under the request that it looks up.
func (t *transaction) redirected(answer wire.Frame) bool {
	request := &t.request
	if len(t.asRouted) > 0 && answer.Result() == wire.RedirectIndication {
		request = new(wire.Request)
		_ = request.Scan(t.asRouted) // it has passed once
	}
	return t.plan.router.Redirected(request, t.source.origin.Host, answer, &t.decision)
}

// declined reports whether a server says that it did not act. Another may then be asked, without the
// T flag (RFC 6733 section 3).
func declined(result wire.Result) bool {
	return result == wire.UnableToDeliver || result == wire.TooBusy
}

// unanswered takes the news that an attempt will get no answer.
func (t *transaction) unanswered(cause setback, b *batch) {
	if t.decision.Action == routing.Fanout {
		t.legLost(cause, b)
		return
	}
	t.mayHaveArrived, t.setback = true, max(t.setback, cause)
	t.askOrFail(b)
}

func (t *transaction) finish(answer wire.Frame, b *batch) {
	t.reply(answer, b)
	t.recycle()
}

// reply sends the request's one answer.
func (t *transaction) reply(answer wire.Frame, b *batch) {
	answer = t.plan.policies.Answering(&t.ruling, answer, t.source.origin.Host, &b.scratch)
	answer.SetHopByHop(t.request.Frame.HopByHop())
	// The count falls first, or a client that sends on hearing the answer could be over its cap.
	t.source.inFlight.Add(-1)
	t.source.QueueAnswer(answer)
	b.queued(t.source)
}

func (t *transaction) recycle() {
	t.plan, t.source = nil, nil
	t.request.Frame, t.asRouted = reusable(t.request.Frame), reusable(t.asRouted)[:0]
	t.agent.transactions.Put(t)
}
