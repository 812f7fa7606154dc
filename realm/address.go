package realm

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/secant-dra/secant/wire"
)

// AddressTable maps ranges of addresses, in their address realms, to targets.
type AddressTable struct {
	contents
	realms map[string]space // by folded name; the space of the realm's IPv4, which that of its IPv6 follows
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
	if !key.Prefix.IsValid() {
		return rows
	}
	family, at := locate(key.Prefix)
	start := len(rows)
	// Until they are sorted, the rows hold ranks in Line: there is no other memory to sort in.
	collect := func(rank uint32) { rows = append(rows, Row{Line: int(rank)}) }
	if own, ok := t.realm(key.Realm); ok {
		t.ranges.stab(own+family, at, collect)
	}
	t.ranges.stab(anyRealm+family, at, collect)
	found, spans := rows[start:], t.ranges.spans
	slices.SortFunc(found, func(first, second Row) int {
		a, b := &spans[first.Line], &spans[second.Line]
		return cmp.Or(a.width.compare(b.width), cmp.Compare(b.space, a.space), cmp.Compare(a.row, b.row))
	})
	for i := range found {
		found[i] = spans[found[i].Line].row.unpack()
	}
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
	own, ok := t.realms[string(appendFold(buffer[:0], name))]
	return own, ok
}
