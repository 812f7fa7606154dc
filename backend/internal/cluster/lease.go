// Package cluster has what a backend needs when several nodes, all active, share its store.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

// Poll is how late a node may notice that it has gained or lost a way to a recipient.
const Poll = 200 * time.Millisecond

// Keep runs work whenever this node holds the lease, until ctx ends. work lasts as long as its context.
func Keep(ctx context.Context, records *store.Store, name string, work func(held context.Context)) {
	for ctx.Err() == nil {
		held, release, err := records.AcquireLease(ctx, name)
		if err != nil {
			return
		}
		work(held)
		release()
	}
}

// Lease is one node's exclusive right to do some work for the cluster.
type Lease struct {
	// Open ends when nothing more may begin. What has begun should finish, or the next holder would repeat it.
	Open context.Context
	// Held ends when even that must stop, since another node may get the lease.
	Held context.Context
}

// WithLease waits for the lease and runs work, which must return once the lease is no longer open. It gives
// up its claim, or closes the lease, when wanted first says no. wanted is asked every Poll, from one goroutine.
func WithLease(ctx context.Context, records *store.Store, name string, wanted func() bool, work func(Lease)) {
	wanting, stop := context.WithCancel(ctx)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for flow.Sleep(wanting, Poll) {
			if !wanted() {
				stop()
			}
		}
	}()
	defer func() {
		stop()
		<-stopped
	}()

	claim, withdraw := context.WithCancel(ctx)
	defer withdraw()
	keepClaim := context.AfterFunc(wanting, withdraw)
	held, release, err := records.AcquireLease(claim, name)
	if err != nil {
		return
	}
	defer release()
	if keepClaim() {
		open, shut := context.WithCancel(held)
		defer shut()
		context.AfterFunc(wanting, shut)
		work(Lease{Open: open, Held: held})
	}
}

// Fresh is Read, but refuses a stale copy, which may still hold messages that another node has sent.
func Fresh(ctx context.Context, records *store.Store) (store.Reader, error) {
	if !records.Shared() {
		return records.Read(ctx)
	}
	if !records.Health().State.IsCurrent() {
		return nil, store.ErrUnavailable
	}
	view, err := records.Read(ctx)
	if err == nil && !records.Health().State.IsCurrent() {
		return nil, store.ErrUnavailable
	}
	return view, err
}

// Reaches reports whether this node has a way to send the request.
func Reaches(host backend.Host, request wire.Frame) bool {
	return host.Reaches == nil || host.Reaches(request)
}

// errNotAnswered marks a request that the backend or the agent gave up, because it is stopping or has lost its lease.
var errNotAnswered = errors.New("the request was given up")

// Send is the host's Send, whose failure needs no line in the log.
func Send(ctx context.Context, host backend.Host, request wire.Frame) (wire.Frame, error) {
	answer, err := host.Send(ctx, request)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errNotAnswered, err)
	}
	return answer, nil
}

// NeedsLog reports whether a failure needs a line in the log. The store itself logs the loss of etcd, once.
func NeedsLog(err error) bool {
	return err != nil && !errors.Is(err, store.ErrUnavailable) && !errors.Is(err, errNotAnswered)
}

// Refusal turns the loss of etcd into an answer, and leaves other errors as they are. The cause stays out
// of the answer, since it names etcd's members.
//
// A client on its own link gets the 5012 that the applications prescribe for a database error. An agent would
// pass that on, so a request that one has relayed gets 3004, on which it tries the next node.
func Refusal(request *backend.Request, err error) error {
	if err == nil || NeedsLog(err) {
		return err
	}
	result := wire.UnableToComply
	if via := request.Link.Name; via != "" && !wire.EqualFold(via, request.OriginHost()) {
		result = wire.TooBusy
	}
	if command := request.Frame.Command(); command == wire.PushNotification || command == wire.SubscribeNotifications {
		return wire.Errorf(result, "this node cannot write to its store (etcd), so the change may not "+
			"have been kept: send it again, to another node if there is one")
	}
	return wire.Errorf(result, "this node cannot reach its store (etcd), and its last copy is too "+
		"old to answer from: ask another node")
}
