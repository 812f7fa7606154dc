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

// port is one open link or backend, as both a source and a destination of requests.
//
// Lock order: the agent's portsMutex, a port's admitting, a transaction's mutex, a port's pending table,
// the outlet's own.
type port struct {
	outlet
	agent        *Agent
	origin       wire.Origin
	kind         string // empty for a peer
	relays       bool   // it advertises Relay
	applications []wire.Application

	// admitting is read-locked while the port's requests begin, once for each batch. A reload locks it
	// to come between two batches.
	admitting sync.RWMutex
	entry     *peers.Entry // nil for a backend; a change needs the pending table's mutex too
	unlisted  bool         // the plan gives the peer no link; a change needs the agent's portsMutex too
	leaving   bool         // a DPR is to follow what is in flight

	counters *observe.PeerCounters
	pending  pendingTable // requests sent to it
	inFlight atomic.Int64 // requests from it
	// flushDue is set while some batch has undertaken to flush the port.
	flushDue atomic.Bool
}

// outlet takes messages for a peer or backend. It copies them, and never blocks.
type outlet interface {
	Usable() bool
	queueRequest(request wire.Frame, t *transaction) failure
	QueueAnswer(answer wire.Frame)
	Flush()
	FlushSoon()
}

func (p *port) init(a *Agent, applications []wire.Application) {
	p.agent, p.applications, p.relays = a, applications, slices.Contains(applications, wire.AppRelay)
	p.pending.expire = p.expire
	var admittedBy wire.Pattern
	if p.entry != nil {
		admittedBy = p.entry.Identity
	}
	p.counters = a.counters.For(p.origin.Host, admittedBy)
}

func (p *port) routingStatus() routing.Status {
	return routing.Status{Origin: p.origin, Applications: p.applications, Link: p}
}

// attach makes a port known to routing. A link that a reload has opened ahead of its plan is not,
// and its messages must wait for the channel that is then returned.
func (a *Agent) attach(p *port) <-chan struct{} {
	a.portsMutex.Lock()
	defer a.portsMutex.Unlock()
	a.ports[p] = struct{}{}
	plan := a.plan.Load()
	if p.kind == "" {
		// The plan may have changed since the peer was admitted.
		if p.adopt(plan.linkEntry(p.origin.Host)); p.unlisted {
			return a.nextPlan
		}
	}
	plan.router.Opened(p.routingStatus())
	return nil
}

// adopt takes a peer's new entry, or nil if it has none. No request from it may be beginning.
func (p *port) adopt(entry *peers.Entry) {
	if p.unlisted = entry == nil; !p.unlisted {
		p.pending.mutex.Lock()
		p.entry = entry
		p.pending.mutex.Unlock()
	}
}

func (p *port) isAwaited() bool {
	p.pending.mutex.Lock()
	defer p.pending.mutex.Unlock()
	return p.pending.count > 0
}

// detach takes a port that is no longer usable out of routing, and fails its requests over.
func (a *Agent) detach(p *port) {
	a.portsMutex.Lock()
	delete(a.ports, p)
	a.plan.Load().router.Closed(p.origin.Host, p)
	a.portsMutex.Unlock()
	p.failOver()
}

func (p *port) receive(frame wire.Frame, b *batch) {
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

// turnAway answers a request from a peer that is on its way out, so that it can try another agent.
func (p *port) turnAway(frame wire.Frame, b *batch) {
	var request wire.Request
	_ = request.Scan(frame) // what can be read of a malformed one is enough to answer it
	b.buffer = request.Refuse(b.buffer, p.agent.origin, &linkClosing)
	flow := p.counters.AsClient.For(frame, "")
	flow.Requests.Add(1)
	flow.Answered(observe.Outcome{Result: linkClosing.Result, Own: true}, 0)
	p.QueueAnswer(p.agent.plan.Load().policies.Answering(new(policy.Case), b.buffer, p.origin.Host, &b.scratch))
	b.queued(p)
}

// failOver gives up on every request that awaits this port's answer (RFC 6733 section 5.5.4).
func (p *port) failOver() { p.abandon(p.pending.takeAll(), linkLost) }

func (p *port) expire() { p.abandon(p.pending.takeDue(p.agent.now()), timedOut) }

func (p *port) abandon(attempts []slot, cause failure) {
	p.forgo(len(attempts))
	b := p.agent.borrowBatch()
	for _, try := range attempts {
		try.unanswered(cause, p, b)
	}
	b.release()
}

// forgoer is an outlet that paces its writes by the answers that are awaited.
type forgoer interface{ Forgo(count int) }

func (p *port) forgo(count int) {
	if link, isLink := p.outlet.(forgoer); isLink {
		link.Forgo(count)
	}
}

// linkHandler gives each link that opens a port.
type linkHandler struct{ agent *Agent }

func (h linkHandler) Opened(link *peers.Link) peers.Receiver {
	receiver := &linkReceiver{batch: batch{agent: h.agent}}
	receiver.port.outlet = linkOutlet{link}
	receiver.port.origin = wire.Origin{Host: link.Identity(), Realm: link.Realm()}
	receiver.port.entry = link.Entry()
	receiver.port.init(h.agent, link.Applications())
	receiver.held = h.agent.attach(&receiver.port)
	return receiver
}

type linkOutlet struct{ *peers.Link }

func (o linkOutlet) queueRequest(request wire.Frame, t *transaction) failure {
	switch err := o.QueueRequest(request, t.ruling.Priority); {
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
	port port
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
		r.port.admitting.RLock()
		r.inBatch = true
	}
	if (r.port.unlisted || r.port.leaving) && frame.IsRequest() {
		r.port.turnAway(frame, &r.batch)
		return
	}
	r.port.receive(frame, &r.batch)
}

func (r *linkReceiver) EndOfBatch() {
	r.inBatch = false
	r.port.admitting.RUnlock()
	r.batch.flush(outlet.Flush)
}

func (r *linkReceiver) Drain() bool {
	r.port.admitting.Lock()
	r.port.leaving = true
	r.port.admitting.Unlock()
	return r.port.inFlight.Load() == 0 && !r.port.isAwaited()
}

func (r *linkReceiver) Suspect() { r.port.failOver() }
func (r *linkReceiver) Closed()  { r.port.agent.detach(&r.port) }
