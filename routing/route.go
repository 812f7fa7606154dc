package routing

import (
	"fmt"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/match"
)

// query is one request on its way to a decision.
type query struct {
	match.Subject
	decision *Decision
	// why is nil for live traffic. Check it before building a reason, so that traffic pays for none.
	why *Explanation
}

// Route decides what to do with a request that passed Scan and came from this peer or backend.
func (r *Router) Route(request *wire.Request, from wire.Identity, decision *Decision) {
	r.decide(&query{Subject: match.NewSubject(request, from, r.agent.Host), decision: decision})
}

// Explain is Route with its reasons. It takes no turn from any group.
func (r *Router) Explain(request *wire.Request, from wire.Identity) Explanation {
	var decision Decision
	var why Explanation
	r.decide(&query{Subject: match.NewSubject(request, from, r.agent.Host), decision: &decision, why: &why})
	why.Route = decision.Route
	if decision.Refusal != nil {
		why.Result, why.Message = decision.Refusal.Result, decision.Refusal.Message
		return why
	}
	why.Action, why.Mode = decision.Action, decision.Mode
	for _, candidate := range decision.Candidates {
		why.Candidates = append(why.Candidates, candidate.Origin().Host)
	}
	return why
}

func (q *query) explain(format string, args ...any) {
	q.why.Reasons = append(q.why.Reasons, fmt.Sprintf(format, args...))
}

// decide follows RFC 6733 section 6.1: loops, then Destination-Host, the routes, and the realm.
func (r *Router) decide(q *query) {
	d := q.decision
	d.Route, d.Action, d.Mode, d.Cache, d.Candidates = "", Relay, "", 0, d.Candidates[:0]
	d.namesAgent, d.command = q.Host == nil && q.Request.DestinationHost() != nil, q.Request.Frame.Command()

	if q.Request.Visited(r.agent.Host) {
		d.Refusal = &wire.Error{Result: wire.LoopDetected, Message: "the request has already passed through this agent"}
		return
	}
	if q.isForBaseProtocol() {
		d.Refusal = wire.Errorf(wire.CommandUnsupported, "the base protocol has no command %s between peers", d.command)
		return
	}
	if d.Refusal = q.Request.CheckRoutable(); d.Refusal != nil {
		return
	}
	if d.namesAgent && q.why != nil {
		q.explain("Destination-Host names this agent, so it counts as absent")
	}
	if q.Host != nil && r.byHost(q) {
		return
	}
	for _, route := range r.routes {
		if q.try(route) {
			return
		}
	}
	r.byRealm(q)
}

// isForBaseProtocol reports whether the request is, like a DWR, for this agent itself (RFC 6733 section
// 6.1.4). The link has already taken every such command that we know.
func (q *query) isForBaseProtocol() bool {
	frame := q.Request.Frame
	return frame.Application() == wire.AppBase && frame.Flags()&wire.FlagProxiable == 0 && q.Host == nil && q.Request.DestinationRealm() == nil
}

// byHost reports whether Destination-Host decides, as it does when it names a node that is reachable.
func (r *Router) byHost(q *query) bool {
	node := r.nodes.find(q.Host)
	if node == nil && wire.MatchesAny(r.remote, q.Host) {
		node = r.remoteNode(wire.Identity(q.Host))
	}
	if node == nil || node.Link() == nil {
		if q.why != nil {
			q.explain("Destination-Host %q is not a backend or a reachable peer, so only another agent can take the request", q.Host)
		}
		return false
	}
	if reason := q.exclusion(node); reason != eligible {
		q.decision.Refusal = wire.Errorf(wire.UnableToDeliver, "the Destination-Host %s", reason)
		return true
	}
	if q.why != nil {
		q.explain("Destination-Host names %s, which is reachable", node.server.Identity)
	}
	q.decision.Candidates = append(q.decision.Candidates, node)
	return true
}

// remoteNode returns a peer that only a wildcard entry puts behind an agent, or nil. It lasts for one
// request, since clients can make up any number of such names.
func (r *Router) remoteNode(identity wire.Identity) *Node {
	server, _ := r.describe(identity)
	hop := r.nodes.find([]byte(server.Via))
	if server.Via == "" || hop == nil {
		return nil
	}
	return &Node{server: server, hop: hop}
}

// try reports whether the route decides.
func (q *query) try(route *route) bool {
	if !route.matcher.Matches(&q.Subject) {
		if q.why != nil {
			q.explain("route %s does not match: %s", route.Name, route.matcher.WhyNot(&q.Subject))
		}
		return false
	}
	if q.Host != nil && route.Action != Relay && route.Action != Reject {
		return q.skip(route, "the request is for another host, so only relay and reject routes apply")
	}

	d := q.decision
	if route.table != nil {
		hasKey, err := q.lookUp(route.table, route.Action)
		switch {
		case err != nil:
			d.Route, d.Refusal = route.Name, err
			return true
		case !hasKey:
			return q.skip(route, "the request holds no key for its table")
		case len(d.rows) == 0 && route.Miss == MissNext:
			return q.skip(route, "its table has no row for the key, and it says `miss: next`")
		case len(d.rows) == 0:
			d.Route, d.Refusal = route.Name, route.missed
			return true
		}
	}
	q.apply(route)
	return true
}

func (q *query) skip(route *route, reason string) bool {
	if q.why != nil {
		q.explain("route %s does not match: %s", route.Name, reason)
	}
	return false
}

func (q *query) apply(route *route) {
	d := q.decision
	d.Route, d.Action, d.Mode, d.Cache = route.Name, route.Action, route.Mode, route.Cache
	if q.why != nil {
		q.explainMatch(route)
	}
	if route.Action == Reject {
		d.Refusal = route.rejected
		return
	}
	if route.table != nil {
		for _, row := range d.rows {
			q.addTarget(route.table.targets[row.Target])
		}
	}
	for _, target := range route.targets {
		q.addTarget(target)
	}
	if len(d.Candidates) == 0 {
		d.Refusal = route.noCandidate
	}
}

func (q *query) explainMatch(route *route) {
	q.explain("route %s matches: %s", route.Name, route.Action)
	if route.table == nil {
		return
	}
	for _, row := range q.decision.rows {
		chosen := Row{route.table.name, route.table.file, row.Line, route.table.names[row.Target].Name}
		q.why.Rows = append(q.why.Rows, chosen)
		q.explain("%s:%d sends %s to %s", chosen.File, chosen.Line, q.why.Key, chosen.Target)
	}
}

// exclusion is a reason why a node cannot take a request, worded to follow the node's name.
type exclusion string

const (
	eligible         exclusion = ""
	sentTheRequest   exclusion = "is where the request came from"
	inRouteRecord    exclusion = "is in Route-Record"
	lacksApplication exclusion = "does not advertise the application"
	cannotRelay      exclusion = "is a backend, which cannot pass a request on to another host"
	hopExcluded      exclusion = "is behind an agent that lacks the application or has already seen the request"
)

func (q *query) exclusion(node *Node) exclusion {
	switch identity := node.server.Identity; {
	case identity.Equal(q.Peer):
		return sentTheRequest
	case q.Request.Visited(identity):
		return inRouteRecord
	case !node.supports(q.Request.Frame.Application()):
		return lacksApplication
	case q.Host != nil && node.isBackend() && !wire.EqualFold(q.Host, identity):
		return cannotRelay
	case node.hop != node && q.decision.Action != Redirect && q.exclusion(node.hop) != eligible:
		return hopExcluded
	default:
		return eligible
	}
}

func (q *query) addCandidate(node *Node) {
	if reason := q.exclusion(node); reason != eligible {
		if q.why != nil {
			q.explain("%s is left out: it %s", node.server.Identity, reason)
		}
		return
	}
	for _, earlier := range q.decision.Candidates {
		if earlier == node {
			return
		}
		// The same bytes on the same link are no second chance, and would cut the first one's turn short.
		if earlier.hop == node.hop && q.decision.Destination(earlier) == q.decision.Destination(node) {
			if q.why != nil {
				q.explain("%s is left out: %s already gets the same request for %s", node.server.Identity, node.hop.server.Identity, earlier.server.Identity)
			}
			return
		}
	}
	if q.why != nil && q.decision.Action != Redirect && node.Link() == nil {
		q.explain("%s is a candidate, but its link is down", node.server.Identity)
	}
	q.decision.Candidates = append(q.decision.Candidates, node)
}
