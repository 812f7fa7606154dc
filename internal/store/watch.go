package store

import (
	"maps"
	"slices"
	"sync/atomic"

	"github.com/hashicorp/go-memdb"
)

// total is a Sum or a Tally.
type total interface{ update(change) }

// Sum is a total over a table's records, which the store keeps up to date.
type Sum struct {
	store  *Store
	table  *index
	weight func(record any) int
	total  atomic.Int64
}

// Sum weighs each record once, without holding up writes, and from then on only those that change.
// weight must be quick, and always give the same for one record.
func (t *Table[R]) Sum(s *Store, weight func(*R) int) *Sum {
	sum := &Sum{store: s, table: t.primary, weight: func(record any) int { return weight(record.(*R)) }}
	s.watchMutex.Lock()
	s.sums[t.primary] = append(s.sums[t.primary], sum)
	view := s.latest.Load()
	s.watchMutex.Unlock()
	initial := 0
	for record := range t.Scan(view, nil) {
		initial += weight(record)
	}
	sum.total.Add(int64(initial))
	return sum
}

// Count is the Sum in which each record weighs one.
func (t *Table[R]) Count(s *Store) *Sum { return t.Sum(s, func(*R) int { return 1 }) }

// Value includes every write that has returned.
func (s *Sum) Value() int { return int(s.total.Load()) }

// Stop ends the updates of the sum.
func (s *Sum) Stop() {
	s.store.watchMutex.Lock()
	defer s.store.watchMutex.Unlock()
	s.store.sums[s.table] = slices.DeleteFunc(s.store.sums[s.table], func(other total) bool { return other == s })
}

func (s *Sum) update(one change) {
	difference := 0
	if one.before != nil {
		difference -= s.weight(one.before)
	}
	if one.after != nil {
		difference += s.weight(one.after)
	}
	s.total.Add(int64(difference))
}

func (s *Store) watch(table *index, put func(any)) {
	s.watchMutex.Lock()
	defer s.watchMutex.Unlock()
	s.watchers[table] = append(s.watchers[table], put)
}

// show makes the changes in txn visible, and passes them to sums and watchers.
func (s *Store) show(txn *memdb.Txn, applied *edits, changes []change) {
	s.watchMutex.Lock()
	defer s.watchMutex.Unlock()
	s.visibleSequence.Store(s.sequence)
	txn.Commit()
	s.latest.Store(nextSnapshot(s.db, s.latest.Load().short, maps.Keys(applied.lists)))
	for _, each := range changes {
		for _, sum := range s.sums[each.table] {
			sum.update(each)
		}
		if each.after == nil {
			continue
		}
		for _, put := range s.watchers[each.table] {
			put(each.after)
		}
	}
}
