package etcd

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
	"github.com/secant-dra/secant/internal/store/driver"
)

const (
	leaseLife  = 3 * time.Second
	renewEvery = 400 * time.Millisecond
	// leaseMargin is how long before etcd could end a lease that this node stops counting on it.
	leaseMargin = 300 * time.Millisecond
)

// leases grants the store's named leases. Each is a key attached to this node's one etcd lease, which
// is requested when the first is wanted.
type leases struct {
	*session
	watcher  *watcher
	monitor  *monitor
	granting sync.Mutex // held while an etcd lease is requested

	mutex   sync.Mutex // taken before the watcher's
	granted *etcdLease
	active  map[string]bool // the values of keys that are held, or being created
	revoked bool
}

type etcdLease struct {
	id    int64
	valid context.Context
	end   context.CancelFunc
}

func (l *leases) AcquireLease(ctx context.Context, name string) (context.Context, error) {
	w, key := l.watcher, l.keys.key(leaseKeys+name)
	for {
		if err := w.await(ctx, &w.leasesChanged, func() bool { return w.claims[string(key)] == nil }); err != nil {
			return nil, err
		}
		if held := l.tryAcquire(ctx, key); held != nil {
			return held, nil
		}
		if !flow.Sleep(ctx, 2*retryPause) {
			return nil, context.Cause(ctx)
		}
	}
}

// tryAcquire returns nil unless it has created the key.
func (l *leases) tryAcquire(ctx context.Context, key []byte) context.Context {
	lease, err := l.ensureLease(ctx)
	if err != nil {
		return nil
	}
	w, value := l.watcher, fmt.Sprintf("%016x", randomID())
	l.setActive(value, true)
	got, err := l.create(ctx, key, []byte(value), lease.id)
	if errors.Is(err, rpctypes.ErrGRPCLeaseNotFound) {
		lease.end()
	}
	if err != nil || string(got.Value) != value || lease.valid.Err() != nil {
		l.setActive(value, false)
		return nil
	}
	held, end := context.WithCancel(ctx)
	unhook := context.AfterFunc(lease.valid, end)
	go func() {
		_ = w.await(held, &w.leasesChanged, func() bool {
			return w.claimsAt >= got.CreateRevision && string(w.claims[string(key)].GetValue()) != value
		})
		end()
		unhook()
		l.setActive(value, false)
		l.deleteKey(got)
	}()
	return held
}

func (l *leases) setActive(value string, active bool) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if active {
		l.active[value] = true
	} else {
		delete(l.active, value)
	}
}

// deleteKey may fail, and then the next renewal or the end of the etcd lease removes the key.
func (l *leases) deleteKey(claim *mvccpb.KeyValue) {
	_, _ = l.txn(l.life, l.timeout, txnIf(ifHolds(claim.Key, claim.Value), opDelete(claim.Key, nil)))
}

// ensureLease returns this node's etcd lease, which is a new one if the last may have ended.
func (l *leases) ensureLease(ctx context.Context) (*etcdLease, error) {
	l.granting.Lock()
	defer l.granting.Unlock()
	if err := context.Cause(l.monitor.Connected()); err != nil {
		return nil, err
	}
	if l.granted != nil && l.granted.valid.Err() == nil { // granted is written only with both locks held
		return l.granted, nil
	}
	// If retries get several leases granted, the unused ones expire.
	requested, seconds := time.Now(), int64(leaseLife/time.Second)
	got, err := call(ctx, l.client, l.timeout, func(ctx context.Context, conn *grpc.ClientConn) (*pb.LeaseGrantResponse, error) {
		return pb.NewLeaseClient(conn).LeaseGrant(ctx, &pb.LeaseGrantRequest{ID: int64(randomID()), TTL: seconds})
	})
	if err != nil {
		return nil, err
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.revoked {
		return nil, driver.ErrClosed
	}
	lease := &etcdLease{id: got.ID}
	lease.valid, lease.end = context.WithCancel(l.life)
	l.granted = lease
	l.workers.Go(func() { l.renewLoop(lease, requested, got.TTL) })
	return lease, nil
}

// renewLoop keeps a lease alive. It counts the lease's life from each request, which is before etcd starts counting.
func (l *leases) renewLoop(lease *etcdLease, requested time.Time, seconds int64) {
	left := func() time.Duration { return time.Duration(seconds)*time.Second - leaseMargin - time.Since(requested) }
	expiry := time.AfterFunc(left(), lease.end)
	defer expiry.Stop()
	streams := newKeepAlives(l.life, lease.id)
	defer streams.close()
	for flow.Sleep(lease.valid, renewEvery) {
		requested = time.Now()
		got, err := call(lease.valid, l.client, min(l.timeout, leaseLife/2), streams.renew)
		if err != nil {
			continue
		}
		seconds = got.TTL // zero if etcd has ended the lease
		expiry.Reset(left())
		if orphan := l.orphanedKey(lease); orphan != nil {
			l.deleteKey(orphan)
		}
	}
}

// orphanedKey finds a key of the lease that nobody here holds, as after a request that took effect late.
func (l *leases) orphanedKey(lease *etcdLease) *mvccpb.KeyValue {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.watcher.mutex.Lock()
	defer l.watcher.mutex.Unlock()
	for _, each := range l.watcher.claims {
		if each.Lease == lease.id && !l.active[string(each.Value)] {
			return each
		}
	}
	return nil
}

// revokeLease frees all of this node's leases for the other nodes at once.
func (l *leases) revokeLease() {
	l.mutex.Lock()
	lease := l.granted
	l.revoked = true
	l.mutex.Unlock()
	if lease == nil {
		return
	}
	lease.end()
	if l.monitor.Connected().Err() == nil {
		request := &pb.LeaseRevokeRequest{ID: lease.id}
		_, _ = unary(l.life, l.client, l.timeout, pb.NewLeaseClient, pb.LeaseClient.LeaseRevoke, request)
	}
}
