package trace

import (
	"context"
	"sync/atomic"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

const (
	// bufferBytes bounds what waits for one reader. One transaction may go over it, so that none is too large to see.
	bufferBytes = 4 << 20
	// overhead is what a transaction or an attempt costs apart from its frames.
	overhead = 256
)

// Subscription is an observe.Watcher that queues transactions for one reader.
type Subscription struct {
	agent    wire.Identity
	filter   Filter
	follower follower
	queue    chan *observe.Transaction
	queued   atomic.Int64 // bytes
	dropped  atomic.Uint64
}

// Subscribe returns a subscription to give to the Watch of the agent with this identity.
func Subscribe(agent wire.Identity, filter Filter) *Subscription {
	return &Subscription{agent: agent, filter: filter, queue: make(chan *observe.Transaction, bufferBytes/overhead+1)}
}

// Wants declines a request that is sure to be dropped, so that the agent does not record it.
func (s *Subscription) Wants(request *wire.Request, from wire.Identity) bool {
	f := &s.filter
	if !f.mayMatch(request) {
		return false
	}
	if f.user != "" && !f.namesUser(request) {
		return needsAnswer(request)
	}
	if s.queued.Load() >= bufferBytes && f.result == nil && (f.peer == "" || wire.Matches(f.peer, from)) {
		s.dropped.Add(1)
		return false
	}
	return true
}

// Record queues the transaction, or counts it as dropped.
func (s *Subscription) Record(t *observe.Transaction) {
	if f := &s.filter; f.user != "" && !s.follower.concerns(f, t) || !f.matches(t) {
		return
	}
	size := sizeOf(t)
	before := s.queued.Add(size) - size
	if before >= bufferBytes {
		s.queued.Add(-size)
		s.dropped.Add(1)
		return
	}
	s.queue <- t // never blocks: bufferBytes is reached before the channel is full
}

// Next waits for a transaction, and decodes it. Its only error is that of the context.
func (s *Subscription) Next(ctx context.Context, dictionary *codec.Dictionary) (Event, error) {
	select {
	case <-ctx.Done():
		return Event{}, ctx.Err()
	case t := <-s.queue:
		s.queued.Add(-sizeOf(t))
		event := newEvent(s.agent, dictionary, t)
		event.Dropped = s.dropped.Swap(0)
		return event, nil
	}
}

// Idle reports whether Next would wait, which is the time to flush what has been written.
func (s *Subscription) Idle() bool { return len(s.queue) == 0 }

func sizeOf(t *observe.Transaction) int64 { return t.Size() + overhead*int64(1+len(t.Attempts)) }
