package cli

import (
	"io"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/csvfile"
	"github.com/secant-dra/secant/internal/dataset"
	"github.com/secant-dra/secant/internal/problem"
)

// A batch is one change, which the agent makes whole or not at all. JSON can make a byte six, so
// batchBytes keeps it under api.MaxBody.
const (
	batchRecords = 5000
	batchBytes   = 4 << 20
)

// cellMark parts the cells of a packed row. UTF-8 never has this byte.
const cellMark = "\xff"

// inputRows holds a whole file in about its own size, so that what is applied is what was checked.
type inputRows struct {
	name     string
	columns  []string
	batches  [][]inputRow
	total    int
	lastSize int // of the last batch, in bytes
}

type inputRow struct {
	line  int
	cells string
}

func packCells(record dataset.Record, columns []string) string {
	cells := make([]string, len(columns))
	for i, column := range columns {
		cells[i] = strings.ToValidUTF8(record[column], "\ufffd")
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return strings.Join(cells, cellMark)
}

func (in *inputRows) add(row inputRow) {
	const longestName = 32
	size := len(row.cells) + longestName*len(in.columns)/6
	if last := len(in.batches) - 1; last < 0 || len(in.batches[last]) == batchRecords || in.lastSize+size > batchBytes {
		in.batches, in.lastSize = append(in.batches, nil), 0
	}
	last := &in.batches[len(in.batches)-1]
	*last, in.lastSize, in.total = append(*last, row), in.lastSize+size, in.total+1
}

func (in *inputRows) records(batch []inputRow) []dataset.Record {
	records := make([]dataset.Record, len(batch))
	for i, row := range batch {
		records[i] = dataset.Record{}
		for position, cell := range strings.Split(row.cells, cellMark) {
			if cell != "" {
				records[i][in.columns[position]] = cell
			}
		}
	}
	return records
}

// readRows reads a CSV file for the set. With keysOnly it drops the other columns, so that an export
// can name what to remove.
func readRows(set recordSet, path string, stdin io.Reader, keysOnly bool, problems problem.List) *inputRows {
	in := &inputRows{name: path, columns: set.fileColumns()}
	if keysOnly {
		in.columns = set.Key
	}
	byKey := map[string]inputRow{}
	each := func(row *csvfile.Row) {
		// Only here can a decimal comma that has split its cell still be seen.
		for _, column := range [...]string{"latitude", "longitude", "altitude"} {
			row.Float(column)
		}
		record := row.Record()
		read, key := inputRow{row.Line(), packCells(record, in.columns)}, packCells(record, set.Key)
		switch earlier, seen := byKey[key]; {
		case row.Failed():
		case !seen || key == "":
			byKey[key] = read
			in.add(read)
		case earlier.cells == read.cells:
			row.Warnf("", "the row repeats line %d, and is ignored", earlier.line)
		default:
			row.Errorf("", "%s is also on line %d, with other values: expected one row for each", spellCells(set.Key, record), earlier.line)
		}
	}
	// The agent says which columns are required.
	columns := csvfile.Columns{Optional: slices.Clone(set.Columns)}
	if path == standardStream {
		in.name = "standard input"
		csvfile.ReadFrom(in.name, stdin, columns, problems, each)
	} else {
		csvfile.Read(path, columns, problems, each)
	}
	return in
}

// rowsOfArguments numbers the records of a command line from 1.
func rowsOfArguments(columns, args []string) (*inputRows, error) {
	records, err := parseCells(args, columns)
	in := &inputRows{name: "record", columns: columns}
	for i, record := range records {
		in.add(inputRow{i + 1, packCells(record, columns)})
	}
	return in, err
}

// place moves a problem from its record in a batch to the user's file and line.
func (in *inputRows) place(p problem.Problem, batch []inputRow) problem.Problem {
	if (p.File == "put" || p.File == "remove") && p.Line <= len(batch) {
		if p.File = in.name; p.Line > 0 {
			p.Line = batch[p.Line-1].line
		}
	}
	return p
}
