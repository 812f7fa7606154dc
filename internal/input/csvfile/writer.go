package csvfile

import (
	"bufio"
	"io"
	"regexp"
	"strings"
)

// fragile matches what a spreadsheet would turn into another value: digits with leading zeros or too
// many to show, hexadecimal such as 00001e10, and ports or slots that look like a date.
var fragile = regexp.MustCompile(`^(0\d{1,39}|\d{12,40}|\d{1,20}[eE]\d{1,20}|\d{1,4}([-/:]\d{1,4}){1,2})$`)

// Writer writes CSV by RFC 4180, in which a spreadsheet runs no cell and changes no number. Read gives
// back each cell as it was, but for blanks at its ends and the form of its line ends.
type Writer struct{ out *bufio.Writer }

// NewWriter returns a Writer, which must be flushed.
func NewWriter(out io.Writer) *Writer { return &Writer{bufio.NewWriter(out)} }

// Write writes one row.
func (w *Writer) Write(cells []string) error {
	line := w.out.AvailableBuffer()
	for i, cell := range cells {
		if i > 0 {
			line = append(line, ',')
		}
		line = appendCell(line, protect(cell))
	}
	_, err := w.out.Write(append(line, '\n'))
	return err
}

// Flush writes what is buffered.
func (w *Writer) Flush() error { return w.out.Flush() }

func appendCell(line []byte, cell string) []byte {
	if !strings.ContainsAny(cell, usualSeparators+"\"\r\n") && !strings.HasPrefix(cell, "#") {
		return append(line, cell...)
	}
	line = append(line, '"')
	line = append(line, strings.ReplaceAll(cell, `"`, `""`)...)
	return append(line, '"')
}

// protect is the reverse of unprotect. A user's text never goes inside ="...", which is a formula.
func protect(cell string) string {
	switch {
	case takesApostrophe(cell):
		return "'" + cell
	case cell != "" && allDigits(cell[:1]) && fragile.MatchString(cell):
		return `="` + cell + `"`
	default:
		return cell
	}
}

// takesApostrophe reports whether the cell could be a formula, or is a formula or number after apostrophes.
// The writer adds one apostrophe to such a cell and the reader removes one, so the cell keeps its own.
func takesApostrophe(cell string) bool {
	bare := strings.TrimLeftFunc(cell, func(c rune) bool { return c == '\'' || isBlank(c) })
	return bare != "" && (strings.ContainsAny(bare[:1], "=+-@") || cell[0] == '\'' && allDigits(bare))
}
