package routing

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/secant-dra/secant/internal/input"
)

const maxWeight = 1_000_000

// target is what a route or a table's row names: a group, or one node as a group of one.
type target struct {
	name    string
	balance Balance
	tiers   []*tier // by priority, best first
}

// tier is the members of one priority.
type tier struct {
	members  []weighted
	rotation atomic.Uint64
}

type weighted struct {
	node   *Node
	weight uint64
	hash   uint64 // of its name
}

func singleTarget(node *Node) *target {
	return &target{tiers: []*tier{{members: []weighted{{node: node, weight: 1}}}}}
}

func (r *Router) loadGroup(name string, options Group, problems input.Problems) *target {
	members := options.Members
	if options.Balance != "" { // so the group was written in full
		problems = problems.Under("members")
	}
	if len(members) == 0 {
		problems.Errorf("", "the group is empty: expected at least one peer or backend")
	}
	type ranked struct {
		weighted
		priority int
	}
	var all []ranked
	listed := map[*Node]bool{}
	for i, member := range members {
		here := problems.Under("[%d]", i)
		priority, weight := valueOr(member.Priority, 1), valueOr(member.Weight, 1)
		if priority < 0 {
			here.Errorf("priority", "%d is not a priority: expected 0 or more, the lowest being tried first", priority)
		}
		if weight < 1 || weight > maxWeight {
			here.Errorf("weight", "%d is not a weight: expected 1 to %d; give a standby a later priority instead of weight 0",
				weight, maxWeight)
		}
		switch node := r.node(member.Peer); {
		case member.Peer == "":
			here.Errorf("peer", "missing: expected the identity of a peer or backend")
		case node == nil:
			here.Errorf("peer", "%q is not a peer or backend%s", member.Peer, hint(string(member.Peer), r.serverNames))
		case listed[node]:
			here.Errorf("peer", "%q is already in this group", member.Peer)
		default:
			listed[node] = true
			all = append(all, ranked{weighted{node, uint64(weight), stableHash([]byte(member.Peer.Fold()))}, priority})
		}
	}

	slices.SortStableFunc(all, func(a, b ranked) int { return cmp.Compare(a.priority, b.priority) })
	group := &target{name: name, balance: cmp.Or(options.Balance, RoundRobin)}
	for i, member := range all {
		if i == 0 || member.priority != all[i-1].priority {
			group.tiers = append(group.tiers, &tier{})
		}
		last := group.tiers[len(group.tiers)-1]
		last.members = append(last.members, member.weighted)
	}
	return group
}

func valueOr[T any](value *T, otherwise T) T {
	if value == nil {
		return otherwise
	}
	return *value
}

// addTarget appends the target's eligible members to the candidates: by priority, and within one
// priority by the hash of the request's key, or in round robin.
func (q *query) addTarget(target *target) {
	var key uint64
	var sticky bool
	if q.decision.Action != Fanout {
		key, sticky = q.stickyKey(target)
	}
	for _, tier := range target.tiers {
		if sticky {
			q.addByHash(tier, key)
			continue
		}
		first := 0
		if len(tier.members) > 1 && q.decision.Action != Fanout {
			first = q.firstInRotation(tier)
		}
		for _, member := range tier.members[first:] {
			q.addCandidate(member.node)
		}
		for _, member := range tier.members[:first] {
			q.addCandidate(member.node)
		}
	}
}

// firstInRotation picks a member by weighted round robin among those that can take the request now. So the share of
// one that is down goes to all the others, and not just to its neighbour.
func (q *query) firstInRotation(tier *tier) int {
	weights := q.decision.weights[:0]
	var total uint64
	for _, member := range tier.members {
		// Our link does not matter to a redirect, whose client connects by itself.
		if q.exclusion(member.node) == eligible && (q.decision.Action == Redirect || member.node.link() != nil) {
			total += member.weight
		}
		weights = append(weights, total)
	}
	q.decision.weights = weights
	if total == 0 {
		return 0
	}
	// Stepping by a large prime visits each of the places once per round, without long runs on one member.
	const stride = 2654435761
	place := q.advance(&tier.rotation) % total * (stride % total) % total
	first, _ := slices.BinarySearch(weights, place+1)
	return first
}

// advance returns the rotation and increments it, unless the request is only being explained.
func (q *query) advance(rotation *atomic.Uint64) uint64 {
	if q.why != nil {
		return rotation.Load()
	}
	return rotation.Add(1) - 1
}
