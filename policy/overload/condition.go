package overload

import (
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/wire"
)

// recovery is how long traffic takes to return in full after a report has ended (section 6.3).
const recovery = 5 * time.Second

// condition is the overload control state of one host or realm in one application (section 5.2.1.1).
type condition struct {
	reporter wire.Identity // the peer whose answer began it, folded
	terms    atomic.Pointer[terms]
	traffic  traffic
}

// terms are what the latest report asked for.
type terms struct {
	sequence  uint64
	reduction float64 // from 0 to 1
	expires   time.Duration
}

func (t *terms) reductionAt(now time.Duration) float64 {
	return t.reduction * min(max(1-float64(now-t.expires)/float64(recovery), 0), 1)
}

// isOver reports whether the recovery has ended. A new overload may then start its sequence numbers at zero again.
func (t *terms) isOver(now time.Duration) bool { return now >= t.expires+recovery }

// update follows section 5.2.1.3.
func (c *condition) update(r report, now time.Duration) {
	for {
		last := c.terms.Load()
		fresh := last == nil || last.isOver(now)
		if (fresh && r.validity == 0) || (!fresh && !r.follows(last.sequence)) {
			return
		}
		next := &terms{sequence: r.sequence, reduction: float64(r.percent) / 100, expires: now + r.validity}
		if r.validity == 0 {
			next.reduction, next.expires = last.reduction, min(last.expires, now)
		}
		if c.terms.CompareAndSwap(last, next) {
			if fresh {
				c.traffic.reset()
			}
			return
		}
	}
}

func (c *condition) abates(priority wire.Priority, now time.Duration) bool {
	reduction := c.terms.Load().reductionAt(now)
	return reduction > 0 && c.traffic.abates(min(priority, wire.LeastPriority), reduction)
}

const (
	// trafficMemory is the number of requests after which the earlier ones count half.
	trafficMemory = 512
	// assumedRequests of the default priority stand in until the real mix is known, so that an urgent
	// request is not abated merely for being among the first.
	assumedRequests = 16
	// goldenRatio is a fraction of 2³². Its multiples cover [0, 1) evenly, and follow no periodic pattern of traffic.
	goldenRatio = 0x9e3779b9
)

// traffic picks the requests to abate: the part that the report asks for, least urgent first (RFC 7944).
type traffic struct {
	seen   atomic.Uint32
	recent [wire.LeastPriority + 1]atomic.Int32
	draws  [wire.LeastPriority + 1]atomic.Uint32
}

func (t *traffic) reset() {
	for priority := range t.recent {
		t.recent[priority].Store(0)
	}
	t.recent[wire.DefaultPriority].Store(assumedRequests)
}

func (t *traffic) abates(priority wire.Priority, reduction float64) bool {
	if t.seen.Add(1)%trafficMemory == 0 {
		// A request counted between the load and the store is lost, which an estimate can bear.
		for i := range t.recent {
			t.recent[i].Store(t.recent[i].Load() / 2)
		}
	}
	alike := float64(t.recent[priority].Add(1))
	var moreUrgent, lessUrgent float64
	for other := range wire.LeastPriority + 1 {
		if count := float64(t.recent[other].Load()); other < priority {
			moreUrgent += count
		} else if other > priority {
			lessUrgent += count
		}
	}
	owed := reduction*(moreUrgent+alike+lessUrgent) - lessUrgent
	return float64(t.draws[priority].Add(goldenRatio))/(1<<32) < owed/alike
}
