package realm

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/wire"
)

// LoadAddressTable reads a CSV file with the columns range, target and, optionally, address_realm
// and those of a Rewrite. It reports every bad row to problems, and returns a table of the others.
func LoadAddressTable(file csvfile.File, problems input.Problems) *AddressTable {
	const rangeCell, realmCell = 0, 2
	columns := csvfile.Columns{Required: []string{"range"}, Optional: []string{"address_realm"}}
	table := &AddressTable{realms: map[string]space{}}
	table.load(file, columns, problems, func(row *csvfile.Row) {
		first, last := readRange(row, string(row.Cell(rangeCell)))
		realm := table.addRealm(row, row.Cell(realmCell))
		if row.Failed() {
			return
		}
		if packed, ok := table.addRow(row); ok {
			table.ranges.add(realm+familyOf(first), addressPoint(first), addressPoint(last), packed)
		}
	}, table.build)
	return table
}

func (t *AddressTable) build() { t.ranges.build(families * (len(t.realms) + 1)) }

func (t *AddressTable) addRealm(row *csvfile.Row, name []byte) space {
	if string(name) == "*" || !checkRealm(row, name) {
		return anyRealm
	}
	return t.spaceFor(name)
}

func checkRealm(row *csvfile.Row, name []byte) bool {
	if len(name) > wire.MaxNameLength || len(name) > 0 && (name[0] == '*' || name[len(name)-1] == '*') {
		row.Errorf("address_realm", `%.80q is not an address realm: expected a name of up to %d bytes, or "*" alone`,
			name, wire.MaxNameLength)
		return false
	}
	return true
}

// spaceFor adds the realm if it is new.
func (t *AddressTable) spaceFor(name []byte) space {
	own, known := t.realm(name)
	if !known && len(name) > 0 {
		own = space(families * (len(t.realms) + 1))
		t.realms[string(appendRealm(nil, name))] = own
	}
	return own
}

func readRange(row *csvfile.Row, text string) (first, last netip.Addr) {
	if from, to, isSpan := strings.Cut(normalizeDashes(text), "-"); isSpan {
		first, last, err := parseSpan(strings.TrimSpace(from), strings.TrimSpace(to))
		if err != nil {
			row.Errorf("range", "%.100q is not a span: %v", text, err)
		}
		return first, last
	}
	prefix, err := csvfile.ParsePrefix(text)
	if err != nil {
		row.Errorf("range", "%v", err)
		return first, last
	}
	network := prefix.Masked()
	if network != prefix {
		row.Warnf("range", "%q has bits set past its mask, and is read as %s: write %s alone for that one address",
			text, network, prefix.Addr())
	}
	return network.Addr(), LastAddress(network)
}

// normalizeDashes turns en dashes, em dashes and " to " into hyphens.
func normalizeDashes(text string) string {
	return strings.ReplaceAll(strings.ReplaceAll(strings.ReplaceAll(text, "\u2013", "-"), "\u2014", "-"), " to ", " - ")
}

func parseSpan(from, to string) (first, last netip.Addr, err error) {
	first, err = csvfile.ParseAddr(from)
	if err != nil {
		return first, last, err
	}
	if first.Is4() && to != "" && strings.Trim(to, "0123456789") == "" { // 192.0.2.100-149
		network := first.String()
		to = network[:strings.LastIndexByte(network, '.')+1] + to
	}
	last, err = csvfile.ParseAddr(to)
	switch {
	case err != nil:
	case first.Is4() != last.Is4():
		err = fmt.Errorf("expected %s and %s to be both IPv4 or both IPv6", first, last)
	case last.Less(first):
		err = fmt.Errorf("expected the lower address first, as in %s-%s", last, first)
	}
	return first, last, err
}

// LastAddress returns the end of a prefix.
func LastAddress(network netip.Prefix) netip.Addr {
	octets := network.Addr().As16()
	for i, free := len(octets)-1, network.Addr().BitLen()-network.Bits(); free > 0; i, free = i-1, free-8 {
		octets[i] |= 1<<min(free, 8) - 1
	}
	if network.Addr().Is4() {
		return netip.AddrFrom16(octets).Unmap()
	}
	return netip.AddrFrom16(octets)
}
