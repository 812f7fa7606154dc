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
	// manyEdits are worth a goroutine to sort them.
	manyEdits = 1 << 14
	// keyBlock is how many bytes of keys are allocated at once, at the most.
	keyBlock = 64 << 10
)

// edits are what some changes do to each index.
type edits map[*index]*editList

type editList struct {
	edits []edit
	block []byte // holds the latest keys
}

// edit is a key to set, or to remove if it has no record. Of those with one key, the last counts.
type edit struct {
	key    Key
	record any
	order  int
}

// add notes a change.
func (e edits) add(one change) {
	for _, in := range one.table.indexes {
		list := e[in]
		if list == nil {
			list = &editList{}
			e[in] = list
		}
		if one.before != nil {
			list.note(in, one.before, nil)
		}
		if one.after != nil {
			list.note(in, one.after, one.after)
		}
	}
}

func (l *editList) note(in *index, of, record any) {
	if cap(l.block) < 2*usualKeyLength {
		l.block = make([]byte, 0, min((len(l.edits)+4)*usualKeyLength, keyBlock))
	}
	key := in.key(l.block, of)
	if key == nil {
		return
	}
	l.block = key[len(key):]
	if len(l.edits) == cap(l.edits) {
		l.edits = slices.Grow(l.edits, len(l.edits)) // append alone would copy a long list five times over
	}
	l.edits = append(l.edits, edit{key, record, len(l.edits)})
}

func (l *editList) sort() {
	slices.SortFunc(l.edits, func(a, b edit) int {
		if order := bytes.Compare(a.key, b.key); order != 0 {
			return order
		}
		return a.order - b.order
	})
}

// applyTo rewrites the runs that are touched, and uses up the lists. base is what txn started from.
func (e edits) applyTo(txn *memdb.Txn, base *snapshot) {
	var sorting sync.WaitGroup
	for _, list := range e {
		if len(list.edits) < manyEdits {
			list.sort()
		} else {
			sorting.Go(list.sort)
		}
	}
	sorting.Wait()
	for in, list := range e {
		left := list.edits
		*list = editList{}
		for len(left) > 0 {
			old, _ := base.holder(in, left[0].key)
			count := sort.Search(len(left), func(i int) bool { return old.bound != nil && bytes.Compare(left[i].key, old.bound) > 0 })
			rewrite(txn, in, old, left[:count])
			left = left[count:]
		}
	}
}

// rewrite replaces a run by as many as its records fill after the edits.
func rewrite(txn *memdb.Txn, in *index, old *run, sorted []edit) {
	var room [maxRun + 1]edit
	held := room[:0]
	merge(old, sorted, func(next edit) {
		if held = append(held, next); len(held) <= maxRun {
			return
		}
		count := splitRun
		if len(sorted) < splitRun {
			count = maxRun / 2 // few more are to come
		}
		part := pack(held[:count])
		part.bound = part.key(count - 1)
		mustBeOpened(txn.Insert(in.path, part))
		held = held[:copy(held, held[count:])]
	})
	if len(held) == 0 && old.bound != nil {
		mustBeOpened(txn.Delete(in.path, old))
		return
	}
	last := pack(held)
	last.bound = bytes.Clone(old.bound) // or it would keep all of the old keys
	mustBeOpened(txn.Insert(in.path, last))
}

// merge hands over, in order, what a run holds after the edits.
func merge(old *run, sorted []edit, keep func(edit)) {
	next := 0
	for i, each := range sorted {
		for ; next < len(old.records) && bytes.Compare(old.key(next), each.key) <= 0; next++ {
			if !bytes.Equal(old.key(next), each.key) {
				keep(edit{key: old.key(next), record: old.records[next]})
			}
		}
		if each.record != nil && (i+1 == len(sorted) || !bytes.Equal(sorted[i+1].key, each.key)) {
			keep(each)
		}
	}
	for ; next < len(old.records); next++ {
		keep(edit{key: old.key(next), record: old.records[next]})
	}
}

func pack(held []edit) *run {
	size := 0
	for i := range held {
		size += len(held[i].key)
	}
	packed := &run{keys: make([]byte, 0, size), ends: make([]uint32, len(held)), records: make([]any, len(held))}
	for i := range held {
		packed.keys = append(packed.keys, held[i].key...)
		packed.ends[i], packed.records[i] = uint32(len(packed.keys)), held[i].record
	}
	return packed
}
