package csvfile

import (
	"encoding"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
)

// Row is one row of a file. Its typed methods report a bad cell themselves, and return false for
// a cell that is bad or empty.
type Row struct {
	header
	path     string
	problems input.Problems
	line     int
	cells    [][]byte
	failed   bool
	// fewestCells is the length of the shortest row so far, or of the header.
	fewestCells int
}

// Cell is Get with no search and no copy. The index counts the required columns, then the optional.
func (r *Row) Cell(index int) []byte {
	if position := r.positions[index]; uint(position) < uint(len(r.cells)) {
		return r.cells[position]
	}
	return nil
}

// Get returns the trimmed cell, or "" if the file or the row lacks it.
func (r *Row) Get(column string) string {
	if index := slices.Index(r.names, column); index >= 0 {
		return string(r.Cell(index))
	}
	return ""
}

// Line returns the line of the file on which the row starts.
func (r *Row) Line() int { return r.line }

// Failed reports whether an error has been reported for this row.
func (r *Row) Failed() bool { return r.failed }

// Errorf reports a fault in a cell, or in the whole row if column is empty.
func (r *Row) Errorf(column, format string, args ...any) {
	r.failed = true
	r.problems.Add(input.Problem{File: r.path, Line: r.line, Key: column, Message: fmt.Sprintf(format, args...)})
}

// Warnf is Errorf for something that leaves the row usable.
func (r *Row) Warnf(column, format string, args ...any) {
	r.problems.Add(input.Problem{File: r.path, Line: r.line, Key: column, Message: fmt.Sprintf(format, args...), Warning: true})
}

// IMSI reads an IMSI.
func (r *Row) IMSI(column string) (wire.Digits, bool) { return parseCell(r, column, ParseIMSI[string]) }

// MSISDN reads an E.164 number, with or without "+" and separators.
func (r *Row) MSISDN(column string) (wire.Digits, bool) {
	return parseCell(r, column, ParseMSISDN[string])
}

// Prefix reads an address or a prefix. An address inside its netmask, such as 192.0.2.7/24, is that
// one address.
func (r *Row) Prefix(column string) (netip.Prefix, bool) {
	prefix, ok := parseCell(r, column, ParsePrefix)
	if ok && prefix != prefix.Masked() {
		prefix = netip.PrefixFrom(prefix.Addr(), prefix.Addr().BitLen())
	}
	return prefix, ok
}

// Addr reads one address, with or without its netmask.
func (r *Row) Addr(column string) (netip.Addr, bool) { return parseCell(r, column, ParseAddr) }

// Time reads a date, with or without a time of day. With no zone it is in UTC.
func (r *Row) Time(column string) (time.Time, bool) { return parseCell(r, column, parseTime) }

// Float reads a number such as a coordinate, in which a comma is always a decimal comma.
func (r *Row) Float(column string) (float64, bool) {
	value, ok := parseCell(r, column, parseFloat)
	if !ok || r.separator != ',' || len(r.cells) <= r.width {
		return value, ok
	}
	// Empty cells at the end of the row would hide that a bare decimal comma has shifted the others.
	position := r.positions[slices.Index(r.names, column)]
	whole, next := r.cells[position], r.cells[position+1]
	if allDigits(strings.TrimLeft(string(whole), "+-")) && allDigits(next) {
		r.Errorf(column,
			"%s may be one number, since the row has more cells than the header: expected a decimal point, or quotes around it",
			quote(string(whole)+","+string(next)))
		return 0, false
	}
	return value, true
}

// Uint32 reads a whole number, in decimal or after "0x".
func (r *Row) Uint32(column string) (uint32, bool) { return parseCell(r, column, parseUint32) }

// Bool reads true or false, yes or no, on or off, 1 or 0.
func (r *Row) Bool(column string) (value, ok bool) { return parseCell(r, column, parseBool) }

// List splits a cell at commas, semicolons, bars, spaces and line ends. A span such as "10 - 20"
// stays one item, "10-20".
func (r *Row) List(column string) []string {
	text := strings.ReplaceAll(strings.Join(strings.FieldsFunc(r.Get(column), isBlank), " "), " - ", "-")
	if text == "" {
		return nil
	}
	return strings.FieldsFunc(text, func(c rune) bool { return strings.ContainsRune(",;| ", c) })
}

// Text reads a cell into a value that parses itself.
func (r *Row) Text(column string, value encoding.TextUnmarshaler) bool {
	_, ok := parseCell(r, column, func(text string) (struct{}, error) { return struct{}{}, value.UnmarshalText([]byte(text)) })
	return ok
}

func parseCell[T any](r *Row, column string, parse func(string) (T, error)) (T, bool) {
	var none T
	text := r.Get(column)
	if text == "" {
		return none, false
	}
	value, err := parse(text)
	if err != nil {
		r.Errorf(column, "%v", err)
		return none, false
	}
	return value, true
}
