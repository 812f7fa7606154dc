package outbox

import (
	"context"
	"reflect"
	"time"

	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/flow"
)

const (
	// linger is how long a node keeps the lease of an empty queue, so that it need not claim it for each message.
	linger = time.Minute
	// handover is long enough for a node that reaches the recipient to take a free lease.
	handover = time.Second
	// stallWarning is how long a message may go untried before that is logged.
	stallWarning = 10 * time.Second
)

// contender is one node's part in a queue that several nodes share. The nodes that reach the recipient
// contend for the queue's lease. The others only watch for messages that no node sends.
type contender[M any] struct {
	*sender[M]

	first     *M        // at the last look; nil if the queue was empty
	reachable bool      // at the last look
	recent    *M        // stands for the recipient's route while the queue is empty
	active    time.Time // when the queue last had a message
	advanced  time.Time // when a node last sent or tried the first message, or was kept from it by etcd
	logged    time.Time // the value of advanced when a stall was last logged
}

func (c *contender[M]) run(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-c.woken:
		default:
		}
		switch seen := c.look(); {
		case !seen:
		case c.reachable:
			c.serve(ctx)
			c.advanced = time.Now()
		case c.first == nil:
			// Without the pause, a busy recipient would start a contender for each message.
			if flow.Sleep(ctx, cluster.Poll) && c.retire() {
				return
			}
		case c.isOrphaned():
			c.adopt(ctx)
		case time.Since(c.advanced) >= stallWarning && !c.logged.Equal(c.advanced):
			c.logged = c.advanced
			c.Logger.Warn("this node has no way to send a " + c.Noun + ", and no other is sending it")
		}
		flow.Sleep(ctx, cluster.Poll)
	}
}

// look reads the head of the queue, since the store does not announce that other nodes have emptied it.
func (c *contender[M]) look() (seen bool) {
	if added := c.added.Swap(nil); added != nil {
		c.recent, c.active = added, time.Now()
	}
	if !c.records.Health().State.IsCurrent() {
		c.advanced = time.Now()
		return false
	}
	before, count := c.first, 0
	c.first, c.reachable = nil, false
	// Routes may send each message to another server, so the first does not speak for all.
	for each := range c.queue.Ready(c.records.LastCopy(), nil) {
		if c.first == nil {
			c.first, c.recent, c.active = each, each, time.Now()
		}
		c.reachable = c.queue.Reaches(each)
		count++
		if c.reachable || count == c.Window {
			break
		}
	}
	if c.first == nil {
		c.reachable = time.Since(c.active) < linger && c.queue.Reaches(c.recent)
	}
	if c.first == nil || !reflect.DeepEqual(before, c.first) {
		c.advanced = time.Now()
	}
	return true
}

// serve sends for as long as this node holds the lease and reaches the recipient.
func (c *contender[M]) serve(ctx context.Context) {
	c.undelivered.Store(false)
	wanted := func() bool {
		c.look()
		return c.reachable && !c.undelivered.Load()
	}
	cluster.WithLease(ctx, c.records, c.Lease, wanted, func(lease cluster.Lease) { c.send(ctx, lease) })
	if c.undelivered.Load() {
		// This node's link may lead to an agent that has no route onward, so the other nodes try first.
		flow.Sleep(ctx, c.queue.RetryInterval())
	}
}

func (c *contender[M]) isOrphaned() bool {
	untried := time.Since(c.advanced)
	return c.first != nil && !c.reachable && untried >= handover && c.queue.IsOrphaned(c.first, untried)
}

// adopt deals with a first message that no node can send. A free lease shows that no node reaches the
// recipient. It must be free twice, since once may be the gap between two holders.
func (c *contender[M]) adopt(ctx context.Context) {
	stillOrphaned := func() bool { return c.look() && c.isOrphaned() }
	var wasFree bool
	cluster.WithLease(ctx, c.records, c.Lease, stillOrphaned, func(cluster.Lease) { wasFree = true })
	if !wasFree || !flow.Sleep(ctx, handover) || !stillOrphaned() {
		return
	}
	var gaveUp bool
	first, advanced := c.first, c.advanced
	cluster.WithLease(ctx, c.records, c.Lease, stillOrphaned, func(lease cluster.Lease) {
		gaveUp = c.queue.GiveUp(lease.Held, first)
		if !gaveUp {
			c.send(ctx, lease)
		}
	})
	// The queue has advanced only because this node removed a message, so the next is as long untried.
	if gaveUp && c.look() {
		c.advanced = advanced
	}
}
