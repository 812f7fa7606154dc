package realm

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/wire"
)

// AddressTable maps ranges of addresses, in their address realms, to targets.
type AddressTable struct {
	contents
	realms map[string]space // by folded name: the realm's IPv4 space; its IPv6 space is the next
	ranges rangeIndex
}

// anyRealm holds the rows of realm "*".
const anyRealm space = 0

const families = 2

func familyOf(address netip.Addr) space {
	if address.Is4() {
		return 0
	}
	return 1
}

// Narrowest appends the narrowest covering rows of the key's realm, else those of realm "*", in file
// order. A prefix is looked up by its first address.
func (t *AddressTable) Narrowest(key wire.AddressKey, rows []Row) []Row {
	if !key.Prefix.IsValid() {
		return rows
	}
	family, at := locate(key.Prefix)
	if own, ok := t.realm(key.Realm); ok {
		if found := t.ranges.narrowest(own+family, at, rows); len(found) > len(rows) {
			return found
		}
	}
	return t.ranges.narrowest(anyRealm+family, at, rows)
}

// Covering appends every covering row of the key's realm and of "*", narrowest first. Among rows of
// one width, those of the key's realm come first, in file order.
func (t *AddressTable) Covering(key wire.AddressKey, rows []Row) []Row {
	start := len(rows)
	rows = coveringRanks(key, rows, t)
	for i := start; i < len(rows); i++ {
		rows[i] = t.ranges.spans[rows[i].Line].row.unpack()
	}
	return rows
}

// coveringRanks appends the tables' covering rows in the order of Covering, with an earlier table first on a tie.
// So that sorting allocates nothing, each holds its table's index in Target and its rank in Line.
func coveringRanks(key wire.AddressKey, rows []Row, tables ...*AddressTable) []Row {
	if !key.Prefix.IsValid() {
		return rows
	}
	family, at := locate(key.Prefix)
	start := len(rows)
	for i, table := range tables {
		collect := func(rank uint32) { rows = append(rows, Row{Target: i, Line: int(rank)}) }
		if own, ok := table.realm(key.Realm); ok {
			table.ranges.eachCovering(own+family, at, collect)
		}
		table.ranges.eachCovering(anyRealm+family, at, collect)
	}
	slices.SortFunc(rows[start:], func(first, second Row) int {
		a, b := &tables[first.Target].ranges.spans[first.Line], &tables[second.Target].ranges.spans[second.Line]
		ownFirst := cmp.Compare(min(b.space/families, 1), min(a.space/families, 1))
		return cmp.Or(a.width.compare(b.width), ownFirst, cmp.Compare(first.Target, second.Target), cmp.Compare(a.row, b.row))
	})
	return rows
}

func locate(prefix netip.Prefix) (family space, at point) {
	address := prefix.Addr()
	if !prefix.IsSingleIP() {
		address = prefix.Masked().Addr()
	}
	address = address.Unmap()
	return familyOf(address), addressPoint(address)
}

func (t *AddressTable) realm(name []byte) (space, bool) {
	if len(name) == 0 || len(name) > wire.MaxNameLength || len(t.realms) == 0 {
		return 0, false
	}
	if own, ok := t.realms[string(name)]; ok {
		return own, true
	}
	var buffer [wire.MaxNameLength]byte
	own, ok := t.realms[string(appendRealm(buffer[:0], name))]
	return own, ok
}

// appendRealm appends the form that all spellings of an address realm share. Only text has a case.
func appendRealm(dst, name []byte) []byte {
	if addressrealm.IsText(name) {
		return appendFold(dst, name)
	}
	return append(dst, name...)
}

// Fold returns a name in lower case.
func Fold(name string) string { return string(appendFold(nil, []byte(name))) }

// Spellings returns, in order, the table's address realms that Fold makes into this name.
func (t *AddressTable) Spellings(folded string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(t.realms)), func(name string) bool { return Fold(name) != folded })
}
