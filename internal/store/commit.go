package store

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
)

// maxGroup bounds how long the first write of a group waits for the others.
const maxGroup = 512

type write struct {
	apply func(*Tx) error
	err   error
	done  chan struct{}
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
