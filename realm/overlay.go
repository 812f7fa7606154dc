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

// NewOverlay puts the changes in place of the table's rows that have their keys. One with no Target
// puts nothing in their place.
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
			changed.ranges.add(changed.spaceFor([]byte(change.Key.name))+change.Key.family, change.Key.first, change.Key.last, Row{Line: i + 1}.pack())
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

// shown returns a row of the table or of the changes as callers see it, if it is in effect.
func (o *Overlay) shown(row Row, changed bool) (Row, bool) {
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
	if rows = o.changedAddresses.Narrowest(key, rows); len(rows) == start {
		return o.addresses.Narrowest(key, rows)
	}
	c := contest{overlay: o, rows: rows[:start], start: start, end: start}
	family, at := locate(key.Prefix)
	for _, ownRealm := range [...]bool{true, false} {
		for _, table := range [...]*AddressTable{o.changedAddresses, o.addresses} {
			in, known := anyRealm, true
			if ownRealm {
				in, known = table.realm(key.Realm)
			}
			if c.changed = table == o.changedAddresses; known {
				table.ranges.stab(in+family, at, func(rank uint32) {
					s := &table.ranges.spans[rank]
					c.judge(append(c.rows, s.row.unpack()), s.width)
				})
			}
		}
		if c.end > start {
			break
		}
	}
	return c.winners()
}

// Covering is AddressTable.Covering.
func (o *Overlay) Covering(key wire.AddressKey, rows []Row) []Row {
	start := len(rows)
	if rows = o.changedAddresses.Narrowest(key, rows); len(rows) == start {
		return o.addresses.Covering(key, rows)
	}
	rows = rows[:start]
	family, at := locate(key.Prefix)
	// Until they are sorted, the rows hold an index into tables in Target, and a rank in Line.
	tables := [...]*AddressTable{o.changedAddresses, o.addresses}
	for i, table := range tables {
		collect := func(rank uint32) { rows = append(rows, Row{Target: i, Line: int(rank)}) }
		if own, ok := table.realm(key.Realm); ok {
			table.ranges.stab(own+family, at, collect)
		}
		table.ranges.stab(anyRealm+family, at, collect)
	}
	drafts := rows[start:]
	spanOf := func(draft Row) *span { return &tables[draft.Target].ranges.spans[draft.Line] }
	slices.SortFunc(drafts, func(first, second Row) int {
		a, b := spanOf(first), spanOf(second)
		ownFirst := cmp.Compare(min(b.space/families, 1), min(a.space/families, 1))
		return cmp.Or(a.width.compare(b.width), ownFirst, cmp.Compare(first.Target, second.Target), cmp.Compare(a.row, b.row))
	})
	rows = rows[:start]
	for _, draft := range drafts {
		if row, ok := o.shown(spanOf(draft).row.unpack(), draft.Target == 0); ok {
			rows = append(rows, row)
		}
	}
	return rows
}

// NarrowestUser is IdentityTable.Narrowest.
func (o *Overlay) NarrowestUser(key wire.UserKey, rows []Row) []Row {
	start := len(rows)
	if rows = o.changedIdentities.Narrowest(key, rows); len(rows) == start {
		return o.identities.Narrowest(key, rows)
	}
	c := contest{overlay: o, rows: rows[:start], start: start, end: start, changed: true}
	c.enterUsers(o.changedIdentities, key)
	c.changed = false
	c.enterUsers(o.identities, key)
	return c.winners()
}

// contest keeps the narrowest rows in effect, of all that match.
type contest struct {
	overlay    *Overlay
	rows       []Row
	start, end int // of the best so far
	width      point
	changed    bool // whether the rows being entered are changes
}

// judge takes the contest's rows with more appended, all of one width.
func (c *contest) judge(rows []Row, width point) {
	for _, entered := range rows[c.end:] {
		row, ok := c.overlay.shown(entered, c.changed)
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

func (c *contest) winners() []Row {
	slices.SortFunc(c.rows[c.start:], rowOrder)
	return c.rows
}

// The tiers of an identity table, which are the high half of a row's width.
const (
	exactTier = iota
	blockTier
	patternTier
	everyoneTier
)

func (c *contest) enterUsers(t *IdentityTable, key wire.UserKey) {
	for kind, number := range [numberKinds]wire.Digits{key.IMSI, key.MSISDN} {
		if number == 0 {
			continue
		}
		c.judge(t.numbers.exact[kind].rows(numberKey(number), c.rows), point{high: exactTier})
		for free := range number.Len() {
			if t.numbers.prefixLengths[kind][number.Len()-free] {
				c.judge(t.numbers.prefixes[kind].rows(numberKey(number)/powerOfTen(free), c.rows), point{blockTier, powerOfTen(free)})
			}
		}
		t.numbers.ranges.stab(space(kind), numberPoint(number), func(rank uint32) {
			s := &t.numbers.ranges.spans[rank]
			c.judge(append(c.rows, s.row.unpack()), point{blockTier, s.width.low + 1})
		})
		c.judge(append(c.rows, t.everyone[kind]...), point{high: everyoneTier})
	}
	name := withoutScheme(key.Name)
	if len(name) == 0 {
		return
	}
	c.judge(t.names.rows(name, c.rows), point{high: exactTier})
	for _, length := range t.prefixes.lengths {
		if length <= len(name) {
			c.judge(t.prefixes.rows(name[:length], c.rows), point{patternTier, uint64(wire.MaxNameLength - length)})
		}
	}
	at := bytes.LastIndexByte(name, '@')
	for _, length := range t.domains.lengths {
		if from := len(name) - length; startsDomain(from, at) {
			c.judge(t.domains.rows(name[from:], c.rows), point{patternTier, uint64(wire.MaxNameLength - length)})
		}
	}
	c.judge(append(c.rows, t.everyone[userKind]...), point{high: everyoneTier})
}
