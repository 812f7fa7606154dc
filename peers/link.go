package peers

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/wire"
)

// Handler learns of each link that opens.
type Handler interface {
	// Opened runs after the capabilities exchange, before the peer can have read our CEA and before
	// any Receive. For one identity, the old link's Closed has returned by then.
	Opened(*Link) Receiver
}

// Receiver takes one link's messages and events. No lock of this package is held during a call.
type Receiver interface {
	// Receive runs on the link's reader for each message but CER, DWR, DPR and their answers. Only
	// the framing has been checked. The frame may be used, and changed, until Receive returns.
	Receive(wire.Frame)
	// EndOfBatch runs on the reader after the last Receive of each read.
	EndOfBatch()
	// Restarted runs on the reader, perhaps between two calls of Receive, when a DWR, DWA or repeated CER shows
	// another Origin-State-Id than the last.
	Restarted(stateID uint32)
	// Suspect reports that the watchdog went unanswered: the link's requests should fail over.
	// The link is not usable until the peer speaks again.
	Suspect()
	// Drain reports that we mean to send a DPR: the link is no longer usable, and new requests from
	// it should be refused. It is called again and again until it finds nothing in flight either way.
	Drain() (idle bool)
	// Closed runs once, after every other call.
	Closed()
}

// Link is one connection on which capabilities have been exchanged, with its own reader, writer and watchdog.
// Any goroutine may use its exported methods. Hop-by-Hop ids with the top bit set are reserved for its own requests.
type Link struct {
	usable atomic.Bool
	output *output
	connection
	peerLog

	node     *node
	limits   Limits
	receiver Receiver
	openedAt time.Time

	changed    flow.Signal   // tells the peer's machine that closeProgress has a new result
	ended      chan struct{} // closed when the link must close
	readerDone chan struct{}
	writerDone chan struct{}

	pendingDWA, pendingDPA atomic.Uint32 // Hop-by-Hop ids; zero until we send a DWR or DPR

	lastStateID uint32 // only the reader uses it

	// Only the goroutine of the peer's machine uses these. Times are durations since openedAt.
	checkedEntry          *Entry // the last one given to checkEntry
	watchdogDue, drainDue time.Duration
	wasIdle               bool // the last result of Receiver.Drain

	// mutex guards what follows, and changes to usable. It is taken before the output's.
	mutex       sync.Mutex
	watchdog    watchdog
	paused      bool    // the peer is not enabled
	drainReason *reason // why a DPR will follow the requests in flight
	dprReason   *reason // why either end sent a DPR
	endReason   *reason
	lastState   State // as of the last updateUsable
	stateSince  time.Time
}

func newLink(from *connection, m *Manager, period time.Duration, log peerLog, changed flow.Signal) *Link {
	return &Link{
		connection: *from, output: newOutput(from.conn, m.options.Limits), checkedEntry: from.entry,
		node: m.node, peerLog: log, limits: m.options.Limits, openedAt: time.Now(), lastStateID: from.remote.stateID,
		changed: changed, ended: make(chan struct{}), readerDone: make(chan struct{}), writerDone: make(chan struct{}),
		watchdog: watchdog{nextInterval: jittered(period), period: period},
	}
}

// Identity returns the peer's identity, as the peer spells it.
func (l *Link) Identity() wire.Identity { return l.remote.origin.Host }

// Realm returns the realm that the peer gave.
func (l *Link) Realm() wire.Realm { return l.remote.origin.Realm }

// StateID returns the Origin-State-Id of the peer's CER or CEA, or zero if it gave none.
func (l *Link) StateID() uint32 { return l.remote.stateID }

// Entry returns the entry that admitted the peer.
func (l *Link) Entry() *Entry { return l.entry }

// Applications returns what the peer advertised, Relay included. The caller must not change it.
func (l *Link) Applications() []wire.Application { return l.remote.applications }

// Usable reports whether the link should be given requests: it is open, its watchdog is in OKAY, its peer is enabled,
// and neither end has sent a DPR or is about to.
func (l *Link) Usable() bool { return l.usable.Load() }

// Draining reports whether the link is open, but an operator has drained its peer.
func (l *Link) Draining() bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.paused && !l.isClosing()
}

// QueueRequest copies a request into the link's queue, without blocking. It returns ErrQueueFull
// if the peer is too far behind for a request of this priority, and errClosed once the link is
// closed or a DPR has passed. ErrTooLarge is for one that the transport cannot carry.
func (l *Link) QueueRequest(frame wire.Frame, priority wire.Priority) error {
	return l.output.queueRequest(frame, priority)
}

// Forgo reports that this many more requests are no longer awaited, so that they do not make the peer look busy. A
// negative count undoes that, for answers that came after all.
func (l *Link) Forgo(count int) { l.output.forgo(count) }

// QueueAnswer copies an answer into the link's queue, without blocking. Only a closed link drops it.
// One that the transport cannot carry is replaced by an error that says so.
func (l *Link) QueueAnswer(frame wire.Frame) {
	if len(frame) > l.output.longest {
		var request wire.Request
		_ = request.Scan(frame) // an answer has the ids and Session-Id of its request, and no more is needed
		frame = request.Refuse(nil, l.node.origin,
			wire.Errorf(wire.UnableToComply, "the answer has %d bytes: %v", len(frame), ErrTooLarge))
	}
	if !l.output.queueAnswer(frame) {
		l.end(causeBacklog.because("the peer left %s unread; check that it keeps up, or raise limits.queued_bytes",
			l.limits.fatalBacklog()))
	}
}

// Flush sends what is queued, without blocking: on this goroutine as far as the socket takes it.
func (l *Link) Flush() { l.output.flush() }

// FlushSoon has the link's writer send what is queued, so that callers with one message each share a write.
func (l *Link) FlushSoon() { l.output.flushSoon() }

func (l *Link) age() time.Duration { return time.Since(l.openedAt) }

func (l *Link) state() State {
	state, _ := l.stateAndSince()
	return state
}

func (l *Link) stateAndSince() (State, time.Time) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.currentState(), l.stateSince
}

// currentState needs the mutex held.
func (l *Link) currentState() State {
	switch {
	case l.isClosing():
		return StateClosing
	case l.watchdog.health != healthOkay:
		return StateSuspect
	default:
		return StateOpen
	}
}

// isClosing needs the mutex held.
func (l *Link) isClosing() bool {
	return l.drainReason != nil || l.dprReason != nil || l.endReason != nil
}

// updateUsable follows every change of state. It needs the mutex held.
func (l *Link) updateUsable() {
	state := l.currentState()
	if state != l.lastState {
		l.lastState, l.stateSince = state, time.Now()
	}
	l.usable.Store(state == StateOpen && !l.paused)
}

// setPaused stops or resumes the sending of new requests on the link.
func (l *Link) setPaused(paused bool) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.paused = paused
	l.updateUsable()
}
