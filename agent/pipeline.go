package agent

import (
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// pipeline decides what becomes of one request. Traffic, Explain and a backend's Reaches all go through it,
// so they cannot disagree.
type pipeline struct {
	plan     *Plan
	request  wire.Request // a copy, which policies edit and failover sends again
	asRouted wire.Frame   // the request before its route's edits, if it has any and follows redirects
	verdict  policy.Verdict
	decision routing.Decision
}

// arrival tells how a request reached the agent.
type arrival struct {
	policy.Source
	entry    *peers.Entry // nil for a backend
	draining bool         // the agent takes no more requests from this source
}

// decide screens and routes a request that has passed Scan, and returns its refusal if there is one.
// why is nil for traffic.
func (p *pipeline) decide(from *arrival, scratch *policy.Scratch, why *recorder) *wire.Error {
	if from.draining {
		return &shuttingDown
	}
	policies, request := p.plan.policies, &p.request
	if refusal := policies.Restore(request, from.Source, scratch); refusal != nil {
		return refusal
	}
	if refusal := checkOrigin(request, from.Peer, from.entry); refusal != nil {
		return refusal
	}
	if refusal := policies.Admit(&p.verdict, request, from.Source, scratch); refusal != nil {
		return refusal
	}
	p.plan.router.Route(request, from.Peer, &p.decision, why.beginRouting(request))
	if p.decision.Refusal != nil {
		return p.decision.Refusal
	}
	if p.decision.Follow && policies.EditsRouted() {
		p.asRouted = append(p.asRouted, request.Frame...)
	}
	return policies.Routed(&p.verdict, request, from.Source, p.decision.Route, scratch)
}

// checkOrigin refuses an Origin-Host that is not among the peer's `origins`, if it has any. e2 and Ne have a result
// of their own for a sender that is not allowed.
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
