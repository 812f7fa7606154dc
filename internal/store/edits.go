package store

import (
	"bytes"
	"slices"
	"sort"
	"sync"

	"github.com/hashicorp/go-memdb"
)

const (
	// splitRun is the most that the parts of a split run hold, which leaves them room to grow.
	splitRun = maxRun * 3 / 4
	// minRun is the least that any run but the last holds, so that deletions free the runs too.
	minRun = maxRun / 4
	// manyEdits is the length from which a list is sorted in a goroutine of its own.
	manyEdits = 1 << 14
)

// edits are what some changes do to each index.
type edits struct {
	lists   map[*index]*editList
	records []any // those that are put
}

// editList is one index's edits. Its slices hold no pointers, since a start fills them with every record.
type editList struct {
	keys  []byte
	edits []edit
}

// edit is a key to set or remove. Of those with one key, the last counts.
type edit struct {
	start  int // in the list's keys
	length uint32
	record int32 // in the records, or removal
}

const removal = -1

func newEdits() *edits { return &edits{lists: map[*index]*editList{}} }

func (e *edits) add(one change) {
	for _, in := range one.table.indexes {
		list := e.lists[in]
		if list == nil {
			list = &editList{}
			e.lists[in] = list
		}
		if one.before != nil {
			list.note(in, one.before, removal)
		}
		if one.after != nil {
			list.note(in, one.after, int32(len(e.records)))
		}
	}
	e.records = append(doubled(e.records, 1), one.after)
}

// doubled makes room for more. append alone would copy a long slice five times over.
func doubled[E any](full []E, more int) []E {
	if cap(full)-len(full) >= more {
		return full
	}
	return slices.Grow(full, max(len(full), more))
}

func (l *editList) note(in *index, of any, record int32) {
	l.keys = doubled(l.keys, 2*usualKeyLength)
	if key := in.key(l.keys[len(l.keys):], of); key != nil {
		l.edits = append(doubled(l.edits, 1), edit{len(l.keys), uint32(len(key)), record})
		l.keys = append(l.keys, key...)
	}
}

func (l *editList) key(of edit) Key { return l.keys[of.start:][:of.length] }

func (l *editList) sort() {
	slices.SortFunc(l.edits, func(a, b edit) int {
		if order := bytes.Compare(l.key(a), l.key(b)); order != 0 {
			return order
		}
		return a.start - b.start
	})
}

// applyTo rewrites the runs that are touched, and uses up the lists. base is what txn started from.
func (e *edits) applyTo(txn *memdb.Txn, base *snapshot) {
	var sorting sync.WaitGroup
	for _, list := range e.lists {
		if len(list.edits) < manyEdits {
			list.sort()
		} else {
			sorting.Go(list.sort)
		}
	}
	sorting.Wait()
	out := rewriter{txn: txn, records: e.records}
	for in, list := range e.lists {
		out.in, out.list = in, list
		var old *run
		for left := list.edits; len(left) > 0 || len(out.held.records) > 0; {
			if len(out.held.records) > 0 {
				old, _ = base.find(in, append(slices.Clip(old.bound), 0))
			} else {
				old, _ = base.find(in, list.key(left[0]))
			}
			count := sort.Search(len(left), func(i int) bool {
				return old.bound != nil && bytes.Compare(list.key(left[i]), old.bound) > 0
			})
			out.rewrite(old, left[:count])
			left = left[count:]
		}
		*list = editList{}
	}
}

// rewriter replaces a run by as many as its records fill after some edits. If they are too few for a run,
// they stay held, and the next run must be rewritten too.
type rewriter struct {
	txn     *memdb.Txn
	records []any
	in      *index
	list    *editList
	held    run // what is yet to be inserted
}

func (w *rewriter) rewrite(old *run, sorted []edit) {
	part := splitRun
	if len(sorted) < splitRun {
		part = maxRun / 2 // with few edits, split evenly
	}
	next := 0
	for i, each := range sorted {
		key := w.list.key(each)
		if i+1 < len(sorted) && bytes.Equal(w.list.key(sorted[i+1]), key) {
			continue
		}
		at := old.seek(key)
		w.held.extend(old, next, at)
		next = at
		if at < len(old.records) && bytes.Equal(old.key(at), key) {
			next++
		}
		if each.record != removal {
			w.held.add(key, w.records[each.record])
		}
		w.split(part)
	}
	w.held.extend(old, next, len(old.records))
	w.split(part)
	if len(w.held.records) < minRun && old.bound != nil {
		mustBeOpened(w.txn.Delete(w.in.path, old))
		return
	}
	last := w.held.cut(len(w.held.records))
	last.bound = old.bound
	mustBeOpened(w.txn.Insert(w.in.path, last))
}

// split inserts runs of this length until what is held fits in one.
func (w *rewriter) split(length int) {
	for len(w.held.records) > maxRun {
		part := w.held.cut(length)
		part.bound = bytes.Clone(part.key(length - 1)) // the bound outlives these keys
		mustBeOpened(w.txn.Insert(w.in.path, part))
	}
}

func (r *run) add(key Key, record any) {
	r.keys = append(r.keys, key...)
	r.ends, r.records = append(r.ends, uint32(len(r.keys))), append(r.records, record)
}

// extend appends another run's entries, from first up to limit.
func (r *run) extend(from *run, first, limit int) {
	shift := uint32(len(r.keys)) - from.start(first)
	for _, end := range from.ends[first:limit] {
		r.ends = append(r.ends, end+shift)
	}
	r.keys = append(r.keys, from.keys[from.start(first):from.start(limit)]...)
	r.records = append(r.records, from.records[first:limit]...)
}

// cut moves the first entries to a run of their own.
func (r *run) cut(count int) *run {
	first := &run{keys: slices.Clone(r.keys[:r.start(count)])}
	first.ends, first.records = slices.Clone(r.ends[:count]), slices.Clone(r.records[:count])
	r.keys = slices.Delete(r.keys, 0, len(first.keys))
	r.ends, r.records = slices.Delete(r.ends, 0, count), slices.Delete(r.records, 0, count)
	for i := range r.ends {
		r.ends[i] -= uint32(len(first.keys))
	}
	return first
}
