package driver

import "time"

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

// The states. Only a store in etcd ever leaves OK.
const (
	OK State = "ok"
	// Stale means that writes fail, and queries are answered from the last copy.
	Stale State = "stale"
	// Unavailable means that the last copy is too old, and queries fail too.
	Unavailable State = "unavailable"
)

// Health is a store's state. The fields after Since are zero unless the driver is etcd.
type Health struct {
	Driver Name
	State  State
	Since  time.Time // when State began
	Cause  string    // why State is not OK, or why writes fail although it is

	Revision   int64 // etcd's, at the last commit in this node's copy
	Bytes      int64 // of etcd's whole database, which its quota bounds
	QuotaBytes int64 // zero if etcd does not tell, as before 3.6

	// These count from the opening.
	StaleReads    uint64
	RefusedReads  uint64
	RefusedWrites uint64
	Commits       uint64 // of groups of writes, by this node
	Conflicts     uint64 // groups that were run again after another node's commit
	Reloads       uint64 // of all records, after the first
}
