package observe

import (
	"maps"
	"slices"
	"time"

	"github.com/secant-dra/secant/wire"
)

// Peer is a snapshot of one peer's counts.
type Peer struct {
	// Name is its identity in lower case, or its entry's pattern if MaxUnnamedPeers had been reached, or Departed.
	Name string
	// AsClient holds the requests that it sent us, and AsServer those that we sent it.
	AsClient, AsServer []Flow
	Failovers          uint64
	Failures           map[Failure]uint64
	LastTimeout        time.Time // zero if no request to it has timed out
}

// Flow is a snapshot of the counts of one command on one route.
type Flow struct {
	Application wire.Application
	Command     wire.Command
	Other       bool   // it stands for all commands past maxCommands
	Route       string // empty if none decided
	Requests    uint64
	Answers     map[Outcome]uint64
	Latency     Histogram
}

// Read returns the counts of every peer and backend that has had a link, by name.
func (c *Counters) Read() []Peer {
	c.mutex.Lock()
	defer c.mutex.Unlock() // or a peer that departs meanwhile could be counted twice
	var peers []Peer
	for _, name := range slices.Sorted(maps.Keys(c.peers)) {
		live := c.peers[name]
		peer := Peer{
			Name: name, AsClient: live.AsClient.read(), AsServer: live.AsServer.read(),
			Failovers: live.Failovers.Load(), Failures: map[Failure]uint64{},
		}
		if at := live.lastTimeout.Load(); at != 0 {
			peer.LastTimeout = time.Unix(0, at)
		}
		for _, failure := range live.failures.all() {
			peer.Failures[failure.key] = failure.value.Load()
		}
		peers = append(peers, peer)
	}
	return peers
}

func (f *Flows) read() (flows []Flow) {
	add := func(flow Flow, routes *appendList[string, FlowCounters]) {
		for _, route := range routes.all() {
			// Answers are read first, so that they never outnumber the requests.
			flow.Route, flow.Answers, flow.Latency = route.key, map[Outcome]uint64{}, route.value.latency.read()
			for _, result := range route.value.results.all() {
				flow.Answers[result.key] = result.value.Load()
			}
			flow.Requests = route.value.Requests.Load()
			flows = append(flows, flow)
		}
	}
	for _, command := range f.commands.all() {
		add(Flow{Application: command.key.application, Command: command.key.code}, command.value)
	}
	add(Flow{Other: true}, &f.others)
	return flows
}

// Queue counts the unanswered requests of one open link or backend.
type Queue struct {
	Identity wire.Identity
	Name     string // as in Peer
	Pending  int    // requests that await its answers
	InFlight int    // its own requests that await ours
}

// Traffic is a snapshot of all of an agent's counts.
type Traffic struct {
	Peers  []Peer
	Queues []Queue
	// Answers that were dropped: late ones had been failed over or timed out, and stray ones match no request.
	LateAnswers, StrayAnswers uint64
}

// RouteHits returns how many requests each route has decided.
func (t Traffic) RouteHits() map[string]uint64 {
	hits := map[string]uint64{}
	for _, peer := range t.Peers {
		for _, flow := range peer.AsClient {
			hits[flow.Route] += flow.Requests
		}
	}
	return hits
}
