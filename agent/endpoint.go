package agent

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// endpoint is one open link or backend, as both a source and a destination of requests.
//
// Lock order: the agent's endpointsMutex, an endpoint's admitting, a transaction's mutex, an endpoint's pending table,
// the sink's own.
type endpoint struct {
	sink
	agent        *Agent
	origin       wire.Origin
	kind         string // empty for a peer
	relays       bool   // it advertises Relay
	applications []wire.Application

	// admitting is read-locked while the endpoint's requests begin, once for each batch. A reload locks it
	// to come between two batches.
	admitting sync.RWMutex
	entry     *peers.Entry // nil for a backend; a change needs the pending table's mutex too
	unlisted  bool         // the plan gives the peer no link; a change needs the agent's endpointsMutex too
	leaving   bool         // a DPR is to follow what is in flight

	counters *observe.PeerCounters
	pending  pendingTable // requests sent to it
	inFlight atomic.Int64 // requests from it
	// flushDue is set while some batch has undertaken to flush the endpoint.
	flushDue atomic.Bool
}

// sink takes messages for a peer or backend. It copies them, and never blocks.
type sink interface {
	Usable() bool
	queueRequest(request wire.Frame, t *transaction) failure
	QueueAnswer(answer wire.Frame)
	Flush()
	FlushSoon()
}

func (p *endpoint) init(a *Agent, applications []wire.Application) {
	p.agent, p.applications, p.relays = a, applications, slices.Contains(applications, wire.AppRelay)
	p.pending.expire = p.expire
	var admittedBy wire.Pattern
	if p.entry != nil {
		admittedBy = p.entry.Identity
	}
	p.counters = a.counters.For(p.origin.Host, admittedBy)
}

func (p *endpoint) isPeer() bool { return p.kind == "" }

func (p *endpoint) routingStatus() routing.Status {
	return routing.Status{Origin: p.origin, Applications: p.applications, Link: p}
}

// attach makes an endpoint known to routing. A link that a reload has opened ahead of its plan is not,
// and its messages must wait for the channel that is then returned.
func (a *Agent) attach(p *endpoint) <-chan struct{} {
	a.endpointsMutex.Lock()
	defer a.endpointsMutex.Unlock()
	a.endpoints[p] = struct{}{}
	plan := a.plan.Load()
	if p.isPeer() {
		// The plan may have changed since the peer was admitted.
		if p.adopt(plan.linkEntry(p.origin.Host)); p.unlisted {
			return a.nextPlan
		}
	}
	plan.router.Opened(p.routingStatus())
	return nil
}

// adopt takes a peer's new entry, or nil if it has none. No request from it may be beginning.
func (p *endpoint) adopt(entry *peers.Entry) {
	if p.unlisted = entry == nil; !p.unlisted {
		p.pending.mutex.Lock()
		p.entry = entry
		p.pending.mutex.Unlock()
	}
}

func (p *endpoint) hasPending() bool {
	p.pending.mutex.Lock()
	defer p.pending.mutex.Unlock()
	return p.pending.count > 0
}

// detach takes an endpoint that is no longer usable out of routing, and fails its requests over.
func (a *Agent) detach(p *endpoint) {
	a.endpointsMutex.Lock()
	delete(a.endpoints, p)
	a.plan.Load().router.Closed(p.origin.Host, p)
	a.endpointsMutex.Unlock()
	p.failOver()
}

func (p *endpoint) receive(frame wire.Frame, b *batch) {
	if frame.IsRequest() {
		p.agent.begin(frame, p, b)
		return
	}
	try, sent := p.pending.take(frame, b.now())
	switch {
	case try.transaction != nil:
		try.answered(frame, p, b)
	case sent:
		p.agent.lateAnswers.Add(1)
		p.forgo(-1)
	default:
		p.agent.strayAnswers.Add(1)
	}
}

var linkClosing = wire.Error{Result: wire.UnableToDeliver, Message: "the agent is closing this link: the peer has been disabled, removed or changed"}

// refuseClosing answers a request from a peer that is on its way out, so that it can try another agent.
func (p *endpoint) refuseClosing(frame wire.Frame, b *batch) {
	var request wire.Request
	_ = request.Scan(frame) // what can be read of a malformed one is enough to answer it
	b.buffer = request.Refuse(b.buffer, p.agent.origin, &linkClosing)
	flow := p.counters.AsClient.For(frame, "")
	flow.Requests.Add(1)
	flow.Answered(observe.Outcome{Result: linkClosing.Result, Own: true}, 0)
	p.QueueAnswer(p.agent.plan.Load().policies.Answering(new(policy.Verdict), b.buffer, p.origin.Host, &b.scratch))
	b.queued(p)
}

// failOver gives up on every request that awaits this endpoint's answer (RFC 6733 section 5.5.4).
func (p *endpoint) failOver() { p.abandon(p.pending.takeAll(), linkLost) }

func (p *endpoint) expire() { p.abandon(p.pending.takeDue(p.agent.now()), timedOut) }

func (p *endpoint) abandon(attempts []slot, cause failure) {
	p.forgo(len(attempts))
	b := p.agent.borrowBatch()
	for _, try := range attempts {
		try.unanswered(cause, p, b)
	}
	b.release()
}

// forgoer is a sink that paces its writes by the answers that are awaited.
type forgoer interface{ Forgo(count int) }

func (p *endpoint) forgo(count int) {
	if link, isLink := p.sink.(forgoer); isLink {
		link.Forgo(count)
	}
}

// linkHandler gives each link that opens an endpoint.
type linkHandler struct{ agent *Agent }

func (h linkHandler) Opened(link *peers.Link) peers.Receiver {
	receiver := &linkReceiver{batch: batch{agent: h.agent}}
	receiver.endpoint.sink = linkSink{link}
	receiver.endpoint.origin = wire.Origin{Host: link.Identity(), Realm: link.Realm()}
	receiver.endpoint.entry = link.Entry()
	receiver.endpoint.init(h.agent, link.Applications())
	receiver.held = h.agent.attach(&receiver.endpoint)
	return receiver
}

type linkSink struct{ *peers.Link }

func (o linkSink) queueRequest(request wire.Frame, t *transaction) failure {
	switch err := o.QueueRequest(request, t.verdict.Priority); {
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
	// The reader's own.
	batch   batch
	inBatch bool
	held    <-chan struct{}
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
	r.inBatch = false
	r.endpoint.admitting.RUnlock()
	r.batch.flush(sink.Flush)
}

func (r *linkReceiver) Drain() bool {
	r.endpoint.admitting.Lock()
	r.endpoint.leaving = true
	r.endpoint.admitting.Unlock()
	return r.endpoint.inFlight.Load() == 0 && !r.endpoint.hasPending()
}

func (r *linkReceiver) Suspect() { r.endpoint.failOver() }
func (r *linkReceiver) Closed()  { r.endpoint.agent.detach(&r.endpoint) }
