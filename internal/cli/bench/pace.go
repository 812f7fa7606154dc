package bench

import "time"

// At a fixed rate, the load's requests are due at even intervals and go to its connections in rotation. A request
// that finds no free slot waits, and its latency still counts from when it was due: otherwise a stalled peer would
// prevent the requests that would show the stall.

// readGrace is long enough for a read to begin.
const readGrace = 5 * time.Microsecond

// dueTime returns when the load's request with this index is due.
func (s *schedule) dueTime(index uint64) time.Duration {
	return s.startTime() + time.Duration(float64(index)/s.rate*float64(time.Second))
}

// nextDue returns when this connection's next request is due. more is false if there is no fixed rate or no next
// request.
func (c *loadClient) nextDue() (due time.Duration, more bool) {
	if c.schedule.rate == 0 || c.schedule.startTime() == 0 {
		return 0, false
	}
	due = c.schedule.dueTime(c.sequence)
	return due, !c.schedule.stopped(due)
}

// sendDue sends what is due by now. With no fixed rate, a request is due as soon as a slot is free.
func (c *loadClient) sendDue(now time.Duration) {
	switch start := c.schedule.startTime(); {
	case start == 0:
		if !c.warm && c.inFlight() == 0 && now >= c.nextProbe && !c.schedule.stopped(now) {
			c.send(now, probeBit)
		}
	case now < start:
	case c.schedule.rate == 0:
		for ; len(c.free) > 0 && !c.schedule.stopped(now); c.sent++ {
			c.send(now, 0)
		}
	default:
		for due, more := c.nextDue(); more && due <= now; due, more = c.nextDue() {
			switch {
			case now-due > c.options.Timeout:
				c.faults[unsent]++
			case len(c.free) == 0:
				return
			default:
				c.send(due, 0)
				c.sent++
			}
			c.sequence += uint64(c.options.Connections)
		}
	}
}

// wakeTime returns when sendDue will have work even if no answer comes, or limit if that is sooner.
func (c *loadClient) wakeTime(now, limit time.Duration, justSent bool) time.Duration {
	if start := c.schedule.startTime(); now < start {
		return min(start, limit)
	}
	if due, more := c.nextDue(); more && len(c.free) > 0 {
		if justSent {
			// A read that is past its deadline is not even tried. If each write outlasted the interval,
			// answers would lie unread until no slot was free, and that would count as the peer's latency.
			due = max(due, c.schedule.now()+readGrace)
		}
		return min(due, limit)
	}
	return limit
}

func (c *loadClient) finished(now time.Duration) bool {
	if !c.schedule.stopped(now) || c.inFlight() > 0 {
		return false
	}
	_, more := c.nextDue()
	return !more
}
