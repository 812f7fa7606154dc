// Package store keeps a backend's records in typed, indexed tables.
//
// Reads are snapshots and take no lock. A write is a function, and the functions that are waiting are
// committed as one group: each runs on a draft, then the driver keeps the group's changes and they become
// visible at once, and only then does any Write return.
package store

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/go-memdb"

	"github.com/secant-dra/secant/internal/store/driver"
)

// ErrUnavailable is in the error of a read or write that could not reach etcd. It may work later.
var ErrUnavailable = driver.ErrUnavailable

type (
	// Health is a store's state and counters.
	Health = driver.Health
	// State is what a store can do at present.
	State = driver.State
)

// The drivers and states in a Health.
const (
	Memory      = driver.Memory
	File        = driver.File
	Etcd        = driver.Etcd
	OK          = driver.OK
	ReadOnly    = driver.ReadOnly
	Stale       = driver.Stale
	Unavailable = driver.Unavailable
)

// Store holds the records of some tables. It is safe for concurrent use.
type Store struct {
	db       *memdb.MemDB
	latest   atomic.Pointer[snapshot]
	tables   []anyTable
	driver   driver.Driver
	shared   driver.Shared // the driver, if other nodes write to it too
	limits   limits
	writes   chan *write
	closing  context.Context
	stop     context.CancelFunc
	stopped  chan struct{}
	closeErr error  // set before stopped is closed
	sequence uint64 // used only by the goroutine that commits

	// visibleSequence is at least the sequence number of any record that can be read.
	visibleSequence atomic.Uint64

	// watchMutex is held while changes become visible and are passed to watchers and sums.
	watchMutex sync.Mutex
	watchers   map[*index][]func(record any)
	sums       map[*index][]total
}

// limits say what a driver can keep.
type limits struct {
	durable   bool // records are encoded
	maxRecord int  // bytes of a record with its key, or zero for any number
}

// start loads the records and begins to commit writes.
func start(ctx context.Context, with driver.Driver, limits limits, tables []anyTable) (*Store, error) {
	schema := &memdb.DBSchema{Tables: map[string]*memdb.TableSchema{}}
	var indexes []*index
	for _, table := range tables {
		for _, each := range table.indexes {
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
		driver:   with,
		limits:   limits,
		writes:   make(chan *write),
		stopped:  make(chan struct{}),
		watchers: map[*index][]func(any){},
		sums:     map[*index][]total{},
	}
	s.shared, _ = with.(driver.Shared)
	s.latest.Store(nextSnapshot(s.db, nil, slices.Values(indexes)))
	if err := with.Load(ctx, replica{s}); err != nil {
		return nil, err
	}
	s.closing, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	go s.commitLoop()
	return s, nil
}

// table returns nil if the store has no table of this name.
func (s *Store) table(name string) *anyTable {
	for i := range s.tables {
		if s.tables[i].table == name {
			return &s.tables[i]
		}
	}
	return nil
}

// Read returns a snapshot that holds every write that has returned, on any node, unless the store is Stale.
// It needs no closing.
func (s *Store) Read(ctx context.Context) (Reader, error) {
	if err := s.usable(ctx); err != nil {
		return nil, err
	}
	if s.shared != nil {
		if err := s.shared.AdmitRead(ctx); err != nil {
			return nil, err
		}
	}
	return s.latest.Load(), nil
}

// LastCopy returns this node's records however old they are, and never waits for etcd. It holds this
// node's writes that have returned, and all that Watch has reported.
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
	connected := context.Background()
	if s.shared != nil {
		connected = s.shared.Connected()
		if connected.Err() != nil {
			return s.shared.RefuseWrites(1, context.Cause(connected))
		}
	}
	queued := &write{apply: apply, done: make(chan struct{})}
	select {
	case s.writes <- queued:
		<-queued.done
		return queued.err
	case <-ctx.Done():
		return ctx.Err()
	case <-connected.Done():
		return s.shared.RefuseWrites(1, context.Cause(connected))
	case <-s.stopped:
		return driver.ErrClosed
	}
}

// Durable reports whether the records outlast the process.
func (s *Store) Durable() bool { return s.limits.durable }

// Shared reports whether other nodes write to the store too.
func (s *Store) Shared() bool { return s.shared != nil }

// Health returns the store's state without waiting for the driver.
func (s *Store) Health() Health { return s.driver.Health() }

// Rewinds grows whenever etcd has lost commits, since it came back empty or from a snapshot. It does so before
// any reader can see the loss.
func (s *Store) Rewinds() uint64 {
	if s.shared == nil {
		return 0
	}
	return s.shared.Rewinds()
}

// AcquireLease waits until this node alone holds the named lease. It waits through any trouble with etcd,
// and fails only once ctx has ended or the store is closed. held ends before another node can have the lease,
// when ctx ends, and on release, which must always be called. A store that is not shared grants it at once.
func (s *Store) AcquireLease(ctx context.Context, name string) (held context.Context, release func(), err error) {
	if err := s.usable(ctx); err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	if s.shared == nil {
		return ctx, func() { cancel(nil) }, nil
	}
	unhook := context.AfterFunc(s.closing, func() { cancel(driver.ErrClosed) })
	release = func() { unhook(); cancel(nil) }
	held, err = s.shared.AcquireLease(ctx, name)
	if err != nil {
		release()
		return nil, nil, err
	}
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
		return driver.ErrClosed
	}
	return ctx.Err()
}
