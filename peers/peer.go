package peers

import (
	"context"
	"log/slog"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/wire"
)

// peer is the state machine of one identity. Its states are in states.go, and their actions here.
// Other goroutines touch only arrivals, changed, gone and record.
type peer struct {
	manager  *Manager
	identity wire.Identity
	arrivals chan *candidate // connections whose CER has been admitted
	changed  flow.Signal     // the settings or the peer's mode may have
	gone     chan struct{}
	record   *record

	// As of the last review.
	settings *settings
	entry    *Entry // the last that it had, if it has been removed
	news     *slog.Logger
	barred   *ending // why it may have no link
	vetted   *Entry  // the last entry that its link was held against

	initiator      task       // connects, then exchanges capabilities
	responder      *candidate // its CER is not answered yet
	responderWatch task       // fails if the responder's connection closes
	link           *Link
	redial         redial
	failed         bool // the last link failed, so the next starts in REOPEN
}

func newPeer(manager *Manager, identity wire.Identity, entry *Entry, current *settings) *peer {
	return &peer{
		manager:  manager,
		identity: identity,
		entry:    entry,
		arrivals: make(chan *candidate),
		settings: current,
		news:     current.news[entry.Identity],
		changed:  flow.NewSignal(),
		gone:     make(chan struct{}),
		redial:   newRedial(entry.Connect, current.timers.Reconnect),
	}
}

func (p *peer) run() {
	for current := stateClosed; current != stateGone; {
		next, why := p.runState(current)
		p.log(slog.LevelDebug, "peer state changed",
			slog.String("from", string(current)), slog.String("to", string(next)), slog.String("event", string(why)))
		current = next
		p.update(func(r *record) { r.dialling = next != stateClosed && r.link == nil })
	}
}

func (p *peer) update(change func(*record)) {
	p.manager.mutex.Lock()
	defer p.manager.mutex.Unlock()
	change(p.record)
}

func (p *peer) log(level slog.Level, message string, attrs ...slog.Attr) {
	p.news.LogAttrs(context.Background(), level, message, append([]slog.Attr{slog.String("peer", string(p.identity))}, attrs...)...)
}

// task is blocking work that runs beside the state machine.
type task struct {
	cancel context.CancelFunc
	done   chan outcome
}

// outcome holds one of its two fields.
type outcome struct {
	candidate *candidate
	failure   *ending
}

func startTask(ctx context.Context, cancel context.CancelFunc, work func(context.Context) outcome) task {
	done := make(chan outcome, 1)
	go func() {
		defer close(done)
		defer cancel()
		done <- work(ctx)
	}()
	return task{cancel: cancel, done: done}
}

// abandon ends the task, if there is one, and closes any connection that it made.
func (t task) abandon() {
	if t.cancel == nil {
		return
	}
	t.cancel()
	if result := <-t.done; result.candidate != nil {
		_ = result.candidate.conn.Close()
	}
}

func (p *peer) startInitiator(work func(context.Context) outcome) {
	ctx, cancel := context.WithTimeout(p.manager.running, p.settings.timers.Handshake)
	p.initiator = startTask(ctx, cancel, work)
}

func (p *peer) startConnecting() {
	url := p.redial.url()
	p.startInitiator(func(ctx context.Context) outcome { return p.connect(ctx, url) })
}

func (p *peer) startExchange(dialled *candidate) {
	p.startInitiator(func(ctx context.Context) outcome { return p.exchange(ctx, dialled) })
}

// initiatorFailed plans the next attempt. A failure like an earlier one is logged only now and then.
func (p *peer) initiatorFailed(why *ending) {
	if p.manager.running.Err() != nil {
		return
	}
	p.update(func(r *record) {
		r.failures++
		r.note(why)
	})
	url, level := p.redial.url(), slog.LevelDebug
	if p.redial.failed(why.cause) {
		level = why.cause.level()
	}
	p.log(level, "cannot open link", why.attrs(slog.String("address", url.String()), slog.Int("attempts", p.redial.failures), p.redial.attr())...)
}

func (p *peer) logDialFailure(why *ending) {
	p.log(why.cause.level(), "connection dropped", why.attrs(slog.String("address", p.redial.url().String()))...)
}

// holdResponder keeps a connection through an election, and watches for the peer closing it.
func (p *peer) holdResponder(arrival *candidate) {
	p.responder = arrival
	ctx, cancel := context.WithCancel(context.Background())
	p.responderWatch = startTask(ctx, cancel, func(ctx context.Context) outcome {
		err := arrival.interruptibly(ctx, arrival.input.fill)
		if err == nil {
			// The peer did not wait for the CEA. What it sent is kept for the link.
			<-ctx.Done()
			err = ctx.Err()
		}
		return outcome{failure: lost(err)}
	})
}

func (p *peer) takeResponder() *candidate {
	p.responderWatch.abandon()
	arrival := p.responder
	p.responder, p.responderWatch = nil, task{}
	return arrival
}

func (p *peer) acceptResponder() state {
	if p.manager.running.Err() != nil {
		return stateClosed
	}
	return p.openLink(p.takeResponder())
}

func (p *peer) dropResponder(why *ending) {
	if arrival := p.takeResponder(); arrival != nil {
		p.manager.turnAway(arrival, why, nil)
	}
}

// rejectDuplicate is R-Reject.
func (p *peer) rejectDuplicate(arrival *candidate) {
	p.manager.refuse(arrival, p.entry,
		causeDuplicate.because("it already has a connection, which stays; if two nodes share this identity, give each its own"),
		wire.Errorf(wire.UnableToComply, "%s already has a connection", arrival.remote.origin.Host))
}

func (p *peer) rejectBarred(from *candidate) {
	switch {
	case from.request == nil:
		_ = from.conn.Close()
	case p.barred.cause == causeDisabled:
		p.manager.refuse(from, from.entry, p.barred, wire.Errorf(wire.TooBusy, "the operator has disabled %s", p.identity))
	default:
		p.manager.refuse(from, nil, p.barred, unknownPeer(p.identity))
	}
}

func (p *peer) openLink(from *candidate) state {
	if p.review(); p.barred != nil {
		p.rejectBarred(from)
		return stateClosed
	}
	node := p.manager.node
	p.link, p.vetted = newLink(p, from), from.entry
	p.update(func(r *record) {
		p.link.withhold(r.mode != Enabled)
		r.link, r.since, r.heeded = p.link, p.link.openedAt, nil
		r.opened++
	})
	if from.request != nil {
		p.link.output.queueOwn(node.capabilitiesAnswer(from.request, from.conn, from.entry.advertised(), nil), false)
	}
	attrs := []slog.Attr{slog.String("address", from.conn.RemoteAddr().String()),
		slog.Bool("dialled", p.link.dialled), slog.String("realm", string(p.link.Realm())),
		slog.String("applications", listApplications(p.link.Applications()))}
	if version := transport.TLSVersion(from.conn); version != "" {
		attrs = append(attrs, slog.String("tls", version))
	}
	p.log(slog.LevelInfo, "link opened", attrs...)
	if expected := from.entry.Realm; expected != "" && !expected.Equal(p.link.Realm()) {
		p.log(slog.LevelWarn, "peer gave another realm", slog.String("realm", string(p.link.Realm())), slog.String("configured", string(expected)),
			slog.String("detail", "it gets the requests for both; if that is not meant, correct realm in the peer's entry"))
	}
	p.link.start(p.manager.handler, p.failed)
	return stateOpen
}

// runWatchdog acts on the watchdog's deadline, and returns the time until the next.
func (p *peer) runWatchdog() time.Duration {
	p.link.output.trim() // before a DWR occupies a buffer
	switch p.link.watch((*watchdog).expire) {
	case doFailover:
		p.log(slog.LevelWarn, "link suspect", slog.String("detail", "a DWR went unanswered, so requests go elsewhere"))
		p.link.receiver.Suspect()
	case doClose:
		p.link.end(causeWatchdog.because("the peer stopped answering DWRs; check that it runs, and the network between"))
	case doNothing, doSendWatchdog, doFailback:
	}
	return p.link.untilWatchdog()
}

// replaceLink closes a link that has ended, and has the Closed state accept the arrival.
func (p *peer) replaceLink(arrival *candidate) state {
	if p.responder != nil {
		p.rejectDuplicate(p.takeResponder())
	}
	p.responder = arrival
	return p.closeLink()
}

// closeLink tells the receiver at once, and leaves the connection to close in its own time.
func (p *peer) closeLink() state {
	link := p.link
	why := link.stop()
	p.link, p.failed = nil, why.cause.isFailure()
	p.redial.linkClosed(why.cause, link.isProven())
	p.update(func(r *record) {
		r.link, r.since = nil, time.Now()
		r.note(why)
	})

	attrs := why.attrs(slog.String("address", link.conn.RemoteAddr().String()), slog.Duration("open_for", link.age().Round(time.Millisecond)))
	if len(p.entry.Connect) > 0 && p.barred == nil && p.responder == nil && p.manager.running.Err() == nil {
		attrs = append(attrs, p.redial.attr())
	}
	p.log(why.cause.level(), "link closed", attrs...)

	p.manager.goroutines.Go(func() {
		if why.cause.isAbrupt() {
			_ = link.conn.Close()
			<-link.writerDone
			return
		}
		hangUp(p.manager.patient, link.conn, func() { <-link.writerDone })
	})
	return stateClosed
}
