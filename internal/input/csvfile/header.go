package csvfile

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
	"unicode"
)

const (
	usualSeparators = ",;\t|"
	headerSearch    = 200 // how many lines are searched for the header
	absent          = -1
)

// header says where a file has each of the caller's columns.
type header struct {
	names     []string // the caller's: the required ones, then the optional
	keys      []string // the names as columnKey gives them
	required  int
	positions []int // for each name
	unnamed   []int // positions
	width     int   // up to the last named column
	separator byte
	// A row can be the header repeated only if its cell in the column lastKnown is lastKnownName.
	lastKnown     int
	lastKnownName []byte
}

// candidate is one way to read one line as the header.
type candidate struct {
	offset, line int
	separator    byte
	score
}

// score is how much a line looks like the header. Its fields are in order of weight.
type score struct{ required, uncommented, known, cells int }

func (s score) beats(other score) bool {
	return cmp.Or(s.required-other.required, s.uncommented-other.uncommented, s.known-other.known, s.cells-other.cells) > 0
}

func (h *header) expect(columns Columns) {
	h.names, h.required = slices.Concat(columns.Required, columns.Optional), len(columns.Required)
	for _, name := range h.names {
		h.keys = append(h.keys, columnKey([]byte(name)))
	}
}

// readHeader leaves the scanner after the header, and reports whether the rows can be read.
func (r *Row) readHeader(records *scanner, columns Columns) bool {
	r.expect(columns)
	text := records.rest
	best := r.findHeader(text)
	if best.known == 0 {
		r.reportNoHeader(text)
		return false
	}
	r.line, r.separator = best.line, best.separator
	records.line, records.separator = best.line, best.separator
	records.rest = text[best.offset+records.parse(text[best.offset:], best.separator):]
	r.placeColumns(records.cells)
	if r.failed {
		return false
	}
	r.fewestCells = r.width
	r.checkTitle(text[:best.offset])
	return true
}

// findHeader picks the line and separator that give the most of the caller's columns.
func (h *header) findHeader(text []byte) candidate {
	var best candidate
	var probe record
	separators := []byte(usualSeparators)
	for offset, line := 0, 1; offset < len(text) && line <= headerSearch; line++ {
		rest := text[offset:]
		end := lineEnd(rest)
		if declared, ok := declaredSeparator(rest[:end]); ok && best.known == 0 {
			separators = []byte{declared}
		}
		for _, separator := range separators {
			probe.parse(rest, separator)
			if score := h.rate(probe.cells); probe.fault == "" && score.beats(best.score) {
				best = candidate{offset: offset, line: line, separator: separator, score: score}
			}
		}
		if best.required == h.required && best.known > 1 && best.uncommented > 0 {
			break // a wider header further down must not turn the rows above it into a title
		}
		offset += afterLineEnd(rest, end)
	}
	return best
}

func (h *header) rate(cells [][]byte) score {
	rating := score{cells: len(cells)}
	seen := make([]bool, len(h.keys))
	for _, cell := range cells {
		if i := slices.Index(h.keys, columnKey(cell)); i >= 0 && !seen[i] {
			seen[i] = true
			rating.known++
			if i < h.required {
				rating.required++
			}
		}
	}
	// "#" alone is no comment: it heads a column of row numbers.
	if rating.known > 0 && (string(cells[0]) == "#" || !bytes.HasPrefix(cells[0], []byte("#"))) {
		rating.uncommented = 1
	}
	return rating
}

// declaredSeparator reads Excel's "sep=;" line.
func declaredSeparator(line []byte) (byte, bool) {
	const key = "sep="
	line = bytes.TrimPrefix(line, []byte(`"`))
	if len(line) <= len(key) || !bytes.EqualFold(line[:len(key)], []byte(key)) {
		return 0, false
	}
	separator := line[len(key)]
	return separator, separator == '\t' || unicode.IsPunct(rune(separator)) && separator != '"' || separator == '|'
}

// columnKey makes "Address Realm", "address-realm" and "AddressRealm" the same.
func columnKey(name []byte) string {
	return strings.Map(func(c rune) rune {
		if unicode.IsLetter(c) || unicode.IsDigit(c) {
			return unicode.ToLower(c)
		}
		return -1
	}, string(name))
}

func (r *Row) placeColumns(cells [][]byte) {
	r.positions = slices.Repeat([]int{absent}, len(r.names))
	for position, cell := range cells {
		if len(cell) == 0 {
			r.unnamed = append(r.unnamed, position)
			continue
		}
		r.width = position + 1
		switch i := slices.Index(r.keys, columnKey(cell)); {
		case i < 0:
			r.Warnf("", "column %s is unknown, and is ignored: expected one of %s", quote(cell), strings.Join(r.names, ", "))
		case r.positions[i] != absent:
			r.Errorf("", "columns %d and %d are both %s: expected it once", r.positions[i]+1, position+1, r.names[i])
		default:
			r.positions[i], r.lastKnown, r.lastKnownName = position, i, bytes.Clone(cell)
		}
	}
	for i, name := range r.names[:r.required] {
		if r.positions[i] == absent {
			r.Errorf("", "the header has no column %q: expected %s", name, r.expectedHeader())
		}
	}
}

func (h *header) expectedHeader() string {
	if h.required == 0 {
		return "a header row with some of " + strings.Join(h.names, ", ")
	}
	return "a header row with " + strings.Join(h.names[:h.required], ", ")
}

func (r *Row) reportNoHeader(text []byte) {
	first := trim(text)
	switch {
	case len(first) == 0:
		r.Errorf("", "the file is empty: expected %s", r.expectedHeader())
	case bytes.IndexByte(text, 0) >= 0:
		r.Errorf("", "the file is not text: expected CSV, so save a workbook as CSV and unpack an archive")
	default:
		blank, _, _ := bytes.Cut(text, first)
		r.line = 1 + bytes.Count(blank, []byte("\n"))
		r.Errorf("", "%s is not a header: expected %s, separated by commas, semicolons or tabs",
			quote(first[:lineEnd(first)]), r.expectedHeader())
	}
}

// checkTitle warns of lines above the header that look like rows, as after a sort that moved it.
func (r *Row) checkTitle(title []byte) {
	var above record
	for r.line = 1; len(title) > 0; r.line++ {
		end := lineEnd(title)
		above.parse(title[:end], r.separator)
		r.cells = above.cells
		isRow := end > 0 && title[0] != '#' && (filled(r.cells) > 1 && len(r.cells) >= r.width || allDigits(r.Cell(0)))
		for i := range r.required {
			isRow = isRow && len(r.Cell(i)) > 0
		}
		if isRow {
			r.Warnf("", "%s is above the header, and is skipped as a title: move it below if it is a row", quote(title[:end]))
		}
		title = title[afterLineEnd(title, end):]
	}
}

// repeatsHeader reports whether the row is the header again, as in files that were joined.
func (r *Row) repeatsHeader() bool {
	if cell := r.Cell(r.lastKnown); len(cell) != len(r.lastKnownName) || !bytes.EqualFold(cell, r.lastKnownName) {
		return false
	}
	for i, position := range r.positions {
		if position != absent && columnKey(r.Cell(i)) != r.keys[i] {
			return false
		}
	}
	return true
}
