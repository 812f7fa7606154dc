package clf

import (
	"context"
	"net/url"
	"time"

	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/wire"
)

const (
	// linger is how long a node keeps its claim to an empty queue, so that a busy AF costs no claim for each letter.
	linger = time.Minute
	// handover is ample for a node that reaches a recipient to take a lease that is free.
	handover = time.Second
	// neglect is how long a letter may go untried before the log tells of it.
	neglect = 10 * time.Second
)

// attendant is one node's part in a queue that other nodes share. Each queue is a lease, which the nodes
// that reach its recipient contend for. The others only watch for letters that nobody sends.
type attendant struct {
	*courier
	to        recipient
	leaseName string
	queue     *queue

	first  *letter   // at the last look; nil if the queue was empty
	known  *letter   // any recent one: it stands for the recipient's route
	busy   time.Time // when the queue last had a letter
	moved  time.Time // when a node last took or tried the first, or may have been kept from that
	warned time.Time // the value of moved that the log has told of
}

func newAttendant(c *courier, to recipient, of *queue) *attendant {
	return &attendant{courier: c, to: to, queue: of, leaseName: "notify/" + url.PathEscape(to.AF) + "/" + url.PathEscape(string(to.Host))}
}

func (a *attendant) run(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-a.queue.more:
		default:
		}
		a.notePosted()
		switch seen := a.look(ctx); {
		case !seen:
		case a.first == nil && !a.reaches():
			// The pause spares a look for each letter of a busy recipient.
			if flow.Sleep(ctx, cluster.Poll) && a.retire(a.to) {
				return
			}
		case a.reaches():
			a.serve(ctx)
			a.moved = time.Now()
		case a.isForsaken():
			a.ageOut(ctx)
		case time.Since(a.moved) >= neglect && !a.warned.Equal(a.moved):
			a.warned = a.moved
			a.warn("this node has no way to send a notification, and no other is sending it", a.to)
		}
		flow.Sleep(ctx, cluster.Poll)
	}
}

func (a *attendant) notePosted() {
	if posted := a.queue.posted.Swap(nil); posted != nil {
		a.known, a.busy = posted, time.Now()
	}
}

// look reads the head of the queue, since nothing tells a node that others have emptied it.
func (a *attendant) look(ctx context.Context) (seen bool) {
	view, err := cluster.Fresh(ctx, a.records)
	if err != nil {
		a.moved = time.Now()
		return false
	}
	before := a.first
	a.first = nil
	for a.first = range outbox.Scan(view, a.to.key(nil)) {
		a.known, a.busy = a.first, time.Now()
		break
	}
	if before == nil || a.first == nil || before.Sequence != a.first.Sequence || before.Retries != a.first.Retries {
		a.moved = time.Now()
	}
	return true
}

// reaches reports whether this node is one to send. It is not if its settings, which may be older than
// another node's, lack the AF.
func (a *attendant) reaches() bool {
	return a.known != nil && time.Since(a.busy) < linger && a.latest.Load().afs.know(a.known.To) && cluster.Reaches(a.host, a.known.Request)
}

// serve sends for as long as this node holds the lease and the recipient can be reached.
func (a *attendant) serve(ctx context.Context) {
	r := newRound(a.courier, a.to)
	wanted := func() bool {
		if a.notePosted(); time.Since(a.busy) >= linger {
			a.look(ctx)
		}
		return !r.undelivered.Load() && a.reaches()
	}
	cluster.WithLease(ctx, a.records, a.leaseName, wanted, func(lease cluster.Lease) { r.run(ctx, lease, a.queue.more) })
	if r.undelivered.Load() {
		// This node's link may be to an agent that has no way on, so the others have their turn first.
		a.pause(ctx)
	}
}

// isForsaken reports whether the first letter has waited as long as its retries would take, while no node
// has tried it. Only the first half of that rests on another node's clock.
func (a *attendant) isForsaken() bool {
	patience := a.latest.Load().Retry.patience()
	return a.first != nil && time.Since(a.first.Created) >= patience && time.Since(a.moved) >= max(patience, handover)
}

// ageOut gives up the letters that nobody can send. A lease that is free shows that no node reaches the
// recipient. It must be free twice, since the first time may fall between two holders.
func (a *attendant) ageOut(ctx context.Context) {
	isForsaken := func() bool { return a.look(ctx) && a.isForsaken() && !a.reaches() }
	var wasFree bool
	cluster.WithLease(ctx, a.records, a.leaseName, isForsaken, func(cluster.Lease) { wasFree = true })
	if !wasFree || !flow.Sleep(ctx, handover) || !isForsaken() {
		return
	}
	var dropped bool
	first, moved := a.first, a.moved
	cluster.WithLease(ctx, a.records, a.leaseName, isForsaken, func(lease cluster.Lease) {
		view, err := cluster.Fresh(lease.Held, a.records)
		if err != nil {
			return
		}
		switch held := outbox.Get(view, first.key(nil)); {
		case held == nil || held.Retries != first.Retries:
		case hasPassed(held.Expires, time.Now()):
			dropped = a.finish(lease.Held, held, outbox.Delete) == nil
		default:
			dropped = a.abandon(lease.Held, held, wire.UnableToDeliver) == nil
		}
	})
	if dropped && a.look(ctx) {
		a.moved = moved // what this node dropped is no sign of a sender
	}
}
