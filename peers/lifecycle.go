package peers

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
)

// A link's life is start, then runTimers until it ends, then stop and closeSocket. An orderly end goes through drain,
// disconnect and end. A failure, which any goroutine may find, goes straight to end.

// start queues the CEA if one is due and hands the link to the handler. Only then do messages move.
func (l *Link) start(handler Handler, afterFailure bool) {
	if !l.dialled {
		l.output.queueOwn(l.node.capabilitiesAnswer(l.request, l.conn, l.entry, nil))
		l.request = nil
	}
	l.logOpened()
	l.watch(func(w *watchdog, _ time.Duration) action { return w.connectionUp(afterFailure) })
	l.receiver = handler.Opened(l)
	l.output.release()
	go func() {
		defer close(l.writerDone)
		if err := l.output.write(); err != nil {
			l.end(ioFailure(err))
		}
	}()
	go func() {
		defer close(l.readerDone)
		l.end(l.read())
	}()
}

func (l *Link) logOpened() {
	realm := slog.String("realm", string(l.Realm()))
	attrs := []slog.Attr{
		l.addressAttr(), slog.Bool("dialled", l.dialled), realm, slog.String("applications", listApplications(l.Applications())),
	}
	if version := transport.TLSVersion(l.conn); version != "" {
		attrs = append(attrs, slog.String("tls", version))
	}
	l.log(slog.LevelInfo, "link opened", attrs...)
	if expected := l.entry.Realm; expected != "" && !expected.Equal(l.Realm()) {
		l.log(slog.LevelWarn, "peer gave another realm", realm, slog.String("configured", string(expected)),
			slog.String("detail", "it gets the requests for both; if that is not meant, correct realm in the peer's entry"))
	}
}

// runTimers runs the watchdog and the check of a draining link, if they are due. It returns how long until either is.
func (l *Link) runTimers() time.Duration {
	if l.age() >= l.watchdogDue {
		l.expireWatchdog()
	}
	l.mutex.Lock()
	l.watchdogDue = l.watchdog.deadline()
	draining := l.drainReason
	l.mutex.Unlock()
	if draining == nil {
		return l.watchdogDue - l.age()
	}
	if l.age() >= l.drainDue {
		// The link must be idle twice in a row, since the last answer is queued just after it stops counting as pending.
		idle := l.receiver.Drain()
		if idle && l.wasIdle {
			l.disconnect(draining)
		}
		l.wasIdle, l.drainDue = idle, l.age()+changePoll
	}
	return min(l.watchdogDue, l.drainDue) - l.age()
}

func (l *Link) expireWatchdog() {
	l.output.trim() // before a DWR occupies a buffer
	switch l.watch((*watchdog).expire) {
	case doFailover:
		l.log(slog.LevelWarn, "link suspect", slog.String("detail", "a DWR went unanswered, so requests go elsewhere"))
		l.receiver.Suspect()
	case doClose:
		l.end(causeWatchdog.because("the peer stopped answering DWRs; check that it runs, and the network between"))
	case doNothing, doSendWatchdog, doFailback:
	}
}

// watch gives the watchdog an event, and sends a DWR if it asks for one.
func (l *Link) watch(event func(*watchdog, time.Duration) action) action {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	next := event(&l.watchdog, l.age())
	l.updateUsable()
	if next == doSendWatchdog {
		request := l.node.watchdogRequest()
		l.pendingDWA.Store(uint32(request.HopByHop()))
		l.output.queueOwn(request)
		l.output.flushSoon()
	}
	return next
}

// drain stops new requests for good, and has runTimers disconnect once none is in flight. A nil reason does nothing.
func (l *Link) drain(why *reason) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.drainReason = cmp.Or(why, l.drainReason)
	l.updateUsable()
}

// disconnect sends a DPR behind all that is queued (RFC 6733 section 5.4).
func (l *Link) disconnect(why *reason) {
	request := l.node.disconnectRequest()
	l.pendingDPA.Store(uint32(request.HopByHop()))
	l.recordDPR(why)
	l.output.queueOwn(request)
	l.output.flush()
}

// recordDPR stops new requests after a DPR from either end. Answers still pass both ways.
func (l *Link) recordDPR(why *reason) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.dprReason == nil && l.endReason == nil {
		l.dprReason = why
		l.updateUsable()
		l.output.refuseRequests()
		l.changed.Notify()
	}
}

// end marks the link for its peer's machine to stop. The reason that is kept is a DPR's, or else the first one given.
func (l *Link) end(why *reason) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.endReason == nil {
		l.endReason = cmp.Or(l.dprReason, why)
		l.updateUsable()
		l.output.refuseRequests()
		close(l.ended)
		l.changed.Notify()
	}
}

// closeProgress returns the reason for a DPR if either end has sent one, and whether the link has ended.
func (l *Link) closeProgress() (dpr *reason, ended bool) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.dprReason, l.endReason != nil
}

// stop waits for the link to end and for its reader to return, and tells the receiver.
func (l *Link) stop() *reason {
	<-l.ended
	_ = l.conn.SetReadDeadline(pastDeadline)
	<-l.readerDone
	l.output.close()
	l.receiver.Closed()
	return l.endReason
}

// closeSocket follows stop. Unless the link failed abruptly, it first lets the writer send what is queued.
func (l *Link) closeSocket(ctx context.Context) {
	if l.endReason.cause.isAbrupt() {
		_ = l.conn.Close()
		<-l.writerDone
		return
	}
	closeGracefully(ctx, l.conn, func() { <-l.writerDone })
}
