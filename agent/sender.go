package agent

import (
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/wire"
)

// trustedSender returns the part of a request's claimed origin that this endpoint may speak for.
func (e *endpoint) trustedSender(request *wire.Request) backend.Sender {
	e.admitting.RLock()
	defer e.admitting.RUnlock()
	if e.entry == nil {
		sender := allowedClaim(request, e.origin, nil)
		sender.Kind = e.kind
		return sender
	}
	sender := allowedClaim(request, wire.Origin{Host: e.origin.Host, Realm: e.entry.Realm}, e.entry.Origins)
	if !e.entry.Mate || sender.Host == "" {
		return sender
	}
	// A mate relays whatever a peer without `origins` claims. So check the claim as if the mate's peer were ours.
	link := linkAtMate(request)
	entry := e.agent.plan.Load().entryFor(link)
	if entry == nil {
		entry = &peers.Entry{}
	}
	return allowedClaim(request, wire.Origin{Host: link, Realm: entry.Realm}, entry.Origins)
}

// allowedClaim returns the part of the claim that a link with this name, configured realm and `origins` may make.
func allowedClaim(request *wire.Request, link wire.Origin, origins []wire.Pattern) (sender backend.Sender) {
	switch claimed := request.OriginHost(); {
	case wire.EqualFold(claimed, link.Host):
		sender.Host = link.Host
	case wire.MatchesAny(origins, claimed):
		sender.Host = wire.Identity(claimed)
	}
	if sender.Host == "" {
		return sender
	}
	if realm := wire.Realm(request.OriginRealm()); sender.Host.Under(realm) || realm.Equal(link.Realm) {
		sender.Realm = realm
	}
	return sender
}

// linkAtMate returns the peer from which the mate got the request. That is the last Route-Record but one, since
// ours follows it in a backend's copy.
func linkAtMate(request *wire.Request) wire.Identity {
	var mates, ours []byte
	for avp := range request.Frame.AVPs().All() {
		if avp.ID() == wire.RouteRecord {
			mates, ours = ours, avp.Data()
		}
	}
	return wire.Identity(mates)
}
