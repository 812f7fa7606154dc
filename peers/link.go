package peers

import (
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
)

// Handler learns of each link that opens.
type Handler interface {
	// Opened runs after the capabilities exchange, before the peer can have read our CEA and before
	// any Receive. For one identity, the old link's Closed has returned by then.
	Opened(*Link) Receiver
}

// Receiver takes one link's messages and news. No lock of this package is held during a call.
type Receiver interface {
	// Receive runs on the link's reader for each message but CER, DWR, DPR and their answers. Only
	// the framing has been checked. The frame may be used, and changed, until Receive returns.
	Receive(wire.Frame)
	// EndOfBatch runs on the reader after the last Receive of each read.
	EndOfBatch()
	// Suspect reports that the watchdog went unanswered: the link's requests should fail over.
	// The link is not usable until the peer speaks again.
	Suspect()
	// Drain reports that we mean to send a DPR: the link is no longer usable, and new requests from
	// it should be refused. It is called again and again until it finds nothing in flight either way.
	Drain() (idle bool)
	// Closed runs once, after every other call.
	Closed()
}

// Link is a connection on which capabilities have been exchanged. Any goroutine may use it.
// Hop-by-Hop ids with the top bit set are reserved for its own requests.
type Link struct {
	usable atomic.Bool
	output *output

	node     *node
	news     *slog.Logger
	limits   Limits
	entry    *Entry
	remote   capabilities
	dialled  bool
	url      transport.URL // where it was dialled
	conn     net.Conn
	input    *readBuffer
	receiver Receiver
	openedAt time.Time

	leaving    chan struct{} // closed when a DPR has been sent or received
	ended      chan struct{} // closed when the link must close
	readerDone chan struct{}
	writerDone chan struct{}

	// mutex guards what follows, and changes to usable. It is taken before the output's.
	mutex      sync.Mutex
	watchdog   watchdog
	period     time.Duration // the watchdog's
	withheld   bool          // the peer is not enabled
	retiring   *ending       // why a DPR will follow what is in flight
	awaitedDWA wire.HopByHop
	awaitedDPA wire.HopByHop // zero until we send a DPR
	farewell   *ending       // what the DPR said; it outranks however the connection then ends
	ending     *ending
	proven     bool // the watchdog has been content at some time
}

func newLink(p *peer, from *candidate) *Link {
	manager, period := p.manager, p.settings.timers.Watchdog
	return &Link{
		output:     newOutput(from.conn, manager.options.Limits),
		node:       manager.node,
		news:       p.news,
		limits:     manager.options.Limits,
		entry:      from.entry,
		url:        from.url,
		period:     period,
		remote:     from.remote,
		dialled:    from.request == nil,
		conn:       from.conn,
		input:      from.input,
		openedAt:   time.Now(),
		leaving:    make(chan struct{}),
		ended:      make(chan struct{}),
		readerDone: make(chan struct{}),
		writerDone: make(chan struct{}),
		watchdog:   watchdog{draw: jittered(period)},
	}
}

// Identity returns the peer's identity, as the peer spells it.
func (l *Link) Identity() wire.Identity { return l.remote.origin.Host }

// Realm returns the realm that the peer gave.
func (l *Link) Realm() wire.Realm { return l.remote.origin.Realm }

// Entry returns the entry that admitted the peer.
func (l *Link) Entry() *Entry { return l.entry }

// Dialled reports whether we made the connection.
func (l *Link) Dialled() bool { return l.dialled }

// Applications returns what the peer advertised, Relay included. The caller must not change it.
func (l *Link) Applications() []wire.Application { return l.remote.applications }

// Usable reports whether the link should be given requests: it is open, its watchdog is content,
// its peer is enabled, and neither end has sent a DPR or is about to.
func (l *Link) Usable() bool { return l.usable.Load() }

// QueueRequest copies a request into the link's queue, without blocking. It returns ErrQueueFull
// if the peer is too far behind for a request of this priority, and ErrClosed once the link is
// closed or a DPR has passed. ErrTooLarge is for one that the transport cannot carry.
func (l *Link) QueueRequest(frame wire.Frame, priority wire.Priority) error {
	return l.output.queueRequest(frame, priority)
}

// Forgo says that this many more requests are no longer awaited, so that they do not make the peer look
// busy. A negative count takes that back, for answers that came after all.
func (l *Link) Forgo(count int) { l.output.forgo(count) }

// QueueAnswer copies an answer into the link's queue, without blocking. Only a closed link drops it.
// One that the transport cannot carry is replaced by an error that says so.
func (l *Link) QueueAnswer(frame wire.Frame) {
	if len(frame) > l.output.longest {
		var asked wire.Request
		_ = asked.Scan(frame) // an answer has the ids and Session-Id of its request, and no more is needed
		frame = asked.Refuse(nil, l.node.origin, wire.Errorf(wire.UnableToComply, "the answer has %d bytes: %v", len(frame), ErrTooLarge))
	}
	if !l.output.queueAnswer(frame) {
		l.end(causeBacklog.because("the peer left %s unread; check that it keeps up, or raise limits.queued_bytes", l.limits.fatalBacklog()))
	}
}

// Flush sends what is queued, without blocking: on this goroutine as far as the socket takes it.
func (l *Link) Flush() { l.output.flush() }

// FlushSoon has the link's writer send what is queued, so that callers with one message each share a write.
func (l *Link) FlushSoon() { l.output.flushSoon() }

// start hands the link to the handler, and only then lets messages move.
func (l *Link) start(handler Handler, afterFailure bool) {
	l.watch(func(w *watchdog, _ time.Duration) action { return w.connectionUp(afterFailure) })
	l.receiver = handler.Opened(l)
	l.output.release()
	go func() {
		defer close(l.writerDone)
		if err := l.output.write(); err != nil {
			l.end(lost(err))
		}
	}()
	go func() {
		defer close(l.readerDone)
		l.end(l.read())
	}()
}

func (l *Link) logUsable() {
	l.news.Info("link healthy again", slog.String("peer", string(l.Identity())))
}

func (l *Link) age() time.Duration { return time.Since(l.openedAt) }

// watch gives the watchdog an event, and sends the DWR that it may ask for.
func (l *Link) watch(event func(*watchdog, time.Duration) action) action {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	asked := event(&l.watchdog, l.age())
	l.noteHealth()
	if asked == doSendWatchdog {
		request := l.node.watchdogRequest()
		l.awaitedDWA = request.HopByHop()
		l.output.queueOwn(request, true)
		l.output.flushSoon()
	}
	return asked
}

// noteHealth needs the mutex held.
func (l *Link) noteHealth() {
	okay := l.watchdog.health == healthOkay
	l.proven = l.proven || okay
	l.usable.Store(okay && !l.withheld && l.retiring == nil && l.farewell == nil && l.ending == nil)
}

func (l *Link) isProven() bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.proven
}

func (l *Link) untilWatchdog() time.Duration {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.watchdog.deadline() - l.age()
}

// disconnect sends a DPR behind all that is queued (RFC 6733 section 5.4).
func (l *Link) disconnect(why *ending) {
	request := l.node.disconnectRequest()
	l.mutex.Lock()
	l.awaitedDPA = request.HopByHop()
	l.mutex.Unlock()
	l.leave(why)
	l.output.queueOwn(request, true)
	l.output.flush()
}

// leave stops new requests. Answers still pass both ways.
func (l *Link) leave(why *ending) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.farewell == nil && l.ending == nil {
		l.farewell = why
		l.usable.Store(false)
		l.output.refuseRequests()
		close(l.leaving)
	}
}

// end marks the link for closing, which its peer's goroutine then does. The first reason stands.
func (l *Link) end(why *ending) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.ending != nil {
		return
	}
	if l.ending = why; l.farewell != nil {
		l.ending = l.farewell
	}
	l.usable.Store(false)
	l.output.refuseRequests()
	close(l.ended)
}

// stop waits for the link to end and for its reader to return, and tells the receiver.
func (l *Link) stop() *ending {
	<-l.ended
	_ = l.conn.SetReadDeadline(longAgo)
	<-l.readerDone
	l.output.close()
	l.receiver.Closed()
	return l.ending
}
