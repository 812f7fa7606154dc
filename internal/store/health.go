package store

import (
	"context"
	"errors"
	"time"
)

// ErrUnavailable is in the error of a read or write that failed for want of etcd. It may work later.
var ErrUnavailable = errors.New("etcd is unavailable")

// Medium names where a store keeps its records.
type Medium string

// The media.
const (
	Memory Medium = "memory"
	File   Medium = "file"
	Etcd   Medium = "etcd"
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
	Medium Medium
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

// Shared reports whether other nodes write to the store too.
func (s *Store) Shared() bool { return s.shared != nil }

// Health does not wait for the medium.
func (s *Store) Health() Health {
	if s.shared != nil {
		return s.shared.health()
	}
	if s.Durable() {
		return Health{Medium: File, State: OK, Since: s.opened}
	}
	return Health{Medium: Memory, State: OK, Since: s.opened}
}

// Lead waits until this node alone holds the duty. It outlasts any trouble with etcd, and fails only
// once ctx has ended or the store is closed. held ends before another node can have the duty, when ctx
// ends, and on release, which must be called in any case. A store that is not shared grants it at once.
func (s *Store) Lead(ctx context.Context, duty string) (held context.Context, release func(), err error) {
	if err := s.usable(ctx); err != nil {
		return nil, nil, err
	}
	if s.shared != nil {
		return s.shared.lead(ctx, s.closing, duty)
	}
	held, release = context.WithCancel(ctx)
	return held, release, nil
}
