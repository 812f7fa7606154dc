package routing

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/wire"
)

// maxConflicts is how many of a table's conflicts are reported one by one.
const maxConflicts = 20

// Warn reports what is valid but unlikely to be meant: routes that never decide or that mix CLFs, tables and groups
// that nothing uses, and rows that conflict. The router must have loaded without errors.
func (r *Router) Warn(problems input.Problems) {
	usedGroups, usedTables, before := map[*target]bool{}, map[*table]bool{}, earlierRoutes{}
	for i, route := range r.routes {
		here := problems.Under("routes[%d]", i)
		if key, reason := r.contradiction(route); reason != "" {
			here.Warnf(key, "route %s can never match: %s", route.Name, reason)
		} else if earlier := shadows(before.mayPreempt(route), route); len(earlier) > 0 {
			here.Warnf("", "route %s can never match: each of its requests is taken earlier, by route %s",
				route.Name, strings.Join(earlier, " or "))
		}
		r.warnOfSeparateStores(route, here)
		before.add(route)
		usedTables[route.table] = true
		for _, to := range route.targets {
			usedGroups[to] = true
		}
	}
	for _, name := range slices.Sorted(maps.Keys(r.tables)) {
		table := r.tables[name]
		for _, to := range table.file.targets {
			usedGroups[to] = true
		}
		if !usedTables[table] {
			problems.Under("tables.%s", table.file.Name).Warnf("", "the table is unused: no route names it in `lookup`")
		}
		r.warnOfConflicts(table, problems)
	}
	for _, name := range r.groupNames {
		if !usedGroups[r.groups[strings.ToLower(name)]] {
			problems.Under("groups.%s", name).Warnf("", "the group is unused: no route's `to` and no row of a table's file names it")
		}
	}
}

// WarnOfUnscreened reports each reject route that a request can pass by naming its server. denials are the conditions
// of the policies that deny: one that covers the route, or a part of it, shows that the operator screens by policy.
func (r *Router) WarnOfUnscreened(denials []match.Conditions, problems input.Problems) {
	covers := func(wide, narrow *match.Conditions) bool {
		return includesAll(wide.Application, narrow.Application) && includesAll(wide.Command, narrow.Command) &&
			includesNames(wide, narrow)
	}
	couldLink := func(host wire.Pattern) bool { return host.IsWildcard() || r.couldLink([]byte(host)) }
	for i, route := range r.routes {
		if route.Action != Reject || len(route.Match.Host) > 0 && !slices.ContainsFunc(route.Match.Host, couldLink) {
			continue
		}
		screens := func(denial match.Conditions) bool {
			return covers(&denial, &route.Match) || covers(&route.Match, &denial)
		}
		if !slices.ContainsFunc(denials, screens) {
			problems.Under("routes[%d]", i).Warnf("action", "route %s does not reject a request whose Destination-Host names "+
				"a linked peer or a backend: to screen such requests, a policy with `action: deny` is needed", route.Name)
		}
	}
}

func includesAll[V wire.Application | wire.Command](wide, narrow []V) bool {
	return !slices.ContainsFunc(oneByOne(narrow), func(one []V) bool { return !allowsAll(wide, one) })
}

// contradiction returns the key and the reason that keep every request from the route.
func (r *Router) contradiction(route *route) (key, reason string) {
	all := func(patterns []wire.Pattern, test func(wire.Identity) bool) bool {
		return len(patterns) > 0 &&
			!slices.ContainsFunc(patterns, func(p wire.Pattern) bool { return p.IsWildcard() || !test(wire.Identity(p)) })
	}
	isAgent := func(name wire.Identity) bool { return name.Equal(r.setting.Agent.Host) }
	switch conditions := route.Match; {
	case len(conditions.Host) > 0 && !route.takesOtherHosts():
		return "match.host", fmt.Sprintf("only relay and reject routes apply to a request with a Destination-Host, not %s",
			route.Action)
	case all(conditions.Host, isAgent):
		return "match.host", "a Destination-Host that names this agent counts as absent"
	case all(conditions.RouteRecord, isAgent):
		return "match.route_record", "a request that has passed through this agent is refused as a loop"
	case all(conditions.Peer, func(name wire.Identity) bool { _, admitted := r.admits(name); return !admitted }):
		return "match.peer", fmt.Sprintf("%q is not a peer or backend%s",
			conditions.Peer[0], hint(string(conditions.Peer[0]), r.serverNames))
	default:
		return "", ""
	}
}

func (r *route) takesOtherHosts() bool { return r.Action == Relay || r.Action == Reject }

// shadows returns the names of earlier routes that together take every request of this one, or nil. Each may take
// only some of its applications and commands.
func shadows(earlier []*route, later *route) []string {
	var names []string
	for _, application := range oneByOne(later.Match.Application) {
		for _, command := range oneByOne(later.Match.Command) {
			i := slices.IndexFunc(earlier, func(first *route) bool {
				return allowsAll(first.Match.Application, application) && allowsAll(first.Match.Command, command) && first.preempts(later)
			})
			if i < 0 {
				return nil
			}
			if !slices.Contains(names, earlier[i].Name) {
				names = append(names, earlier[i].Name)
			}
		}
	}
	return names
}

// oneByOne splits a condition into one for each value.
func oneByOne[V wire.Application | wire.Command](values []V) [][]V {
	if len(values) == 0 {
		return [][]V{nil}
	}
	return slices.Collect(slices.Chunk(values, 1))
}

func allowsAll[V wire.Application | wire.Command](wide, one []V) bool {
	return len(wide) == 0 || len(one) == 1 && slices.Contains(wide, one[0])
}

// preempts reports whether the route decides every request that the later one would, if application
// and command allow.
func (r *route) preempts(later *route) bool {
	if later.takesOtherHosts() && !r.takesOtherHosts() {
		return false
	}
	if r.table != nil {
		sameKey := later.table != nil && later.table.file.Kind == r.table.file.Kind
		sameRows := later.table == r.table && later.Miss == MissNext
		if !sameKey || r.Miss == MissNext && !sameRows {
			return false
		}
	}
	return includesNames(&r.Match, &later.Match)
}

// includesNames reports whether the wide conditions hold wherever the narrow ones do, apart from application and command.
func includesNames(wide, narrow *match.Conditions) bool {
	for _, name := range wide.Has {
		if !slices.ContainsFunc(narrow.Has, func(path string) bool {
			return strings.HasPrefix(strings.ToLower(path)+".", strings.ToLower(name)+".")
		}) {
			return false
		}
	}
	return subsumes(wide.Realm, narrow.Realm) && subsumes(wide.Host, narrow.Host) && subsumes(wide.OriginHost, narrow.OriginHost) &&
		subsumes(wide.OriginRealm, narrow.OriginRealm) && subsumes(wide.RouteRecord, narrow.RouteRecord) &&
		(subsumes(wide.Peer, narrow.Peer) || slices.Contains(wide.Peer, "*"))
}

// subsumes reports whether the wide condition holds wherever the narrow one does. One pattern includes another
// exactly if it matches the other's text.
func subsumes(wide, narrow []wire.Pattern) bool {
	outside := func(p wire.Pattern) bool { return !wire.MatchesAny(wide, string(p)) }
	return len(wide) == 0 || len(narrow) > 0 && !slices.ContainsFunc(narrow, outside)
}

func (r *Router) warnOfConflicts(table *table, problems input.Problems) {
	// A fan-out asks every row, and other routes that may use its table do not make that a mistake.
	fansOut := slices.ContainsFunc(r.routes, func(route *route) bool { return route.table == table && route.Action == Fanout })
	rows, count := table.file, 0
	conflicts, repeats := rows.Loaded.Conflicts()
	if repeats.Count > 0 {
		problems.Add(input.Problem{File: table.path, Line: repeats.Later.Line, Warning: true, Message: fmt.Sprintf(
			"the row repeats line %d, and adds nothing; repeated rows in all: %d", repeats.Earlier.Line, repeats.Count)})
	}
	for _, conflict := range conflicts {
		sameTarget := strings.EqualFold(rows.names[conflict.Earlier.Target].Name, rows.names[conflict.Later.Target].Name)
		if fansOut && !sameTarget && (!conflict.Crossing || rows.Kind == AddressTable) {
			continue
		}
		count++
		if count <= maxConflicts {
			problems.Add(input.Problem{
				File: table.path, Line: conflict.Later.Line, Warning: true, Message: rows.describe(conflict, sameTarget),
			})
		}
	}
	if count > maxConflicts {
		problems.Add(input.Problem{File: table.path, Warning: true, Message: fmt.Sprintf("%d rows conflict in all", count)})
	}
}

func (r *Rows) describe(conflict realm.Conflict, sameTarget bool) string {
	line, first, second := conflict.Earlier.Line, r.names[conflict.Earlier.Target].Name, r.names[conflict.Later.Target].Name
	switch {
	case conflict.Crossing:
		return fmt.Sprintf("the row conflicts with line %d (%s): their ranges overlap in part, and there the narrower wins",
			line, first)
	case sameTarget:
		return fmt.Sprintf("the row conflicts with line %d: it has the same key and target, so its rewrite is never used", line)
	default:
		return fmt.Sprintf("the row conflicts with line %d: it has the same key, so %s is tried only after %s; "+
			"if that is meant, name a group", line, second, first)
	}
}
