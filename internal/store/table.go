package store

import (
	"bytes"
	"iter"
	"reflect"
	"slices"
)

// Table describes records of one type. It holds no data, so many stores can share it.
//
// A record is plain data in exported fields, each tagged `cbor:"N,keyasint,omitzero"`. A number is
// part of the stored format: never change one, or use it again. Readers share a record: once it has been
// put, never change it, but put a changed copy. A field tagged `cbor:"-"` is not stored, and may only
// cache what the others imply. Identify a record by its key, never by its address: two reads may differ in that.
type Table[R any] struct {
	primary *index
}

// Index is a further order of a table's records. Many records may have one key.
type Index[R any] struct {
	key   func(Key, *R) Key
	index *index
}

// Schema is a Table of any type.
type Schema interface {
	untyped() anyTable
}

// anyTable is a table without its type, as one store uses it.
type anyTable struct {
	*index                   // the primary one
	compact func(record any) // may be nil
}

func (t anyTable) untyped() anyTable { return t }

// NewIndex describes an index, to be passed to one NewTable. key appends a record's key to its first
// argument, or returns nil to leave the record out.
func NewIndex[R any](name string, key func(Key, *R) Key) *Index[R] {
	return &Index[R]{key: key, index: &index{path: name}}
}

// NewTable describes a table. key appends a record's unique key to its first argument.
func NewTable[R any](name string, key func(Key, *R) Key, indexes ...*Index[R]) *Table[R] {
	primary := &index{table: name, path: name, key: func(dst Key, record any) Key { return key(dst, record.(*R)) }}
	primary.record = reflect.TypeFor[R]()
	primary.indexes = []*index{primary}
	for _, secondary := range indexes {
		secondary.index.table, secondary.index.path = name, name+"/"+secondary.index.path
		secondary.index.key = func(dst Key, record any) Key {
			typed := record.(*R)
			dst = secondary.key(dst, typed)
			if dst == nil {
				return nil
			}
			return key(dst, typed)
		}
		primary.indexes = append(primary.indexes, secondary.index)
	}
	return &Table[R]{primary}
}

func (t *Table[R]) untyped() anyTable { return anyTable{index: t.primary} }

// Compacted returns the table for Open, so that the store calls compact on each record that it decodes,
// before anyone else sees it. compact may only replace values by equal ones, to share their memory.
func (t *Table[R]) Compacted(compact func(*R)) Schema {
	return anyTable{t.primary, func(record any) { compact(record.(*R)) }}
}

// Get returns the record with this key, or nil.
func (t *Table[R]) Get(from Reader, key Key) *R {
	record, _ := getFrom(from, t.primary, key).(*R)
	return record
}

// Scan yields, in order, the records whose key starts with these parts; with nil, all of them.
// Changes made during the loop are not yielded.
func (t *Table[R]) Scan(from Reader, start Key) iter.Seq[*R] { return scan[R](from, t.primary, start) }

// Scan is like Table.Scan. Records with one key come in the table's order.
func (i *Index[R]) Scan(from Reader, start Key) iter.Seq[*R] { return scan[R](from, i.index, start) }

// First returns the first record that Scan would yield, or nil.
func (i *Index[R]) First(from Reader, start Key) *R {
	for record := range i.Scan(from, start) {
		return record
	}
	return nil
}

func scan[R any](from Reader, in *index, start Key) iter.Seq[*R] {
	return func(yield func(*R) bool) {
		scanFrom(from, in, start, start, func(record any) bool { return yield(record.(*R)) })
	}
}

// After resumes a Scan just past last, a key that it has yielded, whether or not that record is still there.
// It does not read the records before. If last is nil it starts where Scan does.
func (t *Table[R]) After(from Reader, start, last Key) iter.Seq2[Key, *R] {
	return after[R](from, t.primary, start, last)
}

// After is like Table.After.
func (i *Index[R]) After(from Reader, start, last Key) iter.Seq2[Key, *R] {
	return after[R](from, i.index, start, last)
}

func after[R any](from Reader, in *index, start, last Key) iter.Seq2[Key, *R] {
	first := start
	if len(last) > 0 && bytes.Compare(last, start) >= 0 {
		first = append(slices.Clip(last), 0)
	}
	return func(yield func(Key, *R) bool) {
		scanFrom(from, in, start, first, func(record any) bool { return yield(in.keyOf(record), record.(*R)) })
	}
}

// Put adds the record, in place of any with its key.
func (t *Table[R]) Put(tx *Tx, record *R) { tx.replace(t.primary, t.primary.keyOf(record), record) }

// Delete removes the record that has this one's key, if there is one.
func (t *Table[R]) Delete(tx *Tx, record *R) { tx.replace(t.primary, t.primary.keyOf(record), nil) }

// Watch has the store call put with each record that is put from now on, once it can be read and
// before its Write returns. put holds up all writes, so it must be quick.
func (t *Table[R]) Watch(s *Store, put func(*R)) {
	s.watch(t.primary, func(record any) { put(record.(*R)) })
}

// index is an index without its type. Its keys are all unique, since a
// secondary key ends with the primary one.
type index struct {
	table   string
	path    string       // unique in a store
	indexes []*index     // set in a primary index: itself and the others
	record  reflect.Type // set in a primary index
	key     func(dst Key, record any) Key
}

// usualKeyLength holds most keys without growing.
const usualKeyLength = 32

func (i *index) keyOf(record any) Key { return i.key(make(Key, 0, usualKeyLength), record) }
