package agent

import (
	"time"

	"github.com/secant-dra/secant/wire"
)

const (
	// congestionWindow is how much time one measurement of a server covers.
	congestionWindow = 100 * time.Millisecond
	// leastAdmitted requests may always await a server, so that it is kept busy and measured.
	leastAdmitted = 16
)

// congestion finds out from a server's answers that it is offered more than it can do. Left alone, its
// queue would grow until every answer came too late. So the queue is held to what the server can clear
// in part of the time that a request may wait: a larger part, the more urgent the request.
//
// A slow server is not a congested one. Only delay beyond its best counts, and only if every answer of
// a window had it.
type congestion struct {
	best  time.Duration // the quickest answer so far; zero before the first
	delay time.Duration // how much slower the quickest answer of the last window was
	// overdue is set if every answer of the last window came after its request was given up.
	overdue bool
	// capacity is the answers a second while it had work, over the newer or the older half of the past
	// windows, whichever is more. One window alone would overrate a server whose answers come in bunches.
	capacity float64
	past     [20]serverWork // the newest first

	began    time.Duration // the present window
	answers  int
	quickest time.Duration
	idle     time.Duration
	latest   time.Duration // when the last answer came

	// cut is the most urgent priority that was shed lately. Until cutUntil, the less urgent get half their
	// allowance, so that the room which a trial leaves does not go to them.
	cut      wire.Priority
	cutUntil time.Duration
	trial    trial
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

// trial tells a queue from a server that has merely become slow, which shedding would not help. While
// requests are shed, their allowance is halved now and then. That shortens a queue, and costs nothing.
// If the answers get no quicker, their delay is the server's new best.
type trial struct {
	priority wire.Priority // the most urgent that was shed since the last trial; only it and those below are tried
	due      time.Duration // zero until a request is shed
	ends     time.Duration // zero between trials
	quickest time.Duration // of the answers during it
	// As it began.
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
		c.trial.quickest = min(c.trial.quickest, c.quickest)
	}
	c.began, c.answers, c.quickest, c.idle = now, 0, 0, 0
}

// sheds reports whether one more request would wait too long behind those that are pending.
func (c *congestion) sheds(pending int, priority wire.Priority, timeout, now time.Duration) bool {
	if c.trial.due != 0 && now >= c.trial.due {
		c.advanceTrial(pending, timeout, now)
	}
	if priority == wire.TopPriority || !c.queues(pending, timeout, now) {
		return false
	}
	allowed := c.allowance(priority, timeout)
	outranked := now < c.cutUntil && priority > c.cut
	if outranked || (c.trial.ends != 0 && priority >= c.trial.priority) {
		allowed /= 2
	}
	if float64(pending) <= allowed {
		return false
	}
	if !outranked {
		c.cut, c.cutUntil = priority, now+timeout
	}
	if c.trial.due == 0 {
		c.trial = trial{priority: priority, due: now + timeout}
	}
	c.trial.priority = min(c.trial.priority, priority)
	return true
}

// load returns how near the default priority is to being shed, from 0 to 1.
func (c *congestion) load(pending int, timeout, now time.Duration) float64 {
	if !c.queues(pending, timeout, now) {
		return 0
	}
	return min(float64(pending)/c.allowance(wire.DefaultPriority, timeout), 1)
}

// queues stays true for a while after a request was shed, or each dip in the delay would let a flood in.
func (c *congestion) queues(pending int, timeout, now time.Duration) bool {
	return (c.overdue || c.delay >= timeout/8 || now < c.cutUntil) && pending >= leastAdmitted && now-c.began <= timeout
}

// allowance returns how many requests may be pending before one of this priority.
func (c *congestion) allowance(priority wire.Priority, timeout time.Duration) float64 {
	// From 30% of the time to spare for the least urgent, by 40% for the default, to 58%.
	part := 0.3 + 0.02*float64(wire.LeastPriority-priority)
	wait := c.best + time.Duration(part*float64(max(timeout-c.best, 0)))
	return c.capacity * wait.Seconds()
}

func (c *congestion) advanceTrial(pending int, timeout, now time.Duration) {
	switch trial, took := &c.trial, c.best+c.delay; {
	case trial.ends == 0 && now < trial.due+timeout:
		trial.ends, trial.pending, trial.took, trial.quickest = now+timeout, pending, took, took
	case now >= trial.ends:
		if trial.ends != 0 && now < trial.ends+timeout && !c.overdue && pending <= trial.pending*3/4 && trial.quickest > trial.took*7/8 {
			c.best, c.delay = took, 0
		}
		trial.due, trial.ends = 0, 0
	}
}
