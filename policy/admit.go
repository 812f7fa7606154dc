package policy

import (
	"slices"
	"time"

	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/wire"
)

// Source tells where and when a request arrived.
type Source struct {
	Peer     wire.Identity
	InFlight int           // the peer's requests that have no answer yet, this one included
	Now      time.Duration // monotonic and not negative, from an epoch that outlasts reloads
	// Why is nil for traffic. Otherwise the request is only being explained: each step is recorded here,
	// nothing is counted and no limit is applied.
	Why *Explanation
}

// Verdict is what the rules decided for one request. The zero value is ready.
type Verdict struct {
	Priority wire.Priority
	Overload bool // whether the agent takes part in DOIC for this request

	rules  []*rule // those that matched, in the order in which they acted
	tokens []token
	// The first rule in the file that sets each of these things.
	screenedBy, priorityBy, defaultBy, overloadBy *rule
}

// Reset readies the verdict for another request, and keeps its storage.
func (v *Verdict) Reset() {
	// A literal that held the slices would be built on the stack and then copied, which stalls the processor.
	rules, tokens := v.rules[:0], v.tokens[:0]
	*v = Verdict{}
	v.rules, v.tokens = rules, tokens
}

// stage is one of the two passes of a request through the rules: before routing, or after it.
type stage struct {
	*Verdict
	Source
	request *wire.Request
	routed  bool
	route   string
	first   int // the index in Verdict.rules of the first rule that matched in this stage
}

// Admit follows Restore. It applies the rules that need no route, and returns the refusal if there is
// one. It may edit the request, in that frame's own storage.
func (s *Set) Admit(v *Verdict, request *wire.Request, source Source, scratch *Scratch) *wire.Error {
	if s == nil {
		v.Priority = request.Priority()
		return nil
	}
	return s.apply(s.early, &stage{Verdict: v, Source: source, request: request}, scratch)
}

// Routed is Admit for the rules that wait for the route, which is "" if none decided.
func (s *Set) Routed(v *Verdict, request *wire.Request, source Source, route string, scratch *Scratch) *wire.Error {
	if s == nil || len(s.late) == 0 && !s.ratesRoutes {
		return nil
	}
	return s.apply(s.late, &stage{v, source, request, true, route, len(v.rules)}, scratch)
}

// EditsRouted reports whether Routed can change a request.
func (s *Set) EditsRouted() bool { return s != nil && s.editsRouted }

// apply screens, then limits, then edits. So every rule of a stage matches the same, unedited request.
func (s *Set) apply(rules []*rule, st *stage, scratch *Scratch) *wire.Error {
	subject := match.NewSubject(st.request, st.Peer, s.agent.Host)
	for _, r := range rules {
		if !r.coversRoute(st.route) || !r.matcher.Matches(&subject) {
			if st.Why != nil {
				st.Why.missed(r, st.route, &subject)
			}
			continue
		}
		allowed := st.add(r)
		if st.Why != nil {
			st.Why.matched(r, st.Verdict, allowed)
		} else {
			r.counters.hits.Add(1)
		}
		if !allowed {
			return st.refuse(r, r.denied)
		}
	}
	st.settlePriority(st.request)
	if st.Why == nil {
		if refusal := st.limit(); refusal != nil {
			return refusal
		}
	}
	// A request in a loop is left unedited, since an edit of Route-Record would hide the loop from routing.
	return st.edit(!st.routed && st.request.Visited(s.agent.Host), scratch)
}

func (r *rule) coversRoute(route string) bool {
	return len(r.Route) == 0 || slices.Contains(r.Route, route)
}

// add notes a rule that matched, and returns false if that denies the request.
func (v *Verdict) add(r *rule) bool {
	v.rules = append(v.rules, r)
	if r.Priority != nil && r.precedes(v.priorityBy) {
		v.priorityBy = r
	}
	if r.DefaultPriority != nil && r.precedes(v.defaultBy) {
		v.defaultBy = r
	}
	if r.Overload != "" && r.precedes(v.overloadBy) {
		v.overloadBy, v.Overload = r, r.Overload == doic
	}
	if r.Action != "" && r.precedes(v.screenedBy) {
		v.screenedBy = r
		return r.Action == allow
	}
	return true
}

func (r *rule) precedes(other *rule) bool { return other == nil || r.position < other.position }

func (v *Verdict) settlePriority(request *wire.Request) {
	switch {
	case v.priorityBy != nil:
		v.Priority = wire.Priority(*v.priorityBy.Priority)
	case v.defaultBy != nil && request.Frame.AVPs().Find(wire.DRMP) == nil:
		v.Priority = wire.Priority(*v.defaultBy.DefaultPriority)
	default:
		v.Priority = request.Priority()
	}
}

// refuse gives back the request's tokens, or a sender that is denied or over its own limit would use up
// a limit that it shares with others. It also drops the rules, so that none of them edits the refusal.
func (st *stage) refuse(by *rule, refusal *wire.Error) *wire.Error {
	if st.Why == nil {
		by.counters.refusals.Add(1)
	} else {
		st.settlePriority(st.request) // an explanation gives the priority of a refused request too
	}
	for _, token := range st.tokens {
		token.giveBack()
	}
	st.rules, st.tokens = st.rules[:0], st.tokens[:0]
	return refusal
}

// limit applies the limits of this stage's rules. A rate for each route waits until the route is known.
func (st *stage) limit() *wire.Error {
	for i, r := range st.rules {
		if i >= st.first && r.InFlight != nil && st.InFlight > flow.Share(st.Priority, *r.InFlight) {
			return st.refuse(r, r.tooMany)
		}
		l := r.limiter
		if due := l != nil && (l.per == perRoute && st.routed || l.per != perRoute && i >= st.first); !due {
			continue
		}
		b := l.bucketFor(st.request, st.Source, st.route)
		if !l.take(b, st.Priority, st.Now) {
			return st.refuse(r, r.tooFast)
		}
		st.tokens = append(st.tokens, token{b, l.interval})
	}
	return nil
}

// edit applies the request edits of this stage's rules.
func (st *stage) edit(looped bool, scratch *Scratch) *wire.Error {
	for _, r := range st.rules[st.first:] {
		for i := 0; i < len(r.requestEdits) && !looped; i++ {
			edited, fault := r.requestEdits[i].Apply(scratch.work, st.request.Frame)
			if edited != nil {
				fault = st.request.Scan(scratch.copyBack(edited, st.request.Frame))
				st.settlePriority(st.request)
			}
			if st.Why != nil {
				st.Why.edited(r, &r.requestEdits[i], edited != nil, fault)
			}
			if fault != nil {
				refusal := wire.Errorf(fault.Result, "policy %s cannot edit the request: %s", r.Name, fault.Message)
				return st.refuse(r, refusal.Blame(fault.Failed...))
			}
		}
		if st.Why != nil {
			st.Why.willEditAnswer(r)
		}
	}
	return nil
}
