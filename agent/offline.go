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

// NewOfflineExplainer takes over the plan, as Start does. It opens no socket and no store.
func NewOfflineExplainer(plan *Plan) *OfflineExplainer { return &OfflineExplainer{plan} }

// Origin returns the agent's own name and realm.
func (e *OfflineExplainer) Origin() wire.Origin { return e.plan.options.origin() }

// assumedLink stands for a link that would be open.
type assumedLink struct{}

func (assumedLink) Usable() bool { return true }

// Explain is Agent.Explain as if every server that the plan names were up.
func (e *OfflineExplainer) Explain(frame wire.Frame, from wire.Identity) Explanation {
	router := e.plan.router
	var connected []wire.Identity
	why := new(recorder)
	why.beforeRouting = func(request *wire.Request) {
		for origin, server := range router.Named() {
			if server.Via == "" {
				e.open(origin, request)
			}
		}
		why.notef("no link is open, so every configured server is assumed to be up and to support the application; " +
			"only those named in `via` are assumed to relay")
		if e.assumeConnected(why.Peer, request) {
			connected = append(connected, why.Peer)
		}
		if host := wire.Identity(request.DestinationHost()); e.assumeConnected(host, request) {
			connected = append(connected, host)
			why.notef("the Destination-Host %q is assumed to be connected, since a wildcard under `peers` admits it", host)
		}
	}
	e.plan.explain(frame, from, false, why)
	for _, host := range connected {
		router.Closed(host, assumedLink{})
	}
	wildcards := slices.ContainsFunc(e.plan.options.Peers, func(entry peers.Entry) bool { return entry.Identity.IsWildcard() })
	unroutable := why.Result == wire.UnableToDeliver || why.Result == wire.RealmNotServed
	if wildcards && unroutable && why.Route == "" && len(why.Reasons) > 0 {
		why.notef("a peer that only a wildcard admits is unknown until it connects, and might then take the request")
	}
	if why.Key != "" && e.plan.options.Store != (store.Setting{}) {
		why.notef("rows that were changed through the API are not seen: only a running agent has them")
	}
	return why.Explanation
}

// assumeConnected opens a link to a host that only a wildcard admits, and reports whether it did.
func (e *OfflineExplainer) assumeConnected(host wire.Identity, request *wire.Request) bool {
	entry := e.plan.entryFor(host)
	if host == "" || entry == nil || entry.Via != "" || host.Equal(e.Origin().Host) || e.plan.router.Reachable(host) {
		return false
	}
	e.open(wire.Origin{Host: host, Realm: cmp.Or(entry.Realm, host.Parent())}, request)
	return true
}

func (e *OfflineExplainer) open(origin wire.Origin, request *wire.Request) {
	applications := []wire.Application{request.Frame.Application()}
	if hosted := e.plan.backend(origin.Host); hosted != nil {
		applications = hosted.applications()
	} else if slices.ContainsFunc(e.plan.options.Peers, func(entry peers.Entry) bool { return entry.Via.Equal(origin.Host) }) {
		applications = []wire.Application{wire.AppRelay}
	}
	e.plan.router.Opened(routing.Status{Origin: origin, Applications: applications, Link: assumedLink{}})
}
