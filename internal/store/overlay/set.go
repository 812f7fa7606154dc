package overlay

import (
	"context"
	"iter"
	"slices"
	"sync"

	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/listing"
)

// Set is the dataset.Editable of the rows in force.
type Set[V any] struct {
	Records *store.Store
	// File returns that of the latest reload.
	File func() *File[V]
	// Changed, if set, is called for each key of a change, in its write and once all of it is made.
	Changed func(tx *store.Tx, key string)

	mutex   sync.Mutex
	counted *File[V]
	surplus *store.Sum // what the edits add to the number of counted's rows
}

// Count is quick, but for the first call after the file has changed.
func (s *Set[V]) Count() int {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if file := s.File(); file != s.counted {
		if s.surplus != nil {
			s.surplus.Stop()
		}
		s.counted, s.surplus = file, file.kind.edits.Sum(s.Records, func(e *edit[V]) int {
			switch inFile := file.rows.get(e.Key) != nil; {
			case inFile && e.isRemoval():
				return -1
			case !inFile && !e.isRemoval():
				return 1
			default:
				return 0
			}
		})
	}
	return len(s.counted.rows.all) + s.surplus.Value()
}

// Describe implements dataset.Set.
func (s *Set[V]) Describe() dataset.Description {
	k := s.File().kind
	return dataset.Description{
		Name: k.Name, Columns: slices.Concat(k.Columns.Required, k.Columns.Optional), Key: []string{k.Key.Column},
		Filters: k.filters(), Count: s.Count(), Durable: s.Records.Durable(),
	}
}

func (k *Kind[V]) filters() []string {
	columns := []string{k.Key.Column}
	for _, search := range k.Searches {
		columns = append(columns, search.Column)
	}
	return append(columns, sourceColumn)
}

// List implements dataset.Set.
func (s *Set[V]) List(ctx context.Context, query dataset.Query) (dataset.Page, error) {
	view, err := s.Records.Read(ctx)
	if err != nil {
		return dataset.Page{}, err
	}
	file := s.File()
	var matches []*V
	var isFiltered bool
	var from source
	last, err := listing.ReadQuery(query, file.kind.filters(), func(row *csvfile.Row) {
		matches, isFiltered = file.matching(view, row)
		row.Text(sourceColumn, &from)
	})
	if err != nil {
		return dataset.Page{}, err
	}
	rows := slices.Values(matches)
	switch {
	case isFiltered:
	case from == fromAPI:
		rows = file.editedAfter(view, string(last))
	default:
		rows = file.after(view, string(last))
	}
	record := func(row *V) dataset.Record {
		cells := file.kind.Record(row)
		if !query.Secrets && cells[file.kind.Secret] != "" {
			cells[file.kind.Secret] = dataset.Withheld
		}
		return cells
	}
	return listing.Page(query.Limit, record, func(yield func(store.Key, *V) bool) {
		for row := range rows {
			key := file.kind.Key.Of(row)
			isWanted := from == "" || (from == fromAPI) == (file.kind.editOf(view, key) != nil)
			if isWanted && compareKeys(key, string(last)) > 0 && !yield(store.Key(key), row) {
				return
			}
		}
	}), nil
}

// matching returns, in order, the rows that fit every filter, if there is any filter.
func (f *File[V]) matching(from store.Reader, filters *csvfile.Row) (matches []*V, isFiltered bool) {
	by := f.kind.Key
	if key := by.Read(filters, by.Column); key != "" {
		if row := f.Get(from, key); row != nil {
			matches = []*V{row}
		}
		isFiltered = true
	}
	for _, search := range f.kind.Searches {
		switch value := search.Read(filters, search.Column); {
		case value == "":
		case isFiltered:
			matches = slices.DeleteFunc(matches, func(row *V) bool { return search.Of(row) != value })
		default:
			matches, isFiltered = f.Find(from, search.Column, value), true
		}
	}
	slices.SortFunc(matches, func(a, b *V) int { return compareKeys(by.Of(a), by.Of(b)) })
	return matches, isFiltered
}

// after yields the rows in force past a key, by merging the file's with the edits.
func (f *File[V]) after(from store.Reader, last string) iter.Seq[*V] {
	return func(yield func(*V) bool) {
		position, found := slices.BinarySearchFunc(f.sorted(), last, compareKeys)
		if found {
			position++
		}
		keys := f.sorted()[position:]
		for _, stored := range f.kind.edits.After(from, nil, placeOf(nil, last)) {
			for ; len(keys) > 0 && compareKeys(keys[0], stored.Key) <= 0; keys = keys[1:] {
				if keys[0] != stored.Key && !yield(f.withoutTaken(from, f.rows.get(keys[0]))) {
					return
				}
			}
			if row := f.kind.rowOf(stored); row != nil && !yield(row) {
				return
			}
		}
		for _, key := range keys {
			if !yield(f.withoutTaken(from, f.rows.get(key))) {
				return
			}
		}
	}
}

// Apply implements dataset.Editable.
func (s *Set[V]) Apply(ctx context.Context, change dataset.Change) error {
	k := s.File().kind
	return Apply(ctx, s.Records, change, &editor[V]{Set: s, kind: k, read: k.Reader(), given: map[string]Cells{}})
}
