package routing

import (
	"slices"
	"strings"

	"github.com/secant-dra/secant/wire"
)

// ask is what a decision knows of a query whose answer a backend will believe (backend.Host's Ask). Unless a route
// chooses, such a query goes only to a backend or toward one of its hosts.
type ask struct {
	hosts    []wire.Pattern
	named    []*Node // the candidates that a route chose
	fromMate bool
}

var nobodyToAsk = wire.Error{
	Result:  wire.UnableToDeliver,
	Message: "no route matches, and no host that may answer the query is linked, or is among the `origins` of a linked peer",
}

// Ask marks a zero or reset decision, before Route, as one for a query that only these hosts may answer.
func (d *Decision) Ask(hosts []wire.Pattern) { d.ask = &ask{hosts: hosts} }

// IsAsk reports whether the answers must pass Believes.
func (d *Decision) IsAsk() bool { return d.ask != nil }

// Believes reports whether an answer to an attempt on the candidate, which came on this link, can be passed on.
func (d *Decision) Believes(candidate *Node, link wire.Identity, answer wire.Frame) bool {
	a, hop := d.ask, candidate.hop
	if mate := indexOf(d.mates, link); mate >= 0 {
		hop = d.mates[mate]
	}
	host := wire.Identity(answer.AVPs().Find(wire.OriginHost).Data())
	isCandidate := host.Equal(candidate.server.Identity)
	switch {
	case d.Action == Fanout && hop != candidate && !isCandidate && answer.Result().Is(wire.UserUnknown):
		return false // an agent on the way passed the leg to another server, which cannot speak for this one
	case hop.isBackend(), hop == candidate.hop && slices.Contains(a.named, candidate):
		return true
	case hop.server.Mate && indexOf(a.named, host) >= 0:
		return true
	case !wire.MatchesAny(a.hosts, host):
		return false
	default:
		return hop == candidate.hop && isCandidate || host.Equal(hop.server.Identity) || wire.MatchesAny(hop.server.Origins, host)
	}
}

// trusts reports whether the node may itself answer. Any may, for a request that is no ask.
func (a *ask) trusts(node *Node) bool {
	return a == nil || node.isBackend() || wire.MatchesAny(a.hosts, node.server.Identity) || includes(a.named, node)
}

// mayGoTo reports whether the node may answer, or has `origins` for a host that may.
func (a *ask) mayGoTo(node *Node) bool {
	return a.trusts(node) || slices.ContainsFunc(node.server.Origins, func(origin wire.Pattern) bool {
		return slices.ContainsFunc(a.hosts, func(host wire.Pattern) bool {
			return subsumes([]wire.Pattern{origin}, []wire.Pattern{host}) || subsumes([]wire.Pattern{host}, []wire.Pattern{origin})
		})
	})
}

// addBehindAgents makes a candidate of the host behind each linked peer that has `origins` for it, since that is how
// the host's own requests come. It reports whether there is one.
func (r *Router) addBehindAgents(q *query, host wire.Identity) bool {
	d := q.decision
	before := len(d.Candidates)
	if !wire.MatchesAny(d.ask.hosts, host) {
		return false
	}
	for _, relays := range [...]bool{true, false} {
		for _, agent := range valueOr(r.withOrigins.Load(), nil) {
			leads := agent.link() != nil && agent.hop == agent && wire.MatchesAny(agent.server.Origins, host)
			crossesTwice := agent.server.Mate && d.ask.fromMate
			if leads && !crossesTwice && agent.relays() == relays && len(d.Candidates) < maxRealmCandidates {
				q.addCandidate(&Node{server: Server{Identity: host, Realm: wire.Realm(q.Request.DestinationRealm())}, hop: agent})
			}
		}
	}
	return len(d.Candidates) > before
}

// addUnlinkedHosts adds the hosts under the Destination-Realm that the ask names in full, and that have no link.
func (r *Router) addUnlinkedHosts(q *query) {
	for _, pattern := range q.decision.ask.hosts {
		host := wire.Identity(pattern)
		if !pattern.IsWildcard() && host.Under(wire.Realm(q.Request.DestinationRealm())) && !r.Reachable(host) {
			r.addBehindAgents(q, host)
		}
	}
}

// askState begins the Proxy-State by which a mate learns the hosts of an ask. They follow, each after a space.
const askState = "secant-ask"

// AppendAsk appends a Proxy-Info to a request for a mate, so that the mate keeps to the same hosts.
func (d *Decision) AppendAsk(request wire.Frame, link, agent wire.Identity) wire.Frame {
	if indexOf(d.mates, link) < 0 {
		return request
	}
	state := []string{askState}
	for _, host := range d.ask.hosts {
		state = append(state, string(host))
	}
	for _, node := range d.ask.named {
		state = append(state, string(node.server.Identity))
	}
	request, start := wire.BeginGroup(request, wire.ProxyInfo, wire.Mandatory)
	request = wire.AppendAVP(request, avpProxyHost, wire.Mandatory, agent)
	request = wire.AppendAVP(request, avpProxyState, wire.Mandatory, strings.Join(state, " "))
	wire.EndGroup(request, start)
	return request.Seal()
}

const (
	avpProxyState wire.AVPID = 33
	avpProxyHost  wire.AVPID = 280
)

// askOfMate returns what AppendAsk wrote in a request from this mate, or nil.
func askOfMate(request *wire.Request, mate wire.Identity) *ask {
	for avp := range request.Frame.AVPs().All() {
		if avp.ID() != wire.ProxyInfo || !wire.EqualFold(avp.Group().Find(avpProxyHost).Data(), mate) {
			continue
		}
		words := strings.Split(string(avp.Group().Find(avpProxyState).Data()), " ")
		if words[0] == askState {
			found := &ask{fromMate: true}
			for _, host := range words[1:] {
				found.hosts = append(found.hosts, wire.Pattern(host))
			}
			return found
		}
	}
	return nil
}
