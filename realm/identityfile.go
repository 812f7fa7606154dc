package realm

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/wire"
)

// LoadIdentityTable reads a CSV file with the columns type, match, target and, optionally, those of a
// Rewrite. It reports every bad row to problems, and returns a table of the others.
func LoadIdentityTable(file csvfile.File, problems input.Problems) *IdentityTable {
	const typeCell, matchCell = 0, 1
	columns := csvfile.Columns{Required: []string{"type", "match"}}
	table := &IdentityTable{}
	table.load(file, columns, problems, func(row *csvfile.Row) {
		kind, match, ok := readMatch(row, row.Cell(typeCell), row.Cell(matchCell))
		if !ok {
			return
		}
		if warning := match.warning(kind); warning != "" {
			row.Warnf("match", "%q %s", row.Cell(matchCell), warning)
		}
		if packed, ok := table.addRow(row); ok {
			table.add(kind, &match, packed)
		}
	}, table.build)
	return table
}

func (t *IdentityTable) build() {
	t.numbers.build()
	t.names.build()
	t.prefixes.build()
	t.domains.build()
}

func readMatch(row *csvfile.Row, typeCell, matchCell []byte) (kind, match, bool) {
	kind, ok := parseKind(typeCell)
	if !ok {
		row.Errorf("type", "%.80q is not a type of identity: expected imsi, msisdn or user", typeCell)
		return kind, match{}, false
	}
	m, err := parseMatch(kind, matchCell)
	if err != nil {
		row.Errorf("match", "%v", err)
	}
	return kind, m, err == nil
}

func parseKind(text []byte) (kind, bool) {
	switch {
	case wire.EqualFold(text, "imsi"):
		return imsiKind, true
	case wire.EqualFold(text, "msisdn"):
		return msisdnKind, true
	default:
		return userKind, wire.EqualFold(text, "user")
	}
}

// match is a cell of the match column.
type match struct {
	form        form
	first, last wire.Digits
	name        []byte
}

type form int

const (
	wildcard form = iota
	exactNumber
	numberPrefix
	numberRange
	exactName
	namePrefix
	nameDomain
	addressRange // a Key of an address table
)

func (t *IdentityTable) add(kind kind, m *match, row packedRow) {
	switch m.form {
	case wildcard:
		t.wildcard[kind] = append(t.wildcard[kind], row.unpack())
	case exactNumber:
		t.numbers.exact[kind].add(numberKey(m.first), row)
	case numberPrefix:
		t.numbers.prefixes[kind].add(numberKey(m.first), row)
		t.numbers.prefixLengths[kind][m.first.Len()] = true
	case numberRange:
		t.numbers.ranges.add(space(kind), numberPoint(m.first), numberPoint(m.last), row)
	case exactName:
		t.names.add(m.name, row)
	case namePrefix:
		t.prefixes.add(m.name, row)
	case nameDomain:
		t.domains.add(m.name, row)
	case addressRange:
	}
}

// warning says why a row is unlikely ever to match, or returns "".
func (m *match) warning(kind kind) string {
	const usualIMSIDigits = 14
	switch {
	case m.first == 0:
		return ""
	case kind == imsiKind && m.form != numberPrefix && m.first.Len() < usualIMSIDigits:
		return fmt.Sprintf(`matches only IMSIs of exactly %d digits: a prefix ends in "*"`, m.first.Len())
	case kind == msisdnKind && m.first.Value() < powerOfTen(m.first.Len()-1):
		return "starts with 0, but requests hold numbers that start with the country code"
	default:
		return ""
	}
}

func parseMatch(kind kind, text []byte) (match, error) {
	if string(text) == "*" {
		return match{form: wildcard}, nil
	}
	if kind == userKind {
		return parseNameMatch(text)
	}
	if stem, isPrefix := bytes.CutSuffix(text, []byte("*")); isPrefix {
		prefix, ok := csvfile.ParseSpacedDigits(strings.TrimRight(string(stem), " -"))
		if !ok {
			return match{}, fmt.Errorf(`%.80q is not a prefix: expected 1 to 15 digits and then "*", such as 00101*`, text)
		}
		return match{form: numberPrefix, first: prefix}, nil
	}
	if bytes.IndexByte(text, '-') >= 0 || len(text) > wire.MaxDigits {
		if m, err := parseNumberRange(kind, string(text)); err != nil || m.form == numberRange {
			return m, err
		}
	}
	number, err := parseNumber(kind, text)
	return match{form: exactNumber, first: number}, err
}

func parseNumber(kind kind, text []byte) (wire.Digits, error) {
	if kind == imsiKind {
		return csvfile.ParseIMSI(text)
	}
	return csvfile.ParseMSISDN(text)
}

// parseNumberRange distinguishes the dash of a range from those inside a number such as +1 555-010-0001: it has as
// many digits before it as after. The zero match means that the text is one number.
func parseNumberRange(kind kind, text string) (match, error) {
	plain := normalizeDashes(text)
	dashes, digits := strings.Count(plain, "-"), countDigits(plain)
	from, to, balanced := cutBalanced(plain, digits)
	// One bare dash, as in 5550100-5550199, is the plain way to write a range.
	bare := dashes == 1 && digits == len(strings.TrimPrefix(plain, "+"))-1
	marked := digits > wire.MaxDigits || strings.Contains(plain, " - ") || strings.Count(plain, "+") > 1
	switch international := plain[0] == '+'; {
	case dashes == 0 || !marked && (!bare || international && !balanced):
		return match{}, nil
	case !balanced:
		return match{}, fmt.Errorf("%.80q is not a range: "+
			"expected both ends in full and of the same length, or one number with no dash", text)
	case !marked && international:
		return match{}, fmt.Errorf(`%.80q may be a range or one number: expected "+" before both ends, or no dash`, text)
	}
	first, err := parseNumber(kind, []byte(from))
	if err != nil {
		return match{}, err
	}
	last, err := parseNumber(kind, []byte(to))
	if err == nil && (last < first || last.Len() != first.Len()) {
		err = fmt.Errorf("%.80q is not a range: expected the lower number first, and both of the same length", text)
	}
	return match{form: numberRange, first: first, last: last}, err
}

func cutBalanced(text string, digits int) (from, to string, found bool) {
	for i := range len(text) {
		if text[i] == '-' && 2*countDigits(text[:i]) == digits {
			return strings.TrimSpace(text[:i]), strings.TrimSpace(text[i+1:]), true
		}
	}
	return "", "", false
}

func countDigits(text string) int {
	count := 0
	for i := range len(text) {
		if '0' <= text[i] && text[i] <= '9' {
			count++
		}
	}
	return count
}

func parseNameMatch(text []byte) (match, error) {
	m := match{form: exactName, name: withoutScheme(text)}
	if bytes.HasPrefix(m.name, []byte("*@")) {
		m.name = m.name[1:]
	}
	switch {
	case bytes.HasPrefix(m.name, []byte("@*.")), bytes.HasPrefix(m.name, []byte("*.")):
		m.form, m.name = nameDomain, m.name[bytes.IndexByte(m.name, '.'):]
	case m.name[0] == '@':
		m.form = nameDomain
	case m.name[len(m.name)-1] == '*':
		m.form, m.name = namePrefix, m.name[:len(m.name)-1]
	}
	badDomain := m.form == nameDomain && (len(m.name) == 1 || bytes.IndexByte(m.name[1:], '@') >= 0)
	if badDomain || len(m.name) == 0 || len(m.name) > wire.MaxNameLength || bytes.IndexByte(m.name, '*') >= 0 {
		return match{},
			fmt.Errorf(`%.80q is not a user: expected a name of up to %d bytes, "prefix*", "@domain", "@*.domain" or "*"`,
				text, wire.MaxNameLength)
	}
	return m, nil
}
