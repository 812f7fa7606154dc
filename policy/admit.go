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
}

// Verdict is what the rules decided for one request. Reuse one to admit without allocating.
type Verdict struct {
	Priority wire.Priority
	Overload bool // whether the agent takes part in DOIC for this request

	rules  []*rule // those that matched, in the order in which they acted
	tokens []token
	// The first rule in the file that says each of these things.
	screenedBy, priorityBy, defaultBy, overloadBy *rule
}

// Reset forgets the last request.
func (v *Verdict) Reset() {
	// A literal with these in it would be built apart and then copied, which stalls the processor.
	rules, tokens := v.rules[:0], v.tokens[:0]
	*v = Verdict{}
	v.Priority, v.rules, v.tokens = wire.DefaultPriority, rules, tokens
}

// Admit follows Restore. It applies the rules that need no route, and returns the refusal if there is
// one. It may edit the request, in that frame's own storage.
func (s *Set) Admit(v *Verdict, request *wire.Request, source Source, scratch *Scratch) *wire.Error {
	v.Reset()
	if s == nil {
		v.Priority = request.Priority()
		return nil
	}
	subject := match.NewSubject(request, source.Peer, s.agent.Host)
	for _, r := range s.early {
		if r.matcher.Matches(&subject) && !v.note(r) {
			return v.refuse(r, r.denied)
		}
	}
	v.settlePriority(request)
	if refusal := v.limit(0, request, source, "", false); refusal != nil {
		return refusal
	}
	if request.Visited(s.agent.Host) {
		return nil // routing reports the loop, which an edit of Route-Record would hide
	}
	return v.editRequest(0, request, scratch)
}

// Routed applies the rules that wait for the route, which is "" if none decided. Like Admit, it may
// edit the request.
func (s *Set) Routed(v *Verdict, request *wire.Request, source Source, route string, scratch *Scratch) *wire.Error {
	if s == nil || len(s.late) == 0 && !s.ratesRoutes {
		return nil
	}
	first := len(v.rules)
	subject := match.NewSubject(request, source.Peer, s.agent.Host)
	for _, r := range s.late {
		if slices.Contains(r.Route, route) && r.matcher.Matches(&subject) && !v.note(r) {
			return v.refuse(r, r.denied)
		}
	}
	v.settlePriority(request)
	if refusal := v.limit(first, request, source, route, true); refusal != nil {
		return refusal
	}
	return v.editRequest(first, request, scratch)
}

// EditsRouted reports whether Routed can change a request.
func (s *Set) EditsRouted() bool { return s != nil && s.editsRouted }

// note records a rule that matched, and returns false if that denies the request.
func (v *Verdict) note(r *rule) bool {
	r.counters.hits.Add(1)
	return v.adopt(r)
}

func (v *Verdict) adopt(r *rule) bool {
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

// refuse gives back the request's tokens: else a sender over its own limit, or one that is denied,
// would use up a limit that it shares with others. It also drops the rules, so that no edit can dress
// a refusal as something else.
func (v *Verdict) refuse(by *rule, refusal *wire.Error) *wire.Error {
	by.counters.refusals.Add(1)
	for _, token := range v.tokens {
		token.giveBack()
	}
	v.Reset()
	return refusal
}

// limit applies the limits of the rules from first on, and once routed, the earlier rules' rates for each route.
func (v *Verdict) limit(first int, request *wire.Request, source Source, route string, routed bool) *wire.Error {
	for i, r := range v.rules {
		if i >= first && r.InFlight != nil && source.InFlight > flow.Share(v.Priority, *r.InFlight) {
			return v.refuse(r, r.tooMany)
		}
		l := r.limiter
		if due := l != nil && (l.per == perRoute && routed || l.per != perRoute && i >= first); !due {
			continue
		}
		b := l.bucketFor(request, source, route)
		if !l.take(b, v.Priority, source.Now) {
			return v.refuse(r, r.tooFast)
		}
		v.tokens = append(v.tokens, token{b, l.interval})
	}
	return nil
}
