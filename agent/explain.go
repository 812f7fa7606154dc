package agent

import (
	"bytes"

	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// Explanation is what the agent would do with a request, with the reasons.
type Explanation struct {
	// Policies are the rules that were tried, in order.
	Policies []policy.Step `json:"policies,omitempty"`
	Priority wire.Priority `json:"priority"`
	routing.Explanation
}

// Explain says how a request from this peer would be screened and routed now, by the code that does so for traffic.
func (a *Agent) Explain(frame wire.Frame, from wire.Identity) Explanation {
	return a.plan.Load().Explain(frame, from)
}

// Explain is Agent.Explain for a plan that is not running, in which no link is open.
func (p *Plan) Explain(frame wire.Frame, from wire.Identity) (why Explanation) {
	var request wire.Request
	refusal := request.Scan(bytes.Clone(frame))
	if refusal == nil && p.backend(from) == nil {
		// The policies' explanation restores hidden names itself, so this takes a copy.
		restored := request
		restored.Frame = bytes.Clone(frame)
		if refusal = p.policies.Restore(&restored, from, new(policy.Scratch)); refusal == nil {
			refusal = checkOrigin(&restored, from, p.peerOptions().EntryFor(from))
		}
	}
	if refusal != nil {
		why.Result, why.Message = refusal.Result, refusal.Message
		return why
	}
	ruling := p.policies.Explain(&request, from, func(edited *wire.Request) string {
		why.Explanation = p.router.Explain(edited, from)
		return why.Route
	})
	why.Policies, why.Priority = ruling.Steps, ruling.Priority
	if why.Result == 0 && ruling.Result != 0 {
		why.Result, why.Message, why.Action, why.Mode, why.Candidates = ruling.Result, ruling.Message, "", "", nil
	}
	return why
}
