package store

import (
	"bytes"
	"context"
	"errors"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/secant-dra/secant/internal/flow"
)

// turnLife is how long the first in the queue may be silent before the others remove it. That is safe
// at any time: the queue only makes writers fair, and the head keeps them apart.
const turnLife = 400 * time.Millisecond

// turn is this node's place in the queue. A node joins it after a conflict, and none commits past it.
type turn struct {
	key    []byte
	joined int64  // the revision of its key, or zero
	stop   func() // ends the renewals, if it is held
}

func (t *turn) end() {
	if t.stop != nil {
		t.stop()
	}
	t.joined, t.stop = 0, nil
}

func (e *etcd) inQueue(claim *mvccpb.KeyValue) bool {
	return bytes.HasPrefix(claim.Key[len(e.keys):], []byte(queueKeys))
}

// firstInQueue returns nil if it is empty. The caller holds the mutex.
func (e *etcd) firstInQueue() (first *mvccpb.KeyValue) {
	for _, each := range e.feed.claims {
		if e.inQueue(each) && (first == nil || each.CreateRevision < first.CreateRevision) {
			first = each
		}
	}
	return first
}

// contended reports whether a commit without a turn would be in vain.
func (e *etcd) contended() bool {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	for _, each := range e.feed.claims {
		// The watch may have yet to tell that this node's last commit removed its own key.
		if e.inQueue(each) && (e.feed.claimsAt >= e.kept.revision || !bytes.Equal(each.Key, e.turn.key)) {
			return true
		}
	}
	return e.kept.Parts > 0
}

func (e *etcd) joinQueue(ctx context.Context) error {
	if e.turn.joined != 0 {
		return nil
	}
	place, err := e.create(ctx, e.turn.key, nil, 0)
	e.turn.joined = place.GetCreateRevision()
	return err
}

// leaveQueue is for a turn that no commit has ended. If it fails, the others remove the key.
func (e *etcd) leaveQueue() {
	joined := e.turn.joined
	e.turn.end()
	if joined != 0 && e.contactLasts().Err() == nil {
		e.workers.Go(func() {
			_, _ = e.members.txn(e.life, e.timeout, provided(ifCreated(e.turn.key, joined), opDelete(e.turn.key, nil)))
		})
	}
}

// holdTurn shows the others that this node is alive, if its turn lasts long.
func (e *etcd) holdTurn() {
	if e.turn.stop != nil {
		return
	}
	var ctx context.Context
	ctx, e.turn.stop = context.WithCancel(e.life)
	renewal := provided(ifCreated(e.turn.key, e.turn.joined), opPut(e.turn.key, nil, 0))
	e.workers.Go(func() {
		for flow.Sleep(ctx, turnLife/4) {
			_, _ = e.members.txn(ctx, e.timeout, renewal)
		}
	})
}

// awaitTurn returns once this node is first in the queue, with all that was committed before.
func (s *Store) awaitTurn() error {
	e := s.shared
	for {
		if err := e.joinQueue(s.closing); err != nil {
			return err
		}
		e.mutex.Lock()
		ahead, epoch := e.firstInQueue(), e.feed.epoch
		e.mutex.Unlock()
		var mine, removed bool
		moved, err := s.catchUpUntil(turnLife, func() bool {
			first, seen := e.firstInQueue(), e.feed.claimsAt >= e.turn.joined
			removed = epoch != e.feed.epoch || seen && e.feed.claims[string(e.turn.key)].GetCreateRevision() != e.turn.joined
			mine = seen && first.GetCreateRevision() == e.turn.joined && e.kept.revision >= e.feed.newest
			return mine || removed || first.GetModRevision() != ahead.GetModRevision()
		})
		switch {
		case err != nil:
			return err
		case removed:
			e.turn.end()
		case mine:
			e.holdTurn()
			if err := e.moveParts(s.closing); !errors.Is(err, errBehind) {
				return err
			}
		case !moved:
			if err := e.unblockQueue(s.closing, ahead); err != nil {
				return err
			}
		}
	}
}

// unblockQueue is for a queue that stands still: either the first in it is gone, or this node's watch is.
func (e *etcd) unblockQueue(ctx context.Context, first *mvccpb.KeyValue) (err error) {
	var got *pb.TxnResponse
	if first != nil && first.CreateRevision != e.turn.joined {
		got, err = e.members.txn(ctx, e.timeout, provided(ifModified(first.Key, first.ModRevision), opDelete(first.Key, nil)))
	}
	if !got.GetSucceeded() {
		e.mendWatch()
	}
	return err
}

// catchUpUntil shows what arrives until ready, which runs under the medium's mutex, or until patience ends.
func (s *Store) catchUpUntil(patience time.Duration, ready func() bool) (bool, error) {
	e := s.shared
	lasts, timer := e.contactLasts(), time.NewTimer(patience)
	defer timer.Stop()
	for {
		e.mutex.Lock()
		behind := e.feed.lost || len(e.feed.pending) > 0
		done, changed := !e.feed.lost && ready(), e.feed.changed.next()
		e.mutex.Unlock()
		if done {
			return true, nil
		}
		if behind {
			if err := s.catchUp(s.closing); err != nil {
				return false, err
			}
			continue
		}
		select {
		case <-changed:
		case <-timer.C:
			return false, nil
		case <-lasts.Done():
			return false, context.Cause(lasts)
		case <-s.closing.Done():
			return false, errClosed
		}
	}
}
