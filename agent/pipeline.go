package agent

import (
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

var shuttingDown = wire.Error{Result: wire.UnableToDeliver, Message: "the agent is shutting down"}

// begin takes a request from a peer or backend, and sees it to its first candidate or its answer.
func (a *Agent) begin(frame wire.Frame, source *endpoint, b *batch) {
	t := b.newTransaction()
	t.plan, t.source = a.plan.Load(), source
	t.next, t.mayHaveArrived, t.failure, t.reacts = 0, false, linkDown, false
	t.began, t.decision.Route = b.now(), ""
	t.verdict.Reset()

	refusal := t.decide(frame, b)
	b.fetchSpareBuffers()
	t.flow = source.counters.AsClient.For(frame, t.decision.Route)
	t.flow.Requests.Add(1)
	if t.trace != nil {
		t.trace.routed(&t.decision, refusal != nil)
	}
	if refusal != nil {
		// The client knows its request by what it sent, whatever the edits have made of it since.
		var arrived wire.Request
		_ = arrived.Scan(frame)
		b.buffer = arrived.Refuse(b.buffer, a.origin, refusal)
		t.finish(t.own(b.buffer, refusal.Result), b)
		return
	}
	t.deadline = b.now() + t.plan.options.Timers.Answer
	switch t.decision.Action {
	case routing.Redirect:
		t.finish(t.redirection(b), b)
	case routing.Fanout:
		t.fanOut(b)
	default:
		t.askOrFail(b)
	}
}

// decide screens and routes the request, and returns its refusal if there is one.
func (t *transaction) decide(frame wire.Frame, b *batch) *wire.Error {
	inFlight := t.source.inFlight.Add(1)
	// A short request must not hold a long one's buffer, which would count against limits.pending_bytes.
	if cap(t.request.Frame) > 4*len(frame)+1024 {
		t.request.Frame = nil
	}
	malformed := t.request.Scan(append(t.request.Frame[:0], frame...))
	if t.trace = t.agent.newTrace(&t.request, t.source.origin.Host); malformed != nil {
		return malformed
	}
	// Backends go on sending during a drain, since the requests in flight may depend on theirs.
	if t.agent.draining.Load() && t.source.kind == "" {
		return &shuttingDown
	}
	policies := t.plan.policies
	if refusal := policies.Restore(&t.request, t.source.origin.Host, &b.scratch); refusal != nil {
		return refusal
	}
	if refusal := checkOrigin(&t.request, t.source.origin.Host, t.source.entry); refusal != nil {
		return refusal
	}
	source := policy.Source{Peer: t.source.origin.Host, InFlight: int(inFlight), Now: b.now()}
	if refusal := policies.Admit(&t.verdict, &t.request, source, &b.scratch); refusal != nil {
		return refusal
	}
	if t.plan.router.Route(&t.request, source.Peer, &t.decision); t.decision.Refusal != nil {
		t.logUnroutable(b.now())
		return t.decision.Refusal
	}
	if t.decision.Follow && policies.EditsRouted() {
		t.asRouted = append(t.asRouted, t.request.Frame...)
	}
	if refusal := policies.Routed(&t.verdict, &t.request, source, t.decision.Route, &b.scratch); refusal != nil {
		return refusal
	}
	if t.verdict.Overload && t.decision.Action != routing.Redirect {
		return t.react(b)
	}
	return nil
}

// checkOrigin holds a peer to its `origins`, if it has any. e2 and Ne have a result of their own for
// a sender that is not allowed.
func checkOrigin(request *wire.Request, peer wire.Identity, entry *peers.Entry) *wire.Error {
	if entry == nil || len(entry.Origins) == 0 {
		return nil
	}
	claimed := request.OriginHost()
	if wire.EqualFold(claimed, peer) || wire.MatchesAny(entry.Origins, claimed) {
		return nil
	}
	result := wire.AuthorizationRejected
	if application := request.Frame.Application(); application == wire.AppE2 || application == wire.AppNe {
		result = wire.OperationNotAllowed
	}
	return &wire.Error{Result: result, Message: "the Origin-Host is not among the `origins` of the peer that sent the request"}
}
