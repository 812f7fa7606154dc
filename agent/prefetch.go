package agent

import (
	"github.com/secant-dra/secant/internal/flow/prefetch"
	"github.com/secant-dra/secant/wire"
)

// With tens of thousands in flight, a transaction has left the cache by the time that its answer comes,
// and again by the time that it is reused. Both times, the next one is known, and can be fetched while
// this one is handled. Its buffers come in a second step, since their addresses lie within it.

const (
	// prefetchFrom is how many pending requests outgrow a core's own cache. With fewer, fetching costs more than it saves.
	prefetchFrom = 512
	// answersAhead answers take longer to handle than memory takes to deliver.
	answersAhead = 2
)

// newTransaction returns one that holds whatever its last use left.
func (b *batch) newTransaction() *transaction {
	t := b.spare
	if t == nil {
		t = b.agent.pooledTransaction()
	}
	if b.spare = nil; b.prefetches {
		b.spare = b.agent.pooledTransaction()
		prefetch.Value(b.spare)
	}
	return t
}

func (a *Agent) pooledTransaction() *transaction {
	if t, pooled := a.transactions.Get().(*transaction); pooled {
		return t
	}
	return &transaction{agent: a}
}

// prefetchSpareBuffers is for some time after newTransaction.
func (b *batch) prefetchSpareBuffers() {
	if b.spare != nil {
		prefetch.Slice(b.spare.request.Frame)
		b.spare.decision.Prefetch()
	}
}

// returnSpare lets the next batch have it, of whichever link, while it is still in the cache.
func (b *batch) returnSpare() {
	if b.spare != nil {
		b.agent.transactions.Put(b.spare)
		b.spare = nil
	}
}

func (t *pendingTable) isLarge() bool { return t.count >= prefetchFrom }

// prefetchFollowing relies on servers answering mostly in order. The table's mutex is held.
func (t *pendingTable) prefetchFollowing(id wire.HopByHop) {
	if later := t.slot(id + 2*answersAhead).transaction; later != nil {
		prefetch.Value(later)
	}
	if sooner := t.slot(id + answersAhead).transaction; sooner != nil {
		prefetch.Value(&sooner.request.Frame[0])
	}
}
