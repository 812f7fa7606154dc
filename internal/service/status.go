package service

import (
	"slices"
	"time"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/internal/service/admin"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/service/telemetry"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/wire"
)

// state reads the agent, for the metrics and for Status. While it starts, it has no peers, tables or backends yet.
func (s *Service) state() telemetry.State {
	running, plan := s.Agent(), s.config.Load().Plan
	if running != nil {
		plan = running.Plan()
	}
	outline, draining := plan.Outline(), s.draining.Load()
	state := telemetry.State{
		Origin: outline.Origin, Version: s.version, Started: s.started, Draining: draining,
		Ready: running != nil && !draining && running.Ready(), Reload: *s.lastReload.Load(), Policies: outline.Policies,
	}
	if s.options.LogOutput != nil {
		state.DroppedLogLines = s.options.LogOutput.Dropped()
	}
	for _, route := range outline.Routes {
		state.Routes = append(state.Routes, telemetry.Route{Name: route.Name, Action: string(route.Action)})
	}
	if running == nil {
		return state
	}
	state.Peers = running.Peers()
	for _, set := range running.Tables() {
		rows := set.Describe()
		state.Tables = append(state.Tables, telemetry.Table{Description: rows, Kind: string(outline.Tables[rows.Name].Kind)})
		if sourced, has := set.(dataset.Sourced); has {
			state.Sources = append(state.Sources, sourcesOf(rows.Name, sourced)...)
		}
	}
	// The tables' store is left out if there is neither a table nor a `store` key.
	if health := running.TablesHealth(); len(outline.Tables) > 0 || health.Driver != store.Memory {
		state.Stores = append(state.Stores, telemetry.Store{Name: api.TablesStore, Health: health})
	}
	for _, each := range outline.Backends {
		backend := telemetry.Backend{Identity: each.Identity, Realm: each.Realm, Kind: each.Kind}
		hosted := running.Backend(each.Identity)
		backend.IsUnopened = agent.IsUnopened(hosted)
		for _, set := range admin.SetsOf(hosted) {
			backend.Datasets = append(backend.Datasets, set.Describe())
		}
		if keeper, has := hosted.(dataset.SessionKeeper); has {
			backend.Sessions = new(keeper.SessionHealth())
		}
		if holder, has := hosted.(observe.BacklogHolder); has {
			backend.Backlogs = holder.Backlogs()
		}
		state.Backends = append(state.Backends, backend)
		if owner, has := hosted.(store.Owner); has {
			state.Stores = append(state.Stores, telemetry.Store{Name: string(each.Identity), Health: owner.StoreHealth()})
		}
		if sourced, has := hosted.(dataset.Sourced); has {
			state.Sources = append(state.Sources, sourcesOf(string(each.Identity), sourced)...)
		}
	}
	return state
}

func sourcesOf(owner string, sourced dataset.Sourced) []telemetry.RecordSource {
	return convert(sourced.Sources(), func(source dataset.Source) telemetry.RecordSource {
		return telemetry.RecordSource{Owner: owner, Source: source}
	})
}

// Status returns the agent's state and counts in the admin API's form.
func (s *Service) Status() api.Status {
	var traffic observe.Traffic
	if running := s.Agent(); running != nil {
		traffic = running.Traffic()
	}
	state, sums, hits := s.state(), sumTraffic(traffic), traffic.RouteHits()
	return api.Status{
		Identity: state.Origin.Host, Realm: state.Origin.Realm, Version: state.Version,
		Started: state.Started, Now: time.Now(), Ready: state.Ready, Draining: state.Draining,
		Reload: api.LastReload(state.Reload), Totals: sums.totals, Policies: append([]policy.Count{}, state.Policies...),
		Routes: convert(state.Routes, func(route telemetry.Route) api.Route {
			return api.Route{Name: route.Name, Action: route.Action, Hits: hits[route.Name]}
		}),
		Tables: convert(state.Tables, func(table telemetry.Table) api.Table {
			return api.Table{Name: table.Name, Kind: table.Kind, Rows: table.Count, Dataset: table.Description}
		}),
		Peers:    convert(state.Peers, sums.describePeer),
		Backends: convert(state.Backends, sums.describeBackend),
		Stores:   convert(state.Stores, describeStore),
		Sources:  convert(state.Sources, func(source telemetry.RecordSource) api.Source { return api.Source(source) }),
	}
}

// convert never returns nil, since the API's lists are never null.
func convert[From, To any](items []From, to func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = to(item)
	}
	return converted
}

func (s trafficSums) describePeer(from peers.Status) api.Peer {
	peer := api.Peer{
		Identity: from.Identity, Realm: from.Realm, Entry: from.Entry, Via: from.Via, Mate: from.Mate, Role: telemetry.Role(from),
		State: string(from.State), Mode: string(from.Mode), Since: from.Since, Address: from.Address, Transport: from.Transport,
		Applications: convert(from.Applications, wire.Application.String),
		LinksOpened:  from.LinksOpened, QueuedBytes: from.QueuedBytes, Load: s.loads[from.Identity.Fold()],
	}
	if from.LastCause != "" {
		peer.LastClose = &api.Closing{At: from.LastCauseAt, Cause: from.LastCause, Detail: from.LastDetail}
	}
	if from.FirstCause != "" {
		peer.FirstClose = &api.Closing{At: from.FirstCauseAt, Cause: from.FirstCause, Detail: from.FirstDetail}
	}
	return peer
}

func (s trafficSums) describeBackend(from telemetry.Backend) api.Backend {
	backend := api.Backend{
		Identity: from.Identity, Realm: from.Realm, Kind: from.Kind, Store: "memory", Sessions: from.Sessions,
		Datasets: append([]dataset.Description{}, from.Datasets...), Load: s.loads[from.Identity.Fold()],
	}
	if from.IsUnopened || slices.ContainsFunc(from.Datasets, func(set dataset.Description) bool { return set.Durable }) {
		backend.Store = "durable"
	}
	return backend
}

func describeStore(from telemetry.Store) api.Store {
	to := api.Store{Name: from.Name, Driver: string(from.Driver), State: string(from.State), Since: from.Since, Cause: from.Cause}
	if from.Driver == store.Etcd {
		to.Etcd = &api.Etcd{
			Revision: from.Revision, Bytes: from.Bytes, QuotaBytes: from.QuotaBytes,
			StaleReads: from.StaleReads, RefusedReads: from.RefusedReads, RefusedWrites: from.RefusedWrites,
			Commits: from.Commits, Conflicts: from.Conflicts, Resyncs: from.Reloads,
		}
	}
	return to
}

// timingOutFor is how long a server is shown as timing out after a request to it has.
const timingOutFor = 30 * time.Second

// trafficSums holds the traffic's counts, added up in all and for each peer.
type trafficSums struct {
	totals api.Totals
	loads  map[wire.Identity]api.Load // by folded identity
}

func sumTraffic(traffic observe.Traffic) trafficSums {
	s := trafficSums{loads: map[wire.Identity]api.Load{}}
	var latency observe.Histogram
	for _, peer := range traffic.Peers {
		load := api.Load{Timeouts: peer.Failures[observe.TimedOut], TimingOut: time.Since(peer.LastTimeout) < timingOutFor}
		for _, flow := range peer.AsClient {
			addFlow(&load.AsClient, flow)
			addFlow(&s.totals.Counts, flow)
			latency.Add(flow.Latency)
		}
		for _, flow := range peer.AsServer {
			addFlow(&load.AsServer, flow)
		}
		s.loads[wire.Identity(peer.Name)] = load
	}
	for _, queue := range traffic.Queues {
		load := s.loads[queue.Identity.Fold()]
		load.Pending += queue.Pending
		load.InFlight += queue.InFlight
		s.loads[queue.Identity.Fold()] = load
	}
	s.totals.Latency = api.Histogram{Bounds: observe.LatencyBoundsInSeconds(), Counts: latency.Counts[:], Sum: latency.Sum.Seconds()}
	return s
}

func addFlow(counts *api.Counts, flow observe.Flow) {
	counts.Requests += flow.Requests
	for outcome, count := range flow.Answers {
		counts.Answers += count
		if observe.ClassOf(outcome.Result) == observe.Failed {
			counts.Errors += count
		}
	}
}
