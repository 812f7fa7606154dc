package policy

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/policy/internal/edit"
	"github.com/secant-dra/secant/policy/internal/hiding"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Setting is what policy needs to know beyond its own rules.
type Setting struct {
	Agent      wire.Origin
	Dictionary *codec.Dictionary
	Path       func(file string) string // resolves the name of a key's file
	Routes     []string                 // the routes' names
	Backends   []wire.Identity
}

// Set is the rules, ready for use. It is safe for concurrent use, and a nil Set lets everything pass.
type Set struct {
	byName   map[string]*rule // in lower case
	agent    wire.Origin
	backends []wire.Identity
	all      []*rule
	// The rules by when they act: before routing, after it, and on the links of the peers that they hide from.
	early, late, hiders []*rule
	ratesRoutes         bool // an early rule has a rate for each route
	editsRouted         bool // a late rule edits requests
}

type rule struct {
	Rule
	position                  int
	matcher                   match.Matcher
	limiter                   *limiter
	requestEdits, answerEdits []edit.Edit
	hider                     *hiding.Hider
	counters                  *counters
	// Refusals are made once, so that a flood costs no memory.
	denied, tooFast, tooMany *wire.Error
}

type counters struct{ hits, refusals atomic.Uint64 }

// Load checks the rules. It returns nil if there are none, and its result must not be used if an
// error was reported.
func Load(rules []Rule, setting Setting, problems input.Problems) *Set {
	if len(rules) == 0 {
		return nil
	}
	set := &Set{agent: setting.Agent, backends: setting.Backends, byName: map[string]*rule{}}
	routes := map[string]string{}
	for _, name := range setting.Routes {
		routes[strings.ToLower(name)] = name
	}
	var order screeningOrder
	for i, options := range rules {
		here := problems.Under("policies[%d]", i)
		options.Name = cmp.Or(options.Name, fmt.Sprintf("policy-%d", i+1))
		if set.named(options.Name) != nil {
			here.Errorf("name", "%q already names a policy: expected a name of its own", options.Name)
		}
		loaded := loadRule(options, setting, here)
		loaded.position, loaded.Route = i, resolveRoutes(options.Route, routes, here)
		order.check(loaded, here)
		set.add(loaded)
	}
	return set
}

func (s *Set) add(r *rule) {
	s.all = append(s.all, r)
	s.byName[strings.ToLower(r.Name)] = r
	switch {
	case r.Hide != nil:
		s.hiders = append(s.hiders, r)
	case len(r.Route) > 0:
		s.late = append(s.late, r)
		s.editsRouted = s.editsRouted || len(r.requestEdits) > 0
	default:
		s.early = append(s.early, r)
		s.ratesRoutes = s.ratesRoutes || r.limiter != nil && r.limiter.per == perRoute
	}
}

func (s *Set) named(name string) *rule { return s.byName[strings.ToLower(name)] }

func loadRule(options Rule, setting Setting, problems input.Problems) *rule {
	options.check(problems)
	r := &rule{
		Rule:         options,
		counters:     new(counters),
		matcher:      options.Match.Compile(setting.Dictionary, problems.Under("match")),
		requestEdits: edit.Load(options.Edit.Request, setting.Dictionary, problems.Under("edit.request")),
		answerEdits:  edit.Load(options.Edit.Answer, setting.Dictionary, problems.Under("edit.answer")),
		denied:       wire.Errorf(cmp.Or(options.Result, wire.AuthorizationRejected), "policy %s denies the request", options.Name),
	}
	busy := cmp.Or(options.Result, wire.TooBusy)
	if options.Rate != nil {
		r.limiter = options.Rate.load(problems.Under("rate"))
		r.tooFast = wire.Errorf(busy, "policy %s: over the rate limit of %s", options.Name, options.Rate.Limit.text)
	}
	if options.InFlight != nil {
		r.tooMany = wire.Errorf(busy, "policy %s: over the in_flight limit of %d requests", options.Name, *options.InFlight)
	}
	if options.Hide != nil {
		r.hider = options.Hide.Load(setting.Agent.Host, setting.Path, problems.Under("hide"))
	}
	return r
}

// resolveRoutes returns the names as the routes spell them. routes has each spelling by its lower case.
func resolveRoutes(names []string, routes map[string]string, problems input.Problems) []string {
	resolved := slices.Clone(names)
	for i, name := range names {
		if spelling, known := routes[strings.ToLower(name)]; known {
			resolved[i] = spelling
		} else if nearest, found := input.Nearest(name, slices.Sorted(maps.Values(routes))); found {
			problems.Under("route[%d]", i).Errorf("", "%q is not a route; did you mean %q?", name, nearest)
		} else {
			problems.Under("route[%d]", i).Errorf("", "%q is not a route: expected the `name` of one under `routes`", name)
		}
	}
	return resolved
}

// check reports settings that are missing, out of range, or that the rest of the rule would ignore.
func (r Rule) check(problems input.Problems) {
	limits := r.Rate != nil || r.InFlight != nil
	hasEffects := limits || r.Priority != nil || r.DefaultPriority != nil || r.Overload != "" ||
		len(r.Edit.Request)+len(r.Edit.Answer) > 0
	switch {
	case r.Hide != nil && (hasEffects || r.Action != "" || !r.matchesAll()):
		problems.Errorf("hide",
			"hiding covers every message to and from its peers: expected it in a policy of its own, with only a `name`")
	case r.Action == deny && hasEffects:
		problems.Errorf("action",
			"a denied request goes no further: remove `action: deny`, or move the other settings to a policy of their own")
	case r.Hide == nil && r.Action == "" && !hasEffects:
		problems.Errorf("", "the policy does nothing: expected `action`, `rate`, `in_flight`, `priority`, `edit`, `overload` or `hide`")
	}
	switch {
	case r.Result == 0:
	case r.Action != deny && !limits:
		problems.Errorf("result", "%d applies only with `action: deny`, `rate` or `in_flight`", r.Result.Code())
	case r.Result == wire.RedirectIndication:
		problems.Errorf("result", "3006 needs hosts to redirect to: use a route with `action: redirect`")
	}
	if r.InFlight != nil && (*r.InFlight < 1 || *r.InFlight > maxCount) {
		problems.Errorf("in_flight", "%d is not a limit: expected 1 to %d requests", *r.InFlight, maxCount)
	}
	checkPriority("priority", r.Priority, problems)
	checkPriority("default_priority", r.DefaultPriority, problems)
	if r.Priority != nil && r.DefaultPriority != nil {
		problems.Errorf("default_priority", "`priority` overrides it for every request: expected one of them")
	}
}

func checkPriority(key string, priority *int, problems input.Problems) {
	if priority != nil && (*priority < int(wire.TopPriority) || *priority > int(wire.LeastPriority)) {
		problems.Errorf(key, "%d is not a priority: expected 0 (the most urgent) to 15", *priority)
	}
}

func (r Rule) matchesAll() bool { return len(r.Route) == 0 && reflect.ValueOf(r.Match).IsZero() }

// screeningOrder holds the earlier rules that can undo a later one's screening: the first that screens every request, and
// before it the first that allows on a route.
type screeningOrder []*rule

// check warns of screening that cannot work as it reads, and then notes the rule.
func (o *screeningOrder) check(r *rule, problems input.Problems) {
	o.warn(r, problems)
	screensAll := func(r *rule) bool { return r.Action != "" && r.matchesAll() }
	if len(*o) == 0 && r.Action == allow && len(r.Route) > 0 || screensAll(r) && !slices.ContainsFunc(*o, screensAll) {
		*o = append(*o, r)
	}
}

func (o *screeningOrder) warn(r *rule, problems input.Problems) {
	for _, earlier := range *o {
		switch {
		case r.Action != "" && earlier.Action != "" && earlier.matchesAll():
			problems.Warnf("action", "has no effect, since policy %s has screened every request: move this one above it", earlier.Name)
			return
		case r.Action == deny && len(r.Route) == 0 && earlier.Action == allow && len(earlier.Route) > 0:
			problems.Warnf("action", "denies before routing, so policy %s, which waits for a route, cannot exempt a request: "+
				"give both a `route`, or neither", earlier.Name)
			return
		}
	}
}

// Inherit takes over the counts and the rate buckets of the rules that kept their names, so that a
// reload grants nobody a new burst. Call it before the set is used.
func (s *Set) Inherit(old *Set) {
	if s == nil || old == nil {
		return
	}
	for _, r := range s.all {
		before := old.named(r.Name)
		if before == nil {
			continue
		}
		r.counters = before.counters
		if r.limiter != nil && before.limiter != nil && r.limiter.limiterSettings == before.limiter.limiterSettings {
			r.limiter = before.limiter
		}
	}
}

// Count is what one rule has done.
type Count struct {
	Policy   string `json:"policy"`
	Hits     uint64 `json:"hits"` // requests that it matched, or messages that it hid
	Refusals uint64 `json:"refusals"`
}

// Counts returns the count of each rule, in their order.
func (s *Set) Counts() []Count {
	if s == nil {
		return nil
	}
	counts := make([]Count, len(s.all))
	for i, r := range s.all {
		counts[i] = Count{Policy: r.Name, Hits: r.counters.hits.Load(), Refusals: r.counters.refusals.Load()}
	}
	return counts
}
