package csvfile

import (
	"maps"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/input"
)

// ReadRecords is Read for records that map columns to cells, so that they pass the same parsers as
// the rows of a file. A problem has name as its file, and counts the records from 1 as its line.
// An unknown column is an error here, since a request, unlike a file, has no columns for notes.
func ReadRecords[R ~map[string]string](name string, records []R, columns Columns, problems input.Problems, each func(*Row)) {
	row := &Row{path: name, problems: problems}
	row.expect(columns)
	row.width, row.cells = len(row.names), make([][]byte, len(row.names))
	for i := range row.names {
		row.positions = append(row.positions, i)
	}
	for i, record := range records {
		row.line, row.failed = i+1, false
		row.fill(record)
		if !row.failed && row.checkCells(true) {
			each(row)
		}
	}
}

func (r *Row) fill(record map[string]string) {
	clear(r.cells)
	for _, column := range slices.Sorted(maps.Keys(record)) {
		i := slices.Index(r.names, column)
		if i < 0 {
			i = slices.Index(r.keys, columnKey([]byte(column)))
		}
		cell := trim([]byte(record[column]))
		switch {
		case i < 0:
			r.Errorf("", "column %s is unknown: expected one of %s", quote(column), strings.Join(r.names, ", "))
		case len(cell) == 0:
		case len(r.cells[i]) > 0:
			r.Errorf(r.names[i], "the column is given twice: expected it once")
		case lineEnd(cell) < len(cell):
			r.cells[i] = withLineFeeds(cell)
		default:
			r.cells[i] = cell
		}
	}
}

// Record returns a copy of the cells that are not empty, under the caller's names for their columns.
func (r *Row) Record() map[string]string {
	record := map[string]string{}
	for i, name := range r.names {
		if cell := r.Cell(i); len(cell) > 0 {
			record[name] = string(cell)
		}
	}
	return record
}
