package observe

import (
	"sync"

	"github.com/secant-dra/secant/wire"
)

// Departed is the name under which the requests of removed peers and backends stay in the totals.
const Departed = ""

// Counters are the counts of an agent's traffic. The zero value is ready.
type Counters struct {
	mutex    sync.Mutex
	peers    map[string]*PeerCounters
	unnamed  map[*PeerCounters]bool
	releases uint64
}

// For returns the counters of a peer or backend, until Release. entry is the pattern that admitted it, if one did.
func (c *Counters) For(identity wire.Identity, entry wire.Pattern) *PeerCounters {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.peers == nil {
		c.peers, c.unnamed = map[string]*PeerCounters{}, map[*PeerCounters]bool{}
	}
	name := string(identity.Fold())
	switch {
	case !entry.IsWildcard():
		delete(c.unnamed, c.peers[name]) // a reload may have named it
	case c.peers[name] != nil:
	case len(c.unnamed) < MaxUnnamedPeers || c.freeSlot():
		c.unnamed[c.named(name)] = true
	default:
		name = string(entry)
	}
	counters := c.named(name)
	counters.users++
	return counters
}

func (c *Counters) named(name string) *PeerCounters {
	if c.peers[name] == nil {
		c.peers[name] = &PeerCounters{Name: name}
	}
	return c.peers[name]
}

// Release ends one use of the counters. They stay, so that a peer that comes back goes on where it was.
func (c *Counters) Release(counters *PeerCounters) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.releases++
	counters.users, counters.released = counters.users-1, c.releases
}

// freeSlot removes the unnamed peer that has been without a link for longest, if there is one.
func (c *Counters) freeSlot() bool {
	var oldest *PeerCounters
	for each := range c.unnamed {
		if each.users == 0 && (oldest == nil || each.released < oldest.released) {
			oldest = each
		}
	}
	if oldest != nil {
		c.remove(oldest)
	}
	return oldest != nil
}

// Prune removes the counters that are not in use, and whose peer or backend is no longer configured.
func (c *Counters) Prune(isConfigured func(wire.Identity) bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for name, each := range c.peers {
		if each.users == 0 && name != Departed && !isConfigured(wire.Identity(name)) {
			c.remove(each)
		}
	}
}

// remove keeps the peer's requests under Departed, since the totals over all peers must never fall.
func (c *Counters) remove(gone *PeerCounters) {
	delete(c.peers, gone.Name)
	delete(c.unnamed, gone)
	for _, flow := range gone.AsClient.read() {
		c.named(Departed).AsClient.add(flow)
	}
}

func (f *Flows) add(flow Flow) {
	routes := &f.others
	if !flow.Other {
		routes = f.routesOf(command{flow.Application, flow.Command}, maxDepartedCommands)
	}
	sum := routes.get(flow.Route, unbounded)
	sum.Requests.Add(flow.Requests)
	for outcome, count := range flow.Answers {
		sum.resultOf(outcome, maxDepartedResults).Add(count)
	}
	for i, count := range flow.Latency.Counts {
		sum.latency.counts[i].Add(count)
	}
	sum.latency.sum.Add(int64(flow.Latency.Sum))
}
