package clf

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/wire"
)

const (
	// window is how many letters one recipient may have unanswered.
	window = 64
	// lookahead is how far into a recipient's queue letters may pass those that wait.
	lookahead = 1024
)

// courier empties the outbox. Each recipient with something due has a round of its own, so that none
// delays another.
type courier struct {
	*state

	mutex  sync.Mutex
	queues map[recipient]*queue // those with a round, or with an attendant if the store is shared
}

// queue has the news of one recipient's letters.
type queue struct {
	more   flow.Signal            // signals that more may have come since the last look
	posted atomic.Pointer[letter] // the latest, until an attendant has noted it
}

// start sends what the store already holds, and all that is added, until ctx ends.
func (c *courier) start(ctx context.Context) error {
	wake := func(due *letter) { c.wake(ctx, due) }
	outbox.Watch(c.records, wake)
	view, err := c.records.Read(ctx)
	if err != nil {
		return err
	}
	for due := range outbox.Scan(view, nil) {
		wake(due)
	}
	return nil
}

func (c *courier) wake(ctx context.Context, due *letter) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	to := due.To.queue()
	q := c.queues[to]
	if q == nil {
		q = &queue{more: flow.NewSignal()}
		c.queues[to] = q
		c.workers.Go(func() { c.attend(ctx, to, q) })
	}
	q.posted.Store(due)
	q.more.Notify()
}

func (c *courier) attend(ctx context.Context, to recipient, q *queue) {
	if c.records.Shared() {
		newAttendant(c, to, q).run(ctx)
	} else {
		newRound(c, to).run(ctx, cluster.Lease{Open: ctx, Held: ctx}, q.more)
	}
}

// retire ends a round, unless more has come.
func (c *courier) retire(to recipient) bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if len(c.queues[to].more) > 0 {
		return false
	}
	delete(c.queues, to)
	return true
}

// pause waits for the time between retries, and reports whether to go on.
func (c *courier) pause(ctx context.Context) bool {
	return flow.Sleep(ctx, c.latest.Load().Retry.After)
}

// lane names letters that must arrive in order.
type lane string

// lanes are the letter's session and its subscription. The second matters since one subscription can
// follow several sessions, and the AF believes what it heard last.
func (l *letter) lanes() []lane {
	lanes := []lane{lane(subject{Address: l.Session}.key(nil))}
	if l.Subject != nil {
		lanes = append(lanes, lane(l.Subject.key(nil)))
	}
	return lanes
}

// errand is a letter that a round has taken up.
type errand struct {
	*letter
	after []*errand
	done  chan struct{}
}

// round sends one recipient's letters. The maps belong to run.
type round struct {
	*courier
	to       recipient
	taken    map[uint64]bool // by sequence
	last     map[lane]*errand
	finished chan *errand
	slots    chan struct{}
	failing  atomic.Int32 // letters that are being retried
	lease    cluster.Lease
	carrying sync.WaitGroup
	// undelivered is set while the latest letter to be answered found no way to the recipient.
	undelivered atomic.Bool
}

func newRound(c *courier, to recipient) *round {
	return &round{
		courier: c, to: to, taken: map[uint64]bool{}, last: map[lane]*errand{},
		finished: make(chan *errand, window), slots: make(chan struct{}, window),
	}
}

// run returns when the turn closes or, if no other node shares the store, the queue is empty.
func (r *round) run(ctx context.Context, lease cluster.Lease, more <-chan struct{}) {
	r.lease = lease
	defer r.carrying.Wait()
	if r.records.Shared() {
		r.takeUpAll(ctx) // what earlier holders left
	}
	for lease.Open.Err() == nil {
		select {
		case <-more:
		case first := <-r.finished:
			r.forget(first)
			for range len(r.finished) {
				r.forget(<-r.finished)
			}
		case <-lease.Open.Done():
			return
		}
		r.takeUpAll(ctx)
		if len(r.taken) == 0 && !r.records.Shared() && r.retire(r.to) {
			return
		}
	}
}

func (r *round) takeUpAll(ctx context.Context) {
	for r.takeUp(ctx) != nil {
		if !r.pause(r.lease.Open) {
			return
		}
	}
}

func (r *round) takeUp(ctx context.Context) error {
	view, err := cluster.Fresh(r.lease.Open, r.records)
	if err != nil {
		return err
	}
	for due := range outbox.Scan(view, r.to.key(nil)) {
		if len(r.taken) == lookahead {
			break
		}
		if r.taken[due.Sequence] {
			continue
		}
		next := &errand{letter: due, done: make(chan struct{})}
		for _, each := range due.lanes() {
			if earlier := r.last[each]; earlier != nil && earlier != next {
				next.after = append(next.after, earlier)
			}
			r.last[each] = next
		}
		r.taken[due.Sequence] = true
		r.carrying.Go(func() { r.carry(ctx, next) })
	}
	return nil
}

func (r *round) forget(finished *errand) {
	delete(r.taken, finished.Sequence)
	for _, each := range finished.lanes() {
		if r.last[each] == finished {
			delete(r.last, each)
		}
	}
}

func (r *round) carry(ctx context.Context, e *errand) {
	for _, earlier := range e.after {
		<-earlier.done
	}
	e.after = nil // or a busy lane would keep all of its past
	r.insist(ctx, e.letter)
	close(e.done)
	select {
	case r.finished <- e:
	case <-r.lease.Open.Done():
	}
}

// insist delivers a letter until it has left the outbox, or the turn closes.
func (r *round) insist(ctx context.Context, due *letter) {
	r.slots <- struct{}{}
	defer func() { <-r.slots }()
	err := r.deliver(ctx, due.key(nil))
	if err == nil || r.lease.Open.Err() != nil {
		return
	}
	defer r.failing.Add(-1)
	if r.failing.Add(1) == 1 && cluster.IsNews(err) {
		r.warn("cannot deliver a notification; will retry", r.to, slog.Any("error", err))
	}
	for err != nil && r.lease.Open.Err() == nil {
		// A letter that was itself turned down makes room. If the recipient is away, others would fare no better.
		var refusal *wire.Error
		if errors.As(err, &refusal) && !refusal.Result.IsProtocolError() {
			<-r.slots
			r.pause(r.lease.Open)
			r.slots <- struct{}{}
		} else {
			r.pause(r.lease.Open)
		}
		err = r.deliver(ctx, due.key(nil))
	}
}
