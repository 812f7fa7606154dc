package agent

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// port is one open link or backend, as both a source and a destination of requests.
//
// Lock order: a transaction's mutex, a port's pending table, the outlet's own.
type port struct {
	outlet
	agent  *Agent
	origin wire.Origin
	entry  *peers.Entry // nil for a backend
	kind   string       // empty for a peer
	relays bool         // it advertises Relay

	counters *observe.PeerCounters
	pending  pendingTable // requests sent to it
	inFlight atomic.Int64 // requests from it
	// flushDue is set while some batch has undertaken to flush the port.
	flushDue atomic.Bool
}

// outlet takes messages for a peer or backend. It copies them, and never blocks.
type outlet interface {
	Usable() bool
	queueRequest(request wire.Frame, t *transaction) setback
	QueueAnswer(answer wire.Frame)
	Flush()
	FlushSoon()
}

// attach makes a port known to routing.
func (a *Agent) attach(p *port, applications []wire.Application) {
	p.agent, p.relays = a, slices.Contains(applications, wire.AppRelay)
	p.pending.expire = p.expire
	var admittedBy wire.Pattern
	if p.entry != nil {
		admittedBy = p.entry.Identity
	}
	p.counters = a.counters.For(p.origin.Host, admittedBy)
	a.portsMutex.Lock()
	defer a.portsMutex.Unlock()
	a.ports[p] = struct{}{}
	a.plan.Load().router.Opened(routing.Status{Origin: p.origin, Applications: applications, Link: p})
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
	default:
		p.agent.strayAnswers.Add(1)
	}
}

// failOver gives up on every request that awaits this port's answer (RFC 6733 section 5.5.4).
func (p *port) failOver() { p.abandon(p.pending.takeAll(), linkLost) }

func (p *port) expire() { p.abandon(p.pending.takeDue(p.agent.now()), timedOut) }

func (p *port) abandon(attempts []slot, cause setback) {
	b := p.agent.borrowBatch()
	for _, try := range attempts {
		try.unanswered(cause, p, b)
	}
	b.release()
}

// linkHandler gives each link that opens a port.
type linkHandler struct{ agent *Agent }

func (h linkHandler) Opened(link *peers.Link) peers.Receiver {
	receiver := &linkReceiver{batch: batch{agent: h.agent}}
	receiver.port.outlet = linkOutlet{link}
	receiver.port.origin = wire.Origin{Host: link.Identity(), Realm: link.Realm()}
	receiver.port.entry = link.Entry()
	h.agent.attach(&receiver.port, link.Applications())
	return receiver
}

type linkOutlet struct{ *peers.Link }

func (o linkOutlet) queueRequest(request wire.Frame, t *transaction) setback {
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
	port  port
	batch batch // the reader's own
}

func (r *linkReceiver) Receive(frame wire.Frame) { r.port.receive(frame, &r.batch) }
func (r *linkReceiver) EndOfBatch()              { r.batch.flush(outlet.Flush) }
func (r *linkReceiver) Suspect()                 { r.port.failOver() }
func (r *linkReceiver) Closed()                  { r.port.agent.detach(&r.port) }
