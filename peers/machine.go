package peers

import (
	"context"
	"log/slog"
	"time"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/wire"
)

// machine is a peer's state machine (RFC 6733 section 5.6), which runs on one goroutine. Its states are in states.go
// and their actions are here. Other goroutines use only its channels.
type machine struct {
	*peer
	manager *Manager
	peerLog
	incoming    chan *connection // connections whose CER has been admitted
	changed     flow.Signal      // the settings or the peer's mode may have changed
	linkChanged flow.Signal      // a link has sent or received a DPR, or has ended
	gone        chan struct{}    // closed when the machine has stopped

	// The configuration, as of the last call of review.
	settings *settings
	entry    *Entry  // a removed peer keeps its last entry
	blocked  *reason // why the peer may have no link

	initiator      task        // connects, then exchanges capabilities
	responder      *connection // its CER is not answered yet
	responderWatch task        // fails if the responder's connection closes
	redial         redial
	failed         bool // the last link failed, so the next starts in REOPEN
}

// startMachine runs a peer's state machine, with the connection that caused it if any. It needs the mutex held.
func (m *Manager) startMachine(name wire.Identity, entry *Entry, current *settings, responder *connection) {
	sm := &machine{
		peer: m.peerFor(name), manager: m, responder: responder,
		incoming: make(chan *connection), changed: flow.NewSignal(), linkChanged: flow.NewSignal(), gone: make(chan struct{}),
		settings: current, entry: entry, peerLog: peerLog{name, current.loggers[entry.Identity]},
		redial: newRedial(entry.Connect, current.timers.Reconnect),
	}
	sm.machine = sm
	m.machines++
	m.goroutines.Go(func() {
		defer close(sm.gone)
		sm.run()
		m.mutex.Lock()
		defer m.mutex.Unlock()
		sm.machine = nil
		m.machines--
		m.startIfDialled(name.Fold()) // a reload may have added it again meanwhile
		m.keepIfLost(name.Fold())
		m.forgetIfIdle(name.Fold())
	})
}

func (sm *machine) run() {
	states := map[state]func(*machine) (state, event){
		stateClosed: (*machine).closed, stateOpen: (*machine).open, stateClosing: (*machine).closing,
		stateWaitConnAck: (*machine).waitConnAck, stateWaitConnAckElect: (*machine).waitConnAckElect,
		stateWaitICEA: (*machine).waitICEA, stateWaitReturns: (*machine).waitReturns,
	}
	for current := stateClosed; current != stateGone; {
		next, why := states[current](sm)
		sm.log(slog.LevelDebug, "peer state changed",
			slog.String("from", string(current)), slog.String("to", string(next)), slog.String("event", string(why)))
		current = next
		sm.update(func() { sm.dialling = next != stateClosed && sm.link == nil })
	}
}

// update runs a change to the fields of the peer, which the manager's mutex guards.
func (sm *machine) update(change func()) {
	sm.manager.mutex.Lock()
	defer sm.manager.mutex.Unlock()
	change()
}

// task is blocking work that runs beside the state machine.
type task struct {
	cancel context.CancelFunc
	done   chan outcome
}

// outcome is the result of a task: a connection or a failure.
type outcome struct {
	connection *connection
	failure    *reason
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
	if result := <-t.done; result.connection != nil {
		_ = result.connection.conn.Close()
	}
}

func (sm *machine) startInitiator(work func(context.Context) outcome) {
	ctx, cancel := context.WithTimeout(sm.manager.running, sm.settings.timers.Handshake)
	sm.initiator = startTask(ctx, cancel, work)
}

func (sm *machine) startExchange(c *connection) {
	sm.startInitiator(func(ctx context.Context) outcome { return sm.exchange(ctx, c) })
}

func (sm *machine) logDialFailure(why *reason) {
	sm.log(why.cause.level(), "connection dropped", why.attrs(slog.String("address", sm.redial.url().String()))...)
}

// initiatorFailed plans the next attempt. A failure like an earlier one is logged only now and then.
func (sm *machine) initiatorFailed(why *reason) {
	if sm.manager.running.Err() != nil {
		return
	}
	sm.update(func() {
		sm.failures++
		sm.setLastReason(why)
	})
	url, level := sm.redial.url(), slog.LevelDebug
	if sm.redial.failed(why.cause) {
		level = why.cause.level()
	}
	sm.log(level, "cannot open link",
		why.attrs(slog.String("address", url.String()), slog.Int("attempts", sm.redial.failures), sm.redial.attr())...)
}

// holdResponder keeps a connection during an election, and watches for the peer closing it.
func (sm *machine) holdResponder(incoming *connection) {
	sm.responder = incoming
	ctx, cancel := context.WithCancel(context.Background())
	sm.responderWatch = startTask(ctx, cancel, func(ctx context.Context) outcome {
		err := incoming.interruptibly(ctx, incoming.input.fill)
		if err == nil {
			// The peer did not wait for the CEA. What it sent is kept for the link.
			<-ctx.Done()
			err = ctx.Err()
		}
		return outcome{failure: ioFailure(err)}
	})
}

func (sm *machine) takeResponder() *connection {
	sm.responderWatch.abandon()
	incoming := sm.responder
	sm.responder, sm.responderWatch = nil, task{}
	return incoming
}

func (sm *machine) acceptResponder() state {
	if sm.manager.running.Err() != nil {
		return stateClosed
	}
	return sm.openLink(sm.takeResponder())
}

func (sm *machine) dropResponder(why *reason) {
	if incoming := sm.takeResponder(); incoming != nil {
		sm.manager.drop(incoming, why, nil)
	}
}

// rejectDuplicate is R-Reject.
func (sm *machine) rejectDuplicate(c *connection) {
	why := causeDuplicate.because("it already has a connection, which stays; " +
		"if two nodes share this identity, give each its own")
	sm.manager.refuse(c, why.answering(wire.UnableToComply, "%s already has a connection", c.remote.origin.Host))
}

func (sm *machine) rejectBlocked(c *connection) {
	switch {
	case c.dialled:
		_ = c.conn.Close()
	case sm.blocked.cause == causeDisabled:
		sm.manager.refuse(c, sm.blocked.answering(wire.TooBusy, "the operator has disabled %s", sm.name))
	default:
		c.entry = nil
		sm.manager.refuse(c, sm.blocked.answering(wire.UnknownPeer, unknownPeer, sm.name))
	}
}

func (sm *machine) openLink(from *connection) state {
	sm.review()
	if sm.blocked != nil {
		sm.rejectBlocked(from)
		return stateClosed
	}
	link := newLink(from, sm.manager, sm.settings.timers.Watchdog, sm.peerLog, sm.linkChanged)
	sm.update(func() {
		link.setPaused(sm.mode != Enabled)
		sm.link, sm.since, sm.applied, sm.firstReason = link, link.openedAt, nil, nil
		sm.linksOpened++
	})
	link.start(sm.manager.handler, sm.failed)
	return stateOpen
}

// closeLink tells the receiver at once, and closes the socket in the background.
func (sm *machine) closeLink() state {
	link := sm.link
	why := link.stop()
	sm.failed = why.cause.isFailure()
	sm.redial.linkClosed(why.cause)
	sm.update(func() {
		sm.link, sm.since = nil, time.Now()
		sm.setLastReason(why)
	})

	attrs := why.attrs(link.addressAttr(), slog.Duration("open_for", link.age().Round(time.Millisecond)))
	if len(sm.entry.Connect) > 0 && sm.blocked == nil && sm.responder == nil && sm.manager.running.Err() == nil {
		attrs = append(attrs, sm.redial.attr())
	}
	sm.log(why.cause.level(), "link closed", attrs...)
	sm.manager.goroutines.Go(func() { link.closeSocket(sm.manager.lingerCtx) })
	return stateClosed
}

// replaceLink closes a link that has ended, and leaves the incoming connection for the Closed state to accept.
func (sm *machine) replaceLink(incoming *connection) state {
	if sm.responder != nil {
		sm.rejectDuplicate(sm.takeResponder())
	}
	sm.responder = incoming
	return sm.closeLink()
}
