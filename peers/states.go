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
	// electTimeout is how long a peer's CER waits for our own connection to be made. A firewall may drop our dial,
	// and the peer's timer runs meanwhile.
	electTimeout = time.Second
	// duplicateTimeout is how long a second CER waits for the open link to prove closed. If a peer closes and dials
	// again at once, we may see the new connection first.
	duplicateTimeout = 200 * time.Millisecond
	// peerCloseTimeout is how long a peer has to close the connection after our DPA.
	peerCloseTimeout = time.Second
)

func (sm *machine) closed() (state, event) {
	sm.review()
	switch {
	case sm.manager.running.Err() != nil:
		sm.dropResponder(causeShutdown.because("we are stopping"))
		return stateGone, eventStop
	case sm.responder != nil:
		return sm.acceptResponder(), eventConnCER
	case sm.blocked != nil && sm.blocked.cause == causeRemoved:
		return stateGone, eventChange
	case sm.entry.Identity.IsWildcard():
		return stateGone, eventLinkEnded
	}
	var due <-chan time.Time
	if len(sm.entry.Connect) > 0 && sm.blocked == nil {
		due = time.After(time.Until(sm.redial.due))
	}
	select {
	case <-due:
		sm.startInitiator(sm.connect)
		return stateWaitConnAck, eventStart
	case <-sm.changed:
		return stateClosed, eventChange
	case sm.responder = <-sm.incoming:
		return sm.acceptResponder(), eventConnCER
	case <-sm.manager.running.Done():
		return stateGone, eventStop
	}
}

// In the four waiting states, Timeout and Stop come as the failure of the initiator's task.

func (sm *machine) waitConnAck() (state, event) {
	select {
	case result := <-sm.initiator.done:
		if result.failure != nil {
			sm.initiatorFailed(result.failure)
			return stateClosed, eventConnNack
		}
		sm.startExchange(result.connection)
		return stateWaitICEA, eventConnAck
	case incoming := <-sm.incoming:
		sm.holdResponder(incoming)
		return stateWaitConnAckElect, eventConnCER
	case <-sm.changed:
		return sm.restartOutdatedDial(stateWaitConnAck), eventChange
	}
}

func (sm *machine) waitICEA() (state, event) {
	select {
	case result := <-sm.initiator.done:
		if result.failure != nil {
			sm.initiatorFailed(result.failure)
			return stateClosed, eventInitiatorDisc
		}
		return sm.openLink(result.connection), eventCEA
	case incoming := <-sm.incoming:
		sm.holdResponder(incoming)
		return stateWaitReturns, eventConnCER
	case <-sm.changed:
		return sm.restartOutdatedDial(stateWaitICEA), eventChange
	}
}

// restartOutdatedDial abandons the attempt under way if a change has made it pointless.
func (sm *machine) restartOutdatedDial(current state) state {
	if _, entry, blocked := sm.currentSettings(); blocked == nil && sameDialling(sm.entry, entry) {
		return current
	}
	sm.initiator.abandon()
	sm.redial = newRedial(sm.entry.Connect, sm.redial.longest)
	return stateClosed
}

func (sm *machine) waitConnAckElect() (state, event) {
	timeout := time.After(electTimeout)
	for {
		select {
		case result := <-sm.initiator.done:
			if result.failure != nil {
				return sm.acceptResponder(), eventConnNack
			}
			sm.startExchange(result.connection)
			return stateWaitReturns, eventConnAck
		case <-timeout:
			sm.initiator.abandon()
			return sm.acceptResponder(), eventTimeout
		case result := <-sm.responderWatch.done:
			sm.dropResponder(result.failure)
			return stateWaitConnAck, eventResponderDisc
		case incoming := <-sm.incoming:
			sm.rejectDuplicate(incoming)
		}
	}
}

// waitReturns holds the election of RFC 6733 section 5.6.4: the greater name drops the connection
// that it dialled.
func (sm *machine) waitReturns() (state, event) {
	if wins(sm.manager.options.Origin.Host, sm.name) {
		sm.initiator.abandon()
		sm.logDialFailure(causeElection.because("both ends dialled, and the peer's connection stays"))
		return sm.acceptResponder(), eventWinElection
	}
	for {
		select {
		case result := <-sm.initiator.done:
			if result.failure != nil {
				sm.logDialFailure(causeElection.because("both ends dialled, and ours failed: %s", result.failure.detail))
				return sm.acceptResponder(), eventInitiatorDisc
			}
			sm.dropResponder(causeElection.because("both ends dialled, and our connection stays"))
			return sm.openLink(result.connection), eventCEA
		case <-sm.responderWatch.done:
			sm.dropResponder(causeElection.because("both ends dialled, and the peer dropped its connection"))
			return stateWaitICEA, eventResponderDisc
		case incoming := <-sm.incoming:
			sm.rejectDuplicate(incoming)
		}
	}
}

func wins(ours, theirs wire.Identity) bool { return ours.Fold() > theirs.Fold() }

// open leaves messages, the watchdog and draining to the link.
func (sm *machine) open() (state, event) {
	sm.reviewLink()
	link := sm.link
	timer := time.NewTimer(0)
	defer timer.Stop()
	var duplicateDue <-chan time.Time
	for {
		timer.Reset(link.runTimers())
		switch dpr, ended := link.closeProgress(); {
		case ended:
			return sm.closeLink(), eventLinkEnded
		case dpr != nil && dpr.cause.isOurs():
			return stateClosing, eventStop
		case dpr != nil:
			return stateClosing, eventDPR
		}
		select {
		case <-timer.C:
		case <-sm.linkChanged:
		case <-sm.changed:
			sm.reviewLink()
		case incoming := <-sm.incoming:
			switch {
			case incoming.remote.restartedSince(link.remote):
				link.end(causePeerRestarted.because("it connected again with a greater Origin-State-Id"))
				return sm.replaceLink(incoming), eventConnCER
			case sm.responder != nil:
				sm.rejectDuplicate(incoming)
			default:
				link.watch((*watchdog).probe)
				sm.responder, duplicateDue = incoming, time.After(duplicateTimeout)
			}
		case <-duplicateDue:
			sm.rejectDuplicate(sm.takeResponder())
		case <-sm.manager.running.Done():
			link.disconnect(causeShutdown.because("we are stopping, and sent a DPR"))
			return stateClosing, eventStop
		}
	}
}

func (sm *machine) closing() (state, event) {
	dpr, _ := sm.link.closeProgress()
	timeout := peerCloseTimeout
	if dpr == nil || dpr.cause.isOurs() {
		timeout = sm.settings.timers.Handshake
	}
	if sm.responder != nil && sm.manager.running.Err() == nil {
		timeout = 0 // the peer has already connected again
	}
	select {
	case <-sm.link.ended:
		return sm.closeLink(), eventLinkEnded
	case incoming := <-sm.incoming:
		if sm.manager.running.Err() != nil {
			sm.manager.drop(incoming, causeShutdown.because("we are stopping"), nil)
			return stateClosing, eventConnCER
		}
		sm.link.end(dpr)
		return sm.replaceLink(incoming), eventConnCER
	case <-time.After(timeout):
	case <-sm.manager.lingerCtx.Done():
	}
	sm.link.end(dpr)
	return sm.closeLink(), eventTimeout
}
