package policy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/policy/internal/edit"
	"github.com/secant-dra/secant/wire"
)

// Explanation records what the rules do with a request, for people. See Source.Why.
type Explanation struct{ Steps []Step }

// Step is one rule that was tried.
type Step struct {
	Policy  string   `json:"policy"`
	WhyNot  string   `json:"why_not,omitempty"` // the condition that failed
	Effects []string `json:"effects,omitempty"`
}

// addf adds an effect to the rule's step, and begins that step if there is none.
func (e *Explanation) addf(r *rule, format string, args ...any) {
	step := e.step(r)
	step.Effects = append(step.Effects, fmt.Sprintf(format, args...))
}

func (e *Explanation) step(r *rule) *Step {
	if i := slices.IndexFunc(e.Steps, func(step Step) bool { return step.Policy == r.Name }); i >= 0 {
		return &e.Steps[i]
	}
	e.Steps = append(e.Steps, Step{Policy: r.Name})
	return &e.Steps[len(e.Steps)-1]
}

func (e *Explanation) missed(r *rule, route string, subject *match.Subject) {
	if r.coversRoute(route) {
		e.step(r).WhyNot = r.matcher.WhyNot(subject)
	} else {
		e.step(r).WhyNot = "the route is not " + strings.Join(r.Route, " or ")
	}
}

// matched records what a rule does, apart from its edits.
func (e *Explanation) matched(r *rule, v *Verdict, allowed bool) {
	if !allowed {
		e.addf(r, "denies it with %s", r.denied.Result)
		return
	}
	e.step(r)
	overruled := func(by *rule) string {
		if by == r {
			return ""
		}
		return ", but policy " + by.Name + " comes first"
	}
	if r.Action != "" {
		e.addf(r, "says %s%s", r.Action, overruled(v.screenedBy))
	}
	if r.Priority != nil {
		e.addf(r, "sets priority %d%s", *r.Priority, overruled(v.priorityBy))
	}
	if r.DefaultPriority != nil {
		e.addf(r, "sets priority %d if it has no DRMP%s", *r.DefaultPriority, overruled(v.defaultBy))
	}
	if r.Overload != "" {
		e.addf(r, "sets overload control to %s%s", r.Overload, overruled(v.overloadBy))
	}
	if r.InFlight != nil {
		e.addf(r, "limits the peer to %d requests in flight", *r.InFlight)
	}
	if r.limiter != nil {
		e.addf(r, "limits the rate to %s (per: %s, burst: %d)", r.Rate.Limit.text, r.limiter.per, r.limiter.burst)
	}
}

func (e *Explanation) edited(r *rule, change *edit.Edit, changed bool, fault *wire.Error) {
	switch {
	case fault != nil:
		e.addf(r, "cannot %s", change)
	case changed:
		e.addf(r, "edits the request: %s", change)
	default:
		e.addf(r, "finds nothing to change: %s", change)
	}
}

func (e *Explanation) willEditAnswer(r *rule) {
	for i := range r.answerEdits {
		e.addf(r, "edits the answer: %s", &r.answerEdits[i])
	}
}
