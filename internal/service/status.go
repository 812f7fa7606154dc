package service

import (
	"time"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/internal/service/admin"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/wire"
)

// Status reads the agent's state. While it starts, there are no peers, tables or backends yet.
func (s *Service) Status() api.Status {
	running, plan := s.Agent(), s.config.Load().Plan
	var traffic observe.Traffic
	if running != nil {
		plan, traffic = running.Plan(), running.Traffic()
	}
	outline, sums, draining := plan.Outline(), sum(traffic), s.draining.Load()
	status := api.Status{
		Identity: outline.Origin.Host, Realm: outline.Origin.Realm, Version: s.options.Version,
		Started: s.started, Now: time.Now(), Ready: running != nil && !draining, Draining: draining,
		Reload: *s.lastReload.Load(), Totals: sums.totals, Policies: append([]policy.Count{}, outline.Policies...),
		Peers: []api.Peer{}, Routes: []api.Route{}, Tables: []api.Table{}, Backends: []api.Backend{}, Stores: []api.Store{},
	}
	for _, route := range outline.Routes {
		status.Routes = append(status.Routes, api.Route{Name: route.Name, Action: string(route.Action), Hits: sums.hits[route.Name]})
	}
	if running == nil {
		return status
	}
	for _, peer := range running.Peers() {
		status.Peers = append(status.Peers, describePeer(peer, sums.loads[peer.Identity.Fold()]))
	}
	for _, set := range running.Tables() {
		description := set.Describe()
		status.Tables = append(status.Tables, api.Table{
			Name: description.Name, Kind: string(outline.Tables[description.Name].Kind), Rows: description.Count, Dataset: description,
		})
	}
	for _, each := range outline.Backends {
		status.Backends = append(status.Backends, describeBackend(running, each, sums.loads[each.Identity.Fold()]))
	}
	status.Stores = describeStores(running, outline)
	return status
}

func describePeer(from peers.Status, load api.Load) api.Peer {
	peer := api.Peer{
		Identity: from.Identity, Realm: from.Realm, Entry: from.Entry, Via: from.Via, Mate: from.Mate, Role: api.RoleClient,
		State: string(from.State), Mode: string(from.Mode), Since: from.Since, Address: from.Address, Transport: from.Transport,
		Applications: []string{}, LinksOpened: from.LinksOpened, QueuedBytes: from.QueuedBytes, Load: load,
	}
	if from.Dialled || from.Via != "" {
		peer.Role = api.RoleServer
	}
	for _, application := range from.Applications {
		peer.Applications = append(peer.Applications, application.String())
	}
	if from.LastCause != "" {
		peer.LastClose = &api.Closing{At: from.LastCauseAt, Cause: from.LastCause, Detail: from.LastDetail}
	}
	return peer
}

func describeBackend(running *agent.Agent, from agent.BackendOptions, load api.Load) api.Backend {
	backend := api.Backend{Identity: from.Identity, Realm: from.Realm, Kind: from.Kind, Store: "memory", Datasets: []dataset.Description{}, Load: load}
	for _, set := range admin.SetsOf(running.Backend(from.Identity)) {
		description := set.Describe()
		if backend.Datasets = append(backend.Datasets, description); description.Durable {
			backend.Store = "durable"
		}
	}
	return backend
}

// sums are the traffic's counts, added up.
type sums struct {
	totals api.Totals
	hits   map[string]uint64
	loads  map[wire.Identity]api.Load // by folded identity
}

func sum(traffic observe.Traffic) sums {
	s := sums{hits: map[string]uint64{}, loads: map[wire.Identity]api.Load{}}
	var latency observe.Histogram
	for _, peer := range traffic.Peers {
		var load api.Load
		for _, flow := range peer.AsClient {
			add(&load.AsClient, flow)
			add(&s.totals.Counts, flow)
			latency.Add(flow.Latency)
			s.hits[flow.Route] += flow.Requests
		}
		for _, flow := range peer.AsServer {
			add(&load.AsServer, flow)
		}
		s.loads[wire.Identity(peer.Name)] = load
	}
	for _, queue := range traffic.Queues {
		load := s.loads[queue.Identity.Fold()]
		load.Pending += queue.Pending
		load.InFlight += queue.InFlight
		s.loads[queue.Identity.Fold()] = load
	}
	s.totals.Latency = api.Histogram{Counts: latency.Counts[:], Sum: latency.Sum.Seconds()}
	for _, bound := range observe.LatencyBounds {
		s.totals.Latency.Bounds = append(s.totals.Latency.Bounds, bound.Seconds())
	}
	return s
}

func add(counts *api.Counts, flow observe.Flow) {
	counts.Requests += flow.Requests
	for outcome, count := range flow.Answers {
		counts.Answers += count
		if observe.ClassOf(outcome.Result) == observe.Failed {
			counts.Errors += count
		}
	}
}
