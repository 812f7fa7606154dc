package agent

import (
	"github.com/secant-dra/secant/internal/flow/prefetch"
	"github.com/secant-dra/secant/wire"
)

// With tens of thousands of requests in flight, their transactions do not fit in the processor's cache. A
// transaction then misses the cache twice: when its answer comes, and when it is next taken from the pool.
// This file hides both waits, by asking for the memory of a later transaction while the present one is handled.
//
// With 1,000 links that gains well over 5%. Prefetching is only a hint, and changes no result.

const (
	// prefetchFrom is how many pending requests outgrow a core's own cache. With fewer, prefetching is a loss.
	prefetchFrom = 512
	// answersAhead is how far ahead to prefetch. Memory arrives in the time that this many answers take to handle.
	answersAhead = 2
)

// newTransaction returns a reset transaction. Under load, it also takes the one for the next request from the
// pool and prefetches it.
func (b *batch) newTransaction() *transaction {
	t := b.spare
	if t == nil {
		t = b.agent.transactions.Get().(*transaction)
	}
	b.spare = nil
	if b.prefetches {
		b.spare = b.agent.transactions.Get().(*transaction)
		prefetch.Value(b.spare)
	}
	return t
}

// prefetchSpareBuffers prefetches the storage that the spare transaction points to. Call it a while after
// newTransaction, since the pointers are in the transaction, which must reach the cache first.
func (b *batch) prefetchSpareBuffers() {
	if b.spare != nil {
		prefetch.Slice(b.spare.request.Frame)
		b.spare.decision.Prefetch()
	}
}

// returnSpare puts the spare back in the pool, so that the next batch of any link gets it while it is in the cache.
func (b *batch) returnSpare() {
	if b.spare != nil {
		b.agent.transactions.Put(b.spare)
		b.spare = nil
	}
}

func (t *pendingTable) isLarge() bool { return t.count >= prefetchFrom }

// prefetchFollowing prefetches for the answers that will follow this one, since servers answer mostly in order:
// first a transaction, and a little later the request that it points to. The caller holds the table's mutex.
func (t *pendingTable) prefetchFollowing(id wire.HopByHop) {
	if later := t.slot(id + 2*answersAhead).transaction; later != nil {
		prefetch.Value(later)
	}
	if sooner := t.slot(id + answersAhead).transaction; sooner != nil {
		prefetch.Value(&sooner.request.Frame[0])
	}
}
