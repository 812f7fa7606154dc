package store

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
)

// commitShared runs a group until it is committed on top of all that other nodes have committed.
// It returns the group with the writes that joined it while it waited.
func (s *Store) commitShared(group []*write) ([]*write, error) {
	e := s.shared
	defer e.leaveQueue()
	// current means that the copy has all that was committed before the group's writes began.
	for contended, current := e.contended(), false; ; {
		if err := context.Cause(e.contactLasts()); err != nil {
			return group, err
		}
		if contended {
			if err := s.awaitTurn(); err != nil {
				return group, err
			}
			group, contended, current = s.gather(group), false, false
		}
		if e.behind() {
			if err := s.catchUp(s.closing); err != nil {
				return group, err
			}
		}
		changes, due := s.draft(group)
		if !due {
			// A refusal must not rest on a copy that is out of date.
			if current {
				return group, nil
			}
			if moved, err := s.reachHead(); err != nil || !moved {
				return group, err
			}
			current = true
			continue
		}
		switch err := s.publish(changes); {
		case err == nil:
			e.commits.Add(1)
			_ = e.moveParts(s.closing) // the write stands, and the next writer moves what is left
			return group, nil
		case !errors.Is(err, errBehind):
			return group, err
		}
		e.conflicts.Add(1)
		contended = true
	}
}

// reachHead brings the copy up to what etcd holds now, and reports whether that changed it.
func (s *Store) reachHead() (moved bool, err error) {
	e := s.shared
	known := e.kept
	at, _, err := e.currentHead(s.closing, e.timeout)
	if err != nil || at.Commit == known.Commit {
		return false, err
	}
	e.mutex.Lock()
	e.learn(at, known)
	epoch := e.feed.epoch
	e.mutex.Unlock()
	for {
		reached, err := s.catchUpUntil(e.timeout/4, func() bool { return e.feed.epoch != epoch || e.kept.revision >= at.revision })
		if reached || err != nil {
			return true, err
		}
		e.mendWatch()
	}
}

func (e *etcd) commit(ctx context.Context, changes []change, sequence uint64) error {
	if e.kept.Parts > 0 {
		return errBehind
	}
	next, parts := head{Sequence: sequence}, e.keys.partsOf(changes)
	if len(parts) == 1 {
		for _, each := range parts[0] {
			if each.existed && len(each.Record) == 0 {
				next.Removals++
			}
		}
		return e.swap(next, e.keys.operations(parts[0]), false)
	}
	next.Batch, next.Parts = randomID(), uint64(len(parts))
	if err := e.stage(ctx, next.Batch, parts); err != nil {
		if !errors.Is(err, ErrUnavailable) {
			batch := e.keys.batch(next.Batch)
			_ = e.members.remove(e.life, batch, endOf(batch)) // or the next commit does
		}
		return err
	}
	return e.swap(next, nil, true)
}

// stage puts a large write where it does not count until the head names it. Any other commit removes it.
func (e *etcd) stage(ctx context.Context, batch uint64, parts [][]entry) error {
	if err := e.joinQueue(ctx); err != nil {
		return err
	}
	e.holdTurn()
	for number, part := range parts {
		encoded, err := e.encoding.encoder.Marshal(part)
		if err != nil {
			return err
		}
		request := provided(ifHolds(e.keys.key(headKey), e.kept.encoded), opPut(e.keys.part(batch, uint64(number)), encoded, 0))
		got, err := e.members.txn(ctx, e.bulkTimeout(), request)
		if err != nil {
			return err
		}
		if !got.Succeeded {
			return errBehind
		}
	}
	return nil
}

// moveParts moves a committed batch to the records' keys. That changes nothing for readers, but must
// come before any other write.
func (e *etcd) moveParts(ctx context.Context) error {
	for e.kept.Parts > 0 {
		next := e.kept.head
		next.Parts--
		part, err := e.readPart(ctx, next.Batch, next.Parts, 0)
		if errors.Is(err, errPartGone) {
			if at, _, unread := e.currentHead(ctx, e.timeout); unread == nil && at.Commit != e.kept.Commit {
				return errBehind
			}
		}
		if err != nil {
			return err
		}
		operations := e.keys.operations(part)
		if next.Parts > 0 {
			operations = append(operations, opDelete(e.keys.part(next.Batch, next.Parts), nil))
		} else {
			next.Batch = 0
		}
		if err := e.swap(next, operations, true); err != nil {
			return err
		}
		e.show()
	}
	return nil
}

// swap replaces the head that was kept last, and does the operations with it. A bulk swap keeps the turn.
func (e *etcd) swap(next head, operations []*pb.RequestOp, bulk bool) error {
	next.Version, next.Kind, next.Commit, next.Parent = etcdVersion, e.kind, randomID(), e.kept.Commit
	encoded, err := e.encoding.encode(next)
	if err != nil {
		return err
	}
	key, staged := e.keys.key(headKey), e.keys.key(stagedKeys)
	request := provided(ifHolds(key, e.kept.encoded), append(operations, opPut(key, encoded, 0))...)
	request.Failure = []*pb.RequestOp{opGet(key)}
	if next.Parts == 0 {
		request.Success = append(request.Success, opDelete(staged, endOf(staged)))
	}
	endsTurn := !bulk && e.turn.joined != 0
	if endsTurn {
		request.Success = append(request.Success, opDelete(e.turn.key, nil))
	}
	revision, err := e.decide(request, next.Commit, bulk)
	if err != nil {
		return err
	}
	if endsTurn {
		e.turn.end()
	}
	e.mutex.Lock()
	defer e.mutex.Unlock()
	e.keep(position{next, revision, encoded})
	e.acceptWrites()
	return nil
}

// decide sends a commit, and returns its revision. errBehind means that it has not landed and never will.
//
// The request can be sent any number of times, since only one can find the old head. When answers are
// lost, the outcome is told by whichever commit follows that head.
func (e *etcd) decide(request *pb.TxnRequest, commit uint64, bulk bool) (int64, error) {
	// The first try gives way to nodes in the queue. Further ones must not, to settle the matter.
	polite := request
	if e.turn.joined == 0 {
		polite = &pb.TxnRequest{
			Compare: append(slices.Clip(request.Compare), ifNoneUnder(e.keys.key(queueKeys))),
			Success: request.Success, Failure: request.Failure,
		}
	}
	limit := e.timeout
	if bulk {
		limit = e.bulkTimeout()
	}
	// Queries wait for the committer, so it must not wait for a silent member once the watch has told.
	ctx, settled := context.WithCancel(e.life)
	var successor position
	watching := make(chan struct{})
	go func() {
		defer close(watching)
		defer settled()
		_ = e.await(ctx, &e.feed.changed, func() bool {
			if len(e.feed.pending) > 0 {
				successor = e.feed.pending[0].position
			}
			return successor.revision != 0
		})
	}()
	revision, err := e.send(ctx, polite, request, commit, limit)
	settled()
	<-watching
	switch {
	case successor.Commit == commit:
		return successor.revision, nil
	case successor.revision != 0:
		return 0, errBehind
	}
	return revision, err
}

// doubtful is the failure of a commit that was sent. If it has landed or still does, the watch brings it.
type doubtful struct{ error }

func (d doubtful) Error() string { return "the write may or may not take effect: " + d.error.Error() }
func (d doubtful) Unwrap() error { return d.error }

var errOutcomeUnknown = fmt.Errorf("%w (it did not tell what became of a commit)", ErrUnavailable)

func (e *etcd) send(ctx context.Context, first, further *pb.TxnRequest, commit uint64, limit time.Duration) (int64, error) {
	var tries atomic.Int32
	for {
		got, err := call(ctx, e.members, limit, func(ctx context.Context, conn *grpc.ClientConn) (*pb.TxnResponse, error) {
			switch try := tries.Add(1); {
			case try == 1:
				return pb.NewKVClient(conn).Txn(ctx, first)
			case try > 1:
				return pb.NewKVClient(conn).Txn(ctx, further)
			}
			return nil, errBehind
		})
		if _, refused := errors.AsType[etcdRefusal](err); refused {
			return e.checkRefusal(ctx, commit, err)
		} else if err != nil {
			return 0, doubtful{err}
		}
		if got.Succeeded {
			return got.Header.Revision, nil
		}
		at, err := e.headAmong(got.Responses[0].GetResponseRange().GetKvs())
		if err != nil {
			return 0, err
		}
		e.mutex.Lock()
		e.learn(at, e.kept)
		e.mutex.Unlock()
		switch {
		case at.Commit == commit:
			return at.revision, nil
		case tries.CompareAndSwap(1, math.MinInt32), at.Parent == e.kept.Commit: // the swap stops a try that is about to start
			return 0, errBehind
		case at.Commit != e.kept.Commit:
			flow.Sleep(ctx, e.timeout) // for the watch to tell
			return 0, doubtful{errOutcomeUnknown}
		}
	}
}

// checkRefusal looks whether a commit landed after all: etcd applies the one that crosses its quota, and then refuses it.
func (e *etcd) checkRefusal(ctx context.Context, commit uint64, refusal error) (int64, error) {
	at, _, err := e.currentHead(ctx, e.timeout)
	switch {
	case err == nil && at.Commit == commit:
		return at.revision, nil
	case err == nil && at.Commit != e.kept.Commit:
		flow.Sleep(ctx, e.timeout) // for the watch to tell
	}
	return 0, refusal
}
