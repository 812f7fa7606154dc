package etcd

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store/driver"
)

// errConflict means that a commit has not taken effect and never will, so its group must run again.
var errConflict = errors.New("another node has changed the store")

// committer commits groups of writes. Only the committing goroutine uses it.
type committer struct {
	*session
	watcher *watcher
	monitor *monitor
	fetcher *fetcher
	queue   *queue
}

func (c *committer) Coordinate(ctx context.Context, group driver.Group) error {
	err := c.runGroup(ctx, group)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, context.Canceled):
		return driver.ErrClosed
	case errors.Is(err, driver.ErrUnavailable) && c.monitor.Connected().Err() == nil:
		// Fail the waiting writes at once. They were never sent, so their outcome is known.
		if unknown, ok := errors.AsType[unknownOutcome](err); ok {
			c.monitor.fail(unknown.error)
		} else {
			c.monitor.fail(err)
		}
	}
	return c.monitor.RefuseWrites(group.Len(), err)
}

func (c *committer) runGroup(ctx context.Context, group driver.Group) error {
	defer c.queue.leave()
	// current means that the replica has all that was committed before the group's writes began.
	for contended, current := c.queue.contended(), false; ; {
		if err := context.Cause(c.monitor.Connected()); err != nil {
			return err
		}
		if contended {
			if err := c.awaitRightToWrite(ctx); err != nil {
				return err
			}
			group.Gather()
			contended, current = false, false
		}
		if err := c.fetcher.CatchUp(ctx); err != nil {
			return err
		}
		if !group.Run() {
			// A write that fails or changes nothing must have seen a current replica too.
			if current {
				return nil
			}
			if moved, err := c.fetcher.reachHead(ctx); err != nil || !moved {
				return err
			}
			current = true
			continue
		}
		switch err := group.Publish(); {
		case err == nil:
			c.watcher.markVisible()
			c.monitor.commits.Add(1)
			_ = c.moveParts(ctx) // the write stands, and the next writer moves what is left
			return nil
		case !errors.Is(err, errConflict):
			return err
		}
		c.monitor.conflicts.Add(1)
		contended = true
	}
}

// awaitRightToWrite returns once this node is first in the queue, and no batch is left to move.
func (c *committer) awaitRightToWrite(ctx context.Context) error {
	for {
		if err := c.queue.awaitFront(ctx); err != nil {
			return err
		}
		if err := c.moveParts(ctx); !errors.Is(err, errConflict) {
			return err
		}
	}
}

func (c *committer) Commit(ctx context.Context, changes []driver.Change, sequence uint64) error {
	if c.watcher.applied.Parts > 0 {
		return errConflict
	}
	parts := c.keys.partsOf(c.fetcher.misplaced.withMoves(changes))
	err := c.commitParts(ctx, parts, sequence)
	if err == nil {
		c.fetcher.misplaced.committed(parts)
	}
	return err
}

func (c *committer) commitParts(ctx context.Context, parts [][]entry, sequence uint64) error {
	next := head{Sequence: sequence}
	if len(parts) == 1 {
		for _, each := range parts[0] {
			if each.existed && len(each.Record) == 0 {
				next.Removals++
			}
		}
		return c.swap(next, c.keys.operations(parts[0]), false)
	}
	next.Batch, next.Parts = randomID(), uint64(len(parts))
	if err := c.stage(ctx, next.Batch, parts); err != nil {
		if !errors.Is(err, driver.ErrUnavailable) {
			batch := c.keys.batch(next.Batch)
			_ = c.remove(c.life, batch, endOf(batch)) // or the next commit does
		}
		return err
	}
	return c.swap(next, nil, true)
}

// stage stores the parts of a large write, which take effect once the head names them. Any other commit removes them.
func (c *committer) stage(ctx context.Context, batch uint64, parts [][]entry) error {
	if err := c.queue.join(ctx); err != nil {
		return err
	}
	c.queue.keepAlive()
	for number, part := range parts {
		encoded, err := driver.Marshal(part)
		if err != nil {
			return err
		}
		put := opPut(c.keys.part(batch, uint64(number)), encoded, 0)
		got, err := c.txn(ctx, c.bulkTimeout(), txnIf(ifHolds(c.keys.key(headKey), c.watcher.applied.encoded), put))
		if err != nil {
			return err
		}
		if !got.Succeeded {
			return errConflict
		}
	}
	return nil
}

// moveParts moves a committed batch to the records' keys. That changes nothing for readers, but must
// come before any other write.
func (c *committer) moveParts(ctx context.Context) error {
	for c.watcher.applied.Parts > 0 {
		next := c.watcher.applied.head
		next.Parts--
		part, err := c.readPart(ctx, next.Batch, next.Parts, 0)
		if errors.Is(err, errPartGone) {
			if at, _, readErr := c.currentHead(ctx, c.timeout); readErr == nil && at.Commit != c.watcher.applied.Commit {
				return errConflict
			}
		}
		if err != nil {
			return err
		}
		operations := c.keys.operations(part)
		if next.Parts > 0 {
			operations = append(operations, opDelete(c.keys.part(next.Batch, next.Parts), nil))
		} else {
			next.Batch = 0
		}
		if err := c.swap(next, operations, true); err != nil {
			return err
		}
		c.watcher.markVisible()
	}
	return nil
}

// swap replaces the head that was applied last, and does the operations in the same transaction. It also
// leaves the queue, unless it is bulk: one step of a large write.
func (c *committer) swap(next head, operations []*pb.RequestOp, bulk bool) error {
	next.Version, next.Kind, next.Commit, next.Parent = formatVersion, c.kind, randomID(), c.watcher.applied.Commit
	encoded, err := driver.Marshal(next)
	if err != nil {
		return err
	}
	key, staged := c.keys.key(headKey), c.keys.key(stagedKeys)
	request := txnIf(ifHolds(key, c.watcher.applied.encoded), append(operations, opPut(key, encoded, 0))...)
	request.Failure = []*pb.RequestOp{opGet(key)}
	if next.Parts == 0 {
		request.Success = append(request.Success, opDelete(staged, endOf(staged)))
	}
	leavesQueue := !bulk && c.queue.joined != 0
	if leavesQueue {
		request.Success = append(request.Success, opDelete(c.queue.key, nil))
	}
	revision, err := c.settle(request, next.Commit, bulk)
	if err != nil {
		return err
	}
	if leavesQueue {
		c.queue.forget()
	}
	c.watcher.markApplied(position{next, revision, encoded})
	c.monitor.clearRefusal()
	return nil
}

// settle sends a commit, and returns its revision once its outcome is known.
//
// The request can be sent any number of times, since only one can find the old head. When answers are
// lost, the commit that follows that head shows the outcome.
func (c *committer) settle(request *pb.TxnRequest, commit uint64, bulk bool) (int64, error) {
	// The first try gives way to nodes in the queue. Retries must not, or their failure would prove nothing.
	first := request
	if c.queue.joined == 0 {
		first = &pb.TxnRequest{
			Compare: append(slices.Clip(request.Compare), ifNoneUnder(c.keys.key(queueKeys))),
			Success: request.Success, Failure: request.Failure,
		}
	}
	limit := c.timeout
	if bulk {
		limit = c.bulkTimeout()
	}
	// Queries wait for the committer, so it must not wait for a silent member once the watch shows the outcome.
	ctx, settled := context.WithCancel(c.life)
	var successor position
	watching := make(chan struct{})
	go func() {
		defer close(watching)
		defer settled()
		_ = c.watcher.await(ctx, &c.watcher.changed, func() bool {
			if len(c.watcher.pending) > 0 {
				successor = c.watcher.pending[0].position
			}
			return successor.revision != 0
		})
	}()
	revision, err := c.send(ctx, first, request, commit, limit)
	settled()
	<-watching
	switch {
	case successor.Commit == commit:
		return successor.revision, nil
	case successor.revision != 0:
		return 0, errConflict
	}
	return revision, err
}

// unknownOutcome is the failure of a commit that was sent. If it takes effect after all, the watch brings it.
type unknownOutcome struct{ error }

func (u unknownOutcome) Error() string {
	return "the write may or may not take effect: " + u.error.Error()
}
func (u unknownOutcome) Unwrap() error { return u.error }

var errNoOutcome = fmt.Errorf("%w (it did not tell what became of a commit)", driver.ErrUnavailable)

func (c *committer) send(ctx context.Context, first, retry *pb.TxnRequest, commit uint64, limit time.Duration) (int64, error) {
	var tries atomic.Int32
	for {
		got, err := call(ctx, c.client, limit, func(ctx context.Context, conn *grpc.ClientConn) (*pb.TxnResponse, error) {
			switch try := tries.Add(1); {
			case try == 1:
				return pb.NewKVClient(conn).Txn(ctx, first)
			case try > 1:
				return pb.NewKVClient(conn).Txn(ctx, retry)
			}
			return nil, errConflict
		})
		if _, refused := errors.AsType[refusal](err); refused {
			return c.checkRefusal(ctx, commit, err)
		} else if err != nil {
			return 0, unknownOutcome{err}
		}
		if got.Succeeded {
			return got.Header.Revision, nil
		}
		at, err := c.headAmong(got.Responses[0].GetResponseRange().GetKvs())
		if err != nil {
			return 0, err
		}
		c.watcher.mutex.Lock()
		c.watcher.noteHead(at, c.watcher.applied)
		c.watcher.mutex.Unlock()
		switch {
		case at.Commit == commit:
			return at.revision, nil
		case tries.CompareAndSwap(1, math.MinInt32), // the only try has failed, and this stops any other from starting
			at.Parent == c.watcher.applied.Commit:
			return 0, errConflict
		case at.Commit != c.watcher.applied.Commit:
			flow.Sleep(ctx, c.timeout) // let the watch show the outcome
			return 0, unknownOutcome{errNoOutcome}
		}
	}
}

// checkRefusal finds out whether a refused commit took effect: etcd applies the one that crosses its quota,
// and then reports a refusal.
func (c *committer) checkRefusal(ctx context.Context, commit uint64, refused error) (int64, error) {
	at, _, err := c.currentHead(ctx, c.timeout)
	switch {
	case err == nil && at.Commit == commit:
		return at.revision, nil
	case err == nil && at.Commit != c.watcher.applied.Commit:
		flow.Sleep(ctx, c.timeout) // let the watch show the outcome
	}
	return 0, refused
}
