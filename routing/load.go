package routing

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"maps"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Setting is what routing needs to know beyond its own options.
type Setting struct {
	Agent   wire.Origin
	Servers []Server // each peer and backend that the configuration names in full
	// Describe returns the settings of a peer that is not in Servers, and whether a wildcard entry admits it.
	Describe func(wire.Identity) (Server, bool)
	// Realms are those of wildcard entries, which count as known while none of their peers is linked.
	Realms []wire.Realm
	// Remote are the patterns of wildcard entries that have a `via`.
	Remote []wire.Pattern
	// Admitted are the patterns of all wildcard entries.
	Admitted   []wire.Pattern
	Dictionary *codec.Dictionary
	Path       func(file string) string // resolves the name of a table's file
	// FanoutWidth is the most servers that one fan-out may ask, or zero for any number.
	FanoutWidth   int
	RedirectCache int // the most redirects that are remembered
}

// Router holds the rules and the tables' files, which never change, and the state of the links, the
// changes to tables and the redirects that it remembers, which do. It is safe for concurrent use.
type Router struct {
	directory
	setting     Setting
	knownRealms []wire.Pattern
	mates       []*Node
	serverNames []string
	groups      map[string]*target
	groupNames  []string
	routes      []*route
	tables      map[string]*table
	redirects   *redirectCache // nil unless a route follows them
}

type route struct {
	Route
	index   int
	matcher match.Matcher
	table   *table
	targets []*target
	width   int // the most candidates that a request may have
	// cachedUsages has a bit for each usage that its servers have sent, so that no other is looked up.
	cachedUsages atomic.Uint32
	// Answers that depend on the route alone are made once.
	rejected, missed, noCandidate, tooWide *wire.Error
}

// Load checks the options, reads the tables and returns a Router in which no link is open yet.
// It must not be used if an error was reported.
func Load(options Options, setting Setting, problems input.Problems) *Router {
	r := &Router{setting: setting, tables: map[string]*table{}, groups: map[string]*target{}}
	r.nodes.seed, r.realms.seed = maphash.MakeSeed(), maphash.MakeSeed()
	for _, realm := range append(slices.Clip(setting.Realms), setting.Agent.Realm) {
		r.knownRealms = append(r.knownRealms, wire.Pattern(realm))
	}
	r.nodes.unshared, r.realms.unshared = true, true
	r.loadServers()
	r.nodes.unshared, r.realms.unshared = false, false
	r.groupNames = slices.Sorted(maps.Keys(options.Groups))
	for _, name := range r.groupNames {
		here := problems.Under("groups.%s", name)
		if r.groups[strings.ToLower(name)] != nil || r.nodes.find([]byte(name)) != nil {
			here.Errorf("", "%q already names a group, peer or backend: expected a name of its own", name)
		}
		r.groups[strings.ToLower(name)] = r.loadGroup(name, options.Groups[name], here)
	}
	for _, name := range slices.Sorted(maps.Keys(options.Tables)) {
		here := problems.Under("tables.%s", name)
		if r.tables[strings.ToLower(name)] != nil {
			here.Errorf("", "%q already names a table: names compare without case", name)
		}
		r.tables[strings.ToLower(name)] = r.loadTable(name, options.Tables[name], here)
	}
	named := map[string]bool{}
	for i, options := range options.Routes {
		options.Name = cmp.Or(options.Name, fmt.Sprintf("route-%d", i+1))
		here, name := problems.Under("routes[%d]", i), strings.ToLower(options.Name)
		if named[name] {
			here.Errorf("name", "%q already names a route: expected a name of its own", options.Name)
		}
		named[name] = true
		r.routes = append(r.routes, r.loadRoute(options, here))
	}
	return r
}

// Rows returns the number of rows in all tables.
func (r *Router) Rows() int {
	rows := 0
	for _, table := range r.tables {
		rows += table.current.Load().Len()
	}
	return rows
}

// RouteNames returns the routes' names in order, with those made up for routes that have none.
func (r *Router) RouteNames() []string {
	names := make([]string, len(r.routes))
	for i, route := range r.routes {
		names[i] = route.Name
	}
	return names
}

func (r *Router) loadServers() {
	var nodes []*Node
	for _, server := range r.setting.Servers {
		node := newNode(server, true)
		r.add(node)
		nodes = append(nodes, node)
		if server.Mate {
			r.mates = append(r.mates, node)
		}
		r.serverNames = append(r.serverNames, string(server.Identity))
	}
	for _, node := range nodes {
		// Package peers reports a `via` that names no peer.
		node.hop = cmp.Or(r.node(node.server.Via), node)
	}
}

func (r *Router) loadRoute(options Route, problems input.Problems) *route {
	options.Action = cmp.Or(options.Action, Relay)
	checkRoute(options, problems)
	options.Miss = cmp.Or(options.Miss, MissUnknown)
	if options.Action == Fanout {
		options.Mode = cmp.Or(options.Mode, Parallel)
	}

	loaded := &route{
		Route:    options,
		index:    len(r.routes),
		width:    math.MaxInt,
		matcher:  options.Match.Compile(r.setting.Dictionary, problems.Under("match")),
		rejected: wire.Errorf(options.Result, "route %s rejects the request", options.Name),
		missed:   wire.Errorf(wire.UserUnknown, "route %s: table %s has no row for the request", options.Name, options.Lookup),
		noCandidate: wire.Errorf(wire.UnableToDeliver,
			"route %s: each of its servers lacks the application, or has already seen the request", options.Name),
	}
	if options.Lookup != "" {
		loaded.table = r.tables[strings.ToLower(options.Lookup)]
		if loaded.table == nil {
			problems.Errorf("lookup", "%q is not a table%s", options.Lookup, hint(options.Lookup, slices.Sorted(maps.Keys(r.tables))))
		}
	}
	for i, name := range options.To {
		target, err := r.target(name)
		if err != nil {
			problems.Under("to[%d]", i).Errorf("", "%v", err)
		}
		loaded.targets = append(loaded.targets, target)
	}
	if options.Action == Fanout && r.setting.FanoutWidth > 0 {
		loaded.limitWidth(r.setting.FanoutWidth, problems)
	}
	if options.FollowRedirects && r.redirects == nil {
		r.redirects = newRedirectCache(max(r.setting.RedirectCache, 1))
	}
	return loaded
}

// limitWidth has a wider fan-out refused altogether, since one that left servers out could wrongly answer "unknown".
func (r *route) limitWidth(width int, problems input.Problems) {
	r.width = width
	r.tooWide = wire.Errorf(wire.TooBusy,
		"route %s: the fan-out would ask more than %d servers, which is the limit fanout_width", r.Name, width)
	servers := map[*Node]bool{}
	for _, target := range r.targets {
		if target == nil {
			continue
		}
		for _, tier := range target.tiers {
			for _, member := range tier.members {
				servers[member.node] = true
			}
		}
	}
	if len(servers) > width {
		problems.Warnf("to", "a request for all %d servers will be refused: expected at most %d, or a higher limits.fanout_width",
			len(servers), width)
	}
}

// checkRoute reports settings that are missing, or that the route's action would ignore.
func checkRoute(route Route, problems input.Problems) {
	switch {
	case route.Action == Reject && len(route.To) > 0:
		problems.Errorf("to", "a reject route sends nothing on: remove `to`, or choose another action")
	case route.Lookup != "" && len(route.To) > 0:
		problems.Errorf("to", "the route has both `to` and `lookup`: expected one of them")
	case route.Action != Reject && route.Lookup == "" && len(route.To) == 0:
		problems.Errorf("", "the route leads nowhere: expected `to` or `lookup`")
	}
	switch {
	case route.Action == Reject && route.Result == 0:
		problems.Errorf("result", "missing: a reject route needs the result to answer with, such as 5012")
	case route.Action == Reject && route.Result == wire.RedirectIndication:
		problems.Errorf("result", "3006 needs hosts to redirect to: use `action: redirect`")
	case route.Action != Reject && route.Result != 0:
		problems.Errorf("result", "%d applies only with `action: reject`, not %s", route.Result.Code(), route.Action)
	}
	if route.Mode != "" && route.Action != Fanout {
		problems.Errorf("mode", "%q applies only with `action: fanout`, not %s", route.Mode, route.Action)
	}
	if route.FollowRedirects && route.Action != Relay && route.Action != Proxy {
		problems.Errorf("follow_redirects", "applies only with `action: relay` or `action: proxy`, not %s", route.Action)
	}
	if route.Miss != "" && route.Lookup == "" {
		problems.Errorf("miss", "%q applies only to a route with `lookup`", route.Miss)
	}
	switch {
	case route.Cache == 0:
	case route.Action != Redirect:
		problems.Errorf("cache", "%s applies only with `action: redirect`, not %s", route.Cache, route.Action)
	case route.Cache < time.Second || route.Cache > math.MaxUint32*time.Second:
		problems.Errorf("cache", "%s is not a cache time: expected 1s or more", route.Cache)
	}
}

// hint ends a message about a name that is not among the known ones.
func hint(name string, known []string) string {
	if nearest, found := input.Nearest(name, known); found {
		return fmt.Sprintf("; did you mean %q?", nearest)
	}
	return ": expected one that this configuration declares"
}
