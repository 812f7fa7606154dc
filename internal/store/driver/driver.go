// Package driver is the contract between a store and the place that keeps its records. A driver deals in
// table names, keys and encoded records. The store answers all reads from its own replica in memory.
package driver

import (
	"context"
	"errors"
)

var (
	// ErrClosed is the error of a store that has been closed.
	ErrClosed = errors.New("the store is closed")
	// ErrUnavailable is in the error of a read or write that could not reach etcd. It may work later.
	ErrUnavailable = errors.New("etcd is unavailable")
)

// Driver keeps records. Health may be called at any time, and the rest by one goroutine at a time.
type Driver interface {
	// Load fills the replica with all records. It is called once, first.
	Load(ctx context.Context, replica Replica) error
	// Commit keeps all of the changes, in order, and the sequence number, or else nothing.
	Commit(ctx context.Context, changes []Change, sequence uint64) error
	Health() Health
	Close() error
}

// Shared is a Driver that other nodes write to as well. CatchUp and Coordinate are called by the
// goroutine that commits, and the other methods by any.
type Shared interface {
	Driver
	// Updates signals that CatchUp has work.
	Updates() <-chan struct{}
	// CatchUp applies other nodes' commits to the replica.
	CatchUp(ctx context.Context) error
	// Coordinate runs the group until it is committed on top of all other nodes' commits, or fails.
	Coordinate(ctx context.Context, group Group) error
	// AdmitRead returns once the replica has every commit from before the call, or may be read stale.
	AdmitRead(ctx context.Context) error
	// Connected returns a context that ends, with the cause, when writes can no longer succeed.
	Connected() context.Context
	// RefuseWrites counts writes that have failed, and returns their cause.
	RefuseWrites(count int, cause error) error
	// AcquireLease waits until this node alone holds the lease. It holds it until ctx ends at the latest.
	AcquireLease(ctx context.Context, name string) (held context.Context, err error)
}

// Change puts one record, or deletes it if Value is nil.
type Change struct {
	Table      string
	Key, Value []byte
	Existed    bool // the key had a record before this change
}

// Replica is the store's copy of the records. Each method shows all that source puts at once or, if it
// fails, nothing.
type Replica interface {
	// Apply changes the records that source puts.
	Apply(source Source) error
	// Replace also deletes all other records.
	Replace(source Source) error
}

// Source puts some records, and returns the sequence number of the last commit among them.
type Source func(put Put) (sequence uint64, err error)

// Put decodes a record, or deletes one if value is empty. It returns the key that the record itself has,
// which is valid until the next call, so a driver that stores no keys may pass nil in Load. For a table that
// the store lacks, such as a later release's, it does nothing and returns key.
type Put func(table string, key, value []byte) (ownKey []byte, err error)

// Group is the writes that are committed together.
type Group interface {
	// Gather adds the writes that are waiting.
	Gather()
	// Run runs the writes afresh on the replica, and reports whether there is anything to commit.
	Run() bool
	// Publish passes the changes of the last Run to Driver.Commit and, if that succeeds, to the replica.
	Publish() error
	Len() int
}
