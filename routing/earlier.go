package routing

import (
	"slices"
	"strings"

	"github.com/secant-dra/secant/wire"
)

// earlierRoutes spares comparing each route with all before it. A route is listed under each pattern of one of its
// conditions on names, or under the zero key if it has none.
type earlierRoutes map[routeKey][]*route

type routeKey struct {
	condition int    // an index in nameConditions
	pattern   string // in lower case
}

func nameConditions(r *route) [][]wire.Pattern {
	m := &r.Match
	return [][]wire.Pattern{m.Realm, m.Host, m.OriginHost, m.OriginRealm, m.RouteRecord, m.Peer}
}

// add lists the route under the condition that the fewest earlier routes share.
func (e earlierRoutes) add(r *route) {
	best, fewest := []routeKey{{}}, -1
	for condition, patterns := range nameConditions(r) {
		var keys []routeKey
		sharing := 0
		for _, pattern := range patterns {
			key := routeKey{condition, strings.ToLower(string(pattern))}
			keys, sharing = append(keys, key), sharing+len(e[key])
		}
		if len(keys) > 0 && !slices.Contains(patterns, "*") && (fewest < 0 || sharing < fewest) {
			best, fewest = keys, sharing
		}
	}
	for _, key := range best {
		e[key] = append(e[key], r)
	}
}

// mayPreempt returns, in order, all of the routes that preempt this one, and perhaps others.
func (e earlierRoutes) mayPreempt(later *route) []*route {
	found := slices.Clone(e[routeKey{}])
	for condition, patterns := range nameConditions(later) {
		if len(patterns) == 0 {
			continue
		}
		// A wider condition matches every pattern of this one, and so its first.
		name := strings.ToLower(string(patterns[0]))
		found = append(found, e[routeKey{condition, name}]...)
		for _, parent, under := strings.Cut(name, "."); under; _, parent, under = strings.Cut(parent, ".") {
			found = append(found, e[routeKey{condition, "*." + parent}]...)
		}
	}
	slices.SortFunc(found, func(a, b *route) int { return a.index - b.index })
	return found
}
