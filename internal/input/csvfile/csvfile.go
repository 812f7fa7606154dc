// Package csvfile reads CSV files as people and spreadsheets save them, and refuses by file and line
// what is ambiguous or damaged.
package csvfile

import (
	"bytes"
	"fmt"
	"io"
	"slices"

	"github.com/secant-dra/secant/internal/input"
)

// Columns names the columns that a file may have. A required column must be in the header and have
// a value in every row.
type Columns struct{ Required, Optional []string }

// Read calls each for every row that is well formed and has its required values, and reports all
// other rows, and any fault of the file, to problems. The Row is valid until each returns.
func Read(path string, columns Columns, problems input.Problems, each func(*Row)) {
	File{Name: path}.Read(columns, problems, nil, each)
}

// ReadFrom is Read for text that is not in a file, such as standard input.
func ReadFrom(name string, source io.Reader, columns Columns, problems input.Problems, each func(*Row)) Summary {
	row, summary := &Row{path: name, problems: problems}, Summary{Path: name}
	records := newScanner(input.NewTextReader(source))
	if records.err == nil && row.readHeader(records, columns) {
		for records.next() {
			if row.load(records) {
				each(row)
				row.checkNotation()
				summary.Rows, summary.Unended = summary.Rows+1, records.unended
			}
		}
	}
	if records.err != nil {
		row.unreadable(records.err)
	}
	return summary
}

func (r *Row) unreadable(err error) {
	r.problems.Add(input.Problem{File: r.path, Message: fmt.Sprintf("cannot read the file: %v", input.WithoutPath(err))})
}

// load makes the record the current row, and reports whether the caller should see it.
func (r *Row) load(record *scanner) bool {
	r.line, r.cells, r.failed = record.line, record.cells, false
	switch {
	case record.fault != "":
		r.Errorf("", "%s", record.fault)
		return false
	case record.comment != nil:
		r.checkComment(record.comment)
		return false
	case filled(r.cells) == 0 || r.repeatsHeader():
		return false
	case len(r.cells) == 1 && string(r.cells[0]) == "```": // the end of a block copied from Markdown
		return false
	case record.unended && len(r.cells) < r.fewestCells:
		r.Errorf("", "the file is cut short: its last row has no line end, and %d cells where every other has at least %d; "+
			"if the row is whole, add a line end", len(r.cells), r.fewestCells)
		return false
	}
	r.fewestCells = min(r.fewestCells, len(r.cells))
	for i := r.width; i < len(r.cells); i++ {
		if len(r.cells[i]) > 0 {
			r.Errorf("", "%s is in cell %d, but the header has %d columns: expected quotes around a value that holds %q",
				quote(r.cells[i]), i+1, r.width, r.separator)
			return false
		}
	}
	if record.lines > 1 {
		r.checkSwallowedRows(record.line + record.lines - 1)
	}
	r.checkUnnamed()
	return r.checkCells(record.damaged)
}

// checkCells reports whether the row has its required values, and none that a spreadsheet or a code page has destroyed.
func (r *Row) checkCells(mayBeDamaged bool) bool {
	for i := range r.names {
		switch cell := r.Cell(i); {
		case len(cell) == 0 && i < r.required:
			r.Errorf(r.names[i], "the cell is empty: expected a value")
		case len(cell) > 0 && cell[0] == '#' && isSpreadsheetError(cell):
			r.Errorf(r.names[i], "%s is a spreadsheet's error: expected a value", quote(cell))
		case mayBeDamaged && bytes.Contains(cell, []byte(input.LostCharacter)):
			r.Errorf(r.names[i], "%s %s", quote(cell), input.LostAdvice)
		}
	}
	return !r.failed
}

// checkNotation warns of a long number that a spreadsheet has rounded, as in 1.23457E+11. It follows the
// caller's parser, which refuses one where it expects digits.
func (r *Row) checkNotation() {
	const exponent = len("E+11")
	for position, cell := range r.cells {
		at := len(cell) - exponent
		if at < 1 || cell[at+1] != '+' || cell[at]|0x20 != 'e' || cell[at+2] == '0' || r.failed {
			continue
		}
		column := slices.Index(r.positions, position)
		if _, err := parseFloat(string(cell)); err == nil && column >= 0 {
			r.Warnf(r.names[column], "%s %s", quote(cell), lostDigits)
		}
	}
}

// checkComment warns of a comment that may be a row whose first value starts with "#".
func (r *Row) checkComment(comment []byte) {
	if len(comment) > 1 && comment[1] != ' ' && bytes.Count(comment, []byte{r.separator}) >= r.required-1 {
		r.Warnf("", `%s is skipped as a comment: quote the first cell if it is a row, or put a space after "#"`, quote(comment))
	}
}

// checkSwallowedRows finds two stray quotes that have made one cell of the rows between them.
func (r *Row) checkSwallowedRows(lastLine int) {
	for _, cell := range r.cells {
		if bytes.Count(cell, []byte{r.separator}) >= max(1, r.width-1) && bytes.ContainsAny(cell, "\r\n") || r.width == 1 {
			r.Warnf("", "quotes make one row of lines %d to %d: remove them if these are separate rows", r.line, lastLine)
			return
		}
	}
}

// checkUnnamed warns once of each column that has values but no name.
func (r *Row) checkUnnamed() {
	for i := len(r.unnamed) - 1; i >= 0; i-- {
		if position := r.unnamed[i]; position < len(r.cells) && len(r.cells[position]) > 0 {
			r.Warnf("", "column %d has no name in the header, and is ignored", position+1)
			r.unnamed = append(r.unnamed[:i], r.unnamed[i+1:]...)
		}
	}
}

func filled(cells [][]byte) int {
	count := 0
	for _, cell := range cells {
		if len(cell) > 0 {
			count++
		}
	}
	return count
}

func isSpreadsheetError(cell []byte) bool {
	switch string(cell) {
	case "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#ERROR!", "#NV", "#WERT!", "#BEZUG!":
		return true
	default:
		return len(cell) > 2 && len(bytes.Trim(cell, "#")) == 0 // a column too narrow for its number
	}
}

// quote shows a cell in a message: escaped, and cut short if it is long.
func quote[T ~string | ~[]byte](cell T) string {
	const longest = 100
	if len(cell) > longest {
		return fmt.Sprintf("%q...", string(cell[:longest]))
	}
	return fmt.Sprintf("%q", string(cell))
}
