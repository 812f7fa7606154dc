package routing

import (
	"cmp"
	"slices"

	"github.com/secant-dra/secant/internal/diameter"
	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/wire"
)

// query is one request on its way to a decision.
type query struct {
	match.Subject
	decision *Decision
	table    *Rows          // as the last lookup found it
	rewrite  *realm.Rewrite // of the row whose servers are being added
	// why is nil for traffic. Check it before building a reason, so that traffic pays for none.
	why *Explanation
}

// Route fills a zero or reset decision for a request that passed Scan and came from this peer or backend.
// why is nil for traffic. Otherwise it gets the reasons, and no group's rotation advances.
func (r *Router) Route(request *wire.Request, from wire.Identity, decision *Decision, why *Explanation) {
	r.decide(&query{Subject: match.NewSubject(request, from, r.setting.Agent.Host), decision: decision, why: why})
	if why != nil {
		why.conclude(decision)
	}
}

// decide follows RFC 6733 section 6.1: loops, then Destination-Host, the routes, and the realm.
func (r *Router) decide(q *query) {
	d := q.decision
	command := q.Request.Frame.Command()
	d.Action, d.needsHost = Relay, command == wire.PushNotification || q.Request.Frame.Application() == wire.AppNe
	d.namesAgent = q.Host == nil && q.Request.DestinationHost() != nil

	if q.Request.Visited(r.setting.Agent.Host) {
		d.Refusal = &wire.Error{Result: wire.LoopDetected, Message: "the request has already passed through this agent"}
		return
	}
	if q.isForBaseProtocol() {
		d.Refusal = wire.Errorf(wire.CommandUnsupported, "the base protocol has no command %s between peers", command)
		return
	}
	d.Refusal = diameter.CheckForward(q.Request)
	if d.Refusal != nil {
		return
	}
	if d.namesAgent && q.why != nil {
		q.explain("Destination-Host names this agent, so it counts as absent")
	}
	r.findMates(q)
	if q.Host != nil && r.byHost(q) {
		return
	}
	passed := q.Host != nil && r.passTowardHost(q)
	r.byRoutes(q)
	if d.Action == Reject && d.ask != nil && d.ask.fromMate {
		return // a mate's client could have written what marks an ask, so that lifts no refusal
	}
	if passed && d.Refusal != nil {
		d.Refusal, d.Route, d.Action = nil, "", Relay
	}
	if q.Host != nil && d.Refusal != nil && d.Refusal.Result == wire.UnableToDeliver && d.Action != Reject {
		if node := r.peer(q.Host); node != nil && node.Draining() {
			d.Refusal = &hostDraining
		}
	}
}

var hostDraining = wire.Error{
	Result: wire.UnableToDeliver, Message: "the Destination-Host is draining, and takes no new requests",
}

// passTowardHost makes candidates of the agents that may have a link to the Destination-Host, and reports whether there
// is one. Our own link would come before any route, so they do too.
func (r *Router) passTowardHost(q *query) bool {
	if q.decision.ask != nil {
		return r.addBehindAgents(q, wire.Identity(q.Host))
	}
	return len(q.decision.mates) > 0 && r.couldLink(q.Host) && q.passToMates("the Destination-Host may be linked to a mate")
}

func (r *Router) byRoutes(q *query) {
	for _, route := range r.routes {
		if !q.try(route) {
			continue
		}
		if q.decision.Follow && q.Host == nil {
			q.recallRedirect(r.redirects)
		}
		return
	}
	r.byRealm(q)
}

// isForBaseProtocol reports whether the request is, like a DWR, for this agent itself (RFC 6733 section
// 6.1.4). The link has already taken every such command that we know.
func (q *query) isForBaseProtocol() bool {
	frame := q.Request.Frame
	return frame.Application() == wire.AppBase && frame.Flags()&wire.FlagProxiable == 0 &&
		q.Host == nil && q.Request.DestinationRealm() == nil
}

// byHost reports whether Destination-Host decides, as it does when it names a node that is reachable.
func (r *Router) byHost(q *query) bool {
	node := r.peer(q.Host)
	if node == nil || node.link() == nil || !q.decision.ask.trusts(node) {
		switch {
		case q.why == nil:
		case node != nil && node.Draining():
			q.explain("Destination-Host names %s, which is draining, so only another agent can take the request", node.server.Identity)
		default:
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

// peer returns the peer or backend that a message names, or nil.
func (r *Router) peer(name []byte) *Node {
	node := r.nodes.find(name)
	if node == nil && wire.MatchesAny(r.setting.Remote, name) {
		return r.remoteNode(wire.Identity(name))
	}
	return node
}

// remoteNode returns a peer that only a wildcard entry puts behind an agent, or nil. It lasts for one
// request, since clients can make up any number of such names.
func (r *Router) remoteNode(identity wire.Identity) *Node {
	server, _ := r.setting.Describe(identity)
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
		unread := route.table.unread.Load() // before the rows, which are whole once it is nil
		hasKey, err := q.lookUp(route.table, route.Action)
		switch {
		case err != nil:
			q.refuseAt(route, "the request's key cannot be used", err)
			return true
		case !hasKey:
			return q.skip(route, "the request holds no key for its table")
		case unread != nil:
			d.rows = d.rows[:0]
			q.refuseAt(route, "its table's stored changes are unread", unread)
			return true
		case len(d.rows) == 0 && route.Miss == MissNext:
			return q.skip(route, "its table has no row for the key, and it says `miss: next`")
		case len(d.rows) == 0:
			q.refuseAt(route, "its table has no row for the key", cmp.Or(route.table.faulty, route.missed))
			return true
		}
	}
	q.apply(route)
	return true
}

func (q *query) refuseAt(route *route, reason string, refusal *wire.Error) {
	q.decision.Route, q.decision.Refusal = route.Name, refusal
	if q.why != nil {
		q.explain("route %s matches, but %s", route.Name, reason)
	}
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
	d.route = route
	first := len(d.Candidates)
	if route.table != nil {
		d.rewrite = q.table.rewrites[d.rows[0].Target]
		if route.FollowRedirects {
			d.row = stableHash([]byte(q.table.names[d.rows[0].Target].Name))
		}
		for _, row := range d.rows {
			if len(d.Candidates) > route.width {
				break
			}
			q.rewrite = q.table.rewrites[row.Target]
			q.addTarget(q.table.targets[row.Target])
		}
	}
	for _, target := range route.targets {
		q.addTarget(target)
	}
	if d.ask != nil {
		d.ask.named = slices.Clone(d.Candidates[first:])
	}
	if len(d.Candidates) == 0 && q.Host != nil && q.passToMates("none of the route's servers can pass the request on") {
		return
	}
	switch {
	case len(d.Candidates) == 0:
		d.Refusal = route.noCandidate
	case len(d.Candidates) > route.width:
		d.Refusal = route.tooWide
	default:
		d.Follow = route.FollowRedirects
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

func (q *query) addCandidate(node *Node) { q.addWithOverride(override{node: node, rewrite: q.rewrite}) }

func (q *query) addWithOverride(own override) {
	d, node := q.decision, own.node
	if reason := q.exclusion(node); reason != eligible {
		if q.why != nil {
			q.explain("%s is left out: it %s", node.server.Identity, reason)
		}
		return
	}
	if d.isCandidate(node) {
		return
	}
	if own.rewrite != nil || own.addressed {
		d.overrides = append(d.overrides, own)
	}
	// Sending the same bytes on the same link again gains nothing, and would shorten the first attempt's timeout.
	if earlier := d.sameDelivery(node); earlier != nil {
		if q.why != nil {
			q.explain("%s is left out: %s already gets the same request for %s",
				node.server.Identity, node.hop.server.Identity, earlier.server.Identity)
		}
		return
	}
	if q.why != nil && d.Action != Redirect && node.link() == nil {
		q.explain("%s is a candidate, but %s", node.server.Identity, node.whyUnreachable())
	}
	d.Candidates = append(d.Candidates, node)
}
