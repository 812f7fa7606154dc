package routing

import (
	"slices"

	"github.com/secant-dra/secant/wire"
)

// maxRealmCandidates keeps a realm with thousands of peers from costing each request a walk over all.
const maxRealmCandidates = 16

// byRealm decides for a request that no route matched.
func (r *Router) byRealm(q *query) {
	realm := q.Request.DestinationRealm()
	if q.why != nil {
		q.explain("no route matches, so the request goes by its Destination-Realm %q", realm)
	}
	nodes := r.realms.find(realm)
	if nodes != nil {
		q.addRealm(nodes)
	}
	if q.decision.ask != nil && q.Host == nil {
		r.addUnlinkedHosts(q)
	}
	if len(q.decision.Candidates) > 0 {
		return
	}
	foreign := nodes == nil && !wire.MatchesAny(r.knownRealms, realm) && (q.Host == nil || r.nodes.find(q.Host) == nil)
	if q.passToMates("no peer or backend here can take the request") {
		q.decision.ForeignRealm = foreign
		return
	}
	if q.decision.ask != nil {
		q.decision.Refusal = &nobodyToAsk
		return
	}
	if nodes != nil && q.Host == nil && !q.awaitsServer(nodes) {
		// No server could ever take the request, so let a backend of its application answer why.
		for _, node := range nodes.ranked[backends] {
			q.addCandidate(node)
		}
	}
	if len(q.decision.Candidates) == 0 {
		q.decision.Refusal = q.realmRefusal(nodes, foreign)
	}
}

func (q *query) realmRefusal(nodes *realmNodes, foreign bool) *wire.Error {
	switch {
	case foreign:
		return wire.Errorf(wire.RealmNotServed,
			"no route matches, and no peer or backend is in the realm %.255q", q.Request.DestinationRealm())
	case q.Host != nil:
		return wire.Errorf(wire.UnableToDeliver, "the Destination-Host is not connected, and no route or relay agent leads to it")
	case nodes != nil && slices.ContainsFunc(nodes.ranked[dialled], func(n *Node) bool { return q.couldTake(n) && n.Draining() }):
		return wire.Errorf(wire.UnableToDeliver, "no route matches, and each server in the Destination-Realm is draining or down")
	case nodes != nil && q.awaitsServer(nodes):
		return wire.Errorf(wire.UnableToDeliver, "no route matches, and the link to each server in the Destination-Realm is down")
	default:
		return wire.Errorf(wire.UnableToDeliver,
			"no route matches, and no open peer or backend in the Destination-Realm supports %s", q.Request.Frame.Application())
	}
}

func (q *query) addRealm(nodes *realmNodes) {
	rotation := q.advance(nodes.rotation)
	for place, ranked := range nodes.ranked {
		if rank(place) == diallingIn && len(ranked) > 0 && q.hasOwnServer(nodes) {
			if q.why != nil {
				q.explain("peers that only dial this agent are left out: they may be clients, " +
					"and the realm has a backend or a dialled server for the application")
			}
			return
		}
		first := len(q.decision.Candidates)
		// Start a long list at a rotating place, or its later nodes would never be reached.
		start := 0
		if len(ranked) > maxRealmCandidates {
			start = int(rotation % uint64(len(ranked)))
		}
		for i := 0; i < len(ranked) && len(q.decision.Candidates) < maxRealmCandidates; i++ {
			if node := ranked[(start+i)%len(ranked)]; q.suitsRealmRouting(node) {
				q.addCandidate(node)
			}
		}
		if added := q.decision.Candidates[first:]; len(added) > 1 && len(ranked) <= maxRealmCandidates {
			chosen := rotation % uint64(len(added))
			added[0], added[chosen] = added[chosen], added[0]
		}
	}
}

// hasOwnServer reports whether the request is for a backend or a peer that we dial, up or down. A client advertises
// the same application as its server, so an MME would otherwise stand in for the HSS. It does not matter to a request
// for a Destination-Host, which goes only to relays, or to an ask, which names its hosts.
func (q *query) hasOwnServer(nodes *realmNodes) bool {
	return q.Host == nil && q.decision.ask == nil && (len(q.decision.Candidates) > 0 || q.awaitsServer(nodes))
}

func (q *query) suitsRealmRouting(node *Node) bool {
	var reason string
	switch {
	case node.server.Mate:
		return false // it comes after every server
	case node.link() == nil:
		reason = node.whyUnreachable()
	case q.decision.ask != nil && (q.Host != nil || !q.decision.ask.trusts(node)):
		reason = "it is not one of the hosts that may answer the query"
	case q.Host != nil && !node.hop.relays():
		reason = "it does not advertise Relay"
	case node.isBackend() && !node.server.Serves(q.Request):
		reason = "none of its roles serves this request"
	default:
		return true
	}
	if q.why != nil {
		q.explain("%s is left out: %s", node.server.Identity, reason)
	}
	return false
}

// awaitsServer reports whether a peer that we dial could take the request once its link is back.
func (q *query) awaitsServer(nodes *realmNodes) bool {
	return slices.ContainsFunc(nodes.ranked[dialled], q.couldTake)
}

func (q *query) couldTake(node *Node) bool { return !node.server.Mate && q.exclusion(node) == eligible }
