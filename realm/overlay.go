package realm

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/secant-dra/secant/wire"
)

// Overlay is a table with changes laid over it. Like a table, it never changes. The time to make one
// depends on the number of changes, and not on the size of the table.
//
// A row that comes from the changes has Line zero. Its Target is its index among them, plus the number
// of the table's Targets. It comes before the table's rows that match equally well.
type Overlay struct {
	addresses, changedAddresses   *AddressTable
	identities, changedIdentities *IdentityTable
	changes                       []Entry // the changed tables' lines count these from 1
	firstTarget                   int
	hidden                        map[int]bool // by line
	length                        int
}

// NewOverlay replaces the table's rows by the changes that have their keys. A change with no Target removes them.
func NewOverlay(table Table, changes []Entry) *Overlay {
	o := &Overlay{changes: changes, firstTarget: len(table.Targets()), hidden: map[int]bool{}}
	var replaced []Row
	for _, change := range changes {
		replaced = table.Find(change.Key, replaced[:0])
		for _, row := range replaced {
			o.hidden[row.Line] = true
		}
		if change.Target != "" {
			o.length++
		}
	}
	o.length += table.Len() - len(o.hidden)
	switch table := table.(type) {
	case *AddressTable:
		changed := &AddressTable{realms: map[string]space{}}
		for i, change := range changes {
			key := change.Key
			changed.ranges.add(changed.spaceFor([]byte(key.name))+key.family, key.first, key.last, Row{Line: i + 1}.pack())
		}
		changed.build()
		o.addresses, o.changedAddresses = table, changed
	case *IdentityTable:
		changed := &IdentityTable{}
		for i, change := range changes {
			changed.add(change.Key.kind, new(change.Key.match()), Row{Line: i + 1}.pack())
		}
		changed.build()
		o.identities, o.changedIdentities = table, changed
	}
	return o
}

// Len returns the number of rows in effect.
func (o *Overlay) Len() int { return o.length }

// Hides reports whether a change has replaced or removed the table's row on this line.
func (o *Overlay) Hides(line int) bool { return o.hidden[line] }

// visible converts a row of the table or of the changes to the form that callers see, and reports whether it is in
// effect.
func (o *Overlay) visible(row Row, changed bool) (Row, bool) {
	if changed {
		return Row{Target: o.firstTarget + row.Line - 1}, o.changes[row.Line-1].Target != ""
	}
	return row, !o.hidden[row.Line]
}

func rowOrder(a, b Row) int {
	return cmp.Or(cmp.Compare(a.Line, b.Line), cmp.Compare(a.Target, b.Target))
}

// NarrowestAddress is AddressTable.Narrowest.
func (o *Overlay) NarrowestAddress(key wire.AddressKey, rows []Row) []Row {
	start := len(rows)
	// A hidden row has the key of a change, so where no change matches, the table alone is right.
	rows = o.changedAddresses.Narrowest(key, rows)
	if len(rows) == start {
		return o.addresses.Narrowest(key, rows)
	}
	c := narrowestRows{overlay: o, rows: rows[:start], start: start, end: start}
	family, at := locate(key.Prefix)
	for _, ownRealm := range [...]bool{true, false} {
		for _, table := range [...]*AddressTable{o.changedAddresses, o.addresses} {
			in, known := anyRealm, true
			if ownRealm {
				in, known = table.realm(key.Realm)
			}
			c.changed = table == o.changedAddresses
			if known {
				table.ranges.eachCovering(in+family, at, func(rank uint32) {
					s := &table.ranges.spans[rank]
					c.offer(append(c.rows, s.row.unpack()), s.width)
				})
			}
		}
		if c.end > start {
			break
		}
	}
	return c.sorted()
}

// Covering is AddressTable.Covering.
func (o *Overlay) Covering(key wire.AddressKey, rows []Row) []Row {
	start, tables := len(rows), [...]*AddressTable{o.changedAddresses, o.addresses}
	ranks := coveringRanks(key, rows, tables[:]...)
	rows = ranks[:start]
	for _, found := range ranks[start:] {
		if row, ok := o.visible(tables[found.Target].ranges.spans[found.Line].row.unpack(), found.Target == 0); ok {
			rows = append(rows, row)
		}
	}
	return rows
}

// NarrowestUser is IdentityTable.Narrowest.
func (o *Overlay) NarrowestUser(key wire.UserKey, rows []Row) []Row {
	start := len(rows)
	rows = o.changedIdentities.Narrowest(key, rows)
	if len(rows) == start {
		return o.identities.Narrowest(key, rows)
	}
	c := narrowestRows{overlay: o, rows: rows[:start], start: start, end: start, changed: true}
	c.offerUsers(o.changedIdentities, key)
	c.changed = false
	c.offerUsers(o.identities, key)
	return c.sorted()
}

// narrowestRows collects the narrowest of the matching rows that are in effect.
type narrowestRows struct {
	overlay    *Overlay
	rows       []Row
	start, end int // of the best so far
	width      point
	changed    bool // whether the rows being offered are changes
}

// offer takes c.rows with candidates of one width appended, and keeps those candidates unless narrower rows are
// known.
func (c *narrowestRows) offer(rows []Row, width point) {
	for _, offered := range rows[c.end:] {
		row, ok := c.overlay.visible(offered, c.changed)
		if !ok || c.end > c.start && c.width.less(width) {
			continue
		}
		if width != c.width {
			c.end, c.width = c.start, width
		}
		rows[c.end] = row
		c.end++
	}
	c.rows = rows[:c.end]
}

func (c *narrowestRows) sorted() []Row {
	slices.SortFunc(c.rows[c.start:], rowOrder)
	return c.rows
}

// The tiers of an identity table, which are the high half of a row's width.
const (
	exactTier = iota
	blockTier
	patternTier
	wildcardTier
)

func (c *narrowestRows) offerUsers(t *IdentityTable, key wire.UserKey) {
	for kind, number := range [numberKinds]wire.Digits{key.IMSI, key.MSISDN} {
		if number == 0 {
			continue
		}
		c.offer(t.numbers.exact[kind].rows(numberKey(number), c.rows), point{high: exactTier})
		for free := range number.Len() {
			if t.numbers.prefixLengths[kind][number.Len()-free] {
				c.offer(t.numbers.prefixes[kind].rows(numberKey(number)/powerOfTen(free), c.rows), point{blockTier, powerOfTen(free)})
			}
		}
		t.numbers.ranges.eachCovering(space(kind), numberPoint(number), func(rank uint32) {
			s := &t.numbers.ranges.spans[rank]
			c.offer(append(c.rows, s.row.unpack()), point{blockTier, s.width.low + 1})
		})
		c.offer(append(c.rows, t.wildcard[kind]...), point{high: wildcardTier})
	}
	name := withoutScheme(key.Name)
	if len(name) == 0 {
		return
	}
	c.offer(t.names.rows(name, c.rows), point{high: exactTier})
	for _, length := range t.prefixes.lengths {
		if length <= len(name) {
			c.offer(t.prefixes.rows(name[:length], c.rows), point{patternTier, uint64(wire.MaxNameLength - length)})
		}
	}
	at := bytes.LastIndexByte(name, '@')
	for _, length := range t.domains.lengths {
		if from := len(name) - length; startsDomain(from, at) {
			c.offer(t.domains.rows(name[from:], c.rows), point{patternTier, uint64(wire.MaxNameLength - length)})
		}
	}
	c.offer(append(c.rows, t.wildcard[userKind]...), point{high: wildcardTier})
}
