package clf

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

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

	mutex sync.Mutex
	// queues has those with a round, and signals that more may have come since it last looked.
	queues map[recipient]chan struct{}
}

// start sends what the store already holds, and all that is added, until ctx ends.
func (c *courier) start(ctx context.Context) error {
	wake := func(due *letter) { c.wake(ctx, due.To.queue()) }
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

func (c *courier) wake(ctx context.Context, to recipient) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	more := c.queues[to]
	if more == nil {
		more = make(chan struct{}, 1)
		c.queues[to] = more
		c.workers.Go(func() { newRound(c, to).run(ctx, more) })
	}
	select {
	case more <- struct{}{}:
	default:
	}
}

// retire ends a round, unless more has come.
func (c *courier) retire(to recipient) bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if len(c.queues[to]) > 0 {
		return false
	}
	delete(c.queues, to)
	return true
}

// pause waits for the time between retries, and reports whether to go on.
func (c *courier) pause(ctx context.Context) bool {
	select {
	case <-time.After(c.latest.Load().Retry.After):
		return true
	case <-ctx.Done():
		return false
	}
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
}

func newRound(c *courier, to recipient) *round {
	return &round{
		courier: c, to: to, taken: map[uint64]bool{}, last: map[lane]*errand{},
		finished: make(chan *errand, window), slots: make(chan struct{}, window),
	}
}

func (r *round) run(ctx context.Context, more <-chan struct{}) {
	for ctx.Err() == nil {
		select {
		case <-more:
		case first := <-r.finished:
			r.forget(first)
			for range len(r.finished) {
				r.forget(<-r.finished)
			}
		case <-ctx.Done():
			return
		}
		for r.takeUp(ctx) != nil {
			if !r.pause(ctx) {
				return
			}
		}
		if len(r.taken) == 0 && r.retire(r.to) {
			return
		}
	}
}

func (r *round) takeUp(ctx context.Context) error {
	view, err := r.records.Read(ctx)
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
		r.workers.Go(func() { r.carry(ctx, next) })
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
	case <-ctx.Done():
	}
}

// insist delivers a letter until it has left the outbox, or ctx ends.
func (r *round) insist(ctx context.Context, due *letter) {
	r.slots <- struct{}{}
	defer func() { <-r.slots }()
	err := r.deliver(ctx, due.key(nil))
	if err == nil || ctx.Err() != nil {
		return
	}
	defer r.failing.Add(-1)
	if r.failing.Add(1) == 1 {
		r.warn("cannot deliver a notification; will retry", r.to, slog.Any("error", err))
	}
	for err != nil && ctx.Err() == nil {
		// A letter that was itself turned down makes room. If the recipient is away, others would fare no better.
		var refusal *wire.Error
		if errors.As(err, &refusal) && !refusal.Result.IsProtocolError() {
			<-r.slots
			r.pause(ctx)
			r.slots <- struct{}{}
		} else {
			r.pause(ctx)
		}
		err = r.deliver(ctx, due.key(nil))
	}
}
