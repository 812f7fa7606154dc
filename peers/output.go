package peers

import (
	"errors"
	"net"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/wire"
)

// The reasons why a link does not take a request.
var (
	ErrQueueFull = errors.New("the peer's queue is full (limits.queued_bytes)")
	errClosed    = errors.New("the link is closed")
	ErrTooLarge  = errors.New("the message is longer than the link's SCTP send buffer (net.core.wmem_max)")
)

const (
	// writeChunk bounds one blocking write, so that a slow peer's progress frees room as it goes.
	writeChunk = 256 << 10
	// largeWriteBuffer is the size beyond which a buffer is given up as soon as the backlog is gone.
	largeWriteBuffer = 2 << 20
	// A peer is busy while it has this many unanswered requests for each one that is queued for it.
	busyRatio = 8
	// fullBatch is the size beyond which a longer write saves next to nothing.
	fullBatch = 32 << 10
)

// writeOwner says who may write to the connection.
type writeOwner uint8

const (
	ownerNone        writeOwner = iota
	ownerCaller                 // a goroutine in flush, or the one that is opening the link
	ownerWriterWoken            // the writer has not run yet, so a goroutine in flush may still go first
	ownerWriter
)

// output queues a link's messages and writes them in order. Senders append to one buffer while
// the other is being written. The mutex is never held during a write, nor while taking another.
type output struct {
	conn net.Conn
	// Past bound, requests are refused and unsent answers pause the reader. At fatal, the link closes.
	bound, fatal int
	// longest is the longest message that the transport can carry.
	longest int
	// writeNow writes what the socket takes without waiting. It is nil if the transport cannot.
	writeNow    func([]byte) int
	wake        flow.Signal // for the writer
	uncongested flow.Signal // for a reader that waits for congested to clear
	// congested is set while the unsent answers are over their bound.
	congested atomic.Bool

	mutex          sync.Mutex
	queued         []byte
	queuedAnswers  int    // how many of the queued bytes are answers
	queuedRequests int    // how many messages
	batch          []byte // being written; when empty, the spare buffer
	written        int    // of batch
	batchAnswers   int    // at most this many of batch's unwritten bytes are answers
	peak           int    // the longest batch since the last trim
	sent           uint64 // bytes written so far
	unanswered     int    // requests that the peer has not answered
	abandoned      int    // those of them that nobody waits for any more
	owner          writeOwner
	noRequests     bool
	closed         bool
}

// newOutput returns an output that writes nothing until release is called.
func newOutput(conn net.Conn, limits Limits) *output {
	longest := wire.MaxLength
	if limited, ok := conn.(interface{ MaxMessage() int }); ok {
		longest = limited.MaxMessage()
	}
	return &output{
		longest:     longest,
		conn:        conn,
		bound:       int(limits.QueuedBytes),
		fatal:       int(limits.fatalBacklog()),
		writeNow:    newImmediateWriter(conn),
		wake:        flow.NewSignal(),
		uncongested: flow.NewSignal(),
		owner:       ownerCaller,
	}
}

func (o *output) release() {
	o.mutex.Lock()
	o.handToWriter()
	o.mutex.Unlock()
}

func (o *output) unsent() int { return len(o.queued) + len(o.batch) - o.written }

func (o *output) backlog() int {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.unsent()
}

// queueRequest lets an empty queue take a request of any size.
func (o *output) queueRequest(frame []byte, priority wire.Priority) error {
	var err error
	o.mutex.Lock()
	switch {
	case o.noRequests:
		err = errClosed
	case len(frame) > o.longest:
		err = ErrTooLarge
	case o.unsent() > 0 && o.unsent()+len(frame) > flow.Share(priority, o.bound):
		err = ErrQueueFull
	default:
		o.enqueue(frame)
		o.queuedRequests++
		o.unanswered++
	}
	o.mutex.Unlock()
	return err
}

// answered notes that the peer has sent this many answers.
func (o *output) answered(count int) {
	o.mutex.Lock()
	o.unanswered = max(o.unanswered-count, 0)
	o.abandoned = min(o.abandoned, o.unanswered)
	o.mutex.Unlock()
}

func (o *output) forgo(count int) {
	o.mutex.Lock()
	o.abandoned = min(max(o.abandoned+count, 0), o.unanswered)
	o.mutex.Unlock()
}

// progress returns how many bytes have been written, and whether the peer has requests to answer.
func (o *output) progress() (sent uint64, unanswered bool) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.sent, o.unanswered > 0
}

// queueAnswer returns false, and drops the answer, if the backlog has reached its fatal size.
func (o *output) queueAnswer(frame []byte) bool {
	o.mutex.Lock()
	fits := o.unsent()+len(frame) <= o.fatal
	if fits && !o.closed {
		o.appendAnswer(frame)
	}
	o.mutex.Unlock()
	return fits
}

// queueOwn takes one of the link's own messages, whatever the backlog. They cannot pile up: few of its requests are
// outstanding, and its answers pause the reader like any others.
func (o *output) queueOwn(frame wire.Frame) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	switch {
	case o.closed:
	case frame.IsRequest():
		o.enqueue(frame)
	default:
		o.appendAnswer(frame)
	}
}

// enqueue doubles a full buffer. Growing by a quarter, as append does, would leave four times its size as garbage.
func (o *output) enqueue(frame []byte) {
	if needed := len(o.queued) + len(frame); needed > cap(o.queued) {
		o.queued = append(make([]byte, 0, max(needed, 2*cap(o.queued))), o.queued...)
	}
	o.queued = append(o.queued, frame...)
}

func (o *output) appendAnswer(frame []byte) {
	o.enqueue(frame)
	o.queuedAnswers += len(frame)
	if o.queuedAnswers+o.batchAnswers > o.bound {
		o.congested.Store(true)
	}
}

// flush writes on the caller's goroutine if it can, which spares a switch to the writer's.
func (o *output) flush() {
	if o.writeNow == nil {
		o.flushSoon()
		return
	}
	o.mutex.Lock()
	if o.owner == ownerCaller || o.owner == ownerWriter || len(o.queued) == 0 {
		o.mutex.Unlock()
		return
	}
	if o.peerIsBusy() {
		o.handToWriter()
		o.mutex.Unlock()
		return
	}
	o.owner = ownerCaller
	batch := o.unwritten()
	o.mutex.Unlock()

	count := o.writeNow(batch)

	o.mutex.Lock()
	o.advance(count)
	o.handToWriter()
	o.mutex.Unlock()
}

// peerIsBusy reports whether the peer has so many requests to answer that the queued ones can wait for those that
// other links are about to add. One write then carries them all.
func (o *output) peerIsBusy() bool {
	return o.queuedAnswers == 0 && o.queuedRequests > 0 &&
		o.unanswered-o.abandoned >= busyRatio*o.queuedRequests && o.unsent() < fullBatch
}

func (o *output) flushSoon() {
	o.mutex.Lock()
	if o.owner == ownerNone {
		o.handToWriter()
	}
	o.mutex.Unlock()
}

// handToWriter wakes the writer if it has work, and otherwise frees the connection for the next flush.
func (o *output) handToWriter() {
	if o.unsent() == 0 && !o.closed {
		o.owner = ownerNone
		return
	}
	if o.owner != ownerWriterWoken {
		o.owner = ownerWriterWoken
		o.wake.Notify()
	}
}

// unwritten returns the next bytes to write, swapping the buffers if the batch is done.
func (o *output) unwritten() []byte {
	if len(o.batch) == 0 {
		o.batch, o.queued = o.queued, o.batch
		o.batchAnswers, o.queuedAnswers, o.queuedRequests = o.queuedAnswers, 0, 0
		o.peak = max(o.peak, len(o.batch))
	}
	return o.batch[o.written:]
}

// advance notes that count more bytes of the batch are written.
func (o *output) advance(count int) {
	o.written += count
	o.sent += uint64(count)
	o.batchAnswers = min(o.batchAnswers, len(o.batch)-o.written)
	if o.written == len(o.batch) {
		o.batch, o.written = o.batch[:0], 0
		if len(o.queued) == 0 {
			o.reuseBuffer()
		}
	}
	if o.congested.Load() && o.queuedAnswers+o.batchAnswers <= o.bound {
		o.congested.Store(false)
		o.uncongested.Notify()
	}
}

// reuseBuffer queues into the buffer just written, so that a link whose writes keep up needs no second one.
func (o *output) reuseBuffer() {
	o.queued, o.batch = o.batch, o.queued
	kept := largeWriteBuffer
	if o.unanswered > 0 {
		// A server that many links feed would grow its buffers again at once.
		kept = max(kept, o.bound)
	}
	o.dropBuffersOver(kept)
}

// trim gives up buffers far larger than any batch since the last call.
func (o *output) trim() {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.dropBuffersOver(max(4*o.peak, minReadBuffer))
	o.peak = 0
}

func (o *output) dropBuffersOver(size int) {
	if len(o.batch) == 0 && cap(o.batch) > size {
		o.batch = nil
	}
	if len(o.queued) == 0 && cap(o.queued) > size {
		o.queued = nil
	}
}

// write is the writer goroutine. It returns when a write fails, or after close once all is written.
func (o *output) write() error {
	for {
		o.awaitOwnership()
		for o.unsent() > 0 {
			batch := o.unwritten()
			o.mutex.Unlock()
			count, err := o.conn.Write(batch[:min(len(batch), writeChunk)])
			o.mutex.Lock()
			if err != nil {
				o.closed, o.noRequests = true, true
				o.queued, o.batch, o.written = nil, nil, 0
				o.mutex.Unlock()
				return err
			}
			o.advance(count)
		}
		if o.closed {
			// The link may be referred to for a while yet; its buffers need not be.
			o.dropBuffersOver(0)
			o.mutex.Unlock()
			return nil
		}
		o.owner = ownerNone
		o.mutex.Unlock()
	}
}

// awaitOwnership waits until the writer may write, and returns with the mutex held.
func (o *output) awaitOwnership() {
	for {
		<-o.wake
		o.mutex.Lock()
		if o.owner == ownerWriterWoken && (o.peerIsBusy() || o.queuedAnswers > 0 && o.unsent() < fullBatch) {
			// Let runnable readers and backends add to the batch. This never waits for a message that has yet to
			// arrive.
			o.mutex.Unlock()
			runtime.Gosched()
			o.mutex.Lock()
		}
		if o.owner == ownerWriterWoken {
			o.owner = ownerWriter
			return
		}
		o.mutex.Unlock()
	}
}

func (o *output) refuseRequests() {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.noRequests = true
}

// close refuses further messages, and makes the writer return once it has sent the rest.
func (o *output) close() {
	o.mutex.Lock()
	o.closed, o.noRequests = true, true
	o.mutex.Unlock()
	o.flushSoon()
}
