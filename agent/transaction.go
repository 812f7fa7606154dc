package agent

import (
	"errors"
	"slices"
	"time"

	"github.com/secant-dra/secant/peers"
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
	decision routing.Decision
	deadline moment

	next           int  // the candidate whose turn comes next
	mayHaveArrived bool // at an earlier candidate, so later ones get the T flag
	setback        setback
	tally          tally
}

// setback is why a candidate gave no answer. A later one in this list says more than an earlier.
type setback uint8

const (
	linkDown setback = iota
	queueFull
	linkLost
	timedOut
)

func (s setback) refusal() wire.Error {
	switch s {
	case queueFull:
		return wire.Error{Result: wire.TooBusy, Message: "the server has too many requests waiting"}
	case linkLost:
		return wire.Error{Result: wire.UnableToDeliver, Message: "the link to the server failed before it answered"}
	case timedOut:
		return wire.Error{Result: wire.UnableToDeliver, Message: "the server did not answer in time"}
	default:
		return wire.Error{Result: wire.UnableToDeliver, Message: "the link to the server is down"}
	}
}

// begin takes a request from a peer or backend, and sees it to its first candidate or its answer.
func (a *Agent) begin(frame wire.Frame, source *port, b *batch) {
	t, pooled := a.transactions.Get().(*transaction)
	if !pooled {
		t = &transaction{agent: a}
	}
	t.plan, t.source = a.plan.Load(), source
	t.next, t.mayHaveArrived, t.setback = 0, false, linkDown
	source.inFlight.Add(1)

	refusal := t.request.Scan(append(t.request.Frame[:0], frame...))
	if refusal == nil {
		refusal = t.admit()
	}
	if refusal == nil {
		t.plan.router.Route(&t.request, source.origin.Host, &t.decision)
		refusal = t.decision.Refusal
	}
	if refusal != nil {
		b.buffer = t.request.Refuse(b.buffer, a.origin, refusal)
		t.finish(b.buffer, b)
		return
	}

	switch t.decision.Action {
	case routing.Redirect:
		t.finish(t.redirection(b), b)
	case routing.Fanout:
		t.deadline = b.now() + moment(t.plan.options.Timers.Answer)
		t.fanOut(b)
	default:
		t.deadline = b.now() + moment(t.plan.options.Timers.Answer)
		if !t.askNext(b) {
			t.finish(t.failure(t.setback.refusal(), b), b)
		}
	}
}

// admit lets backends go on sending during a drain, since the requests in flight may depend on theirs.
func (t *transaction) admit() *wire.Error {
	if t.agent.draining.Load() && t.source.kind == "" {
		return &wire.Error{Result: wire.UnableToDeliver, Message: "the agent is shutting down"}
	}
	return nil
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
		err := t.ask(candidate, deadline, b)
		if err == nil {
			return true
		}
		t.tally.away = true
		t.setback = max(t.setback, setbackOf(err))
	}
	return false
}

func (t *transaction) anotherRemains() bool {
	return slices.ContainsFunc(t.decision.Candidates[t.next:], func(node *routing.Node) bool { return node.Link() != nil })
}

func setbackOf(err error) setback {
	if errors.Is(err, peers.ErrQueueFull) {
		return queueFull
	}
	return linkDown
}

func (t *transaction) ask(candidate *routing.Node, deadline moment, b *batch) error {
	destination, open := candidate.Link().(*port)
	if !open {
		return peers.ErrClosed
	}
	request := t.request.Forward(b.buffer, t.decision.Destination(candidate), t.source.origin.Host)
	b.buffer = request
	if t.mayHaveArrived {
		request.SetFlags(request.Flags() | wire.FlagRetransmitted)
	}
	if err := destination.send(request, t, b.now(), deadline); err != nil {
		return err
	}
	b.queued(destination)
	return nil
}

// answered takes a server's answer, which the caller lends and which may be changed.
func (t *transaction) answered(answer wire.Frame, b *batch) {
	if err := answer.Check(); err != nil {
		answer = t.failure(wire.Error{Result: wire.UnableToComply, Message: "the server's answer is malformed: " + err.Message}, b)
	}
	if t.decision.Action == routing.Fanout {
		t.legAnswered(answer, b)
		return
	}
	if t.next < len(t.decision.Candidates) {
		// The server has said that it did not act, so this is no cause for the T flag (RFC 6733 section 3).
		if result := answer.Result(); (result == wire.UnableToDeliver || result == wire.TooBusy) && t.askNext(b) {
			return
		}
	}
	t.finish(answer, b)
}

// unanswered takes the news that an attempt will get no answer.
func (t *transaction) unanswered(cause setback, b *batch) {
	if t.decision.Action == routing.Fanout {
		t.legLost(cause, b)
		return
	}
	t.mayHaveArrived, t.setback = true, max(t.setback, cause)
	if !t.askNext(b) {
		t.finish(t.failure(t.setback.refusal(), b), b)
	}
}

// failure builds the error that the agent gives in place of its servers' answers.
func (t *transaction) failure(refusal wire.Error, b *batch) wire.Frame {
	answer := refusal.AppendTo(t.request.BeginAnswer(b.buffer, t.agent.origin, refusal.Result))
	answer = wire.AppendAVP(answer, wire.ErrorReportingHost, wire.Optional, t.agent.origin.Host)
	b.buffer = t.request.EndAnswer(answer)
	return b.buffer
}

// The values of Redirect-Host-Usage that a route's `cache` sends.
const (
	allSession = 1
	allUser    = 6
)

// redirection builds the answer of RFC 6733 section 6.1.8.
func (t *transaction) redirection(b *batch) wire.Frame {
	answer := t.request.BeginAnswer(b.buffer, t.agent.origin, wire.RedirectIndication)
	for _, candidate := range t.decision.Candidates {
		answer = wire.AppendAVP(answer, wire.RedirectHost, wire.Mandatory, candidate.URI())
	}
	if t.decision.Cache > 0 {
		usage := uint32(allSession)
		if len(t.request.UserName()) > 0 {
			usage = allUser
		}
		answer = wire.AppendUint32(answer, wire.RedirectHostUsage, wire.Mandatory, usage)
		answer = wire.AppendUint32(answer, wire.RedirectMaxCacheTime, wire.Mandatory, uint32(t.decision.Cache/time.Second))
	}
	b.buffer = t.request.EndAnswer(answer)
	return b.buffer
}

func (t *transaction) finish(answer wire.Frame, b *batch) {
	t.reply(answer, b)
	t.recycle()
}

// reply sends the request's one answer.
func (t *transaction) reply(answer wire.Frame, b *batch) {
	answer.SetHopByHop(t.request.Frame.HopByHop())
	t.source.QueueAnswer(answer)
	b.queued(t.source)
	t.source.inFlight.Add(-1)
}

func (t *transaction) recycle() {
	t.plan, t.source = nil, nil
	t.request.Frame = reusable(t.request.Frame)
	t.agent.transactions.Put(t)
}
