package listing

import (
	"encoding/hex"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store/dataset"
)

const octetsPrefix = "octets:"

// Escape returns the cell for a value from the wire, which may be any octets. One that would not be
// read back as it is goes in hexadecimal.
func Escape(value string) string {
	if isPlain(value) && Unescape(value) == value {
		return value
	}
	return octetsPrefix + hex.EncodeToString([]byte(value))
}

// Unescape undoes Escape, and leaves any cell that Escape would not write.
func Unescape(cell string) string {
	if digits, ok := strings.CutPrefix(cell, octetsPrefix); ok {
		if value, err := hex.DecodeString(digits); err == nil && Escape(string(value)) == cell {
			return string(value)
		}
	}
	return cell
}

func isPlain(value string) bool {
	isUnusual := func(c rune) bool { return c < ' ' || c > '~' || strings.ContainsRune(`#="'`, c) }
	if !strings.ContainsFunc(value, isUnusual) {
		return value == strings.TrimSpace(value)
	}
	var read string
	csvfile.ReadRecords("", []dataset.Record{{"cell": value}}, csvfile.Columns{Optional: []string{"cell"}}, input.NewProblems(),
		func(row *csvfile.Row) { read = row.Get("cell") })
	return read == value && utf8.ValidString(value) && !strings.ContainsFunc(value, unicode.IsControl)
}

// Time returns the cell for a time, which is empty for the zero time.
func Time(at time.Time) string {
	if at.IsZero() {
		return ""
	}
	return at.UTC().Format(time.RFC3339Nano)
}
