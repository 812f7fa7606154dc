package cluster

import (
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// IDs names a backend's requests. Nodes that share a store share an Origin-Host too, and must not use
// each other's ids.
type IDs struct {
	source *codec.Source
	node   string // empty unless the store is shared
}

// NewIDs returns the ids of the backend origin, on the node agent.
func NewIDs(records *store.Store, origin, agent wire.Origin) IDs {
	ids := IDs{source: codec.NewSource(origin)}
	if records.Shared() {
		ids.node = ";" + string(agent.Host)
	}
	return ids
}

// Envelope has the node's name as the optional part of its Session-Id (RFC 6733 section 8.8).
func (i IDs) Envelope(realm wire.Realm, host wire.Identity) codec.Envelope {
	envelope := i.source.Envelope(realm, host)
	envelope.SessionID += i.node
	return envelope
}

// EndToEnd returns the id of a request that has this number from the store, which is the one counter
// that all nodes have. Without a number, or other nodes, the id is the node's own.
func (i IDs) EndToEnd(sequence uint64) wire.EndToEnd {
	if id := wire.EndToEnd(sequence); id != 0 && i.node != "" {
		return id
	}
	return i.source.EndToEnd()
}
