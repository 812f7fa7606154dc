package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/wire"
)

// A batch is one change, which the agent makes whole or not at all. JSON can turn one byte into six,
// and batchBytes keeps even that under api.MaxBody.
const (
	batchRecords = 5000
	batchBytes   = 4 << 20
)

// cellSeparator separates the cells of a packed row. UTF-8 never has this byte.
const cellSeparator = "\xff"

// inputRows holds a whole file in about its own size, so that what is applied is what was checked.
type inputRows struct {
	name     string
	columns  []string
	batches  [][]inputRow
	total    int
	lastSize int // of the last batch, in bytes
}

type inputRow struct {
	line        int
	cells       string
	sameKeyLine int // the line of an earlier row about the same key, or zero
}

func packCells(record dataset.Record, columns []string) string {
	cells := make([]string, len(columns))
	for i, column := range columns {
		cells[i] = strings.ToValidUTF8(record[column], "\ufffd")
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return strings.Join(cells, cellSeparator)
}

func (in *inputRows) add(row inputRow) {
	const perColumn = 6 // its name and punctuation, which JSON does not lengthen
	size := len(row.cells) + perColumn*len(in.columns)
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
		for position, cell := range strings.Split(row.cells, cellSeparator) {
			if cell != "" {
				records[i][in.columns[position]] = cell
			}
		}
	}
	return records
}

// readRows reads a CSV file for the set, and keeps the given columns. Rows about one key go into one
// batch, where the agent can see that they conflict, or in a table that they are alternatives.
func readRows(set recordSet, kept []string, path string, stdin io.Reader, problems input.Problems) *inputRows {
	type position struct{ batch, row int }
	in := &inputRows{name: path, columns: kept}
	firsts, numbers := map[string]position{}, numberOwners{}
	each := func(row *csvfile.Row) {
		// Check the coordinates here: the agent gets only cells, and cannot tell that a decimal comma split one.
		for _, column := range [...]string{"latitude", "longitude", "altitude"} {
			row.Float(column)
		}
		read, key := inputRow{line: row.Line(), cells: packCells(row.Record(), kept)}, set.keyOf(row)
		if slices.Contains(kept, "msisdn") {
			numbers.check(row, key)
		}
		switch first, seen := firsts[key]; {
		case row.Failed():
		case read.cells == "":
			row.Errorf("", "the row has no value in any of %s", strings.Join(set.Key, ", "))
		case !seen || key == "":
			in.add(read)
			last := len(in.batches) - 1
			firsts[key] = position{last, len(in.batches[last]) - 1}
		case in.batches[first.batch][first.row].cells == read.cells:
			row.Warnf("", "the row repeats line %d, and is ignored", in.batches[first.batch][first.row].line)
		default:
			read.sameKeyLine = in.batches[first.batch][first.row].line
			in.batches[first.batch], in.total = append(in.batches[first.batch], read), in.total+1
		}
	}
	// The agent says which columns are required.
	columns := csvfile.Columns{Optional: set.Columns}
	if path == standardStream {
		in.name = "standard input"
		csvfile.ReadFrom(in.name, stdin, columns, problems, each)
	} else {
		csvfile.Read(path, columns, problems, each)
	}
	return in
}

// keyOf returns the row's key in a canonical form, or "" if it has none.
func (s recordSet) keyOf(row *csvfile.Row) string {
	var key realm.Key
	switch {
	case row.Get("range") != "":
		key = realm.ReadAddressKey(row)
	case row.Get("match") != "" && row.Get("type") != "":
		key = realm.ReadIdentityKey(row)
	case s.isTable() || len(s.Key) == 0:
		return ""
	case slices.Contains(s.Key, "address"):
		if prefix, ok := row.Prefix("address"); ok {
			return prefix.String() + cellSeparator + addressrealm.Fold(row.Get("address_realm"))
		}
		return ""
	case s.Key[0] == "imsi":
		imsi, _ := row.IMSI("imsi")
		return imsi.String()
	default:
		return row.Get(s.Key[0])
	}
	if row.Failed() {
		return ""
	}
	scope, match := key.Cells()
	return scope + cellSeparator + match
}

// numberOwners finds an MSISDN under two IMSIs, which the agent cannot when they are in two batches.
type numberOwners map[wire.Digits]numberOwner

type numberOwner struct {
	imsi string
	line int
}

func (n numberOwners) check(row *csvfile.Row, imsi string) {
	number, ok := row.MSISDN("msisdn")
	switch owner, taken := n[number]; {
	case !ok || imsi == "":
	case !taken:
		n[number] = numberOwner{imsi, row.Line()}
	case owner.imsi != imsi:
		row.Errorf("msisdn", "%s also belongs to IMSI %s on line %d: expected one subscriber for each number",
			number, owner.imsi, owner.line)
	}
}

// rowsOfArguments numbers the records of a command line from 1.
func rowsOfArguments(columns, args []string) (*inputRows, error) {
	records, err := parseCells(args, columns)
	in := &inputRows{name: "record", columns: columns}
	for i, record := range records {
		in.add(inputRow{line: i + 1, cells: packCells(record, columns)})
	}
	return in, err
}

// place moves a problem from its record in a batch to the user's file and line.
func (in *inputRows) place(p input.Problem, batch []inputRow) input.Problem {
	if (p.File == "put" || p.File == "remove") && p.Line <= len(batch) {
		p.File = in.name
		if p.Line > 0 {
			row := batch[p.Line-1]
			p.Line = row.line
			if row.sameKeyLine > 0 {
				p.Message += fmt.Sprintf(" (line %d has the same key)", row.sameKeyLine)
			}
		}
	}
	return p
}
