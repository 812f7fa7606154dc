package telemetry

import (
	"sync/atomic"

	"github.com/secant-dra/secant/internal/observe"
)

// The bounds of one queue.
const (
	queueLength = 1 << 15
	queueBytes  = 64 << 20
)

// queue carries transactions off the forwarding path. When it is full it drops them, and counts that.
type queue struct {
	waiting chan *observe.Transaction
	bytes   atomic.Int64
	lost    atomic.Uint64
}

func newQueue() *queue { return &queue{waiting: make(chan *observe.Transaction, queueLength)} }

// Record implements observe.Watcher for the types that embed the queue.
func (q *queue) Record(transaction *observe.Transaction) {
	queued := q.bytes.Add(transaction.Size())
	if queued <= queueBytes {
		select {
		case q.waiting <- transaction:
			return
		default:
		}
	}
	q.release(transaction)
	q.lost.Add(1)
}

// release must be called for each transaction that is taken from waiting.
func (q *queue) release(transaction *observe.Transaction) { q.bytes.Add(-transaction.Size()) }
