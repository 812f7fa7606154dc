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

// Case is what the rules decided for one request. Reuse one to admit without allocating.
type Case struct {
	Priority wire.Priority
	Overload bool // whether the agent takes part in DOIC for this request

	rules  []*rule // those that matched, in the order in which they acted
	tokens []token
	// The first rule in the file that says each of these things.
	screenedBy, priorityBy, defaultBy, overloadBy *rule
}

// Reset forgets the last request.
func (c *Case) Reset() {
	// A literal with these in it would be built apart and then copied, which stalls the processor.
	rules, tokens := c.rules[:0], c.tokens[:0]
	*c = Case{}
	c.Priority, c.rules, c.tokens = wire.DefaultPriority, rules, tokens
}

// Admit follows Restore. It applies the rules that need no route, and returns the refusal if there is
// one. It may edit the request, in that frame's own storage.
func (s *Set) Admit(c *Case, request *wire.Request, source Source, scratch *Scratch) *wire.Error {
	c.Reset()
	if s == nil {
		c.Priority = request.Priority()
		return nil
	}
	subject := match.NewSubject(request, source.Peer, s.agent.Host)
	for _, r := range s.early {
		if r.matcher.Matches(&subject) && !c.note(r) {
			return c.refuse(r, r.denied)
		}
	}
	c.settlePriority(request)
	if refusal := c.limit(0, request, source, "", false); refusal != nil {
		return refusal
	}
	if request.Visited(s.agent.Host) {
		return nil // routing reports the loop, which an edit of Route-Record would hide
	}
	return c.editRequest(0, request, scratch)
}

// Routed applies the rules that wait for the route, which is "" if none decided. Like Admit, it may
// edit the request.
func (s *Set) Routed(c *Case, request *wire.Request, source Source, route string, scratch *Scratch) *wire.Error {
	if s == nil || len(s.late) == 0 && !s.ratesRoutes {
		return nil
	}
	first := len(c.rules)
	subject := match.NewSubject(request, source.Peer, s.agent.Host)
	for _, r := range s.late {
		if slices.Contains(r.Route, route) && r.matcher.Matches(&subject) && !c.note(r) {
			return c.refuse(r, r.denied)
		}
	}
	c.settlePriority(request)
	if refusal := c.limit(first, request, source, route, true); refusal != nil {
		return refusal
	}
	return c.editRequest(first, request, scratch)
}

// EditsRouted reports whether Routed can change a request.
func (s *Set) EditsRouted() bool { return s != nil && s.editsRouted }

// note records a rule that matched, and returns false if that denies the request.
func (c *Case) note(r *rule) bool {
	r.counters.hits.Add(1)
	return c.adopt(r)
}

func (c *Case) adopt(r *rule) bool {
	c.rules = append(c.rules, r)
	if r.Priority != nil && r.precedes(c.priorityBy) {
		c.priorityBy = r
	}
	if r.DefaultPriority != nil && r.precedes(c.defaultBy) {
		c.defaultBy = r
	}
	if r.Overload != "" && r.precedes(c.overloadBy) {
		c.overloadBy, c.Overload = r, r.Overload == doic
	}
	if r.Action != "" && r.precedes(c.screenedBy) {
		c.screenedBy = r
		return r.Action == allow
	}
	return true
}

func (r *rule) precedes(other *rule) bool { return other == nil || r.position < other.position }

func (c *Case) settlePriority(request *wire.Request) {
	switch {
	case c.priorityBy != nil:
		c.Priority = wire.Priority(*c.priorityBy.Priority)
	case c.defaultBy != nil && request.Frame.AVPs().Find(wire.DRMP) == nil:
		c.Priority = wire.Priority(*c.defaultBy.DefaultPriority)
	default:
		c.Priority = request.Priority()
	}
}

// refuse gives back the request's tokens: else a sender over its own limit, or one that is denied,
// would use up a limit that it shares with others. It also drops the rules, so that no edit can dress
// a refusal as something else.
func (c *Case) refuse(by *rule, refusal *wire.Error) *wire.Error {
	by.counters.refusals.Add(1)
	for _, token := range c.tokens {
		token.giveBack()
	}
	c.Reset()
	return refusal
}

// limit applies the limits of the rules from first on, and once routed, the earlier rules' rates for each route.
func (c *Case) limit(first int, request *wire.Request, source Source, route string, routed bool) *wire.Error {
	for i, r := range c.rules {
		if i >= first && r.InFlight != nil && source.InFlight > flow.Share(c.Priority, *r.InFlight) {
			return c.refuse(r, r.tooMany)
		}
		l := r.limiter
		if due := l != nil && (l.per == perRoute && routed || l.per != perRoute && i >= first); !due {
			continue
		}
		b := l.bucketFor(request, source, route)
		if !l.take(b, c.Priority, source.Now) {
			return c.refuse(r, r.tooFast)
		}
		c.tokens = append(c.tokens, token{b, l.interval})
	}
	return nil
}
