package store

import (
	"context"
	"errors"
)

// errBehind is a medium's refusal of a group that was drafted without another node's changes.
var errBehind = errors.New("another node has changed the store")

// medium is where records outlive the index. Only one goroutine at a time calls it.
type medium interface {
	// fetch hands over the changes that the index lacks: at first every record, and later what other
	// nodes have committed. A change's before is the record that it replaces. It returns the sequence
	// number that was committed last.
	fetch(ctx context.Context, take func(change)) (sequence uint64, err error)
	// commit keeps all of a group's changes, or none. After errBehind, which only etcd returns, the store
	// fetches and runs the group again.
	commit(ctx context.Context, changes []change, sequence uint64) error
	// news signals that there is something to fetch. It is nil if there is no other writer.
	news() <-chan struct{}
	close() error
}

// nowhere is the medium of a store in memory.
type nowhere struct{}

func (nowhere) fetch(context.Context, func(change)) (uint64, error) { return 0, nil }
func (nowhere) commit(context.Context, []change, uint64) error      { return nil }
func (nowhere) news() <-chan struct{}                               { return nil }
func (nowhere) close() error                                        { return nil }
