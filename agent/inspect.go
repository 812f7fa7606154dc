package agent

import (
	"cmp"
	"maps"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Outline is what a plan holds, by name.
type Outline struct {
	Origin     wire.Origin
	Dictionary *codec.Dictionary
	Routes     []routing.Route // with the default name and action filled in
	Tables     map[string]routing.Table
	Policies   []policy.Count
	Backends   []BackendOptions // with the default realm filled in
}

// Plan returns the plan that is in effect.
func (a *Agent) Plan() *Plan { return a.plan.Load() }

// Outline describes the plan. It is quick, whatever the size of the tables.
func (p *Plan) Outline() Outline {
	outline := Outline{
		Origin: p.options.origin(), Dictionary: p.dictionary, Tables: maps.Clone(p.options.Tables), Policies: p.policies.Counts(),
	}
	for i, name := range p.router.RouteNames() {
		route := p.options.Routes[i]
		route.Name, route.Action = name, cmp.Or(route.Action, routing.Relay)
		outline.Routes = append(outline.Routes, route)
	}
	for _, each := range p.backends {
		outline.Backends = append(outline.Backends,
			BackendOptions{Kind: each.kind, Identity: each.origin.Host, Realm: each.origin.Realm, Options: each.options})
	}
	return outline
}

// Backend returns the running backend with this identity, or nil.
func (a *Agent) Backend(identity wire.Identity) backend.Backend {
	for _, running := range a.backends {
		if running.endpoint.origin.Host.Equal(identity) {
			return running.backend
		}
	}
	return nil
}
