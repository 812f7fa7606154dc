package agent

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Plan is a configuration that has been checked, with its files read. It can start or reload one agent.
type Plan struct {
	options     Options
	entries     peers.Entries
	dictionary  *codec.Dictionary
	credentials *transport.Credentials
	router      *routing.Router
	store       store.Plan
	policies    *policy.Set
	backends    []*plannedBackend
}

type plannedBackend struct {
	backend.Plan
	options backend.Options
	kind    string
	origin  wire.Origin
	roles   []backend.Role
}

// Summary counts what a plan holds.
type Summary struct {
	Peers    int `json:"peers"`
	Routes   int `json:"routes"`
	Tables   int `json:"tables"`
	Rows     int `json:"rows"`
	Backends int `json:"backends"`
}

// Load checks the options and reads the files that they name. It opens no socket and no store.
// The plan must not be used if an error was reported.
func Load(options Options, problems input.Problems) *Plan {
	plan := &Plan{options: options, entries: peers.NewEntries(options.Peers)}
	if options.Identity == "" {
		problems.Errorf("identity", "missing: expected this agent's host name, such as dra.example")
	}
	if options.Realm == "" {
		problems.Errorf("realm", "missing: expected this agent's realm, such as example")
	}
	options.Timers.check(problems.Under("timers"))
	options.Limits.check(problems.Under("limits"))
	// A file may set all five limits of links to zero, which stands for their defaults.
	plan.options.Limits.Limits = cmp.Or(options.Limits.Limits, peers.DefaultLimits())
	options.SCTP.Check(problems.Under("sctp"))
	plan.credentials = options.TLS.Load(plan.path, problems.Under("tls"))
	plan.peerOptions().Check(problems)
	plan.loadDictionaries(problems)
	for i, entry := range options.Backends {
		plan.loadBackend(entry, problems.Under("backends[%d]", i))
	}
	plan.router = routing.Load(options.Options, plan.routingSetting(), problems)
	// A fault elsewhere, such as a misspelt name, would make these warnings mislead.
	if problems.Errors() == 0 {
		plan.router.Warn(problems)
		plan.router.WarnOfUnscreened(policy.Denials(options.Policies), problems)
	}
	// Memory needs no warning here, since the API refuses a change that would not last.
	plan.store = options.Store.Load("tables", options.Etcd, input.Folder(options.Folder), problems)
	plan.checkStores(problems)
	plan.policies = policy.Load(options.Policies, policy.Setting{
		Agent: options.origin(), Dictionary: plan.dictionary, Path: plan.path, Routes: plan.router.RouteNames(),
		Backends: plan.peerOptions().Hosted,
	}, problems)
	return plan
}

func (p *Plan) peerOptions() peers.Options {
	o := &p.options
	options := peers.Options{
		Origin: o.origin(), Listen: o.Listen, Peers: o.Peers, Timers: o.Timers.Timers, Limits: o.Limits.Limits,
		Transport: transport.Settings{TLS: p.credentials, SCTP: o.SCTP}, HostIPAddress: o.HostIPAddress,
	}
	for _, hosted := range o.Backends {
		options.Hosted = append(options.Hosted, hosted.Identity)
	}
	return options
}

// Summary counts what the plan holds.
func (p *Plan) Summary() Summary {
	return Summary{
		Peers: len(p.options.Peers), Routes: len(p.options.Routes), Tables: len(p.options.Tables),
		Rows: p.router.Rows(), Backends: len(p.backends),
	}
}

func (p *Plan) path(name string) string { return input.Folder(p.options.Folder).Path(name) }

// loadDictionaries adds the files one by one, so that each bad one is reported.
func (p *Plan) loadDictionaries(problems input.Problems) {
	p.dictionary = codec.Standard()
	var good []string
	for i, name := range p.options.Dictionaries {
		dictionary, err := codec.Load(append(good, p.path(name))...)
		if err != nil {
			problems.Under("dictionaries[%d]", i).Errorf("", "%v", err)
			continue
		}
		p.dictionary, good = dictionary, append(good, p.path(name))
	}
	p.dictionary = p.dictionary.WithMaxDepth(p.options.Limits.AVPNesting)
}

func (p *Plan) loadBackend(entry BackendOptions, problems input.Problems) {
	origin := wire.Origin{Host: entry.Identity, Realm: cmp.Or(entry.Realm, entry.Identity.Parent(), p.options.Realm)}
	switch {
	case entry.Identity == "":
		problems.Errorf("identity", "missing: expected the backend's own host name, such as clf1.access.example")
	case entry.Identity.Equal(p.options.Identity):
		problems.Errorf("identity", "%q is the agent's identity: expected a name of the backend's own", entry.Identity)
	case p.backend(entry.Identity) != nil:
		problems.Errorf("identity", "%q already names a backend: expected a name of its own", entry.Identity)
	case slices.ContainsFunc(p.options.Peers, func(e peers.Entry) bool { return wire.EqualFold(e.Identity, entry.Identity) }):
		problems.Errorf("identity", "%q is also under `peers`: a backend needs no entry there", entry.Identity)
	}
	planned := &plannedBackend{options: entry.Options, kind: entry.Kind, origin: origin}
	p.backends = append(p.backends, planned)
	if entry.Options == nil {
		return // its kind is unknown, which the caller reports
	}
	before := problems.Errors()
	planned.Plan = entry.Options.Load(backend.Site{
		Origin: origin, Folder: p.options.Folder, Dictionary: p.dictionary, Problems: backend.Problems(problems),
	})
	if problems.Errors() == before {
		planned.roles = planned.Roles()
	}
}

func (p *Plan) backend(identity wire.Identity) *plannedBackend {
	for _, planned := range p.backends {
		if planned.origin.Host.Equal(identity) {
			return planned
		}
	}
	return nil
}

func (p *Plan) routingSetting() routing.Setting {
	setting := routing.Setting{
		Agent: p.options.origin(), Dictionary: p.dictionary, Path: p.path,
		FanoutWidth: p.options.Limits.FanoutWidth, RedirectCache: p.options.Limits.RedirectCache,
		Describe: func(identity wire.Identity) (routing.Server, bool) {
			entry := p.entryFor(identity)
			if entry == nil || identity.Equal(p.options.Identity) {
				return routing.Server{Identity: identity}, false
			}
			return peerServer(identity, entry), true
		},
	}
	for i, entry := range p.options.Peers {
		if !entry.Identity.IsWildcard() {
			setting.Servers = append(setting.Servers, peerServer(wire.Identity(entry.Identity), &p.options.Peers[i]))
			continue
		}
		if realm := cmp.Or(entry.Realm, wire.Realm(strings.TrimLeft(string(entry.Identity), "*."))); realm != "" {
			setting.Realms = append(setting.Realms, realm)
		}
		setting.Admitted = append(setting.Admitted, entry.Identity)
		if entry.Via != "" {
			setting.Remote = append(setting.Remote, entry.Identity)
		}
	}
	for _, planned := range p.backends {
		setting.Servers = append(setting.Servers, routing.Server{
			Identity: planned.origin.Host, Realm: planned.origin.Realm,
			URI: "aaa://" + string(planned.origin.Host), Serves: planned.serves, Sessions: planned.sessions(),
		})
	}
	return setting
}

func peerServer(identity wire.Identity, entry *peers.Entry) routing.Server {
	return routing.Server{
		Identity: identity, Realm: entry.Realm, Via: entry.Via, Mate: entry.Mate, Origins: entry.Origins,
		URI: entry.RedirectURI(identity), Dialled: len(entry.Connect) > 0,
	}
}

// serves runs a backend's own code on a link's reader, so it recovers from a panic. The request then goes to the
// backend, whose Serve can fail it properly.
func (b *plannedBackend) serves(request *wire.Request) (serves bool) {
	defer func() {
		if recover() != nil {
			serves = true
		}
	}()
	return slices.ContainsFunc(b.roles, func(role backend.Role) bool {
		return covers(role, request.Frame) && (role.Serves == nil || role.Serves(request))
	})
}

// sessions knows a CLF by its taking e2 subscriptions.
func (b *plannedBackend) sessions() routing.Sessions {
	planner, hasStore := b.Plan.(store.Planner)
	subscribes := func(role backend.Role) bool {
		return role.Application == wire.AppE2 && role.Command == wire.SubscribeNotifications
	}
	switch {
	case !hasStore || !slices.ContainsFunc(b.roles, subscribes):
		return routing.NoSessions
	case planner.StorePlan().Shared():
		return routing.SharedSessions
	default:
		return routing.OwnSessions
	}
}

func covers(role backend.Role, request wire.Frame) bool {
	return role.Application == request.Application() && role.Command == request.Command()
}

func (b *plannedBackend) applications() []wire.Application {
	var applications []wire.Application
	for _, role := range b.roles {
		if !slices.Contains(applications, role.Application) {
			applications = append(applications, role.Application)
		}
	}
	return applications
}

// checkStores reports stores that share keys in etcd, and etcd timeouts that outlast a request.
func (p *Plan) checkStores(problems input.Problems) {
	owners, plans := []string{"the tables"}, []store.Plan{p.store}
	for i, planned := range p.backends {
		planner, hasStore := planned.Plan.(store.Planner)
		if !hasStore {
			continue
		}
		plan, entry := planner.StorePlan(), problems.Under("backends[%d]", i)
		for j, earlier := range plans {
			if plan.Overlaps(earlier) {
				entry.Errorf("store",
					"shares its keys in etcd with %s: expected a prefix of its own, neither inside the other's nor around it", owners[j])
				break
			}
		}
		if answer := p.options.Timers.Answer; answer > 0 && plan.Timeout() >= answer {
			entry.Warnf("etcd.timeout", "is %s, so without a quorum requests time out before the backend can answer: "+
				"expected well under `timers.answer`, which is %s", plan.Timeout(), answer)
		}
		owners, plans = append(owners, "backend "+string(planned.origin.Host)), append(plans, plan)
	}
}

// Outline is what a plan holds, by name.
type Outline struct {
	Origin     wire.Origin
	Dictionary *codec.Dictionary
	Routes     []routing.Route // with the default name and action filled in
	Tables     map[string]routing.Table
	Policies   []policy.Count
	Backends   []BackendOptions // with the default realm filled in
}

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
