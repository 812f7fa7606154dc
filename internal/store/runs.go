package store

import (
	"cmp"
	"slices"
	"sort"
	"strings"

	"github.com/hashicorp/go-memdb"
)

const (
	maxRun = 32
	// onlyIndex is what go-memdb calls a table's first index. Each of our indexes is a table of runs.
	onlyIndex = "id"
)

// run is some neighbours in an index. go-memdb spends about 600 bytes on each object, so its objects
// are runs and not records. A run is never changed once it is inserted.
type run struct {
	bound   string // its keys are at most this, and above the previous run's; empty in the last run
	entries []entry
}

type entry struct {
	key    string
	record any
}

// byBound is go-memdb's indexer for runs.
type byBound struct{}

// FromObject implements memdb.SingleIndexer.
func (byBound) FromObject(object any) (bool, []byte, error) {
	if bound := object.(*run).bound; bound != "" {
		return true, append([]byte{0}, bound...), nil
	}
	return true, []byte{1}, nil
}

// FromArgs implements memdb.Indexer.
func (byBound) FromArgs(args ...any) ([]byte, error) { return append([]byte{0}, args[0].(Key)...), nil }

// from returns the entries whose keys are at least key.
func (r *run) from(key Key) []entry {
	return r.entries[sort.Search(len(r.entries), func(i int) bool { return r.entries[i].key >= string(key) }):]
}

type snapshot struct{ txn *memdb.Txn }

// runsFrom starts at the run where key belongs. Its function returns nil after the last run.
func (s snapshot) runsFrom(in *index, key Key) func() *run {
	runs, err := s.txn.LowerBound(in.path, onlyIndex, key)
	mustBeOpened(err)
	return func() *run {
		next, _ := runs.Next().(*run)
		return next
	}
}

func (s snapshot) get(in *index, key Key) any {
	if holder := s.runsFrom(in, key)(); holder != nil {
		if rest := holder.from(key); len(rest) > 0 && rest[0].key == string(key) {
			return rest[0].record
		}
	}
	return nil
}

func (s snapshot) scan(in *index, start, first Key, yield func(any) bool) {
	next := s.runsFrom(in, first)
	for holder := next(); holder != nil; holder = next() {
		for _, each := range holder.from(first) {
			if len(each.key) < len(start) || each.key[:len(start)] != string(start) || !yield(each.record) {
				return
			}
		}
	}
}

// edits are what some changes do to each index.
type edits map[*index][]edit

// edit is an entry to set, or to remove if it has no record. Of those with one key, the last counts.
type edit struct {
	entry
	order int
}

// add notes a change.
func (e edits) add(one change) {
	key := make(Key, 0, usualKeyLength)
	for _, in := range one.table.indexes {
		note := func(of, record any) {
			if found := in.key(key[:0], of); found != nil {
				key, e[in] = found, append(e[in], edit{entry{string(found), record}, len(e[in])})
			}
		}
		if one.before != nil {
			note(one.before, nil)
		}
		if one.after != nil {
			note(one.after, one.after)
		}
	}
}

// applyTo rewrites the runs that are touched. base is what txn started from.
func (e edits) applyTo(txn *memdb.Txn, base snapshot) {
	for in, left := range e {
		slices.SortFunc(left, func(a, b edit) int { return cmp.Or(strings.Compare(a.key, b.key), a.order-b.order) })
		for len(left) > 0 {
			old := cmp.Or(base.runsFrom(in, Key(left[0].key))(), &run{})
			count := sort.Search(len(left), func(i int) bool { return old.bound != "" && left[i].key > old.bound })
			replaceRun(txn, in, old, merge(old.entries, left[:count]))
			left = left[count:]
		}
	}
}

func merge(old []entry, sorted []edit) []entry {
	merged := make([]entry, 0, len(old)+len(sorted))
	for i, each := range sorted {
		for ; len(old) > 0 && old[0].key <= each.key; old = old[1:] {
			if old[0].key != each.key {
				merged = append(merged, old[0])
			}
		}
		if each.record != nil && (i+1 == len(sorted) || sorted[i+1].key != each.key) {
			merged = append(merged, each.entry)
		}
	}
	return append(merged, old...)
}

func replaceRun(txn *memdb.Txn, in *index, old *run, entries []entry) {
	if len(entries) == 0 && old.bound != "" {
		mustBeOpened(txn.Delete(in.path, old))
		return
	}
	split := len(entries) > maxRun
	for len(entries) > maxRun {
		mustBeOpened(txn.Insert(in.path, &run{entries[maxRun/2-1].key, slices.Clone(entries[:maxRun/2])}))
		entries = entries[maxRun/2:]
	}
	if split {
		entries = slices.Clone(entries) // or it would keep the whole of the long slice
	}
	mustBeOpened(txn.Insert(in.path, &run{old.bound, entries}))
}
