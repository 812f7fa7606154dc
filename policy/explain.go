package policy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/wire"
)

// Explanation tells people what the rules would do with a request.
type Explanation struct {
	Steps    []Step        `json:"steps,omitempty"`
	Priority wire.Priority `json:"priority"`
	// Result and Message are set when a rule refuses the request.
	Result  wire.Result `json:"result,omitempty"`
	Message string      `json:"message,omitempty"`
}

// Step is one rule that was tried.
type Step struct {
	Policy  string   `json:"policy"`
	WhyNot  string   `json:"why_not,omitempty"` // the condition that failed
	Effects []string `json:"effects,omitempty"`
}

// Explain is Admit and Routed with their reasons. It counts nothing, draws no token and leaves the
// request alone. Unless a rule refuses first, it calls route with the request as routing would get
// it, for the name of the route that decides.
func (s *Set) Explain(request *wire.Request, peer wire.Identity, route func(*wire.Request) string) Explanation {
	if s == nil {
		route(request)
		return Explanation{Priority: request.Priority()}
	}
	t := trial{set: s, peer: peer}
	refusal := t.request.Scan(slices.Clone(request.Frame))
	if r := s.hiderFor(peer); r != nil && refusal == nil {
		t.Steps = append(t.Steps, Step{Policy: r.Name, Effects: []string{"restores hidden names in the request, and hides them in the answer"}})
		refusal = s.Restore(&t.request, peer, new(Scratch))
	}
	if refusal == nil {
		refusal = t.try(s.early, "")
	}
	if refusal == nil {
		refusal = t.try(s.late, route(&t.request))
	}
	if refusal != nil {
		t.Result, t.Message = refusal.Result, refusal.Message
	}
	t.verdict.settlePriority(&t.request)
	t.Priority = t.verdict.Priority
	return t.Explanation
}

type trial struct {
	Explanation
	set     *Set
	peer    wire.Identity
	request wire.Request
	verdict Verdict
}

func (t *trial) try(rules []*rule, route string) *wire.Error {
	// Conditions see the request as it was before these rules' edits.
	before := t.request
	subject := match.NewSubject(&before, t.peer, t.set.agent.Host)
	for _, r := range rules {
		step := Step{Policy: r.Name, WhyNot: r.matcher.WhyNot(&subject)}
		if len(r.Route) > 0 && !slices.Contains(r.Route, route) {
			step.WhyNot = "the route is not " + strings.Join(r.Route, " or ")
		}
		var refusal *wire.Error
		if step.WhyNot == "" {
			step.Effects, refusal = t.apply(r)
		}
		if t.Steps = append(t.Steps, step); refusal != nil {
			return refusal
		}
	}
	return nil
}

func (t *trial) apply(r *rule) ([]string, *wire.Error) {
	if !t.verdict.adopt(r) {
		return []string{"denies it with " + r.denied.Result.String()}, r.denied
	}
	effects := t.verdict.describe(r)
	for i := 0; i < len(r.requestEdits) && !t.request.Visited(t.set.agent.Host); i++ {
		edit := &r.requestEdits[i]
		edited, fault := edit.Apply(nil, t.request.Frame)
		if edited != nil {
			fault = t.request.Scan(edited)
		}
		switch {
		case fault != nil:
			return append(effects, "cannot "+edit.String()), fault
		case edited == nil:
			effects = append(effects, "finds nothing to change: "+edit.String())
		default:
			effects = append(effects, "edits the request: "+edit.String())
		}
	}
	for i := range r.answerEdits {
		effects = append(effects, "edits the answer: "+r.answerEdits[i].String())
	}
	return effects, nil
}

// describe lists what a rule that matched does, apart from its edits.
func (v *Verdict) describe(r *rule) []string {
	var effects []string
	unlessOverruled := func(by *rule, format string, args ...any) {
		effect := fmt.Sprintf(format, args...)
		if by != r {
			effect += ", but policy " + by.Name + " comes first"
		}
		effects = append(effects, effect)
	}
	if r.Action != "" {
		unlessOverruled(v.screenedBy, "says %s", r.Action)
	}
	if r.Priority != nil {
		unlessOverruled(v.priorityBy, "sets priority %d", *r.Priority)
	}
	if r.DefaultPriority != nil {
		unlessOverruled(v.defaultBy, "sets priority %d if it has no DRMP", *r.DefaultPriority)
	}
	if r.Overload != "" {
		unlessOverruled(v.overloadBy, "sets overload control to %s", r.Overload)
	}
	if r.InFlight != nil {
		effects = append(effects, fmt.Sprintf("limits the peer to %d requests in flight", *r.InFlight))
	}
	if r.limiter != nil {
		effects = append(effects, fmt.Sprintf("limits the rate to %s (per: %s, burst: %d)", r.Rate.Limit.text, r.limiter.per, r.limiter.burst))
	}
	return effects
}
