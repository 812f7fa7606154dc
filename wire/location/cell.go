package location

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// ErrNoCell is the error for a user location of a type that names only an area or a base station.
var ErrNoCell = errors.New("the user location does not name a cell")

// The Geographic Location Types that hold a cell (3GPP TS 29.061 clause 16.4.7.2).
const (
	typeCGI        = 0
	typeECGI       = 129
	typeTAIAndECGI = 130
	typeNCGI       = 135
	typeTAIAndNCGI = 137
)

const (
	networkLength = 3
	lteCellBits   = 28
	nrCellBits    = 36
	filler        = 0xf
)

// Cell identifies a 3GPP cell, and can be compared with ==. An LTE and an NR cell of one network
// that have the same number are the same Cell, unless it has its kind. The zero Cell is no cell.
type Cell struct {
	network string // MCC-MNC
	number  uint64 // with hasArea, the LAC above the 16 bits of the CI
	hasArea bool
	kind    string // lte, nr or empty
}

// The kinds of cell whose numbers may clash.
const (
	lte = "lte"
	nr  = "nr"
)

// WithoutKind returns the cell that stands for both the LTE and the NR cell with this number.
func (c Cell) WithoutKind() Cell {
	c.kind = ""
	return c
}

// ParseUserLocation reads the cell in the value of 3GPP-User-Location-Info, without its kind.
func ParseUserLocation(data []byte) (Cell, error) {
	cell, err := ParseUserLocationWithKind(data)
	return cell.WithoutKind(), err
}

// ParseUserLocationWithKind is ParseUserLocation that tells an LTE cell from an NR cell.
func ParseUserLocationWithKind(data []byte) (Cell, error) {
	if len(data) == 0 {
		return Cell{}, errors.New("the user location is empty")
	}
	var trackingArea, bits int
	var kind string
	switch data[0] {
	case typeCGI:
		bits = 32
	case typeECGI:
		kind, bits = lte, lteCellBits
	case typeTAIAndECGI:
		kind, trackingArea, bits = lte, networkLength+2, lteCellBits
	case typeNCGI:
		kind, bits = nr, nrCellBits
	case typeTAIAndNCGI:
		kind, trackingArea, bits = nr, networkLength+3, nrCellBits
	default:
		return Cell{}, ErrNoCell
	}
	if length := 1 + trackingArea + networkLength + (bits+7)/8; len(data) != length {
		return Cell{}, fmt.Errorf("a user location of type %d has %d bytes, not %d", data[0], length, len(data))
	}
	identity := data[1+trackingArea:]
	network, ok := parseNetwork(identity)
	if !ok {
		return Cell{}, errors.New("the user location's MCC and MNC are not digits")
	}
	var number uint64
	for _, b := range identity[networkLength:] {
		number = number<<8 | uint64(b)
	}
	return Cell{network: network, number: number & (1<<bits - 1), hasArea: data[0] == typeCGI, kind: kind}, nil
}

func parseNetwork(data []byte) (string, bool) {
	digits := []byte{data[0] & 0xf, data[0] >> 4, data[1] & 0xf, data[2] & 0xf, data[2] >> 4}
	if third := data[1] >> 4; third != filler {
		digits = append(digits, third)
	}
	for i := range digits {
		digits[i] += '0'
	}
	return string(digits[:3]) + "-" + string(digits[3:]), isDigits(string(digits))
}

func isDigits(text string) bool { return strings.Trim(text, "0123456789") == "" }

// UserLocation returns the cell as a value of 3GPP-User-Location-Info: a CGI, an ECGI, or an NCGI
// if it is of that kind or its number is too great for LTE. It is nil for the zero Cell.
func (c Cell) UserLocation() []byte {
	if c == (Cell{}) {
		return nil
	}
	mcc, mnc, _ := strings.Cut(c.network, "-")
	third := byte(filler)
	if len(mnc) == 3 {
		third = mnc[2]
	}
	// The low four bits of an ASCII digit are its value.
	data := []byte{typeECGI, mcc[1]<<4 | mcc[0]&0xf, third<<4 | mcc[2]&0xf, mnc[1]<<4 | mnc[0]&0xf}
	switch {
	case c.hasArea:
		data[0] = typeCGI
	case c.kind == nr || c.number>>lteCellBits != 0:
		data[0] = typeNCGI
		return append40(data, c.number)
	}
	return binary.BigEndian.AppendUint32(data, uint32(c.number))
}

// String returns MCC-MNC-CELL or MCC-MNC-LAC-CI in decimal, after "lte:" or "nr:" if it has its kind, or "" for the zero Cell.
func (c Cell) String() string {
	switch {
	case c == Cell{}:
		return ""
	case c.kind != "":
		return c.kind + ":" + c.WithoutKind().String()
	case c.hasArea:
		return fmt.Sprintf("%s-%d-%d", c.network, c.number>>16, uint16(c.number))
	default:
		return fmt.Sprintf("%s-%d", c.network, c.number)
	}
}

// UnmarshalText reads MCC-MNC-CELL, which may follow "lte:" or "nr:", or MCC-MNC-LAC-CI.
// The last numbers are decimal, or hex after 0x.
func (c *Cell) UnmarshalText(text []byte) error {
	invalid := fmt.Errorf("%q is not a cell: expected MCC-MNC-CELL such as 001-01-4660, or MCC-MNC-LAC-CI such as 001-01-23-501"+
		"; the first may say its kind, as in lte:001-01-4660 or nr:001-01-4660", text)
	kind, identity, hasKind := strings.Cut(strings.ToLower(string(text)), ":")
	if !hasKind {
		kind, identity = "", kind
	}
	parts := strings.Split(strings.TrimSpace(identity), "-")
	if hasKind && (kind != lte && kind != nr || len(parts) != 3) {
		return invalid
	}
	if len(parts) < 3 || len(parts) > 4 || len(parts[0]) != 3 || len(parts[1]) < 2 || len(parts[1]) > 3 ||
		!isDigits(parts[0]+parts[1]) {
		return invalid
	}
	cell, bits := Cell{network: parts[0] + "-" + parts[1], hasArea: len(parts) == 4, kind: kind}, nrCellBits
	if cell.hasArea {
		bits = 16
	} else if kind == lte {
		bits = lteCellBits
	}
	for _, part := range parts[2:] {
		base := 10
		if digits, isHex := strings.CutPrefix(part, "0x"); isHex {
			part, base = digits, 16
		}
		number, err := strconv.ParseUint(part, base, bits)
		if err != nil {
			return invalid
		}
		cell.number = cell.number<<bits | number
	}
	*c = cell
	return nil
}
