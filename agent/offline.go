package agent

import (
	"cmp"
	"slices"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// OfflineExplainer explains requests under a plan that is not running. It is not safe for concurrent use.
type OfflineExplainer struct{ plan *Plan }

// NewOfflineExplainer takes the plan for itself, as Start does. It opens no socket and no store.
func NewOfflineExplainer(plan *Plan) *OfflineExplainer { return &OfflineExplainer{plan} }

// Origin returns the agent's own name and realm.
func (r *OfflineExplainer) Origin() wire.Origin { return r.plan.options.origin() }

// assumedLink stands for a link that would be open.
type assumedLink struct{}

func (assumedLink) Usable() bool { return true }

// Explain is Agent.Explain as if every server that the plan names were up.
func (r *OfflineExplainer) Explain(frame wire.Frame, from wire.Identity) Explanation {
	router := r.plan.router
	var visitors []wire.Identity
	why := r.plan.explain(frame, from, false, func(request *wire.Request, why *Explanation) {
		for origin, server := range router.Named() {
			if server.Via == "" {
				r.open(origin, request)
			}
		}
		why.notef("no link is open, so every configured server is assumed to be up and to support the application; only those named in `via` are assumed to relay")
		if r.visit(why.Peer, request) {
			visitors = append(visitors, why.Peer)
		}
		if host := wire.Identity(request.DestinationHost()); r.visit(host, request) {
			visitors = append(visitors, host)
			why.notef("the Destination-Host %q is assumed to be connected, since a wildcard under `peers` admits it", host)
		}
	})
	for _, visitor := range visitors {
		router.Closed(visitor, assumedLink{})
	}
	wildcards := slices.ContainsFunc(r.plan.options.Peers, func(entry peers.Entry) bool { return entry.Identity.IsWildcard() })
	if wildcards && why.Route == "" && len(why.Reasons) > 0 && (why.Result == wire.UnableToDeliver || why.Result == wire.RealmNotServed) {
		why.notef("a peer that only a wildcard admits is unknown until it connects, and might then take the request")
	}
	if why.Key != "" && r.plan.options.Store != (store.Setting{}) {
		why.notef("rows that were changed through the API are not seen: only a running agent has them")
	}
	return why
}

// visit opens a link to a host that only a wildcard admits, and reports whether it is one.
func (r *OfflineExplainer) visit(host wire.Identity, request *wire.Request) bool {
	entry := r.plan.peerOptions().EntryFor(host)
	if host == "" || entry == nil || entry.Via != "" || host.Equal(r.Origin().Host) || r.plan.router.Reachable(host) {
		return false
	}
	r.open(wire.Origin{Host: host, Realm: cmp.Or(entry.Realm, host.Parent())}, request)
	return true
}

func (r *OfflineExplainer) open(origin wire.Origin, request *wire.Request) {
	applications := []wire.Application{request.Frame.Application()}
	if hosted := r.plan.backend(origin.Host); hosted != nil {
		applications = hosted.applications()
	} else if slices.ContainsFunc(r.plan.options.Peers, func(entry peers.Entry) bool { return entry.Via.Equal(origin.Host) }) {
		applications = []wire.Application{wire.AppRelay}
	}
	r.plan.router.Opened(routing.Status{Origin: origin, Applications: applications, Link: assumedLink{}})
}
