package policy

import (
	"slices"
	"time"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/match"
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

	rules []*rule // those that matched, in the order in which they acted
	// The first rule in the file that says each of these things.
	screenedBy, priorityBy, overloadBy *rule
}

// Reset forgets the last request.
func (c *Case) Reset() { *c = Case{Priority: wire.DefaultPriority, rules: c.rules[:0]} }

// Admit applies the rules that need no route, and returns the refusal if there is one. It may edit the
// request, in that frame's own storage.
func (s *Set) Admit(c *Case, request *wire.Request, source Source, scratch *Scratch) *wire.Error {
	c.Reset()
	if s == nil {
		c.Priority = request.Priority()
		return nil
	}
	if refusal := s.restore(request, source.Peer, scratch); refusal != nil {
		return refusal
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
	if c.priorityBy != nil {
		c.Priority = wire.Priority(*c.priorityBy.Priority)
	} else {
		c.Priority = request.Priority()
	}
}

// refuse drops the rules, so that no edit can dress a refusal as something else.
func (c *Case) refuse(by *rule, refusal *wire.Error) *wire.Error {
	by.counters.refusals.Add(1)
	c.Reset()
	return refusal
}

// limit applies the limits of the rules from first on, and once routed, the earlier rules' rates for each route.
func (c *Case) limit(first int, request *wire.Request, source Source, route string, routed bool) *wire.Error {
	for _, r := range c.rules[first:] {
		if r.InFlight != nil && source.InFlight > c.Priority.Share(*r.InFlight) {
			return c.refuse(r, r.tooMany)
		}
	}
	due := func(i int, l *limiter) bool {
		return l != nil && (l.per == perRoute && routed || l.per != perRoute && i >= first)
	}
	for i, r := range c.rules {
		if !due(i, r.limiter) || r.limiter.take(r.limiter.bucketFor(request, source, route), c.Priority, source.Now) {
			continue
		}
		// Else a sender over its own limit would use up one that it shares with others.
		for j, paid := range c.rules {
			if l := paid.limiter; l != nil && (j < i && due(j, l) || j < first && l.per == perRule) {
				l.giveBack(l.bucketFor(request, source, route))
			}
		}
		return c.refuse(r, r.tooFast)
	}
	return nil
}
