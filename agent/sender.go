package agent

import (
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/wire"
)

// trustedSender returns the part of a request's claimed origin that this endpoint may speak for.
func (p *endpoint) trustedSender(request *wire.Request) backend.Sender {
	p.admitting.RLock()
	defer p.admitting.RUnlock()
	if p.entry == nil {
		sender := allowedClaim(request, p.origin, nil)
		sender.Kind = p.kind
		return sender
	}
	sender := allowedClaim(request, wire.Origin{Host: p.origin.Host, Realm: p.entry.Realm}, p.entry.Origins)
	if !p.entry.Mate || sender.Host == "" {
		return sender
	}
	// A mate relays any claim of a peer without `origins`. So the link on which it got the request
	// is held to what it could claim here.
	link := linkAtMate(request)
	entry := p.agent.plan.Load().entryFor(link)
	if entry == nil {
		entry = &peers.Entry{}
	}
	return allowedClaim(request, wire.Origin{Host: link, Realm: entry.Realm}, entry.Origins)
}

// allowedClaim returns what a link with this name, configured realm and `origins` may claim.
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

// linkAtMate reads the Route-Record that the mate added. In a backend's copy, ours follows it.
func linkAtMate(request *wire.Request) wire.Identity {
	var mates, ours []byte
	for avp := range request.Frame.AVPs().All() {
		if avp.ID() == wire.RouteRecord {
			mates, ours = ours, avp.Data()
		}
	}
	return wire.Identity(mates)
}
