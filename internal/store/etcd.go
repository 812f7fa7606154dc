package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/secant-dra/secant/internal/flow"
)

// The etcd medium's files, in the order to read them:
//
//	etcd_format.go    the keys, and the head that orders all commits
//	etcd_options.go   the settings and credentials
//	etcd_members.go   the connections
//	etcd_requests.go  one request, to whichever member answers
//	etcd_follow.go    the watch that brings other nodes' commits
//	etcd_fetch.go     bringing the copy up to date, from the watch or by reading everything
//	etcd_reads.go     proving to a reader that the copy is current
//	etcd_commit.go    committing a group
//	etcd_turns.go     the queue of writers that have conflicted
//	etcd_duties.go    work that one node does for all
//	etcd_health.go    losing and regaining contact

// etcd is the medium of etcd://. Each node holds all records, follows the others' commits by a watch,
// and commits by replacing the head. Unlike other media it also serves readers, and has goroutines.
type etcd struct {
	members  *members
	keys     keyspace
	kind     string
	timeout  time.Duration
	encoding *encoding
	tables   map[string]*index
	logger   *slog.Logger
	visible  func() *snapshot

	life    context.Context
	end     context.CancelFunc
	workers sync.WaitGroup
	arrived flow.Signal // the medium's news
	wanted  flow.Signal // a barrier has readers

	staleReads, refusedReads, refusedWrites, commits, conflicts, reloads atomic.Uint64
	bytes, quotaBytes                                                    atomic.Int64

	turn   turn // the committer's own
	duties duties

	mutex   sync.Mutex
	kept    position // what fetch and commit have reached; only the committer changes it
	shown   position // what readers see
	feed    feed
	contact contact
	barrier *barrier // the next, which has not begun
}

func openEtcd(ctx context.Context, access etcdAccess, kind string, logger *slog.Logger, tables []Schema) (*Store, error) {
	encoding, err := newEncoding(tables)
	if err != nil {
		return nil, err
	}
	encoding.maxRecord = maxEtcdRecord
	e := &etcd{
		keys: newKeyspace(access.prefix), kind: kind, timeout: access.timeout, encoding: encoding, tables: map[string]*index{},
		logger: logger, arrived: flow.NewSignal(), wanted: flow.NewSignal(),
		feed: feed{lost: true, stop: func() {}}, duties: duties{active: map[string]bool{}},
	}
	for _, table := range tables {
		e.tables[table.primaryIndex().table] = table.primaryIndex()
	}
	e.members = newMembers(access, e.rewatch)
	e.life, e.end = context.WithCancel(context.WithoutCancel(ctx))
	e.turn.key = fmt.Appendf(e.keys.key(queueKeys), "%016x", randomID())
	e.contact.begin(time.Now())
	// Removing what is not there shows now whether this user may write. The first request also has to connect.
	_, _, err = e.currentHead(ctx, 2*e.timeout)
	if err == nil {
		err = e.members.remove(ctx, e.turn.key, nil)
	}
	var s *Store
	if err == nil {
		s, err = start(ctx, e, encoding, tables)
	}
	if err != nil {
		return nil, errors.Join(err, e.close())
	}
	return s, nil
}

// run starts what goes on beside the committer, once the first copy is loaded.
func (e *etcd) run() {
	e.contact.proved = time.Now()
	e.workers.Go(e.follow)
	e.workers.Go(e.serveBarriers)
	e.workers.Go(e.measure)
}

func (e *etcd) news() <-chan struct{} { return e.arrived }

func (e *etcd) close() error {
	e.resign()
	e.end()
	e.fail(errClosed)
	e.workers.Wait()
	e.members.close()
	return nil
}

// bulkTimeout is for requests that carry much, and that no query waits for.
func (e *etcd) bulkTimeout() time.Duration { return max(e.timeout, 10*time.Second) }

// currentHead is a linearizable read. It also returns etcd's revision.
func (e *etcd) currentHead(ctx context.Context, limit time.Duration) (position, int64, error) {
	got, err := e.members.get(ctx, limit, &pb.RangeRequest{Key: e.keys.key(headKey)})
	if err != nil {
		return position{}, 0, err
	}
	at, err := e.headAmong(got.Kvs)
	return at, got.Header.Revision, err
}

func (e *etcd) headAmong(stored []*mvccpb.KeyValue) (position, error) {
	for _, each := range stored {
		if string(each.Key[len(e.keys):]) == headKey {
			return e.readHead(each)
		}
	}
	return position{}, nil
}

// create puts a key unless it is there, and returns it either way.
func (e *etcd) create(ctx context.Context, key, value []byte, lease int64) (*mvccpb.KeyValue, error) {
	request := provided(ifCreated(key, 0), opPut(key, value, lease))
	request.Failure = []*pb.RequestOp{opGet(key)}
	got, err := e.members.txn(ctx, e.timeout, request)
	if err != nil {
		return nil, err
	}
	if got.Succeeded {
		return &mvccpb.KeyValue{Key: key, Value: value, Lease: lease, CreateRevision: got.Header.Revision}, nil
	}
	return got.Responses[0].GetResponseRange().Kvs[0], nil
}

// await waits until ready, which runs under the mutex, or until ctx ends.
func (e *etcd) await(ctx context.Context, changes *pulse, ready func() bool) error {
	for {
		e.mutex.Lock()
		if ready() {
			e.mutex.Unlock()
			return nil
		}
		changed := changes.next()
		e.mutex.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// pulse wakes all who wait for a change of what a mutex guards.
type pulse struct{ waiting chan struct{} }

func (p *pulse) next() <-chan struct{} {
	if p.waiting == nil {
		p.waiting = make(chan struct{})
	}
	return p.waiting
}

func (p *pulse) fire() {
	if p.waiting != nil {
		close(p.waiting)
		p.waiting = nil
	}
}
