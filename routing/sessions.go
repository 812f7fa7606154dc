package routing

import (
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
)

// Sessions says where a backend that is a CLF keeps its sessions.
type Sessions uint8

// Two backends of one agent never share a store, even in etcd.
const (
	NoSessions     Sessions = iota // it is no CLF, or it is a peer
	OwnSessions                    // in memory or in a file
	SharedSessions                 // in etcd, perhaps with peers
)

// warnOfSeparateStores reports a route that lets CLFs stand in for each other, though each hears only its own binds.
func (r *Router) warnOfSeparateStores(later *route, problems input.Problems) {
	if later.Action == Fanout || later.Action == Reject || !later.takes(wire.AppE2) && !later.takes(wire.AppNe) {
		return
	}
	for _, servers := range later.alternatives() {
		servers = slices.DeleteFunc(servers, func(node *Node) bool { return node.isBackend() && node.server.Sessions == NoSessions })
		clfs := slices.DeleteFunc(slices.Clone(servers), func(node *Node) bool { return !node.isBackend() })
		separate := len(clfs) > 1 || len(clfs) == 1 && len(servers) > 1 && clfs[0].server.Sessions == OwnSessions
		if !separate || slices.ContainsFunc(r.routes, func(other *route) bool { return other.bindsAtAll(servers, later) }) {
			continue
		}
		var names []string
		for _, node := range servers {
			names = append(names, string(node.server.Identity))
		}
		problems.Warnf("", "route %s chooses among CLFs with separate stores (%s), so one can answer with a line that the address "+
			"has left: send the binds to all of them by an earlier route with `action: fanout` and `mode: all`, "+
			"or run one CLF on several agents with its store in etcd", later.Name, strings.Join(names, ", "))
		return
	}
}

func (r *route) takes(application wire.Application) bool {
	return allowsAll(r.Match.Application, []wire.Application{application})
}

func (r *route) takesBinds(application wire.Application) bool {
	return r.takes(application) && allowsAll(r.Match.Command, []wire.Command{wire.PushNotification})
}

// bindsAtAll reports whether the route sends each bind to all of these servers, before the other route can take it.
func (r *route) bindsAtAll(servers []*Node, other *route) bool {
	comesFirst := func(on wire.Application) bool {
		return r.takesBinds(on) && (r.index < other.index || !other.takesBinds(on))
	}
	return r.Mode == All && (comesFirst(wire.AppNe) || comesFirst(wire.AppE2)) &&
		slices.ContainsFunc(r.alternatives(), func(all []*Node) bool {
			return !slices.ContainsFunc(servers, func(node *Node) bool { return !slices.Contains(all, node) })
		})
}

// alternatives returns the servers of the route's `to`, or those of each target in its table's file.
func (r *route) alternatives() (sets [][]*Node) {
	if r.table == nil {
		return [][]*Node{membersOf(r.targets...)}
	}
	for _, each := range r.table.file.targets {
		sets = append(sets, membersOf(each))
	}
	return sets
}

func membersOf(targets ...*target) (nodes []*Node) {
	for _, target := range targets {
		for _, tier := range target.tiers {
			for _, member := range tier.members {
				if !slices.Contains(nodes, member.node) {
					nodes = append(nodes, member.node)
				}
			}
		}
	}
	return nodes
}
