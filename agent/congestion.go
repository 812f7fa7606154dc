package agent

import (
	"time"

	"github.com/secant-dra/secant/wire"
)

const (
	// congestionWindow is how much time one measurement of a server covers.
	congestionWindow = 100 * time.Millisecond
	// minAdmitted is how many requests may always await a server, so that it is kept busy and measured.
	minAdmitted = 16
)

// congestion detects from a server's answers that it gets more requests than it can serve. Its queue would then
// grow until every answer came too late. So requests are shed, to keep the queue to what the server can clear in a
// part of the attempt's timeout. The more urgent the request, the larger that part.
//
// A slow server is not a congested one. Only delay beyond its best time counts, and only if every answer of a
// window had that delay.
type congestion struct {
	best  time.Duration // the quickest answer so far; zero before the first
	delay time.Duration // how much slower the quickest answer of the last window was
	// overdue is set if every answer of the last window came after its request was given up.
	overdue bool
	// capacity is the answers a second while the server had work, over the newer or the older half of the past windows,
	// whichever is more. One window alone would overrate a server whose answers come in bursts.
	capacity float64
	past     [20]serverWork // the newest first

	began    time.Duration // the start of the present window, which the next three describe
	answers  int
	quickest time.Duration
	idle     time.Duration
	latest   time.Duration // when the last answer came

	// lastShed is the most urgent priority that was shed lately. Until shedUntil, less urgent requests get half their
	// allowance, so that they do not fill the room that a probe frees.
	lastShed  wire.Priority
	shedUntil time.Duration
	probe     probe
}

type serverWork struct {
	answers int
	busy    time.Duration
}

func answerRate(windows []serverWork) float64 {
	var sum serverWork
	for _, window := range windows {
		sum.answers, sum.busy = sum.answers+window.answers, sum.busy+window.busy
	}
	return float64(sum.answers) / max(sum.busy, congestionWindow).Seconds()
}

// probe distinguishes a queue from a server that has merely become slow, which shedding would not help. While
// requests are shed, their allowance is halved now and then. If there is a queue, that shortens it and loses no
// throughput. If the answers get no quicker, their delay becomes the server's new best time.
type probe struct {
	priority wire.Priority // the most urgent shed since the last probe; more urgent ones are not probed
	due      time.Duration // zero until a request is shed
	ends     time.Duration // zero between probes
	quickest time.Duration // of the answers during it
	// The pending count and the answer time when the probe began.
	pending int
	took    time.Duration
}

// answered notes an answer. took is zero for a late one, whose request has been forgotten.
func (c *congestion) answered(took, now time.Duration) {
	c.answers++
	if took != 0 {
		c.idle += max(now-took-c.latest, 0)
	}
	c.latest = now
	if took != 0 && (c.quickest == 0 || took < c.quickest) {
		c.quickest = took
	}
	if now-c.began >= congestionWindow {
		c.endWindow(now)
	}
}

func (c *congestion) endWindow(now time.Duration) {
	copy(c.past[1:], c.past[:])
	c.past[0] = serverWork{c.answers, now - c.began - c.idle}
	c.capacity = max(answerRate(c.past[:len(c.past)/2]), answerRate(c.past[len(c.past)/2:]))
	c.overdue = c.quickest == 0
	if !c.overdue {
		if c.best == 0 || c.quickest < c.best {
			c.best = c.quickest
		}
		c.delay = c.quickest - c.best
		c.probe.quickest = min(c.probe.quickest, c.quickest)
	}
	c.began, c.answers, c.quickest, c.idle = now, 0, 0, 0
}

// sheds reports whether one more request would wait too long behind those that are pending.
func (c *congestion) sheds(pending int, priority wire.Priority, timeout, now time.Duration) bool {
	if c.probe.due != 0 && now >= c.probe.due {
		c.advanceProbe(pending, timeout, now)
	}
	if priority == wire.TopPriority || !c.isQueueing(pending, timeout, now) {
		return false
	}
	allowed := c.allowance(priority, timeout)
	outranked := now < c.shedUntil && priority > c.lastShed
	if outranked || (c.probe.ends != 0 && priority >= c.probe.priority) {
		allowed /= 2
	}
	if float64(pending) <= allowed {
		return false
	}
	if !outranked {
		c.lastShed, c.shedUntil = priority, now+timeout
	}
	if c.probe.due == 0 {
		c.probe = probe{priority: priority, due: now + timeout}
	}
	c.probe.priority = min(c.probe.priority, priority)
	return true
}

// load returns how near the default priority is to being shed, from 0 to 1.
func (c *congestion) load(pending int, timeout, now time.Duration) float64 {
	if !c.isQueueing(pending, timeout, now) {
		return 0
	}
	return min(float64(pending)/c.allowance(wire.DefaultPriority, timeout), 1)
}

// isQueueing reports whether the server has a queue. It stays true for a while after a request was shed, or each
// dip in the delay would let a flood in.
func (c *congestion) isQueueing(pending int, timeout, now time.Duration) bool {
	delayed := c.overdue || c.delay >= timeout/8 || now < c.shedUntil
	return delayed && pending >= minAdmitted && now-c.began <= timeout
}

// allowance returns how many requests may be pending before one of this priority.
func (c *congestion) allowance(priority wire.Priority, timeout time.Duration) float64 {
	// The queue may take 30% of the spare time for the least urgent, 40% for the default, and at most 58%.
	part := 0.3 + 0.02*float64(wire.LeastPriority-priority)
	wait := c.best + time.Duration(part*float64(max(timeout-c.best, 0)))
	return c.capacity * wait.Seconds()
}

func (c *congestion) advanceProbe(pending int, timeout, now time.Duration) {
	switch probe, took := &c.probe, c.best+c.delay; {
	case probe.ends == 0 && now < probe.due+timeout:
		probe.ends, probe.pending, probe.took, probe.quickest = now+timeout, pending, took, took
	case now >= probe.ends:
		valid := probe.ends != 0 && now < probe.ends+timeout && !c.overdue
		if valid && pending <= probe.pending*3/4 && probe.quickest > probe.took*7/8 { // fewer were pending, yet none was quicker
			c.best, c.delay = took, 0
		}
		probe.due, probe.ends = 0, 0
	}
}
