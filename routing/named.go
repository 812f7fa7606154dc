package routing

import (
	"iter"

	"github.com/secant-dra/secant/wire"
)

// Named yields each peer and backend that the configuration or a table names, with what it says of them.
func (r *Router) Named() iter.Seq2[wire.Origin, Server] {
	return func(yield func(wire.Origin, Server) bool) {
		for node := range r.nodes.all() {
			if node.named && !yield(node.Origin(), node.server) {
				return
			}
		}
	}
}

// Reachable reports whether a request can be sent to this peer or backend now.
func (r *Router) Reachable(identity wire.Identity) bool {
	node := r.peer([]byte(identity))
	return node != nil && node.link() != nil
}
