package agent

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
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
	return a.plan.Load().explain(frame, from, a.draining.Load(), func(*wire.Request, *Explanation) {})
}

// explain keeps to the order of transaction.decide. It calls prepare with the request as routing will get it.
func (p *Plan) explain(frame wire.Frame, from wire.Identity, draining bool, prepare func(*wire.Request, *Explanation)) (why Explanation) {
	why.Reasons = []string{}
	var request wire.Request
	refusal := checkFraming(frame)
	if refusal == nil {
		refusal = request.Scan(bytes.Clone(frame))
		why.Peer = cmp.Or(from, p.usualPeer(&request))
	}
	if refusal == nil && p.backend(why.Peer) == nil {
		refusal = p.checkSender(request, draining, &why)
	}
	if refusal != nil {
		why.Result, why.Message = refusal.Result, refusal.Message
		return why
	}
	verdict := p.policies.Explain(&request, why.Peer, func(edited *wire.Request) string {
		prepare(edited, &why)
		why.Explanation = p.router.Explain(edited, why.Peer)
		why.Reasons = append([]string{}, why.Reasons...)
		return why.Route
	})
	why.Policies, why.Priority = verdict.Steps, verdict.Priority
	if why.Result == 0 && verdict.Result != 0 {
		why.Result, why.Message, why.Action, why.Mode, why.Candidates = verdict.Result, verdict.Message, "", "", nil
	}
	why.Result = why.Result.For(frame.Application())
	if why.Result == 0 && why.Action != routing.Redirect {
		p.checkLinks(&why)
	}
	return why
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
	if entry := p.peerOptions().EntryFor(peer); entry != nil && p.backend(peer) == nil {
		return cmp.Or(entry.Via, peer)
	}
	return peer
}

// checkSender takes a copy of the request, since the policies' explanation restores hidden names itself.
func (p *Plan) checkSender(request wire.Request, draining bool, why *Explanation) *wire.Error {
	entry := p.peerOptions().EntryFor(why.Peer)
	switch {
	case entry == nil:
		why.notef("no entry under `peers` admits %q: its CER would get %s, so this request could not arrive on that link", why.Peer, wire.UnknownPeer)
	case entry.Via != "":
		why.notef("%s has no link of its own: its requests come from %s", why.Peer, entry.Via)
	}
	if limit := int(p.options.Limits.MessageSize); len(request.Frame) > limit {
		_, fault := wire.Split(request.Frame, limit)
		return fault
	}
	if draining {
		return &shuttingDown
	}
	request.Frame = bytes.Clone(request.Frame)
	if refusal := p.policies.Restore(&request, why.Peer, new(policy.Scratch)); refusal != nil {
		return refusal
	}
	return checkOrigin(&request, why.Peer, entry)
}

// checkLinks foresees what forwarding makes of candidates that are down.
func (p *Plan) checkLinks(why *Explanation) {
	why.Down = slices.DeleteFunc(slices.Clone(why.Candidates), p.router.Reachable)
	switch {
	case len(why.Down) == 0:
	case len(why.Down) == len(why.Candidates):
		why.Result, why.Message = refusals[linkDown].Result, refusals[linkDown].Message
	case why.Action != routing.Fanout:
	case slices.ContainsFunc(why.Candidates, p.isMate):
		why.notef("a server counts as down only if no mate reaches it either")
	case why.Mode == routing.Unique || why.Mode == routing.All:
		why.notef("mode %s must hear every server, so the request cannot succeed while one is down", why.Mode)
	default:
		why.notef("a server is down, so if no other knows the user the answer is %s, and not %s", wire.UnableToDeliver, wire.UserUnknown)
	}
}

func (p *Plan) isMate(identity wire.Identity) bool {
	entry := p.entryFor(identity)
	return entry != nil && entry.Mate
}

func (p *Plan) entryFor(identity wire.Identity) *peers.Entry {
	return peers.Options{Peers: p.options.Peers}.EntryFor(identity)
}

func (e *Explanation) notef(format string, args ...any) {
	e.Notes = append(e.Notes, fmt.Sprintf(format, args...))
}
