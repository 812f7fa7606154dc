package peers

import (
	"time"

	"github.com/secant-dra/secant/wire"
)

// read is the reader goroutine. It starts with whatever followed the CER or CEA, and returns why
// it stopped.
func (l *Link) read() *ending {
	for {
		if broken := l.deliverBatch(); broken != nil {
			if answer := l.node.refuseHeader(l.input.brokenHeader(), broken); answer != nil {
				l.output.queueOwn(answer, false)
			}
			return causeBrokenFraming.because("%s", broken.Message)
		}
		// A peer that does not read its answers gets no more of its requests read.
		for l.output.congested.Load() {
			select {
			case <-l.output.relieved:
			case <-l.ended:
				return l.ending
			}
		}
		if err := l.input.fill(); err != nil {
			return lost(err)
		}
	}
}

// deliverBatch hands on every whole message that has been read.
func (l *Link) deliverBatch() *wire.Error {
	frame, broken := l.input.next(maxMessage)
	if frame == nil {
		return broken
	}
	now := l.noteActivity()
	var received, own bool
	for ; frame != nil; frame, broken = l.input.next(maxMessage) {
		switch frame.Command() {
		case wire.CapabilitiesExchange, wire.DeviceWatchdog, wire.DisconnectPeer:
			own = true
			l.processOwn(frame)
		default:
			received = true
			l.receiver.Receive(frame)
		}
	}
	if received {
		l.receiver.EndOfBatch()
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
		l.node.logUsable(l)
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
			l.node.logUsable(l)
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
