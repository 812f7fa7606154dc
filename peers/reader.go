package peers

import (
	"time"

	"github.com/secant-dra/secant/wire"
)

// standstill is how long a congested link may write nothing before the reader suspects that the
// peer waits for us, as we do for it.
const standstill = 100 * time.Millisecond

// read is the reader goroutine. It starts with whatever followed the CER or CEA, and returns why
// it stopped.
func (l *Link) read() *ending {
	var yielding bool // we read on in spite of congestion, until that is over
	for {
		if broken := l.deliverBatch(); broken != nil {
			return l.refuseBroken(broken)
		}
		if !l.output.congested.Load() {
			yielding = false
		} else if !yielding {
			var ended bool
			if yielding, ended = l.holdBack(); ended {
				return l.ending
			}
		}
		if err := l.input.fill(); err != nil {
			return lost(err)
		}
	}
}

// holdBack reads no more requests from a peer that does not read its answers. But a peer that owes
// us answers may have stopped for the same reason, and then we must yield or both would wait for good.
func (l *Link) holdBack() (yield, ended bool) {
	ticker := time.NewTicker(standstill)
	defer ticker.Stop()
	before, _ := l.output.progress()
	for l.output.congested.Load() {
		select {
		case <-l.output.relieved:
		case <-l.ended:
			return false, true
		case <-ticker.C:
			sent, owed := l.output.progress()
			if owed && sent == before {
				return true, false
			}
			before = sent
		}
	}
	return false, false
}

func (l *Link) refuseBroken(broken *wire.Error) *ending {
	header := l.input.brokenHeader()
	why := causeBrokenFraming.because("%s", broken.Message)
	if refusal := overLimit(header, l.limits.MessageSize, "message_size"); refusal != nil {
		broken, why = refusal, causeMessageTooLarge.because("%s; raise that if the peer is right to send it", refusal.Message)
	}
	if answer := l.node.refuseHeader(header, broken); answer != nil {
		l.output.queueOwn(answer, false)
	}
	return why
}

// deliverBatch hands on every whole message that has been read.
func (l *Link) deliverBatch() *wire.Error {
	frame, broken := l.input.next(int(l.limits.MessageSize))
	if frame == nil {
		return broken
	}
	now := l.noteActivity()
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

// noteActivity is all that the watchdog costs a busy link: one reading of the clock for each batch.
func (l *Link) noteActivity() time.Duration {
	now := l.age()
	l.mutex.Lock()
	recovered := l.watchdog.receive(now) == doFailback
	if recovered {
		l.noteHealth()
	}
	l.mutex.Unlock()
	if recovered {
		l.logUsable()
	}
	return now
}

func (l *Link) processOwn(frame wire.Frame) {
	if !frame.IsRequest() {
		l.processOwnAnswer(frame)
		return
	}
	var answer wire.Frame
	switch frame.Command() {
	case wire.DeviceWatchdog:
		answer = l.node.watchdogAnswer(frame)
	case wire.DisconnectPeer:
		var why *ending
		if answer, why = l.node.disconnectAnswer(frame); why != nil {
			l.leave(why)
		}
	default:
		answer = l.answerRepeatedCER(frame)
	}
	l.output.queueOwn(answer, false)
}

// processOwnAnswer ignores an answer to nothing that we await. Any result will do: an error too
// shows that the peer is there.
func (l *Link) processOwnAnswer(frame wire.Frame) {
	l.mutex.Lock()
	awaitedDWA, awaitedDPA := l.awaitedDWA, l.awaitedDPA
	l.mutex.Unlock()
	switch id := frame.HopByHop(); {
	case id&ownRequest == 0:
	case frame.Command() == wire.DeviceWatchdog && id == awaitedDWA:
		if l.watch((*watchdog).receiveAnswer) == doFailback {
			l.logUsable()
		}
	case frame.Command() == wire.DisconnectPeer && id == awaitedDPA:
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
	return l.node.capabilitiesAnswer(request, l.conn, l.entry.advertised(), refusal)
}
