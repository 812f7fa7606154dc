package overlay

import (
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/listing"
)

// editor is the Editor of a Set.
type editor[V any] struct {
	*Set[V]
	kind  *Kind[V]
	read  func(*csvfile.Row) *V
	given map[string]Cells // by key
	file  *File[V]         // as Check found it, since a reload may come during the write
}

func (e *editor[V]) Columns() (remove, put csvfile.Columns) {
	return listing.KeyColumns(e.kind.Columns), e.kind.Columns
}

func (e *editor[V]) ReadKey(row *csvfile.Row) *edit[V] {
	return &edit[V]{Key: e.kind.Key.Read(row, e.kind.Key.Column)}
}

func (e *editor[V]) ReadRow(row *csvfile.Row) *edit[V] {
	parsed := e.read(row)
	if row.Failed() {
		return nil
	}
	next := e.kind.newEdit(parsed)
	if earlier, ok := e.given[next.Key]; ok && earlier != next.Cells {
		row.Errorf(e.kind.Key.Column, "%q is given twice, with different values: expected one record for each", next.Key)
	}
	e.given[next.Key] = next.Cells
	return next
}

// Check refuses the removal of what is not there, and a second owner for a unique value.
func (e *editor[V]) Check(from store.Reader, removed []Removal[*edit[V]], put []*edit[V], problems input.Problems) {
	e.file = e.File()
	file, by, changing := e.file, e.kind.Key, map[string]bool{}
	for i, each := range removed {
		key := each.Row.Key
		changing[key] = true
		if file.Get(from, key) == nil && (!each.Reverts || e.kind.editOf(from, key) == nil) {
			problems.Add(listing.Fault(listing.Remove, i, by.Column, "%q is not among the %s", key, e.kind.Name))
		}
	}
	for _, each := range put {
		changing[each.Key] = true
	}
	for _, search := range e.kind.Searches {
		owners := map[string]string{}
		for i, each := range put {
			value := each.Terms.Get(search.Column)
			if search.Without == nil || value == "" {
				continue
			}
			owner := owners[value]
			if held := file.Find(from, search.Column, value); len(held) > 0 && !changing[by.Of(held[0])] {
				owner = by.Of(held[0])
			}
			owners[value] = each.Key
			if owner != "" && owner != each.Key {
				problems.Add(listing.Fault(listing.Put, i, search.Column,
					"%s also belongs to %s %s: expected one owner; change both together", value, by.Column, owner))
			}
		}
	}
}

func (e *editor[V]) InFile(row *edit[V]) (listed, same bool) {
	found := e.file.Row(row.Key)
	return found != nil, found != nil && Pack(e.kind.Record(found)) == row.Cells
}

func (e *editor[V]) Hide(tx *store.Tx, row *edit[V])   { e.kind.edits.Put(tx, row) }
func (e *editor[V]) Revert(tx *store.Tx, row *edit[V]) { e.kind.edits.Delete(tx, row) }
func (e *editor[V]) Put(tx *store.Tx, row *edit[V])    { e.kind.edits.Put(tx, row) }

func (e *editor[V]) Finish(tx *store.Tx, removed []Removal[*edit[V]], put []*edit[V], _ input.Problems) {
	if e.Changed == nil {
		return
	}
	for _, each := range removed {
		e.Changed(tx, each.Row.Key)
	}
	for _, each := range put {
		e.Changed(tx, each.Key)
	}
}
