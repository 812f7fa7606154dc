package routing

import (
	"slices"
	"sync/atomic"

	"github.com/secant-dra/secant/wire"
)

// Server is what the configuration says of a peer or backend.
type Server struct {
	Identity wire.Identity
	Realm    wire.Realm    // may be empty
	Via      wire.Identity // the agent in front of it, if any
	URI      string        // for Redirect-Host
	Dialled  bool          // we connect to it
	Mate     bool          // it is an agent that takes the requests whose server we cannot reach
	Sessions Sessions
	// Origins are the other hosts that it may speak for.
	Origins []wire.Pattern
	// Serves is set for a backend alone, and reports whether one of its roles serves the request.
	Serves func(*wire.Request) bool
}

// Link is an open peer or backend.
type Link interface {
	// Usable reports whether requests may be sent now.
	Usable() bool
	// Draining reports whether it is unusable because an operator has drained it.
	Draining() bool
}

// Status is what a peer or backend said of itself when its link opened.
type Status struct {
	Origin       wire.Origin
	Applications []wire.Application
	Link         Link // nil once the link has closed
}

// Node is a peer or backend that requests can be routed to.
type Node struct {
	server Server
	// hop is the node whose link carries its requests: itself, or the agent in front of it.
	hop *Node
	// named is set if the configuration names the node. It then stays in the directory when its link closes.
	named bool
	// pinned is set if a group, a route or a table's row refers to the node. That too keeps it in the directory, even
	// if a wildcard admitted it first. The directory's mutex guards it.
	pinned bool
	status atomic.Pointer[Status] // nil until it is first seen
}

func newNode(server Server, named bool) *Node {
	node := &Node{server: server, named: named}
	node.hop = node
	return node
}

// Origin returns the node's name and realm, as the node spells them if its link has ever opened.
func (n *Node) Origin() wire.Origin {
	if status := n.status.Load(); status != nil {
		return status.Origin
	}
	if n.server.Realm == "" {
		return wire.Origin{Host: n.server.Identity, Realm: n.server.Identity.Parent()}
	}
	return wire.Origin{Host: n.server.Identity, Realm: n.server.Realm}
}

// URI returns the node's DiameterURI.
func (n *Node) URI() string { return n.server.URI }

// link returns the link that requests for the node can take now, or nil.
func (n *Node) link() Link {
	if status := n.hop.status.Load(); status != nil && status.Link != nil && status.Link.Usable() {
		return status.Link
	}
	return nil
}

func (n *Node) isReachable() bool { return n.link() != nil }

// Draining reports whether the link that would carry the node's requests is open, but drained.
func (n *Node) Draining() bool {
	status := n.hop.status.Load()
	return status != nil && status.Link != nil && status.Link.Draining()
}

// whyUnreachable is for a node that has no usable link.
func (n *Node) whyUnreachable() string {
	if n.Draining() {
		return "it is draining"
	}
	return "its link is down"
}

func (n *Node) isBackend() bool { return n.server.Serves != nil }

// supports counts a peer that was never seen as having every application.
func (n *Node) supports(application wire.Application) bool {
	status := n.status.Load()
	if status == nil || application == wire.AppBase {
		return true
	}
	return slices.Contains(status.Applications, application) || slices.Contains(status.Applications, wire.AppRelay)
}

// relays reports whether the node advertised the Relay application.
func (n *Node) relays() bool {
	status := n.status.Load()
	return status != nil && slices.Contains(status.Applications, wire.AppRelay)
}

// onlyRelays reports whether the node advertised Relay and nothing else, and so answers no request itself.
func (n *Node) onlyRelays() bool { return n.relays() && len(n.status.Load().Applications) == 1 }

// realms returns the realms that the node is listed under, in lower case.
func (n *Node) realms() []wire.Realm {
	realms := []wire.Realm{n.Origin().Realm.Fold()}
	if configured := n.server.Realm.Fold(); configured != "" && configured != realms[0] {
		realms = append(realms, configured)
	}
	return realms
}
