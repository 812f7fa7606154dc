package store

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"

	"github.com/secant-dra/secant/internal/flow"
)

const (
	leaseLife  = 3 * time.Second
	renewEvery = 400 * time.Millisecond
	// leaseMargin is how long before etcd could end a lease that this node stops counting on it.
	leaseMargin = 300 * time.Millisecond
)

// duties are keys under one lease, which is taken when the first is wanted.
type duties struct {
	granting sync.Mutex
	// The medium's mutex guards the rest.
	lease    *lease
	active   map[string]bool // the values of keys that are held, or being taken
	resigned bool
}

type lease struct {
	id    int64
	lasts context.Context
	end   context.CancelFunc
}

func (e *etcd) lead(ctx, closing context.Context, duty string) (context.Context, func(), error) {
	ctx, cancel := context.WithCancelCause(ctx)
	unhook := context.AfterFunc(closing, func() { cancel(errClosed) })
	release := func() { unhook(); cancel(nil) }
	key := e.keys.key(dutyKeys + duty)
	for {
		err := e.await(ctx, &e.feed.dutiesChanged, func() bool { return e.feed.claims[string(key)] == nil })
		if err != nil {
			release()
			return nil, nil, err
		}
		if held := e.take(ctx, key); held != nil {
			return held, release, nil
		}
		if !flow.Sleep(ctx, 2*retryPause) {
			release()
			return nil, nil, context.Cause(ctx)
		}
	}
}

// take returns nil unless it got the duty.
func (e *etcd) take(ctx context.Context, key []byte) context.Context {
	under, err := e.lease(ctx)
	if err != nil {
		return nil
	}
	value := fmt.Sprintf("%016x", randomID())
	e.setActive(value, true)
	got, err := e.create(ctx, key, []byte(value), under.id)
	if errors.Is(err, rpctypes.ErrGRPCLeaseNotFound) {
		under.end()
	}
	if err != nil || string(got.Value) != value || under.lasts.Err() != nil {
		e.setActive(value, false)
		return nil
	}
	held, end := context.WithCancel(ctx)
	unhook := context.AfterFunc(under.lasts, end)
	go func() {
		_ = e.await(held, &e.feed.dutiesChanged, func() bool {
			return e.feed.claimsAt >= got.CreateRevision && string(e.feed.claims[string(key)].GetValue()) != value
		})
		end()
		unhook()
		e.setActive(value, false)
		e.abandon(got)
	}()
	return held
}

func (e *etcd) setActive(value string, active bool) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	if active {
		e.duties.active[value] = true
	} else {
		delete(e.duties.active, value)
	}
}

// abandon removes a duty's key. If that fails, the next renewal or the end of the lease does.
func (e *etcd) abandon(duty *mvccpb.KeyValue) {
	_, _ = e.members.txn(e.life, e.timeout, provided(ifHolds(duty.Key, duty.Value), opDelete(duty.Key, nil)))
}

// lease returns the node's lease, which is a new one if the last may have ended.
func (e *etcd) lease(ctx context.Context) (*lease, error) {
	e.duties.granting.Lock()
	defer e.duties.granting.Unlock()
	e.mutex.Lock()
	current, failure := e.duties.lease, e.contact.failure
	e.mutex.Unlock()
	if failure != nil || current != nil && current.lasts.Err() == nil {
		return current, failure
	}
	asked := time.Now()
	// Of several that are granted, the unused ones lapse.
	granted, err := call(ctx, e.members, e.timeout, func(ctx context.Context, conn *grpc.ClientConn) (*pb.LeaseGrantResponse, error) {
		return pb.NewLeaseClient(conn).LeaseGrant(ctx, &pb.LeaseGrantRequest{ID: int64(randomID()), TTL: int64(leaseLife / time.Second)})
	})
	if err != nil {
		return nil, err
	}
	e.mutex.Lock()
	defer e.mutex.Unlock()
	if e.duties.resigned {
		return nil, errClosed
	}
	next := &lease{id: granted.ID}
	next.lasts, next.end = context.WithCancel(e.life)
	e.duties.lease = next
	e.workers.Go(func() { e.renew(next, asked, granted.TTL) })
	return next, nil
}

// renew keeps a lease alive. Its life counts from when it was asked for, which is before etcd starts counting.
func (e *etcd) renew(l *lease, asked time.Time, seconds int64) {
	left := func() time.Duration { return time.Duration(seconds)*time.Second - leaseMargin - time.Since(asked) }
	expiry := time.AfterFunc(left(), l.end)
	defer expiry.Stop()
	for flow.Sleep(l.lasts, renewEvery) {
		asked = time.Now()
		got, err := call(l.lasts, e.members, min(e.timeout, leaseLife/2), func(ctx context.Context, conn *grpc.ClientConn) (*pb.LeaseKeepAliveResponse, error) {
			stream, err := pb.NewLeaseClient(conn).LeaseKeepAlive(ctx)
			if err != nil {
				return nil, err
			}
			_ = stream.Send(&pb.LeaseKeepAliveRequest{ID: l.id}) // Recv has the cause of a failure
			return stream.Recv()
		})
		if err != nil {
			continue
		}
		seconds = got.TTL // zero if etcd has ended it
		expiry.Reset(left())
		if stray := e.strayDuty(l); stray != nil {
			e.abandon(stray)
		}
	}
}

// strayDuty finds a key under the lease that nobody here holds, as after a request that landed late.
func (e *etcd) strayDuty(l *lease) *mvccpb.KeyValue {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	for _, each := range e.feed.claims {
		if each.Lease == l.id && !e.duties.active[string(each.Value)] {
			return each
		}
	}
	return nil
}

// resign hands all duties to the other nodes at once.
func (e *etcd) resign() {
	e.mutex.Lock()
	l, failure := e.duties.lease, e.contact.failure
	e.duties.resigned = true
	e.mutex.Unlock()
	if l == nil {
		return
	}
	l.end()
	if failure == nil {
		_, _ = call(e.life, e.members, e.timeout, func(ctx context.Context, conn *grpc.ClientConn) (*pb.LeaseRevokeResponse, error) {
			return pb.NewLeaseClient(conn).LeaseRevoke(ctx, &pb.LeaseRevokeRequest{ID: l.id})
		})
	}
}
