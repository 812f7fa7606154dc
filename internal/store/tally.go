package store

import "sync"

// Tally counts a table's records by group. Unlike a Sum, it can be read exactly within a write.
type Tally[G comparable] struct {
	table   *index
	groupOf func(record any) G

	mutex  sync.Mutex
	counts map[G]int
}

// tallyDraft is what the first changes of a Tx add to a tally.
type tallyDraft[G comparable] struct {
	changes int
	counts  map[G]int
}

// NewTally counts the records, and holds up writes meanwhile. groupOf must be quick, and always give the same for one record.
func NewTally[R any, G comparable](s *Store, table *Table[R], groupOf func(*R) G) *Tally[G] {
	t := &Tally[G]{table: table.primary, groupOf: func(record any) G { return groupOf(record.(*R)) }, counts: map[G]int{}}
	s.watchMutex.Lock()
	defer s.watchMutex.Unlock()
	s.sums[t.table] = append(s.sums[t.table], t)
	for record := range table.Scan(s.latest.Load(), nil) {
		t.counts[groupOf(record)]++
	}
	return t
}

func (t *Tally[G]) update(one change) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.add(t.counts, one)
}

func (t *Tally[G]) add(counts map[G]int, one change) {
	step := func(record any, by int) {
		if record == nil {
			return
		}
		group := t.groupOf(record)
		counts[group] += by
		if counts[group] == 0 {
			delete(counts, group)
		}
	}
	step(one.after, 1)
	step(one.before, -1)
}

// In returns the size of a group as the write sees it.
func (t *Tally[G]) In(tx *Tx, group G) int {
	drafted, _ := tx.tallies[t].(*tallyDraft[G])
	if drafted == nil {
		drafted = &tallyDraft[G]{counts: map[G]int{}}
		if tx.tallies == nil {
			tx.tallies = map[total]any{}
		}
		tx.tallies[t] = drafted
	}
	for _, each := range tx.changes[drafted.changes:] {
		if each.table == t.table {
			t.add(drafted.counts, each)
		}
	}
	drafted.changes = len(tx.changes)
	t.mutex.Lock()
	defer t.mutex.Unlock()
	return t.counts[group] + drafted.counts[group]
}

// Largest returns the size of the largest group.
func (t *Tally[G]) Largest() (largest int) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	for _, count := range t.counts {
		largest = max(largest, count)
	}
	return largest
}
