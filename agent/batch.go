package agent

import (
	"time"

	"github.com/secant-dra/secant/policy"
)

// keptBufferSize is the largest buffer worth reusing. One huge message must not pin its memory.
const keptBufferSize = 16 << 10

// now reads the monotonic clock. Every time in this package is such a reading.
func (a *Agent) now() time.Duration { return time.Since(a.epoch) }

// batch is what one goroutine needs while it handles a run of messages. It lets the run share one
// reading of the clock, and one write for each endpoint.
type batch struct {
	agent   *Agent
	buffer  []byte // where the next outgoing message is built
	scratch policy.Scratch
	reading time.Duration // of the clock, if timed is set
	timed   bool
	dirty   []*endpoint // those that this batch must flush

	prefetches bool         // the endpoint that it last forwarded to has a large pending table
	spare      *transaction // prefetched for the next request
}

// borrowBatch is for goroutines other than a link's reader. Release the batch when done.
func (a *Agent) borrowBatch() *batch { return a.batches.Get().(*batch) }

// release leaves the writing to the links' writers, which combine it with that of other goroutines.
func (b *batch) release() {
	b.flush(sink.FlushSoon)
	b.agent.batches.Put(b)
}

func (b *batch) now() time.Duration {
	if !b.timed {
		b.reading, b.timed = b.agent.now(), true
	}
	return b.reading
}

// queued notes that the endpoint has a message waiting. If another batch is already due to flush the endpoint, that
// flush has not begun, and so will carry this message too.
func (b *batch) queued(e *endpoint) {
	if !e.flushDue.Load() && !e.flushDue.Swap(true) {
		b.dirty = append(b.dirty, e)
	}
}

func (b *batch) flush(flush func(sink)) {
	for i, e := range b.dirty {
		e.flushDue.Store(false)
		flush(e.sink)
		b.dirty[i] = nil
	}
	b.returnSpare()
	b.dirty, b.timed, b.buffer = b.dirty[:0], false, reusable(b.buffer)
}

func reusable(buffer []byte) []byte {
	if cap(buffer) > keptBufferSize {
		return nil
	}
	return buffer[:0]
}
