package overlay

import (
	"encoding/binary"
	"iter"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
)

// edit is a row that an operator has put or, with no cells, one of the file's that was removed.
type edit[V any] struct {
	Key   string `cbor:"1,keyasint,omitzero"`
	Cells Cells  `cbor:"2,keyasint,omitzero"`
	Terms Cells  `cbor:"3,keyasint,omitzero"` // what each search finds it by

	parsed atomic.Pointer[V] `cbor:"-"`
}

func (e *edit[V]) isRemoval() bool { return e.Cells == "" }

func (k *Kind[V]) editOf(from store.Reader, key string) *edit[V] {
	return k.edits.Get(from, placeOf(make(store.Key, 0, 64), key))
}

func (k *Kind[V]) newEdit(row *V) *edit[V] {
	terms := dataset.Record{}
	for _, search := range k.Searches {
		terms[search.Column] = search.Of(row)
	}
	made := &edit[V]{Key: k.Key.Of(row), Cells: Pack(k.Record(row)), Terms: Pack(terms)}
	made.parsed.Store(row)
	return made
}

// rowOf returns nil for a removal.
func (k *Kind[V]) rowOf(e *edit[V]) *V {
	if row := e.parsed.Load(); row != nil || e.isRemoval() {
		return row
	}
	// The cells were checked when they were put. A column that only a later release has is ignored.
	record := e.Cells.Record()
	maps.DeleteFunc(record, func(column, _ string) bool {
		return !slices.Contains(k.Columns.Required, column) && !slices.Contains(k.Columns.Optional, column)
	})
	csvfile.ReadRecords(k.Name, []dataset.Record{record}, k.Columns, input.NewProblems(), func(row *csvfile.Row) {
		e.parsed.Store(k.Reader()(row))
	})
	return e.parsed.Load()
}

// Cells is a packed record: each column's name and then its cell, both after their lengths, in order of the names.
type Cells string

// Pack leaves out the empty cells, so that equal records give equal Cells.
func Pack(record dataset.Record) Cells {
	var packed store.Key
	for _, column := range slices.Sorted(maps.Keys(record)) {
		if cell := record[column]; cell != "" {
			packed = packed.Text(column).Text(cell)
		}
	}
	return Cells(packed)
}

// Record undoes Pack.
func (c Cells) Record() dataset.Record { return maps.Collect(c.all()) }

// Get returns one cell.
func (c Cells) Get(column string) string {
	for name, cell := range c.all() {
		if name == column {
			return cell
		}
	}
	return ""
}

func (c Cells) all() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for rest := c; rest != ""; {
			var column, cell string
			column, rest = rest.cut()
			cell, rest = rest.cut()
			if !yield(column, cell) {
				return
			}
		}
	}
}

func (c Cells) cut() (text string, rest Cells) {
	length, size := binary.Uvarint([]byte(c[:min(len(c), binary.MaxVarintLen32)]))
	if size <= 0 || length > uint64(len(c)-size) {
		return "", ""
	}
	return string(c[size:][:length]), c[size:][length:]
}
