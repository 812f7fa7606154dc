// Package outbox sends the requests that a backend has stored, and retries each until it leaves the store.
// A request is stored in the same write as the change that caused it, so a crash loses neither.
package outbox

import (
	"context"
	"iter"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
)

// Queue is the stored messages for one recipient.
type Queue[M any] interface {
	Options() Options
	// Key names a message in the store.
	Key(message *M) store.Key
	// Ready yields the messages that wait for no earlier one, in the order to send them. Each comes with the
	// earliest time to send it, which is zero for at once. busy has those that are being sent, by Key.
	Ready(from store.Reader, busy map[string]*M) iter.Seq2[*M, time.Time]
	// Deliver sends a message once, and stores the outcome. It returns nil unless it is to be retried.
	Deliver(ctx context.Context, lease cluster.Lease, message *M) *Failure

	// The other methods are called only if several nodes share the store.

	// Reaches reports whether this node has a way to send the message.
	Reaches(message *M) bool
	// RetryInterval is how long a node that found no way to the recipient leaves the lease to the others.
	RetryInterval() time.Duration
	// IsOrphaned reports whether the first message has gone untried for too long.
	IsOrphaned(first *M, untried time.Duration) bool
	// GiveUp may remove an orphaned message. If it declines, this node tries to send it anyway.
	GiveUp(ctx context.Context, first *M) (handled bool)
}

// Options are a queue's constant settings.
type Options struct {
	Noun   string // what the log calls a message
	Lease  string // held by the one node that sends
	Window int    // how many messages may await their answers
	Logger *slog.Logger
}

// Failure is an attempt that must be repeated.
type Failure struct {
	Cause error
	// Pause is how long the message stays busy.
	Pause time.Duration
	// FreesWindow lets another message go during the pause.
	FreesWindow bool
}

// Outbox has a sender for each recipient that has messages, so that no recipient delays another.
type Outbox[R comparable, M any] struct {
	ctx     context.Context
	records *store.Store
	queueOf func(R) Queue[M]

	mutex   sync.Mutex
	senders map[R]*sender[M]
	running sync.WaitGroup
}

// New returns an outbox that sends until ctx ends. It sends nothing before Wake is called.
func New[R comparable, M any](ctx context.Context, records *store.Store, queueOf func(R) Queue[M]) *Outbox[R, M] {
	return &Outbox[R, M]{ctx: ctx, records: records, queueOf: queueOf, senders: map[R]*sender[M]{}}
}

// Wake tells the outbox that a recipient's queue has changed. added is the new message, if there is one.
func (o *Outbox[R, M]) Wake(to R, added *M) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if o.ctx.Err() != nil {
		return
	}
	s := o.senders[to]
	if s == nil {
		queue := o.queueOf(to)
		s = &sender[M]{queue: queue, Options: queue.Options(), records: o.records, woken: flow.NewSignal()}
		s.retire = func() bool { return o.retire(to) }
		o.senders[to] = s
		o.running.Go(func() { s.run(o.ctx) })
	}
	s.added.Store(added)
	s.woken.Notify()
}

// retire forgets an idle sender, unless it has been woken meanwhile.
func (o *Outbox[R, M]) retire(to R) bool {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if len(o.senders[to].woken) > 0 {
		return false
	}
	delete(o.senders, to)
	return true
}

// Wait returns when the context has ended and every sender has stopped.
func (o *Outbox[R, M]) Wait() {
	<-o.ctx.Done()
	// A Wake that began before the end may still be starting a sender.
	o.mutex.Lock()
	defer o.running.Wait()
	o.mutex.Unlock()
}

// sender empties one queue.
type sender[M any] struct {
	Options
	queue   Queue[M]
	records *store.Store
	retire  func() bool

	woken flow.Signal
	added atomic.Pointer[M]
	// undelivered is set if the latest attempt found no way to the recipient.
	undelivered atomic.Bool
	// warned is zero if nothing has failed since the queue was last empty.
	warned time.Time
}

func (s *sender[M]) run(ctx context.Context) {
	if s.records.Shared() {
		(&contender[M]{sender: s}).run(ctx)
	} else {
		s.send(ctx, cluster.Lease{Open: ctx, Held: ctx})
	}
}
