package agent

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Explanation is what the agent would do with a request, with the reasons.
type Explanation struct {
	// Peer is the link that the request is taken to come on.
	Peer wire.Identity `json:"peer,omitempty"`
	// Policies are the rules that were tried, in order.
	Policies []policy.Step `json:"policies,omitempty"`
	Priority wire.Priority `json:"priority"`
	routing.Explanation
	// Down lists the candidates that cannot be asked now.
	Down []wire.Identity `json:"down,omitempty"`
	// Notes say what was assumed, and what else bears on the outcome.
	Notes []string `json:"notes,omitempty"`
}

// Explain says how a request from this peer would be screened and routed now, by the code that does so
// for traffic. With no peer, the request comes straight from its Origin-Host, or through that host's `via`.
func (a *Agent) Explain(frame wire.Frame, from wire.Identity) Explanation {
	var why recorder
	a.plan.Load().explain(frame, from, a.draining.Load(), &why)
	return why.Explanation
}

// recorder collects the explanation of a request on its way through the pipeline.
type recorder struct {
	Explanation
	// beforeRouting, if set, is called with the request as the policies have left it.
	beforeRouting func(*wire.Request)
}

// beginRouting returns where routing is to record its reasons, which for a nil recorder is nowhere.
func (r *recorder) beginRouting(request *wire.Request) *routing.Explanation {
	if r == nil {
		return nil
	}
	if r.beforeRouting != nil {
		r.beforeRouting(request)
	}
	return &r.Explanation.Explanation
}

func (p *Plan) explain(frame wire.Frame, peer wire.Identity, draining bool, why *recorder) {
	why.Reasons = []string{}
	if fault := checkFraming(frame); fault != nil {
		why.Result, why.Message = fault.Result, fault.Message
		return
	}
	run, steps := pipeline{plan: p}, policy.Explanation{}
	refusal := run.request.Scan(bytes.Clone(frame))
	why.Peer = cmp.Or(peer, p.usualPeer(&run.request))
	if base.IsForLink(frame) {
		p.explainForLink(frame, &why.Explanation)
		return
	}
	from := arrival{Source: policy.Source{Peer: why.Peer, Why: &steps}}
	if refusal == nil && p.backend(why.Peer) == nil {
		from.entry, from.draining = p.entryFor(why.Peer), draining
		refusal = p.checkLink(frame, from.entry, &why.Explanation)
	}
	if refusal == nil {
		refusal = run.decide(&from, new(policy.Scratch), why)
	}
	why.Policies, why.Priority = steps.Steps, run.verdict.Priority
	if refusal != nil {
		why.Result, why.Message = refusal.Result.For(frame.Application()), refusal.Message
		why.Action, why.Mode, why.Candidates = "", "", nil
	} else if why.Action != routing.Redirect {
		p.checkCandidates(&run.decision, &why.Explanation)
	}
}

// explainForLink is for a CER, DWR or DPR, which its link answers.
func (p *Plan) explainForLink(frame wire.Frame, why *Explanation) {
	entry, isCER := p.entryFor(why.Peer), frame.Command() == wire.CapabilitiesExchange
	why.Priority = wire.DefaultPriority
	switch refusal := cmp.Or(p.checkLink(frame, entry, why), peers.CheckLinkRequest(frame)); {
	case refusal != nil:
		why.Result, why.Message = refusal.Result, refusal.Message
	case isCER && p.linkEntry(codec.Reader(frame.AVPs()).Origin().Host) == nil:
		why.Result, why.Message = wire.UnknownPeer, "no entry under `peers` gives the Origin-Host a link of its own"
	default:
		why.Result, why.Message = wire.Success, fmt.Sprintf("a %s stays on its link, so no policy or route applies", frame.Command())
		if isCER {
			why.notef("the connection is assumed to pass the entry's `from`, `tls` and `applications`, and to be the peer's only one")
		}
	}
}

// checkFraming does what a link has done by the time that a request reaches the agent.
func checkFraming(frame wire.Frame) *wire.Error {
	whole, fault := wire.Split(frame, wire.MaxLength)
	switch {
	case fault != nil:
		return fault
	case len(frame) == 0 || len(whole) != len(frame):
		return wire.Errorf(wire.InvalidMessageLength, "the %d bytes are not one whole message", len(frame))
	case !frame.IsRequest():
		return wire.Errorf(wire.InvalidHeaderBits, "the message is an answer, which goes back the way that its request came")
	}
	return nil
}

func (p *Plan) usualPeer(request *wire.Request) (peer wire.Identity) {
	if peer.UnmarshalText(request.OriginHost()) != nil {
		return ""
	}
	if entry := p.entryFor(peer); entry != nil && p.backend(peer) == nil {
		return cmp.Or(entry.Via, peer)
	}
	return peer
}

// checkLink foresees what the peer's link would make of the request.
func (p *Plan) checkLink(frame wire.Frame, entry *peers.Entry, why *Explanation) *wire.Error {
	switch {
	case entry == nil:
		why.notef("no entry under `peers` admits %q: its CER would get %s, so this request could not arrive on that link",
			why.Peer, wire.UnknownPeer)
	case entry.Via != "":
		why.notef("%s has no link of its own: its requests come from %s", why.Peer, entry.Via)
	}
	_, fault := wire.Split(frame, int(p.options.Limits.MessageSize))
	return fault
}

// checkCandidates foresees what forwarding makes of candidates that are down.
func (p *Plan) checkCandidates(decision *routing.Decision, why *Explanation) {
	why.Down = slices.DeleteFunc(slices.Clone(why.Candidates), p.router.Reachable)
	switch {
	case len(why.Down) == 0:
	case len(why.Down) == len(why.Candidates):
		refusal := refusalFor(linkDown, decision)
		why.Result, why.Message = refusal.Result, refusal.Message
	case why.Action != routing.Fanout:
	case slices.ContainsFunc(why.Candidates, p.isMate):
		why.notef("a server counts as down only if no mate reaches it either")
	case why.Mode == routing.Unique || why.Mode == routing.All:
		why.notef("mode %s must hear every server, so the request cannot succeed while one is down", why.Mode)
	default:
		why.notef("a server is down, so if no other knows the user the answer is %s, and not %s",
			wire.UnableToDeliver, wire.UserUnknown)
	}
}

func (p *Plan) isMate(identity wire.Identity) bool {
	entry := p.entryFor(identity)
	return entry != nil && entry.Mate
}

func (p *Plan) entryFor(identity wire.Identity) *peers.Entry {
	return p.entries.For(identity)
}

func (e *Explanation) notef(format string, args ...any) {
	e.Notes = append(e.Notes, fmt.Sprintf(format, args...))
}

// OfflineExplainer explains requests under a plan that is not running. It is not safe for concurrent use.
type OfflineExplainer struct{ plan *Plan }

// NewOfflineExplainer takes over the plan, as Start does. It opens no socket and no store.
func NewOfflineExplainer(plan *Plan) *OfflineExplainer { return &OfflineExplainer{plan} }

// Origin returns the agent's own name and realm.
func (e *OfflineExplainer) Origin() wire.Origin { return e.plan.options.origin() }

// assumedLink stands for a link that would be open.
type assumedLink struct{}

func (assumedLink) Usable() bool   { return true }
func (assumedLink) Draining() bool { return false }

// Explain is Agent.Explain as if every server that the plan names were up.
func (e *OfflineExplainer) Explain(frame wire.Frame, from wire.Identity) Explanation {
	router := e.plan.router
	var connected []wire.Identity
	why := new(recorder)
	why.beforeRouting = func(request *wire.Request) {
		for origin, server := range router.Named() {
			if server.Via == "" {
				e.open(origin, request)
			}
		}
		why.notef("no link is open, so every configured server is assumed to be up and to support the application; " +
			"only those named in `via` are assumed to relay")
		if e.assumeConnected(why.Peer, request) {
			connected = append(connected, why.Peer)
		}
		if host := wire.Identity(request.DestinationHost()); e.assumeConnected(host, request) {
			connected = append(connected, host)
			why.notef("the Destination-Host %q is assumed to be connected, since a wildcard under `peers` admits it", host)
		}
	}
	e.plan.explain(frame, from, false, why)
	for _, host := range connected {
		router.Closed(host, assumedLink{})
	}
	wildcards := slices.ContainsFunc(e.plan.options.Peers, func(entry peers.Entry) bool { return entry.Identity.IsWildcard() })
	unroutable := why.Result == wire.UnableToDeliver || why.Result == wire.RealmNotServed
	if wildcards && unroutable && why.Route == "" && len(why.Reasons) > 0 {
		why.notef("a peer that only a wildcard admits is unknown until it connects, and might then take the request")
	}
	if why.Key != "" && e.plan.options.Store != (store.Setting{}) {
		why.notef("rows that were changed through the API are not seen: only a running agent has them")
	}
	return why.Explanation
}

// assumeConnected opens a link to a host that only a wildcard admits, and reports whether it did.
func (e *OfflineExplainer) assumeConnected(host wire.Identity, request *wire.Request) bool {
	entry := e.plan.entryFor(host)
	if host == "" || entry == nil || entry.Via != "" || host.Equal(e.Origin().Host) || e.plan.router.Reachable(host) {
		return false
	}
	e.open(wire.Origin{Host: host, Realm: cmp.Or(entry.Realm, host.Parent())}, request)
	return true
}

func (e *OfflineExplainer) open(origin wire.Origin, request *wire.Request) {
	applications := []wire.Application{request.Frame.Application()}
	if hosted := e.plan.backend(origin.Host); hosted != nil {
		applications = hosted.applications()
	} else if slices.ContainsFunc(e.plan.options.Peers, func(entry peers.Entry) bool { return entry.Via.Equal(origin.Host) }) {
		applications = []wire.Application{wire.AppRelay}
	}
	e.plan.router.Opened(routing.Status{Origin: origin, Applications: applications, Link: assumedLink{}})
}
