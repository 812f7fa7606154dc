package csvfile

import (
	"bytes"
	"io"
	"unicode"
	"unicode/utf8"

	"github.com/secant-dra/secant/internal/input"
)

// bufferSize bounds a row, and so the memory that an unclosed quote can take.
const bufferSize = 1 << 20

// record is one row of cells, a comment, or a fault. Its bytes are valid until the next is read.
type record struct {
	cells    [][]byte
	comment  []byte
	fault    string
	line     int
	lines    int  // more than one when a quoted cell holds a line end
	unended  bool // the text ends with no line end
	unquoted []byte
}

// scanner splits text into records. encoding/csv allocates for every row, and refuses CR line ends,
// padding around quotes and ="...".
type scanner struct {
	record
	source    io.Reader
	buffer    []byte
	rest      []byte // read but not yet scanned
	atEnd     bool
	err       error
	separator byte
	damaged   bool // the buffer holds input.LostCharacter somewhere
}

func newScanner(source io.Reader) *scanner {
	s := &scanner{source: source, buffer: make([]byte, bufferSize), record: record{line: 1}}
	s.fill()
	return s
}

func (s *scanner) fill() {
	size := copy(s.buffer, s.rest)
	for size < len(s.buffer) && !s.atEnd {
		n, err := s.source.Read(s.buffer[size:])
		size += n
		s.atEnd = err != nil
		if err != io.EOF {
			s.err = err
		}
	}
	s.rest = s.buffer[:size]
	s.damaged = bytes.Contains(s.rest, []byte(input.LostCharacter))
}

// next reads a record, and reports false at the end of the text.
func (s *scanner) next() bool {
	s.line += s.lines
	for s.err == nil && (len(s.rest) > 0 || !s.atEnd) {
		size := s.parse(s.rest, s.separator)
		if len(s.rest) > 0 && s.rest[0] == '#' && (len(s.cells) == 0 || !isSpreadsheetError(s.cells[0])) {
			end := lineEnd(s.rest)
			s.comment, s.fault, s.lines, size = s.rest[:end], "", 1, afterLineEnd(s.rest, end)
		}
		switch {
		case size < len(s.rest) || s.atEnd: // a record that reaches the end of the buffer may go on
			s.rest = s.rest[size:]
			return true
		case len(s.rest) == len(s.buffer):
			s.fault = "the row is longer than 1 MiB, and the rest of the file is not read: expected a closing quote or a line end"
			s.rest, s.atEnd = nil, true
			return true
		}
		s.fill()
	}
	return false
}

// parse reads the record at the start of the text, and returns its size with its line end.
func (r *record) parse(text []byte, separator byte) int {
	r.cells, r.unquoted, r.comment, r.fault, r.lines = r.cells[:0], r.unquoted[:0], nil, "", 1
	for start := 0; ; {
		end := cellEnd(text, start, separator)
		cell := text[start:end]
		if !isPlain(cell) {
			cell = trim(cell)
			if len(cell) > 0 && cell[0] == '"' {
				cell, end = r.unquote(text, start+bytes.IndexByte(text[start:], '"')+1, separator)
			}
			cell = unprotect(cell)
		}
		r.cells = append(r.cells, cell)
		if end == len(text) || text[end] != separator {
			r.unended = end == len(text)
			return afterLineEnd(text, end)
		}
		start = end + 1
	}
}

// unquote reads the cell whose opening quote is just before start, and returns where it ends.
func (r *record) unquote(text []byte, start int, separator byte) (cell []byte, end int) {
	from := len(r.unquoted)
	for {
		length := bytes.IndexByte(text[start:], '"')
		if length < 0 {
			r.fault = "a quote opens a cell that is never closed: expected a closing quote"
			return nil, len(text)
		}
		r.unquoted = append(r.unquoted, text[start:start+length]...)
		start += length + 1
		if start == len(text) || text[start] != '"' {
			break
		}
		r.unquoted = append(r.unquoted, '"')
		start++
	}
	cell = r.unquoted[from:]
	if lineEnd(cell) < len(cell) {
		cell = withLineFeeds(cell)
		r.lines += bytes.Count(cell, []byte("\n"))
	}
	end = cellEnd(text, start, separator)
	if after := trim(text[start:end]); len(after) > 0 {
		r.fault = quote(after) + " follows the closing quote of " + quote(cell) + `: expected "" for a quote inside quotes`
	}
	return trim(cell), end
}

func withLineFeeds(cell []byte) []byte {
	return bytes.ReplaceAll(bytes.ReplaceAll(cell, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
}

func cellEnd(text []byte, start int, separator byte) int {
	for i, c := range text[start:] {
		if c == separator || c <= '\r' && (c == '\n' || c == '\r') {
			return start + i
		}
	}
	return len(text)
}

func lineEnd(text []byte) int { return cellEnd(text, 0, '\n') }

func afterLineEnd(text []byte, end int) int {
	if end+1 < len(text) && text[end] == '\r' && text[end+1] == '\n' {
		return end + 2
	}
	return min(end+1, len(text))
}

// isPlain reports whether the cell surely needs no trimming or unquoting, as nearly all do.
func isPlain(cell []byte) bool {
	if len(cell) == 0 {
		return true
	}
	first, last := cell[0], cell[len(cell)-1]
	return first > '\'' && first != '=' && first < utf8.RuneSelf && last > ' ' && last < utf8.RuneSelf
}

func trim(cell []byte) []byte { return bytes.TrimFunc(cell, isBlank) }

// isBlank covers the invisible marks that come with pasted text, and DOS's end-of-file mark.
func isBlank(c rune) bool {
	return unicode.IsSpace(c) || c == '\x1a' || c >= utf8.RuneSelf && unicode.Is(unicode.Cf, c)
}

// unprotect removes what keeps a value as text in a spreadsheet: ="0123", '0123 or '+123.
func unprotect(cell []byte) []byte {
	switch {
	case len(cell) >= 3 && cell[0] == '=' && cell[1] == '"' && bytes.IndexByte(cell[2:], '"') == len(cell)-3:
		return trim(cell[2 : len(cell)-1])
	case len(cell) >= 2 && cell[0] == '\'' && takesApostrophe(string(cell)):
		return trim(cell[1:])
	default:
		return cell
	}
}

func allDigits[T ~string | ~[]byte](text T) bool {
	for i := range len(text) {
		if text[i]-'0' > 9 {
			return false
		}
	}
	return len(text) > 0
}
