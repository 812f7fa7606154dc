// Package overlay lays the changes that an operator makes through the API over the rows of a file.
// Apply has the rules of a change, for lookup tables, lines, bindings and subscribers alike. Kind, File and
// Set hold rows that are found by an exact key. The file's rows stay out of the store, where they would
// outlive their removal.
package overlay

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
)

// Kind describes rows of one sort. It holds none.
type Kind[V any] struct {
	Name    string // of the dataset, and of its table in the store
	Columns csvfile.Columns
	// Key is the first required column.
	Key      Term[V]
	Searches []Term[V]
	// Secret is the column, if any, that a listing withholds.
	Secret string
	// Reader returns a parser for some rows, which may share parts among them.
	Reader func() func(*csvfile.Row) *V
	// Record gives the one spelling of a row, which a parser reads as the same row.
	Record func(*V) dataset.Record

	edits   *store.Table[edit[V]]
	indexes map[string]*store.Index[edit[V]]
}

// Term is a column by which rows are found.
type Term[V any] struct {
	Column string
	// Of gives a row's value, in the one form that all of its spellings share; empty for none.
	Of func(*V) string
	// Read gives that form for a cell.
	Read func(row *csvfile.Row, column string) string
	// Rare leaves a file without this index until it is first needed.
	Rare bool
	// Without is set if a value has only one owner. It returns a copy of a row that has lost its value.
	Without func(*V) *V
}

// Define completes a Kind.
func Define[V any](k Kind[V]) *Kind[V] {
	k.indexes = map[string]*store.Index[edit[V]]{}
	for _, search := range k.Searches {
		k.indexes[search.Column] = store.NewIndex(search.Column, func(key store.Key, e *edit[V]) store.Key {
			if value := e.Terms.Get(search.Column); value != "" {
				return key.Text(value)
			}
			return nil
		})
	}
	keyOf := func(key store.Key, e *edit[V]) store.Key { return placeOf(key, e.Key) }
	k.edits = store.NewTable(k.Name, keyOf, slices.Collect(maps.Values(k.indexes))...)
	return &k
}

// Table is to be opened with the backend's store.
func (k *Kind[V]) Table() store.Schema { return k.edits }

// Rows are in order of their keys' lengths and then their keys, so that line-9 comes before line-10.
func placeOf(k store.Key, key string) store.Key { return append(k.Uint64(uint64(len(key))), key...) }

func compareKeys(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) }

// File is the rows of a file. It does not change once it has been filled.
type File[V any] struct {
	kind   *Kind[V]
	rows   *keyed[V]
	terms  map[string]func() map[string][]*V // by column
	sorted func() []string
}

// NewFile returns a file with no rows.
func (k *Kind[V]) NewFile() *File[V] {
	f := &File[V]{kind: k, rows: newKeyed(k.Key.Of), terms: map[string]func() map[string][]*V{}}
	f.sorted = sync.OnceValue(func() []string { return slices.SortedFunc(f.rows.keys, compareKeys) })
	for _, search := range k.Searches {
		f.terms[search.Column] = sync.OnceValue(func() map[string][]*V {
			index := map[string][]*V{}
			for _, row := range f.rows.all {
				if value := search.Of(row); value != "" {
					index[value] = append(index[value], row)
				}
			}
			return index
		})
	}
	return f
}

// Add adds a row, unless it returns an earlier one with the same key.
func (f *File[V]) Add(row *V) (earlier *V) {
	key := f.kind.Key.Of(row)
	earlier = f.rows.get(key)
	if earlier == nil {
		f.rows.add(key, row)
	}
	return earlier
}

// Index follows the last Add, so that no request waits for an index to be built.
func (f *File[V]) Index() {
	for _, search := range f.kind.Searches {
		if !search.Rare {
			f.terms[search.Column]()
		}
	}
}

// Len returns the number of the file's own rows.
func (f *File[V]) Len() int { return len(f.rows.all) }

// Row returns the file's own row with this key, whether or not it is in force, or nil.
func (f *File[V]) Row(key string) *V { return f.rows.get(key) }

// Get returns the row in force with this key, or nil.
func (f *File[V]) Get(from store.Reader, key string) *V {
	if stored := f.kind.editOf(from, key); stored != nil {
		return f.kind.rowOf(stored)
	}
	return f.withoutTaken(from, f.rows.get(key))
}

// Find returns the rows in force that have this value in a column of the Kind's Searches.
func (f *File[V]) Find(from store.Reader, column, value string) []*V {
	var found []*V
	for stored := range f.kind.indexes[column].Scan(from, store.Key(nil).Text(value)) {
		if row := f.kind.rowOf(stored); row != nil {
			found = append(found, row)
		}
	}
	for _, row := range f.terms[column]()[value] {
		if f.kind.editOf(from, f.kind.Key.Of(row)) != nil {
			continue
		}
		if left := f.withoutTaken(from, row); left == row || f.kind.search(column).Of(left) == value {
			found = append(found, left)
		}
	}
	return found
}

// withoutTaken returns a row of the file, less any unique value that a stored row has taken.
func (f *File[V]) withoutTaken(from store.Reader, row *V) *V {
	for _, search := range f.kind.Searches {
		if row == nil || search.Without == nil {
			continue
		}
		if f.kind.indexes[search.Column].First(from, store.Key(nil).Text(search.Of(row))) != nil {
			row = search.Without(row)
		}
	}
	return row
}

func (k *Kind[V]) search(column string) Term[V] {
	return k.Searches[slices.IndexFunc(k.Searches, func(each Term[V]) bool { return each.Column == column })]
}
