package store

import (
	"errors"
	"time"
)

// ErrUnavailable is in the error of a read or write that failed for want of etcd. It may work later.
var ErrUnavailable = errors.New("etcd is unavailable")

// Driver names where a store keeps its records.
type Driver string

// The media.
const (
	Memory Driver = "memory"
	File   Driver = "file"
	Etcd   Driver = "etcd"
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

// Health is a store's state. What follows Since is zero unless the medium is etcd.
type Health struct {
	Driver Driver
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

// Health does not wait for the medium.
func (s *Store) Health() Health {
	if s.shared != nil {
		return s.shared.health()
	}
	if s.Durable() {
		return Health{Driver: File, State: OK, Since: s.opened}
	}
	return Health{Driver: Memory, State: OK, Since: s.opened}
}
