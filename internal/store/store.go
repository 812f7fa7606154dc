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
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-memdb"
)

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

// LastCopy returns this node's records however old they are, and never waits for etcd. It holds this
// node's writes that have returned, and all that Watch has told of.
func (s *Store) LastCopy() Reader { return s.latest.Load() }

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

// Shared reports whether other nodes write to the store too.
func (s *Store) Shared() bool { return s.shared != nil }

// AcquireLease waits until this node alone holds the duty. It outlasts any trouble with etcd, and fails only
// once ctx has ended or the store is closed. held ends before another node can have the duty, when ctx
// ends, and on release, which must be called in any case. A store that is not shared grants it at once.
func (s *Store) AcquireLease(ctx context.Context, duty string) (held context.Context, release func(), err error) {
	if err := s.usable(ctx); err != nil {
		return nil, nil, err
	}
	if s.shared != nil {
		return s.shared.lead(ctx, s.closing, duty)
	}
	held, release = context.WithCancel(ctx)
	return held, release, nil
}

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
