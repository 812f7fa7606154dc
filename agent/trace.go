package agent

import (
	"bytes"
	"slices"
	"sync"
	"time"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// Watch tells the watcher of the transactions that begin from now until stop is called.
func (a *Agent) Watch(watcher observe.Watcher) (stop func()) {
	a.setWatching(&watcher, true)
	return func() { a.setWatching(&watcher, false) }
}

func (a *Agent) setWatching(watcher *observe.Watcher, watching bool) {
	a.endpointsMutex.Lock()
	defer a.endpointsMutex.Unlock()
	var watchers []*observe.Watcher
	if current := a.watchers.Load(); current != nil {
		watchers = slices.DeleteFunc(slices.Clone(*current), func(each *observe.Watcher) bool { return each == watcher })
	}
	if watching {
		watchers = append(watchers, watcher)
	}
	a.watchers.Store(&watchers)
}

// Traffic returns the counts since the agent started, and what is waiting now.
func (a *Agent) Traffic() observe.Traffic {
	a.pruneCounters()
	traffic := observe.Traffic{Peers: a.counters.Read(), LateAnswers: a.lateAnswers.Load(), StrayAnswers: a.strayAnswers.Load()}
	a.endpointsMutex.Lock()
	defer a.endpointsMutex.Unlock()
	for e := range a.endpoints {
		traffic.Queues = append(traffic.Queues, observe.Queue{
			Identity: e.origin.Host, Name: e.counters.Name, Pending: e.pendingCount(), InFlight: int(e.inFlight.Load()),
		})
	}
	return traffic
}

// pruneCounters drops the counts of what a reload has removed. Its links drain first, so this cannot be left to the reload.
func (a *Agent) pruneCounters() {
	plan := a.plan.Load()
	listed := make(map[wire.Identity]bool, len(plan.options.Peers))
	var patterns []wire.Pattern
	for _, entry := range plan.options.Peers {
		listed[wire.Identity(entry.Identity).Fold()] = true
		if entry.Identity.IsWildcard() {
			patterns = append(patterns, entry.Identity)
		}
	}
	a.counters.Prune(func(name wire.Identity) bool {
		return listed[name.Fold()] || plan.backend(name) != nil || wire.MatchesAny(patterns, name)
	})
}

// trace records a transaction that somebody watches. Other transactions have no trace, and so pay nothing.
type trace struct {
	watchers []observe.Watcher
	mutex    sync.Mutex // for the legs of a fan-out; no other is taken under it
	record   *observe.Transaction
}

func (a *Agent) newTrace(request *wire.Request, from wire.Identity) *trace {
	all := a.watchers.Load()
	if all == nil {
		return nil
	}
	var watchers []observe.Watcher
	for _, watcher := range *all {
		if (*watcher).Wants(request, from) {
			watchers = append(watchers, *watcher)
		}
	}
	if watchers == nil {
		return nil
	}
	return &trace{watchers: watchers, record: &observe.Transaction{Client: from, Request: snapshot(request.Frame)}}
}

func snapshot(frame wire.Frame) observe.Message {
	return observe.Message{Time: time.Now(), Frame: bytes.Clone(frame)}
}

func (t *trace) routed(decision *routing.Decision, refused bool) {
	t.record.Route = decision.Route
	if refused {
		return
	}
	t.record.Action = string(decision.Action)
	for _, candidate := range decision.Candidates {
		t.record.Candidates = append(t.record.Candidates, candidate.Origin().Host)
	}
}

// attempted notes an attempt. Its request is nil if it was not sent.
func (t *trace) attempted(candidate *routing.Node, link *endpoint, request wire.Frame, cause failure) {
	try := &observe.Attempt{Server: candidate.Origin().Host, Request: snapshot(request), Failure: failureNames[cause]}
	if cause == linkDown && candidate.Draining() {
		try.Failure = "draining"
	}
	if link != nil {
		try.Link = link.origin.Host
	}
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.record.Attempts = append(t.record.Attempts, try)
}

// attemptEnded ends the candidate's last attempt. Its answer is nil if there is none.
func (t *trace) attemptEnded(candidate *routing.Node, answer wire.Frame, cause failure) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	for _, try := range slices.Backward(t.record.Attempts) {
		if try.Server.Equal(candidate.Origin().Host) {
			try.Answer, try.Failure = snapshot(answer), failureNames[cause]
			return
		}
	}
}

func (t *trace) end() {
	for _, watcher := range t.watchers {
		watcher.Record(t.record)
	}
}
