package routing

import (
	"slices"

	"github.com/secant-dra/secant/wire"
)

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
	if slices.Contains(d.Candidates, node) {
		return
	}
	if own.rewrite != nil || own.addressed {
		d.overrides = append(d.overrides, own)
	}
	for _, earlier := range d.Candidates {
		// Sending the same bytes on the same link again gains nothing, and would shorten the first attempt's timeout.
		if earlier.hop == node.hop && d.Destination(earlier) == d.Destination(node) {
			if q.why != nil {
				q.explain("%s is left out: %s already gets the same request for %s",
					node.server.Identity, node.hop.server.Identity, earlier.server.Identity)
			}
			return
		}
	}
	if q.why != nil && d.Action != Redirect && node.link() == nil {
		q.explain("%s is a candidate, but its link is down", node.server.Identity)
	}
	d.Candidates = append(d.Candidates, node)
}
