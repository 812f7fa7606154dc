// Package driver is the contract between a store and the place that keeps its records. A driver deals in
// table names, keys and encoded records. The store answers all reads from its own replica in memory.
package driver

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/fxamacker/cbor/v2"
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
	// Rewinds grows before the replica is replaced by records that lack some of its commits.
	Rewinds() uint64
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

// Put decodes a record, or deletes one if value is empty. A record goes under the key that it has itself. That is
// returned, and is valid until the next call, so a driver that stores no keys may pass nil in Load.
// For a table that the store lacks, such as a later release's, it does nothing and returns key.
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

// Name says where a store keeps its records.
type Name string

// The drivers.
const (
	Memory Name = "memory"
	File   Name = "file"
	Etcd   Name = "etcd"
)

// State is what a store can do at present.
type State string

// The states. Only a store in etcd is ever Stale or Unavailable.
const (
	OK State = "ok"
	// ReadOnly means that the last write failed, though the records are current. Each write is still tried.
	ReadOnly State = "read_only"
	// Stale means that writes fail, and queries are answered from the last copy.
	Stale State = "stale"
	// Unavailable means that the last copy is too old, and queries fail too.
	Unavailable State = "unavailable"
)

// IsCurrent reports whether the node's copy has every commit, so that work on it is worth trying.
func (s State) IsCurrent() bool { return s == OK || s == ReadOnly }

// Fault is the kind of cause for which a store is not OK.
type Fault string

// The faults.
const (
	DiskFull        Fault = "disk_full"
	DiskError       Fault = "disk_error"
	EtcdUnreachable Fault = "etcd_unreachable"
	EtcdQuota       Fault = "etcd_quota"
	EtcdError       Fault = "etcd_error"
)

// Health is a store's state. Of the figures, only RefusedWrites is kept by other drivers than etcd.
type Health struct {
	Driver Name
	State  State
	Since  time.Time // when State began
	Fault  Fault     // empty while State is OK
	Cause  string    // the error behind Fault

	Revision   int64 // etcd's, at the last commit in this node's copy
	Bytes      int64 // of etcd's whole database, which its quota bounds; zero if etcd does not tell
	QuotaBytes int64 // zero if etcd does not tell, as before 3.6

	// These count from the opening.
	StaleReads    uint64
	RefusedReads  uint64
	RefusedWrites uint64
	Commits       uint64 // of groups of writes, by this node
	Conflicts     uint64 // groups that were run again after another node's commit
	Reloads       uint64 // of all records, after the first
}

// Strings are stored as bytes, since CBOR's text must be UTF-8 and a line identifier need not be.
// Only invalid options would cause an error here.
var (
	encoder, _ = cbor.EncOptions{String: cbor.StringToByteString, Time: cbor.TimeRFC3339NanoUTC}.EncMode()
	decoder, _ = cbor.DecOptions{
		ByteStringToString: cbor.ByteStringToStringAllowed,
		ByteStringToTime:   cbor.ByteStringToTimeAllowed,
		MaxArrayElements:   math.MaxInt32,
	}.DecMode()
)

// Marshal encodes a record or a header in the stored form.
func Marshal(value any) ([]byte, error) { return encoder.Marshal(value) }

// Unmarshal decodes the stored form.
func Unmarshal(encoded []byte, into any) error { return decoder.Unmarshal(encoded, into) }
