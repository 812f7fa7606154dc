package store

import (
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

// group implements driver.Group.
type group struct {
	store  *Store
	writes []*write
	tx     *Tx // of the last Run
}

// commitLoop is the only goroutine that changes the records of an open store.
func (s *Store) commitLoop() {
	defer close(s.stopped)
	var updates <-chan struct{}
	if s.shared != nil {
		updates = s.shared.Updates()
	}
	next := &group{store: s}
	for {
		select {
		case first := <-s.writes:
			// Let writers that are ready to run join, which on one core they otherwise never would.
			runtime.Gosched()
			next.writes = append(next.writes[:0], first)
			next.Gather()
			next.commit()
		case <-updates:
			_ = s.shared.CatchUp(s.closing) // the next write tries again, and reports the error
		case <-s.closing.Done():
			s.closeErr = s.driver.Close()
			return
		}
	}
}

func (g *group) commit() {
	var err error
	if s := g.store; s.shared != nil {
		err = s.shared.Coordinate(s.closing, g)
	} else if g.Run() {
		err = g.Publish()
	}
	if err == nil && g.tx != nil {
		for _, done := range g.tx.onCommit {
			done()
		}
	}
	for _, each := range g.writes {
		// This replaces a write's own error too, since that may depend on a change that was not kept.
		if err != nil {
			each.err = err
		}
		close(each.done)
	}
	clear(g.writes)
	g.tx = nil
}

func (g *group) Len() int { return len(g.writes) }

func (g *group) Gather() {
	for len(g.writes) < maxGroup {
		select {
		case next := <-g.store.writes:
			g.writes = append(g.writes, next)
		default:
			return
		}
	}
}

func (g *group) Run() bool {
	s := g.store
	g.tx = &Tx{base: s.latest.Load(), drafts: map[*index]*draft{}, sequence: s.sequence, limits: s.limits}
	for _, each := range g.writes {
		each.err = g.tx.run(each.apply)
	}
	s.sequence = g.tx.sequence
	return len(g.tx.changes) > 0 || g.tx.restored
}

func (g *group) Publish() error {
	s := g.store
	txn := s.db.Txn(true)
	defer txn.Abort()
	// Prepare the indexes while the driver waits for its disk.
	var indexing sync.WaitGroup
	edits := newEdits()
	indexing.Go(func() {
		for _, each := range g.tx.changes {
			edits.add(each)
		}
		edits.applyTo(txn, s.latest.Load())
	})
	err := s.driver.Commit(s.closing, g.tx.encoded, s.sequence)
	indexing.Wait()
	if err == nil {
		s.show(txn, edits, g.tx.changes)
	}
	return err
}

// run runs one write, and undoes its changes if it fails.
func (tx *Tx) run(apply func(*Tx) error) (err error) {
	tx.undo = tx.undo[:0]
	changes, hooks := len(tx.changes), len(tx.onCommit)
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic in a write: %v\n%s", cause, debug.Stack())
		}
		if err != nil {
			tx.rollBack(changes)
			tx.onCommit = tx.onCommit[:hooks]
		}
	}()
	if err := apply(tx); err != nil || !tx.limits.durable {
		return err
	}
	// Encoding here lets a record that cannot be stored fail its own write, and not the group.
	encoded := tx.encoded
	for _, each := range tx.changes[changes:] {
		stored, err := each.encode(tx.limits.maxRecord)
		if err != nil {
			return err
		}
		encoded = append(doubled(encoded, 1), stored)
	}
	tx.encoded = encoded
	return nil
}
