package peers

import (
	"time"

	"github.com/secant-dra/secant/wire"
)

// state is a state of RFC 6733 section 5.6. I-Open and R-Open are one, as the RFC says they may be.
type state string

const (
	stateClosed           state = "Closed"
	stateWaitConnAck      state = "Wait-Conn-Ack"
	stateWaitICEA         state = "Wait-I-CEA"
	stateWaitConnAckElect state = "Wait-Conn-Ack/Elect"
	stateWaitReturns      state = "Wait-Returns"
	stateOpen             state = "Open"
	stateClosing          state = "Closing"
	// stateGone follows Closed when the manager stops, the peer is removed, or one that a wildcard admitted has left.
	stateGone state = "Gone"
)

// event is why a state was left, by the RFC's name for it where there is one.
type event string

const (
	eventStart         event = "Start"
	eventStop          event = "Stop"
	eventTimeout       event = "Timeout"
	eventConnCER       event = "R-Conn-CER"
	eventConnAck       event = "I-Rcv-Conn-Ack"
	eventConnNack      event = "I-Rcv-Conn-Nack"
	eventCEA           event = "I-Rcv-CEA"
	eventInitiatorDisc event = "I-Peer-Disc"
	eventResponderDisc event = "R-Peer-Disc"
	eventWinElection   event = "Win-Election"
	eventDPR           event = "Rcv-DPR"
	eventLinkEnded     event = "Link-Ended"
	eventChange        event = "Change"
)

const (
	// electPatience is how long a peer's CER waits for our own connection to be made. The dial may
	// be lost in a firewall, and the peer's timer runs meanwhile.
	electPatience = time.Second
	// duplicatePatience is how long a second CER waits for the open link to turn out closed. A peer
	// that hangs up and dials again at once can get ahead of its own hanging up.
	duplicatePatience = 200 * time.Millisecond
	// hangUpPatience is how long a peer has to close the connection after our DPA.
	hangUpPatience = time.Second
)

func (p *peer) runState(current state) (state, event) {
	switch current {
	case stateWaitConnAck:
		return p.waitConnAck()
	case stateWaitICEA:
		return p.waitICEA()
	case stateWaitConnAckElect:
		return p.waitConnAckElect()
	case stateWaitReturns:
		return p.waitReturns()
	case stateOpen:
		return p.open()
	case stateClosing:
		return p.closing()
	default:
		return p.closed()
	}
}

func (p *peer) closed() (state, event) {
	switch p.review(); {
	case p.manager.running.Err() != nil:
		p.dropResponder(causeShutdown.because("we are stopping"))
		return stateGone, eventStop
	case p.responder != nil:
		return p.acceptResponder(), eventConnCER
	case p.barred != nil && p.barred.cause == causeRemoved:
		return stateGone, eventChange
	case p.entry.Identity.IsWildcard():
		return stateGone, eventLinkEnded
	}
	var due <-chan time.Time
	if len(p.entry.Connect) > 0 && p.barred == nil {
		due = time.After(time.Until(p.redial.due))
	}
	select {
	case <-due:
		p.startConnecting()
		return stateWaitConnAck, eventStart
	case <-p.changed:
		return stateClosed, eventChange
	case p.responder = <-p.arrivals:
		return p.acceptResponder(), eventConnCER
	case <-p.manager.running.Done():
		return stateGone, eventStop
	}
}

// In the four waiting states, Timeout and Stop come as the failure of the initiator's task.

func (p *peer) waitConnAck() (state, event) {
	select {
	case result := <-p.initiator.done:
		if result.failure != nil {
			p.initiatorFailed(result.failure)
			return stateClosed, eventConnNack
		}
		p.startExchange(result.candidate)
		return stateWaitICEA, eventConnAck
	case arrival := <-p.arrivals:
		p.holdResponder(arrival)
		return stateWaitConnAckElect, eventConnCER
	case <-p.changed:
		return p.reconsiderDial(stateWaitConnAck), eventChange
	}
}

func (p *peer) waitICEA() (state, event) {
	select {
	case result := <-p.initiator.done:
		if result.failure != nil {
			p.initiatorFailed(result.failure)
			return stateClosed, eventInitiatorDisc
		}
		return p.openLink(result.candidate), eventCEA
	case arrival := <-p.arrivals:
		p.holdResponder(arrival)
		return stateWaitReturns, eventConnCER
	case <-p.changed:
		return p.reconsiderDial(stateWaitICEA), eventChange
	}
}

func (p *peer) reconsiderDial(current state) state {
	if !p.dialIsOutdated() {
		return current
	}
	p.initiator.abandon()
	p.redial = newRedial(p.entry.Connect, p.redial.longest)
	return stateClosed
}

func (p *peer) waitConnAckElect() (state, event) {
	patience := time.After(electPatience)
	for {
		select {
		case result := <-p.initiator.done:
			if result.failure != nil {
				return p.acceptResponder(), eventConnNack
			}
			p.startExchange(result.candidate)
			return stateWaitReturns, eventConnAck
		case <-patience:
			p.initiator.abandon()
			return p.acceptResponder(), eventTimeout
		case result := <-p.responderWatch.done:
			p.dropResponder(result.failure)
			return stateWaitConnAck, eventResponderDisc
		case arrival := <-p.arrivals:
			p.rejectDuplicate(arrival)
		}
	}
}

// waitReturns holds the election of RFC 6733 section 5.6.4: the greater name drops the connection
// that it dialled.
func (p *peer) waitReturns() (state, event) {
	if wins(p.manager.options.Origin.Host, p.identity) {
		p.initiator.abandon()
		p.logDialFailure(causeElection.because("both ends dialled, and the peer's connection stays"))
		return p.acceptResponder(), eventWinElection
	}
	for {
		select {
		case result := <-p.initiator.done:
			if result.failure != nil {
				p.logDialFailure(causeElection.because("both ends dialled, and ours failed: %s", result.failure.detail))
				return p.acceptResponder(), eventInitiatorDisc
			}
			p.dropResponder(causeElection.because("both ends dialled, and our connection stays"))
			return p.openLink(result.candidate), eventCEA
		case <-p.responderWatch.done:
			p.dropResponder(causeElection.because("both ends dialled, and the peer dropped its connection"))
			return stateWaitICEA, eventResponderDisc
		case arrival := <-p.arrivals:
			p.rejectDuplicate(arrival)
		}
	}
}

func wins(ours, theirs wire.Identity) bool { return ours.Fold() > theirs.Fold() }

// open leaves messages, DWR and DWA to the link's reader.
func (p *peer) open() (state, event) {
	var retiring retirement
	retiring.begin(p.reviewLink(), p.link)
	deadline := time.NewTimer(p.link.untilWatchdog())
	defer deadline.Stop()
	var duplicateDue <-chan time.Time
	for {
		select {
		case <-deadline.C:
			deadline.Reset(p.runWatchdog())
		case arrival := <-p.arrivals:
			switch {
			case arrival.remote.restartedSince(p.link.remote):
				p.link.end(causePeerRestarted.because("it connected again with a greater Origin-State-Id"))
				return p.replaceLink(arrival), eventConnCER
			case p.responder != nil:
				p.rejectDuplicate(arrival)
			default:
				p.link.watch((*watchdog).probe)
				p.responder, duplicateDue = arrival, time.After(duplicatePatience)
			}
		case <-p.changed:
			retiring.begin(p.reviewLink(), p.link)
			deadline.Reset(p.link.untilWatchdog())
		case <-retiring.due:
			if retiring.isOver(p.link) {
				p.link.disconnect(retiring.why)
				return stateClosing, eventStop
			}
		case <-duplicateDue:
			p.rejectDuplicate(p.takeResponder())
		case <-p.link.leaving:
			return stateClosing, eventDPR
		case <-p.link.ended:
			return p.closeLink(), eventLinkEnded
		case <-p.manager.running.Done():
			p.link.disconnect(causeShutdown.because("we are stopping, and sent a DPR"))
			return stateClosing, eventStop
		}
	}
}

func (p *peer) closing() (state, event) {
	farewell, patience := p.link.farewell, hangUpPatience
	if farewell == nil || farewell.cause.isOurs() {
		patience = p.settings.timers.Handshake
	}
	if p.responder != nil && p.manager.running.Err() == nil {
		patience = 0 // the peer has already come back
	}
	select {
	case <-p.link.ended:
		return p.closeLink(), eventLinkEnded
	case arrival := <-p.arrivals:
		if p.manager.running.Err() != nil {
			p.manager.turnAway(arrival, causeShutdown.because("we are stopping"), nil)
			return stateClosing, eventConnCER
		}
		p.link.end(farewell)
		return p.replaceLink(arrival), eventConnCER
	case <-time.After(patience):
	case <-p.manager.patient.Done():
	}
	p.link.end(farewell)
	return p.closeLink(), eventTimeout
}
