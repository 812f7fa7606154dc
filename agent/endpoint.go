package agent

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// endpoint is one open link or backend, as both a source and a destination of requests.
//
// Lock order: the agent's endpointsMutex, an endpoint's admitting, a transaction's tallyMutex, an endpoint's
// pending table, the sink's own.
type endpoint struct {
	sink
	agent        *Agent
	origin       wire.Origin
	kind         string // empty for a peer
	relays       bool   // it advertises Relay
	applications []wire.Application
	link         atomic.Pointer[backend.Link] // as backends see it

	// admitting is read-locked for each batch of the endpoint's requests. A reload locks it, so that the plan changes
	// between two batches.
	admitting sync.RWMutex
	entry     *peers.Entry // nil for a backend; a change needs the pending table's mutex too
	unlisted  bool         // the plan gives the peer no link; a change needs the agent's endpointsMutex too
	leaving   bool         // a DPR follows once nothing is in flight

	counters *observe.PeerCounters
	pending  pendingTable // requests sent to it
	inFlight atomic.Int64 // requests from it
	// flushDue is set while some batch is due to flush the endpoint.
	flushDue atomic.Bool
}

// sink takes messages for a peer or backend. It copies them, and never blocks.
type sink interface {
	routing.Link
	queueRequest(request wire.Frame, t *transaction) failure
	QueueAnswer(answer wire.Frame)
	Forgo(count int) // this many answers are no longer awaited, which paces the writes of a link
	Flush()
	FlushSoon()
}

func (e *endpoint) init(a *Agent, applications []wire.Application, state backend.StateID) {
	name := e.origin.Host
	if !e.isPeer() {
		name += "@" + a.origin.Host
	}
	e.link.Store(&backend.Link{Name: string(name.Fold()), State: state})
	e.agent, e.applications, e.relays = a, applications, slices.Contains(applications, wire.AppRelay)
	e.pending.expire = e.expire
	var admittedBy wire.Pattern
	if e.entry != nil {
		admittedBy = e.entry.Identity
	}
	e.counters = a.counters.For(e.origin.Host, admittedBy)
}

func (e *endpoint) isPeer() bool { return e.kind == "" }

func (e *endpoint) routingStatus() routing.Status {
	return routing.Status{Origin: e.origin, Applications: e.applications, Link: e}
}

// attach makes an endpoint known to routing. If a reload opened the link for a plan that is not yet in effect,
// attach instead returns a channel, and the link's messages must wait until that is closed.
func (a *Agent) attach(e *endpoint) <-chan struct{} {
	a.endpointsMutex.Lock()
	defer a.endpointsMutex.Unlock()
	a.endpoints[e] = struct{}{}
	announce(e, a.backends)
	plan := a.plan.Load()
	if e.isPeer() {
		// The plan may have changed since the peer was admitted.
		e.setEntry(plan.linkEntry(e.origin.Host))
		if e.unlisted {
			return a.nextPlan
		}
	}
	plan.router.Opened(e.routingStatus())
	return nil
}

// setEntry gives a peer its new entry, or nil if it has none. No request from the peer may begin meanwhile.
func (e *endpoint) setEntry(entry *peers.Entry) {
	e.unlisted = entry == nil
	if entry != nil {
		e.pending.mutex.Lock()
		e.entry = entry
		e.pending.mutex.Unlock()
	}
}

func (e *endpoint) pendingCount() int {
	e.pending.mutex.Lock()
	defer e.pending.mutex.Unlock()
	return e.pending.count
}

// detach takes an endpoint that is no longer usable out of routing, and fails its requests over.
func (a *Agent) detach(e *endpoint) {
	a.endpointsMutex.Lock()
	delete(a.endpoints, e)
	a.plan.Load().router.Closed(e.origin.Host, e)
	a.endpointsMutex.Unlock()
	e.failOver()
	a.counters.Release(e.counters)
}

func (e *endpoint) receive(frame wire.Frame, b *batch) {
	if frame.IsRequest() {
		e.agent.begin(b.newTransaction(), frame, e, b)
		return
	}
	try, sent := e.pending.claim(frame, b.now())
	switch {
	case try.transaction != nil:
		try.answered(frame, e, b)
	case sent:
		e.agent.lateAnswers.Add(1)
		e.Forgo(-1)
	default:
		e.agent.strayAnswers.Add(1)
	}
}

// refuseClosing answers a request from a peer whose link is closing, so that the peer can try another agent.
func (e *endpoint) refuseClosing(frame wire.Frame, b *batch) {
	var request wire.Request
	_ = request.Scan(frame) // what can be read of a malformed one is enough to answer it
	b.buffer = request.Refuse(b.buffer, e.agent.origin, &linkClosing)
	flow := e.counters.AsClient.For(frame, "")
	flow.Requests.Add(1)
	flow.Answered(observe.Outcome{Result: linkClosing.Result, Own: true}, 0)
	e.QueueAnswer(e.agent.plan.Load().policies.Answering(new(policy.Verdict), b.buffer, e.origin.Host, &b.scratch))
	b.queued(e)
}

// failOver gives up on every request that awaits this endpoint's answer (RFC 6733 section 5.5.4).
func (e *endpoint) failOver() { e.abandon(e.pending.claimDue(never), linkLost) }

func (e *endpoint) expire() { e.abandon(e.pending.claimDue(e.agent.now()), timedOut) }

func (e *endpoint) abandon(attempts []slot, cause failure) {
	e.Forgo(len(attempts))
	b := e.agent.borrowBatch()
	for _, try := range attempts {
		try.unanswered(cause, e, b)
	}
	b.release()
}

// linkHandler makes an endpoint for each link that opens.
type linkHandler struct{ agent *Agent }

func (h linkHandler) Opened(link *peers.Link) peers.Receiver {
	receiver := &linkReceiver{batch: batch{agent: h.agent}}
	e := &receiver.endpoint
	e.sink, e.entry, e.origin = linkSink{link}, link.Entry(), wire.Origin{Host: link.Identity(), Realm: link.Realm()}
	e.init(h.agent, link.Applications(), backend.StateID(link.StateID()))
	receiver.held = h.agent.attach(e)
	return receiver
}

type linkSink struct{ *peers.Link }

func (l linkSink) queueRequest(request wire.Frame, t *transaction) failure {
	switch err := l.QueueRequest(request, t.verdict.Priority); {
	case err == nil:
		return none
	case errors.Is(err, peers.ErrQueueFull):
		return queueFull
	case errors.Is(err, peers.ErrTooLarge):
		return tooLarge
	default:
		return linkDown
	}
}

type linkReceiver struct {
	endpoint endpoint
	// Only the link's reader uses these.
	batch   batch
	inBatch bool
	held    <-chan struct{} // from attach
}

func (r *linkReceiver) Receive(frame wire.Frame) {
	if !r.inBatch {
		if r.held != nil {
			<-r.held
			r.held = nil
		}
		r.endpoint.admitting.RLock()
		r.inBatch = true
	}
	if (r.endpoint.unlisted || r.endpoint.leaving) && frame.IsRequest() {
		r.endpoint.refuseClosing(frame, &r.batch)
		return
	}
	r.endpoint.receive(frame, &r.batch)
}

func (r *linkReceiver) EndOfBatch() {
	if r.inBatch { // Restarted may have ended it
		r.inBatch = false
		r.endpoint.admitting.RUnlock()
		r.batch.flush(sink.Flush)
	}
}

func (r *linkReceiver) Restarted(stateID uint32) {
	r.EndOfBatch() // for the lock order
	r.endpoint.agent.restarted(&r.endpoint, backend.StateID(stateID))
}

func (r *linkReceiver) Drain() bool {
	r.endpoint.admitting.Lock()
	r.endpoint.leaving = true
	r.endpoint.admitting.Unlock()
	return r.endpoint.inFlight.Load() == 0 && r.endpoint.pendingCount() == 0
}

func (r *linkReceiver) Suspect() { r.endpoint.failOver() }
func (r *linkReceiver) Closed()  { r.endpoint.agent.detach(&r.endpoint) }
