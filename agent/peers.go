package agent

import (
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/wire"
)

// Peers describes, in order of identity, every peer that the configuration names, and every other
// that has a link or is not enabled.
func (a *Agent) Peers() []peers.Status { return a.manager.Peers() }

// SetPeerMode enables, drains or disables a peer, until the next call or a restart. It does not wait
// for requests in flight. The error for an identity that no entry matches is peers.ErrUnknownPeer.
func (a *Agent) SetPeerMode(identity wire.Identity, mode peers.Mode) error {
	return a.manager.SetMode(identity, mode)
}
