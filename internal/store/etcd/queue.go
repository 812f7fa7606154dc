package etcd

import (
	"bytes"
	"context"
	"fmt"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/secant-dra/secant/internal/flow"
)

// queueTimeout is how long the first in the queue may be silent before the others remove it. That is safe
// at any time: the queue only makes writers fair, and it is the head that keeps them apart.
const queueTimeout = 400 * time.Millisecond

// queue is this node's entry in the queue of writers. A node joins after a conflict, and no node commits
// ahead of those that wait. Only the committing goroutine uses it.
type queue struct {
	*session
	fetcher      *fetcher
	key          []byte
	joined       int64  // the revision of the key, or zero
	stopRenewing func() // nil unless the key is being renewed
}

func newQueue(f *fetcher) *queue {
	return &queue{session: f.session, fetcher: f, key: fmt.Appendf(f.keys.key(queueKeys), "%016x", randomID())}
}

func (q *queue) isEntry(claim *mvccpb.KeyValue) bool {
	return bytes.HasPrefix(claim.Key[len(q.keys):], []byte(queueKeys))
}

// first returns nil if the queue is empty. The caller holds the watcher's mutex.
func (q *queue) first() (first *mvccpb.KeyValue) {
	for _, each := range q.fetcher.watcher.claims {
		if q.isEntry(each) && (first == nil || each.CreateRevision < first.CreateRevision) {
			first = each
		}
	}
	return first
}

// contended reports whether a commit from outside the queue would fail.
func (q *queue) contended() bool {
	w := q.fetcher.watcher
	w.mutex.Lock()
	defer w.mutex.Unlock()
	for _, each := range w.claims {
		// The watch may not have shown yet that this node's last commit removed its own key.
		if q.isEntry(each) && (w.claimsAt >= w.applied.revision || !bytes.Equal(each.Key, q.key)) {
			return true
		}
	}
	return w.applied.Parts > 0
}

func (q *queue) join(ctx context.Context) error {
	if q.joined != 0 {
		return nil
	}
	created, err := q.create(ctx, q.key, nil, 0)
	q.joined = created.GetCreateRevision()
	return err
}

// forget notes that this node's key is gone.
func (q *queue) forget() {
	if q.stopRenewing != nil {
		q.stopRenewing()
	}
	q.joined, q.stopRenewing = 0, nil
}

// leave removes this node's key, unless a commit has. If that fails, the other nodes remove it.
func (q *queue) leave() {
	joined := q.joined
	q.forget()
	if joined != 0 && q.fetcher.monitor.Connected().Err() == nil {
		q.workers.Go(func() { _, _ = q.txn(q.life, q.timeout, txnIf(ifCreated(q.key, joined), opDelete(q.key, nil))) })
	}
}

// keepAlive renews this node's key, so that the others do not remove it during a long write.
func (q *queue) keepAlive() {
	if q.stopRenewing != nil {
		return
	}
	var ctx context.Context
	ctx, q.stopRenewing = context.WithCancel(q.life)
	renewal := txnIf(ifCreated(q.key, q.joined), opPut(q.key, nil, 0))
	q.workers.Go(func() {
		for flow.Sleep(ctx, queueTimeout/4) {
			_, _ = q.txn(ctx, q.timeout, renewal)
		}
	})
}

// awaitFront returns once this node is first in the queue, and its replica has all earlier commits.
func (q *queue) awaitFront(ctx context.Context) error {
	w := q.fetcher.watcher
	for {
		if err := q.join(ctx); err != nil {
			return err
		}
		w.mutex.Lock()
		ahead, loads := q.first(), w.loads
		w.mutex.Unlock()
		var isFirst, removed bool
		moved, err := q.fetcher.catchUpUntil(ctx, queueTimeout, func() bool {
			first, seen := q.first(), w.claimsAt >= q.joined
			removed = loads != w.loads || seen && w.claims[string(q.key)].GetCreateRevision() != q.joined
			isFirst = seen && first.GetCreateRevision() == q.joined && w.applied.revision >= w.newest
			return isFirst || removed || first.GetModRevision() != ahead.GetModRevision()
		})
		switch {
		case err != nil:
			return err
		case removed:
			q.forget()
		case isFirst:
			q.keepAlive()
			return nil
		case !moved:
			if err := q.unblock(ctx, ahead); err != nil {
				return err
			}
		}
	}
}

// unblock deals with a queue that stands still: either the first node in it has died, or this node's watch has.
func (q *queue) unblock(ctx context.Context, first *mvccpb.KeyValue) (err error) {
	var got *pb.TxnResponse
	if first != nil && first.CreateRevision != q.joined {
		got, err = q.txn(ctx, q.timeout, txnIf(ifModified(first.Key, first.ModRevision), opDelete(first.Key, nil)))
	}
	if !got.GetSucceeded() {
		q.fetcher.watcher.restartIfSilent()
	}
	return err
}
