package agent

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

const (
	minSlots = 16
	// idMask leaves the ids with the top bit set to the link's own requests.
	idMask = 1<<31 - 1
	// sweepGap is the least time between two searches for overdue requests, each of which reads every slot.
	sweepGap = 10 * time.Millisecond
	never    = time.Duration(math.MaxInt64)
)

// pendingTable holds the requests that await one endpoint's answers. Whoever claims an attempt from it owns that
// attempt, so each ends exactly once.
//
// A request's slot is the low bits of its Hop-by-Hop id. Ids count up and skip taken slots, so there is no hashing
// and no collision. One timer serves the whole table, and stops when the table is empty.
type pendingTable struct {
	mutex   sync.Mutex
	slots   []slot // a power of two, at most half full
	count   int
	bytes   int
	issued  uint64 // how many ids have been used or skipped
	timer   *time.Timer
	wakesAt time.Duration // zero while the timer is stopped
	expire  func()

	congestion congestion
}

// attempt is one sending of a request.
type attempt struct {
	transaction *transaction
	candidate   *routing.Node
	flow        *observe.FlowCounters
	sent        time.Duration
}

type slot struct {
	attempt
	deadline time.Duration
	id       wire.HopByHop
	size     int32
}

// queue gives the request a Hop-by-Hop id and queues it. On success the caller no longer owns the attempt.
func (e *endpoint) queue(request wire.Frame, try attempt, deadline time.Duration, b *batch) failure {
	t, table := try.transaction, &e.pending
	limits, priority := &t.plan.options.Limits, t.verdict.Priority
	// Count the whole buffer of the request's copy, which may have been made for a longer one.
	size := cap(t.request.Frame)
	table.mutex.Lock()
	defer table.mutex.Unlock()
	switch {
	// A link becomes unusable before its requests are claimed, so none can slip in afterwards.
	case !e.Usable():
		return linkDown
	case e.entry != nil && e.entry.MaxPending > 0 && table.count >= flow.Share(priority, e.entry.MaxPending):
		return peerFull
	case table.count >= flow.Share(priority, limits.PendingRequests):
		return pendingFull
	case table.count > 0 && table.bytes+size > flow.Share(priority, int(limits.PendingBytes)):
		return pendingBytesFull
	}
	if table.congestion.sheds(table.count, priority, t.attemptTimeout(), try.sent) {
		return congested
	}
	id, free := table.nextSlot()
	request.SetHopByHop(id)
	if cause := e.queueRequest(request, t); cause != none {
		return cause
	}
	try.flow.Requests.Add(1)
	if t.trace != nil {
		t.trace.attempted(try.candidate, e, request, none)
	}
	*free = slot{try, deadline, id, int32(size)}
	table.count++
	table.bytes += size
	b.prefetches = table.isLarge()
	if table.wakesAt == 0 || deadline < table.wakesAt {
		table.wake(try.sent, deadline)
	}
	return none
}

func (t *pendingTable) nextSlot() (wire.HopByHop, *slot) {
	if t.count >= len(t.slots)/2 {
		old := t.slots
		t.slots = make([]slot, max(minSlots, 2*len(old)))
		for _, taken := range old {
			if taken.transaction != nil {
				*t.slot(taken.id) = taken
			}
		}
	}
	for {
		t.issued++
		id := wire.HopByHop(t.issued & idMask)
		if free := t.slot(id); free.transaction == nil {
			return id, free
		}
	}
}

func (t *pendingTable) slot(id wire.HopByHop) *slot { return &t.slots[int(id)&(len(t.slots)-1)] }

func (t *pendingTable) wake(now, at time.Duration) {
	t.wakesAt = at
	if t.timer == nil {
		t.timer = time.AfterFunc(at-now, t.expire)
	} else {
		t.timer.Reset(at - now)
	}
}

// claim returns the attempt that the answer is for. If there is none, sent tells a late answer from
// one to a request that was never sent.
func (t *pendingTable) claim(answer wire.Frame, now time.Duration) (taken attempt, sent bool) {
	id := answer.HopByHop()
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if t.isLarge() {
		t.prefetchFollowing(id)
	}
	if t.count > 0 {
		if found := t.slot(id); found.transaction != nil && found.id == id {
			// A server that mixes up its ids must not hand one client the answer to another's request.
			request := found.transaction.request.Frame
			if request.EndToEnd() != answer.EndToEnd() || request.Command() != answer.Command() {
				return attempt{}, false
			}
			t.congestion.answered(max(now-found.sent, 1), now)
			return t.vacate(found), true
		}
	}
	sent = id != 0 && id <= idMask && uint64(id) <= t.issued
	if sent {
		t.congestion.answered(0, now)
	}
	return attempt{}, sent
}

func (t *pendingTable) vacate(s *slot) attempt {
	taken := s.attempt
	s.attempt = attempt{}
	t.count--
	t.bytes -= int(s.size)
	return taken
}

// claimDue returns the attempts whose deadline has come, in the order they were sent, so that a
// failover does not put an unbind before its bind.
func (t *pendingTable) claimDue(now time.Duration) []slot {
	t.mutex.Lock()
	var due []slot
	next := never
	for i := range t.slots {
		switch s := &t.slots[i]; {
		case s.transaction == nil:
		case s.deadline > now:
			next = min(next, s.deadline)
		case now < s.transaction.deadline && !s.transaction.decision.Remains():
			// The servers that were to follow have gone, so this one gets the rest of the time.
			s.deadline = s.transaction.deadline
			next = min(next, s.deadline)
		default:
			due = append(due, *s)
			t.vacate(s)
		}
	}
	if t.count > 0 {
		t.wake(now, max(next, now+sweepGap))
	} else if t.timer != nil {
		t.timer.Stop()
		t.wakesAt, t.slots = 0, nil
	}
	newest := wire.HopByHop(t.issued)
	t.mutex.Unlock()

	slices.SortFunc(due, func(a, b slot) int { return cmp.Compare((newest-b.id)&idMask, (newest-a.id)&idMask) })
	return due
}
