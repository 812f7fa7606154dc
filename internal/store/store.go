// Package store keeps a backend's records in typed, indexed tables.
//
// Reads are snapshots and take no lock. A write is a function, and the functions that are waiting
// are committed as one group: each runs on a draft, then the group's list of changes is kept by the
// medium and becomes visible at once, and only then does any Write return.
package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-memdb"
)

// maxGroup bounds how long the first write of a group waits for the others.
const maxGroup = 512

var errClosed = errors.New("the store is closed")

// Store holds the records of some tables. It is safe for concurrent use.
type Store struct {
	db       *memdb.MemDB
	latest   atomic.Pointer[snapshot]
	tables   []Schema
	opened   time.Time
	medium   medium
	shared   *etcd // the medium, if other nodes write to it too
	encoding *encoding
	writes   chan *write
	closing  context.Context
	stop     context.CancelFunc
	stopped  chan struct{}
	closeErr error  // set before stopped is closed
	sequence uint64 // the committer's own

	// revealed is at least the sequence number of any record that can be read.
	revealed atomic.Uint64

	// watchMutex makes one step of showing some changes and telling of them.
	watchMutex sync.Mutex
	watchers   map[*index][]func(record any)
	sums       map[*index][]*Sum
}

type write struct {
	apply func(*Tx) error
	err   error
	done  chan struct{}
}

// Opener is a plan, and where its store is to log.
type Opener struct {
	plan   Plan
	logger *slog.Logger
}

// Logging has the store log each change of its state. logger may be nil.
func (p Plan) Logging(logger *slog.Logger) Opener {
	return Opener{p, cmp.Or(logger, slog.New(slog.DiscardHandler))}
}

// Open opens a store that logs nothing.
func (p Plan) Open(ctx context.Context, tables ...Schema) (*Store, error) {
	return p.Logging(nil).Open(ctx, tables...)
}

// Open opens the store with these tables. ctx bounds the opening alone.
func (o Opener) Open(ctx context.Context, tables ...Schema) (*Store, error) {
	if err := ctx.Err(); err != nil {
		return nil, fmt.Errorf("opening the store: %w", err)
	}
	if o.plan.setting.scheme == inEtcd {
		return o.openShared(ctx, tables)
	}
	medium, encoding, err := o.plan.openMedium(tables)
	if err != nil {
		return nil, fmt.Errorf("opening the store: %w", err)
	}
	s, err := start(ctx, medium, encoding, tables)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening the store: %w", err), medium.close())
	}
	return s, nil
}

func (o Opener) openShared(ctx context.Context, tables []Schema) (s *Store, err error) {
	access, err := o.plan.etcdAccess()
	if err == nil {
		s, err = openEtcd(ctx, access, o.plan.kind, o.logger.With("store", o.plan.setting.String()), tables)
	}
	if err != nil {
		return nil, fmt.Errorf("opening the store %v: %w", o.plan.setting, err)
	}
	return s, nil
}

func start(ctx context.Context, medium medium, encoding *encoding, tables []Schema) (*Store, error) {
	schema := &memdb.DBSchema{Tables: map[string]*memdb.TableSchema{}}
	var indexes []*index
	for _, table := range tables {
		for _, each := range table.primaryIndex().indexes {
			indexes = append(indexes, each)
			schema.Tables[each.path] = &memdb.TableSchema{
				Name:    each.path,
				Indexes: map[string]*memdb.IndexSchema{onlyIndex: {Name: onlyIndex, Unique: true, Indexer: byBound{}}},
			}
		}
	}
	db, err := memdb.NewMemDB(schema)
	if err != nil {
		return nil, err
	}
	s := &Store{
		db:       db.Snapshot(), // a snapshot can be written too, and does not pay for go-memdb's watch channels
		tables:   tables,
		opened:   time.Now(),
		medium:   medium,
		encoding: encoding,
		writes:   make(chan *write),
		stopped:  make(chan struct{}),
		watchers: map[*index][]func(any){},
		sums:     map[*index][]*Sum{},
	}
	s.latest.Store(nextSnapshot(s.db, nil, slices.Values(indexes)))
	if s.shared, _ = medium.(*etcd); s.shared != nil {
		s.shared.visible = s.latest.Load
	}
	if err := s.catchUp(ctx); err != nil {
		return nil, err
	}
	if s.shared != nil {
		s.shared.run()
	}
	s.closing, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	go s.commitGroups()
	return s, nil
}

// Read returns a snapshot that holds every write that has returned, on any node, unless the store is Stale.
// It needs no closing.
func (s *Store) Read(ctx context.Context) (Reader, error) {
	if err := s.usable(ctx); err != nil {
		return nil, err
	}
	if s.shared != nil {
		if err := s.shared.admit(ctx); err != nil {
			return nil, err
		}
	}
	return s.latest.Load(), nil
}

// Write runs apply alone against the latest records, and commits all of its changes or, if it fails or
// panics, none. It returns apply's own error unwrapped.
//
// apply must be quick, and must not call the store. It may be run more than once, so it must have no
// effect beyond tx, other than to assign its results afresh.
func (s *Store) Write(ctx context.Context, apply func(tx *Tx) error) error {
	if err := s.usable(ctx); err != nil {
		return err
	}
	contact := context.Background()
	if s.shared != nil {
		if contact = s.shared.contactLasts(); contact.Err() != nil {
			return s.shared.refuseWrites(1, context.Cause(contact))
		}
	}
	queued := &write{apply: apply, done: make(chan struct{})}
	select {
	case s.writes <- queued:
		<-queued.done
		return queued.err
	case <-ctx.Done():
		return ctx.Err()
	case <-contact.Done():
		return s.shared.refuseWrites(1, context.Cause(contact))
	case <-s.stopped:
		return errClosed
	}
}

// Durable reports whether the records outlast the process.
func (s *Store) Durable() bool { return s.medium != medium(nowhere{}) }

// Close finishes the group in progress. Later reads and writes fail.
func (s *Store) Close() error {
	s.stop()
	<-s.stopped
	return s.closeErr
}

func (s *Store) usable(ctx context.Context) error {
	if s.closing.Err() != nil {
		return errClosed
	}
	return ctx.Err()
}

func (s *Store) commitGroups() {
	defer close(s.stopped)
	group := make([]*write, 0, maxGroup)
	for {
		select {
		case first := <-s.writes:
			// Let writers that are ready to run join, which on one core they otherwise never would.
			runtime.Gosched()
			group = s.gather(append(group[:0], first))
			s.commit(group)
			clear(group[:maxGroup]) // more may have joined
		case <-s.medium.news():
			if s.shared == nil || s.shared.behind() {
				_ = s.catchUp(s.closing) // the next write tries again, and reports it
			}
		case <-s.closing.Done():
			s.closeErr = s.medium.close()
			return
		}
	}
}

func (s *Store) gather(group []*write) []*write {
	for len(group) < maxGroup {
		select {
		case next := <-s.writes:
			group = append(group, next)
		default:
			return group
		}
	}
	return group
}

func (s *Store) commit(group []*write) {
	var err error
	if s.shared == nil {
		if changes, due := s.draft(group); due {
			err = s.publish(changes)
		}
	} else if group, err = s.commitShared(group); err != nil {
		err = s.shared.groupFailed(len(group), err)
	}
	for _, each := range group {
		// Even a refusal may rest on a change that was not kept.
		if err != nil {
			each.err = err
		}
		close(each.done)
	}
}

// draft runs a group, and reports whether there is anything to keep.
func (s *Store) draft(group []*write) (changes []change, due bool) {
	tx := &Tx{base: s.latest.Load(), drafts: map[*index]*draft{}, sequence: s.sequence, encoding: s.encoding}
	for _, each := range group {
		each.err = tx.run(each.apply)
	}
	s.sequence = tx.sequence
	return tx.changes, len(tx.changes) > 0 || tx.restored
}

func (tx *Tx) run(apply func(*Tx) error) (err error) {
	tx.undo = tx.undo[:0]
	changes := len(tx.changes)
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic in a write: %v\n%s", cause, debug.Stack())
		}
		if err != nil {
			tx.rollBack(changes)
		}
	}()
	if err := apply(tx); err != nil || tx.encoding == nil {
		return err
	}
	// Encoding here lets a record that cannot be stored fail its own write, and not the group.
	for i := changes; i < len(tx.changes) && err == nil; i++ {
		if each := &tx.changes[i]; each.after != nil {
			each.encoded, err = tx.encoding.encodeRecord(each.table, each.after)
		}
	}
	return err
}

// publish keeps a group's changes and then makes them visible, all or none.
func (s *Store) publish(changes []change) error {
	// The index is prepared while the medium waits for its disk.
	txn := s.db.Txn(true)
	defer txn.Abort()
	var indexing sync.WaitGroup
	due := newEdits()
	indexing.Go(func() {
		for _, each := range changes {
			due.add(each)
		}
		due.applyTo(txn, s.latest.Load())
	})
	err := s.medium.commit(s.closing, changes, s.sequence)
	indexing.Wait()
	if err != nil {
		return err
	}
	s.reveal(txn, due, changes)
	return nil
}

// catchUp makes visible, at once, what the medium holds and the index lacks.
func (s *Store) catchUp(ctx context.Context) error {
	txn := s.db.Txn(true)
	defer txn.Abort()
	var arrived []change
	due := newEdits()
	sequence, err := s.medium.fetch(ctx, func(each change) {
		due.add(each)
		if s.closing != nil { // nobody can watch before the store is open
			arrived = append(arrived, each)
		}
	})
	if err != nil {
		return err
	}
	due.applyTo(txn, s.latest.Load())
	s.sequence = max(s.sequence, sequence)
	s.reveal(txn, due, arrived)
	return nil
}
