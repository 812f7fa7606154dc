// Package realm holds the lookup tables that say which server owns an address or a user.
//
// A table never changes once loaded, so any number of goroutines may use it. A lookup appends to the
// caller's slice, and allocates only if that is too small.
//
// It is a part of the program, and is not offered as a library: its names may change in any release.
package realm

import (
	"bytes"
	"cmp"
	"slices"
	"unicode"
	"unicode/utf8"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/wire"
)

// Row is a row that matched.
type Row struct {
	Target int // an index into the table's Targets
	Line   int // in the CSV file
}

// Target is a name in a table's target column.
type Target struct {
	Name      string // as first spelled
	FirstLine int
}

// A row is stored in 44 bits, which leaves 52 for its key in twelve bytes.
const (
	targetBits = 16
	lineBits   = 28
	rowBits    = targetBits + lineBits
)

// packedRow is a Row as tables store it. Its order is file order, and zero is no row.
type packedRow uint64

func (p packedRow) unpack() Row {
	return Row{Target: int(p & (1<<targetBits - 1)), Line: int(p >> targetBits)}
}

func (r Row) pack() packedRow { return packedRow(r.Line)<<targetBits | packedRow(r.Target) }

// contents is the part that both kinds of table share.
type contents struct {
	targets  []Target
	indexes  map[string]int   // by the key of the targetCells
	rewrites map[int]*Rewrite // by index into targets
	length   int
	summary  csvfile.Summary
	byLine   lineIndex

	targetCell, rewriteCell int // indexes into a row of the file
}

// Targets returns the distinct targets, compared without case, in file order. A name is there
// once for each Rewrite that its rows have.
func (c *contents) Targets() []Target { return c.targets }

// Len returns the number of rows.
func (c *contents) Len() int { return c.length }

// Summary describes the file as it was read.
func (c *contents) Summary() csvfile.Summary { return c.summary }

// load reads a file that has the key's columns, target, and those of a Rewrite. It gives each row to add, then builds.
func (c *contents) load(file csvfile.File, key csvfile.Columns, problems input.Problems, add func(*csvfile.Row), build func()) {
	c.targetCell = len(key.Required)
	c.rewriteCell = len(key.Required) + 1 + len(key.Optional)
	key.Required = append(key.Required, "target")
	key.Optional = append(key.Optional, destinationRealmColumn, addressRealmColumn)
	errorsBefore := problems.Errors()
	c.summary = file.Read(key, problems, nil, add)
	build()
	if c.length == 0 && problems.Errors() == errorsBefore { // a failed export may leave only a header
		problems.Add(input.Problem{File: file.Name, Warning: true, Message: "the table has no rows, so every lookup misses"})
	}
}

// addRow counts a row and returns its stored form, or reports why it has none.
func (c *contents) addRow(row *csvfile.Row) (packedRow, bool) {
	cells := targetCells{row.Cell(c.targetCell), row.Cell(c.rewriteCell), row.Cell(c.rewriteCell + 1)}
	// Most files spell targets in lower case, which saves folding them.
	index, known := c.indexes[string(cells.target)]
	if !known || cells.rewrites() {
		var buffer [wire.MaxNameLength]byte
		key := cells.appendKey(buffer[:0])
		index, known = c.indexes[string(key)]
		if !known {
			index = len(c.targets)
			if !c.addTarget(row, cells, string(key)) {
				return 0, false
			}
		}
	}
	if row.Line() >= 1<<lineBits {
		row.Errorf("", "the file is too long: expected fewer than %d lines", 1<<lineBits)
		return 0, false
	}
	c.length++
	return Row{Target: index, Line: row.Line()}.pack(), true
}

func (c *contents) addTarget(row *csvfile.Row, cells targetCells, key string) bool {
	index := len(c.targets)
	if index == 1<<targetBits {
		var counting string
		if len(c.rewrites) > 0 || cells.rewrites() {
			counting = ", counting a target once for each rewrite that it has"
		}
		row.Errorf("target", "%q is one target too many: expected at most %d different ones%s", string(cells.target),
			1<<targetBits, counting)
		return false
	}
	if c.indexes == nil {
		c.indexes, c.rewrites = map[string]int{}, map[int]*Rewrite{}
	}
	if cells.rewrites() {
		rewrite, ok := cells.readRewrite(row)
		if !ok {
			return false
		}
		c.rewrites[index] = rewrite
	}
	c.indexes[key] = index
	c.targets = append(c.targets, Target{Name: string(cells.target), FirstLine: row.Line()})
	return true
}

func sortByLine(rows []Row) {
	if len(rows) > 1 {
		slices.SortFunc(rows, func(a, b Row) int { return cmp.Compare(a.Line, b.Line) })
	}
}

// appendFold appends the name in lower case. It keeps the length in bytes, by leaving alone bytes that
// are not UTF-8 and the few letters whose lower case is of another length.
func appendFold(dst, name []byte) []byte {
	for i := 0; i < len(name); {
		if c := name[i]; c < utf8.RuneSelf {
			if 'A' <= c && c <= 'Z' {
				c += 'a' - 'A'
			}
			dst = append(dst, c)
			i++
			continue
		}
		letter, size := utf8.DecodeRune(name[i:])
		if lower := unicode.ToLower(letter); utf8.RuneLen(lower) == size {
			dst = utf8.AppendRune(dst, lower)
		} else {
			dst = append(dst, name[i:i+size]...)
		}
		i += size
	}
	return dst
}

// Rewrite is what a row sets in the requests that it routes. An empty field sets nothing.
//
// It is kept with the row's target, which is listed once for each rewrite that it has. So a row is
// no larger for having one.
type Rewrite struct {
	DestinationRealm wire.Realm
	AddressRealm     string
}

// The optional columns of every table.
const (
	destinationRealmColumn = "set_destination_realm"
	addressRealmColumn     = "set_address_realm"
)

// Rewrite returns the rewrite of the rows with this index into Targets, or nil. Do not change it.
func (c *contents) Rewrite(target int) *Rewrite { return c.rewrites[target] }

// targetCells are the cells that say where a row's requests go, and how they are rewritten.
type targetCells struct{ target, destinationRealm, addressRealm []byte }

func (o targetCells) rewrites() bool { return len(o.destinationRealm)+len(o.addressRealm) > 0 }

// appendKey appends a key that is equal for equivalent cells. Address-Realm is an OctetString, so it keeps its case.
func (o targetCells) appendKey(dst []byte) []byte {
	dst = appendFold(dst, o.target)
	if !o.rewrites() {
		return dst
	}
	dst = appendFold(append(dst, 0), o.destinationRealm)
	return append(append(dst, 0), o.addressRealm...)
}

func (o targetCells) readRewrite(row *csvfile.Row) (*Rewrite, bool) {
	rewrite, ok := &Rewrite{AddressRealm: string(o.addressRealm)}, true
	if len(o.destinationRealm) > 0 {
		ok = row.Text(destinationRealmColumn, &rewrite.DestinationRealm)
	}
	if len(o.addressRealm) > wire.MaxNameLength || bytes.HasPrefix(o.addressRealm, []byte("*")) ||
		bytes.HasSuffix(o.addressRealm, []byte("*")) {
		row.Errorf(addressRealmColumn, "%.80q is not an address realm: "+
			"expected a name of up to %d bytes, or an empty cell to keep the request's",
			rewrite.AddressRealm, wire.MaxNameLength)
		ok = false
	}
	return rewrite, ok
}
