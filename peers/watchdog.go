package peers

import (
	"math/rand/v2"
	"time"
)

// health is a state of the watchdog. INITIAL is the time before there is a link.
type health uint8

const (
	healthOkay health = iota
	healthSuspect
	healthReopen
	healthDown
)

// action is what the watchdog asks of its link.
type action uint8

const (
	doNothing action = iota
	doSendWatchdog
	doFailover
	doFailback
	doClose
)

const (
	// reopenAnswers is how many DWAs prove a link after a failure.
	reopenAnswers = 3
	maxJitter     = 2 * time.Second
)

// watchdog is the algorithm of RFC 3539 appendix A, without clock or socket. Times are durations
// since the link opened. Traffic only ever moves the deadline later, so the caller's timer needs
// no reset: when it fires, expire tells whether the deadline has really come.
type watchdog struct {
	health       health
	pending      bool // a DWR is unanswered
	answers      int  // DWAs in REOPEN; -1 after a period without one
	period       time.Duration
	since        time.Duration
	interval     time.Duration
	nextInterval func() time.Duration
}

// jittered returns intervals within 2 s of the period, or within a fifteenth of a period shorter
// than the usual 30 s (RFC 3539 section 3.4.1).
func jittered(period time.Duration) func() time.Duration {
	jitter := min(maxJitter, period/15)
	return func() time.Duration { return period - jitter + rand.N(2*jitter+1) }
}

func (w *watchdog) deadline() time.Duration { return w.since + w.interval }

// connectionUp starts the watchdog, in REOPEN if the peer's previous link failed.
func (w *watchdog) connectionUp(afterFailure bool) action {
	w.interval = w.nextInterval()
	if !afterFailure {
		return doNothing
	}
	w.health, w.pending = healthReopen, true
	return doSendWatchdog
}

func (w *watchdog) setPeriod(period, now time.Duration) action {
	if period != w.period {
		w.period, w.nextInterval = period, jittered(period)
		w.interval = w.nextInterval()
		if w.pending { // an unanswered DWR gets the whole of the new period
			w.since = now
		}
	}
	return doNothing
}

// receive notes any message from the peer.
func (w *watchdog) receive(now time.Duration) action {
	switch w.health {
	case healthOkay:
		w.since = now
	case healthSuspect:
		w.health, w.since = healthOkay, now
		return doFailback
	case healthReopen, healthDown:
	}
	return doNothing
}

// receiveAnswer notes the DWA that was awaited. In REOPEN the next DWR follows at once, where the
// RFC would leave a working peer unused for two more periods.
func (w *watchdog) receiveAnswer(now time.Duration) action {
	if !w.pending {
		return w.receive(now)
	}
	w.pending = false
	if w.health != healthReopen {
		return w.receive(now)
	}
	w.since = now
	w.answers++
	if w.answers < reopenAnswers {
		w.pending = true
		return doSendWatchdog
	}
	w.health = healthOkay
	return doFailback
}

// probe asks for a DWR ahead of its time, unless one is unanswered.
func (w *watchdog) probe(now time.Duration) action {
	if w.pending || w.health == healthDown {
		return doNothing
	}
	w.pending, w.since = true, now
	return doSendWatchdog
}

// expire acts on the deadline, if it has come.
func (w *watchdog) expire(now time.Duration) action {
	if now < w.deadline() {
		return doNothing
	}
	w.since, w.interval = now, w.nextInterval()
	switch {
	case w.health == healthDown:
		return doNothing
	case !w.pending && w.health != healthSuspect:
		w.pending = true
		return doSendWatchdog
	case w.health == healthOkay:
		w.health = healthSuspect
		return doFailover
	case w.health == healthReopen && w.answers >= 0:
		w.answers = -1
		return doNothing
	default:
		w.health = healthDown
		return doClose
	}
}
