// Package observe records what the agent does: [Counters] for every request, a [Transaction] for each request
// that a [Watcher] asks for, and logs that a flood of events cannot fill ([LimitedLogger]).
package observe

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/wire"
)

// Limits on the labels that peers can create. Whatever exceeds a limit shares one counter.
const (
	MaxUnnamedPeers = 256 // peers that only a wildcard entry admits
	maxCommands     = 32  // for each peer and role
	maxResults      = 16  // for each flow

	// The departed peers together may have more.
	maxDepartedCommands = 8 * maxCommands
	maxDepartedResults  = 8 * maxResults
)

// PeerCounters count one peer's traffic. They outlast its links.
type PeerCounters struct {
	Name               string
	AsClient, AsServer Flows
	// Failovers counts the requests that went on to another server after this one was asked.
	Failovers   atomic.Uint64
	failures    appendList[Failure, atomic.Uint64]
	lastTimeout atomic.Int64 // in Unix nanoseconds

	// These need the mutex of Counters.
	users    int
	released uint64 // orders the peers by their last Release
}

// Failure counts a request that the peer could not be given, or did not answer.
func (p *PeerCounters) Failure(cause Failure) {
	p.failures.get(cause, unbounded).Add(1)
	if cause == TimedOut {
		p.lastTimeout.Store(time.Now().UnixNano())
	}
}

// Flows are a peer's traffic in one role.
type Flows struct {
	commands appendList[command, appendList[string, FlowCounters]]
	others   appendList[string, FlowCounters]
}

type command struct {
	application wire.Application
	code        wire.Command
}

// For returns the counters for requests like this one that take the route.
func (f *Flows) For(request wire.Frame, route string) *FlowCounters {
	return f.routesOf(command{request.Application(), request.Command()}, maxCommands).get(route, unbounded)
}

func (f *Flows) routesOf(key command, limit int) *appendList[string, FlowCounters] {
	if routes := f.commands.get(key, limit); routes != nil {
		return routes
	}
	return &f.others
}

// FlowCounters count the requests of one peer, role, command and route.
type FlowCounters struct {
	Requests atomic.Uint64
	results  appendList[Outcome, atomic.Uint64]
	latency  liveHistogram
}

// Outcome is a kind of answer. Result is zero for answers that have none, and for those past maxResults.
type Outcome struct {
	Result wire.Result
	Own    bool // the agent gave the answer itself
}

// Answered counts an answer.
func (f *FlowCounters) Answered(outcome Outcome, took time.Duration) {
	f.resultOf(outcome, maxResults).Add(1)
	f.latency.add(took)
}

func (f *FlowCounters) resultOf(outcome Outcome, limit int) *atomic.Uint64 {
	if outcome.Own {
		limit = unbounded // the agent's own results are few, and no peer can add to them
	}
	count := f.results.get(outcome, limit)
	if count == nil {
		count = f.results.get(Outcome{}, unbounded)
	}
	return count
}

// unbounded is the limit for a list whose keys no peer chooses.
const unbounded = 1 << 30

// appendList is a short list that is read without a lock. Searching it is faster than hashing the key.
type appendList[K comparable, V any] struct{ items atomic.Pointer[[]item[K, V]] }

type item[K comparable, V any] struct {
	key   K
	value *V
}

func (l *appendList[K, V]) all() []item[K, V] {
	if items := l.items.Load(); items != nil {
		return *items
	}
	return nil
}

// get returns the key's value, which it adds if need be. It returns nil if the list is full.
func (l *appendList[K, V]) get(key K, limit int) *V {
	for {
		current := l.items.Load()
		var items []item[K, V]
		if current != nil {
			items = *current
		}
		for i := range items {
			if items[i].key == key {
				return items[i].value
			}
		}
		if len(items) >= limit {
			return nil
		}
		longer := append(slices.Clip(items), item[K, V]{key, new(V)})
		l.items.CompareAndSwap(current, &longer)
	}
}

// latencyBounds are the upper bounds of a Histogram's buckets. The last bucket has none.
var latencyBounds = [...]time.Duration{
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2500 * time.Millisecond, 5 * time.Second,
}

// LatencyBoundsInSeconds returns the bounds of a Histogram's buckets as the API and the metrics give them.
func LatencyBoundsInSeconds() (bounds []float64) {
	for _, bound := range latencyBounds {
		bounds = append(bounds, bound.Seconds())
	}
	return bounds
}

// Histogram counts latencies. Its buckets are not cumulative.
type Histogram struct {
	Counts [len(latencyBounds) + 1]uint64
	Sum    time.Duration
}

// Add merges another histogram into this one.
func (h *Histogram) Add(other Histogram) {
	for i, count := range other.Counts {
		h.Counts[i] += count
	}
	h.Sum += other.Sum
}

type liveHistogram struct {
	counts [len(latencyBounds) + 1]atomic.Uint64
	sum    atomic.Int64
}

func (h *liveHistogram) add(took time.Duration) {
	bucket := 0
	for bucket < len(latencyBounds) && took > latencyBounds[bucket] {
		bucket++
	}
	h.counts[bucket].Add(1)
	h.sum.Add(int64(took))
}

func (h *liveHistogram) read() (read Histogram) {
	for i := range h.counts {
		read.Counts[i] = h.counts[i].Load()
	}
	read.Sum = time.Duration(h.sum.Load())
	return read
}
