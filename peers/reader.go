package peers

import (
	"log/slog"
	"time"

	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/wire"
)

// stallTimeout is how long a congested link may write nothing before the reader assumes that both ends have paused.
const stallTimeout = 100 * time.Millisecond

// read is the reader goroutine. It starts with whatever followed the CER or CEA, and returns why
// it stopped.
func (l *Link) read() *reason {
	var ignoreCongestion bool // until the congestion is over
	for {
		if broken := l.deliverBatch(); broken != nil {
			return l.refuseBroken(broken)
		}
		if !l.output.congested.Load() {
			ignoreCongestion = false
		} else if !ignoreCongestion {
			var ended bool
			ignoreCongestion, ended = l.pauseReading()
			if ended {
				return l.endReason
			}
		}
		if err := l.input.fill(); err != nil {
			return ioFailure(err)
		}
	}
}

// pauseReading stops reading from a peer that does not read its answers. A peer that has requests of ours to answer
// may have paused for the same reason, so after stallTimeout we read on to avoid a deadlock.
func (l *Link) pauseReading() (readOn, ended bool) {
	ticker := time.NewTicker(stallTimeout)
	defer ticker.Stop()
	before, _ := l.output.progress()
	for l.output.congested.Load() {
		select {
		case <-l.output.uncongested:
		case <-l.ended:
			return false, true
		case <-ticker.C:
			sent, unanswered := l.output.progress()
			if unanswered && sent == before {
				return true, false
			}
			before = sent
		}
	}
	return false, false
}

func (l *Link) refuseBroken(broken *wire.Error) *reason {
	header := l.input.brokenHeader()
	why := causeBrokenFraming.because("%s", broken.Message)
	if refusal := overLimit(header, l.limits.MessageSize, "message_size"); refusal != nil {
		broken, why = refusal, causeMessageTooLarge.because("%s; raise that if the peer is right to send it", refusal.Message)
	}
	if answer := l.node.refuseHeader(header, broken); answer != nil {
		l.output.queueOwn(answer)
	}
	return why
}

// deliverBatch hands on every whole message that has been read.
func (l *Link) deliverBatch() *wire.Error {
	frame, broken := l.input.next(int(l.limits.MessageSize))
	if frame == nil {
		return broken
	}
	now := l.recordActivity()
	var received, own bool
	var answers int
	for ; frame != nil; frame, broken = l.input.next(int(l.limits.MessageSize)) {
		switch frame.Command() {
		case wire.CapabilitiesExchange, wire.DeviceWatchdog, wire.DisconnectPeer:
			own = true
			l.processOwn(frame)
		default:
			received = true
			if !frame.IsRequest() {
				answers++
			}
			l.receiver.Receive(frame)
		}
	}
	if received {
		l.receiver.EndOfBatch()
	}
	if answers > 0 {
		l.output.answered(answers)
	}
	if own {
		l.output.flush()
	}
	l.input.trim(now)
	return broken
}

// recordActivity feeds the watchdog once for each batch, so a busy link reads the clock only that often.
func (l *Link) recordActivity() time.Duration {
	now := l.age()
	l.mutex.Lock()
	recovered := l.watchdog.receive(now) == doFailback
	if recovered {
		l.updateUsable()
	}
	l.mutex.Unlock()
	if recovered {
		l.log(slog.LevelInfo, "link healthy again")
	}
	return now
}

// noteState reports a peer that has lost its state and kept its connection (RFC 6733 section 8.16).
func (l *Link) noteState(frame wire.Frame) {
	avps := frame.AVPs()
	state, _ := avps.Find(base.OriginStateID).Uint32()
	if state != 0 && state != l.lastStateID && wire.EqualFold(avps.Find(wire.OriginHost).Data(), l.Identity()) {
		l.lastStateID = state
		l.receiver.Restarted(state)
	}
}

func (l *Link) processOwn(frame wire.Frame) {
	if frame.Command() != wire.DisconnectPeer {
		l.noteState(frame)
	}
	if !frame.IsRequest() {
		l.processOwnAnswer(frame)
		return
	}
	var answer wire.Frame
	switch frame.Command() {
	case wire.DeviceWatchdog:
		answer = l.node.watchdogAnswer(frame)
	case wire.DisconnectPeer:
		var why *reason
		answer, why = l.node.disconnectAnswer(frame)
		if why != nil {
			l.recordDPR(why)
		}
	default:
		answer = l.answerRepeatedCER(frame)
	}
	l.output.queueOwn(answer)
}

// processOwnAnswer handles the DWA or DPA that we await, and ignores any other. Even an error result shows that the
// peer is alive.
func (l *Link) processOwnAnswer(frame wire.Frame) {
	switch id := frame.HopByHop(); {
	case id&ownRequest == 0:
	case frame.Command() == wire.DeviceWatchdog && uint32(id) == l.pendingDWA.Load():
		if l.watch((*watchdog).receiveAnswer) == doFailback {
			l.log(slog.LevelInfo, "link healthy again")
		}
	case frame.Command() == wire.DisconnectPeer && uint32(id) == l.pendingDPA.Load():
		l.end(causeShutdown.because("the peer answered our DPR"))
	}
}

// answerRepeatedCER answers a CER on an open link, which RFC 3588 allowed. The link keeps the
// capabilities with which it opened.
func (l *Link) answerRepeatedCER(request wire.Frame) wire.Frame {
	remote, refusal := readCER(request)
	if refusal == nil && !remote.origin.Host.Equal(l.Identity()) {
		refusal = wire.Errorf(wire.UnableToComply, "this connection belongs to %s", l.Identity())
	}
	return l.node.capabilitiesAnswer(request, l.conn, l.entry, refusal)
}
