package realm

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"
)

// Table is an *AddressTable or an *IdentityTable.
type Table interface {
	Targets() []Target
	Rewrite(target int) *Rewrite
	Len() int
	// Find appends the rows that have this very key, in file order.
	Find(key Key, rows []Row) []Row
	// Entries returns the first rows, in file order, that the filter admits. It reads the whole table,
	// which keeps no list by line.
	Entries(filter Filter, limit int) []Entry
	// Conflicts returns the pairs of rows that may not mean what their writer thought, in file order.
	Conflicts() []Conflict
}

// Filter admits the rows that pass both tests. Key is the dearer one, and may be nil.
type Filter struct {
	Row func(Row) bool
	Key func(Key) bool
}

// listing keeps the first rows of those that it is offered in any order.
type listing struct {
	Filter
	limit, cutoff int
	found         []keyedRow
}

type keyedRow struct {
	key Key
	row packedRow
}

func (l *listing) wants(packed packedRow) bool {
	row := packed.unpack()
	return row.Line <= l.cutoff && l.Row(row)
}

func (l *listing) add(key Key, row packedRow) {
	if l.Key != nil && !l.Key(key) {
		return
	}
	if l.found = append(l.found, keyedRow{key, row}); len(l.found)/2 > l.limit {
		l.trim()
	}
}

func (l *listing) trim() {
	slices.SortFunc(l.found, func(a, b keyedRow) int { return cmp.Compare(a.row, b.row) })
	if len(l.found) > l.limit {
		l.found, l.cutoff = l.found[:l.limit], l.found[l.limit].row.unpack().Line
	}
}

func (l *listing) entries(of *contents) []Entry {
	l.trim()
	entries := make([]Entry, len(l.found))
	for i, each := range l.found {
		row := each.row.unpack()
		entries[i] = Entry{Key: each.key, Target: of.targets[row.Target].Name, Line: row.Line}
		if rewrite := of.rewrites[row.Target]; rewrite != nil {
			entries[i].Rewrite = *rewrite
		}
	}
	return entries
}

// Entries implements Table.
func (t *AddressTable) Entries(filter Filter, limit int) []Entry {
	l := listing{Filter: filter, limit: limit, cutoff: math.MaxInt}
	names := make([]string, len(t.realms)+1)
	for name, own := range t.realms {
		names[own/families] = name
	}
	for i := range t.ranges.spans {
		if s := &t.ranges.spans[i]; l.wants(s.row) {
			l.add(Key{form: addressRange, family: s.space % families, first: s.first, last: s.last(), name: names[s.space/families]}, s.row)
		}
	}
	return l.entries(&t.contents)
}

// Entries implements Table.
func (t *IdentityTable) Entries(filter Filter, limit int) []Entry {
	l := listing{Filter: filter, limit: limit, cutoff: math.MaxInt}
	for kind := range numberKinds {
		l.addNumbers(&t.numbers.exact[kind], Key{form: exactNumber, kind: kind})
		l.addNumbers(&t.numbers.prefixes[kind], Key{form: numberPrefix, kind: kind})
	}
	for i := range t.numbers.ranges.spans {
		if s := &t.numbers.ranges.spans[i]; l.wants(s.row) {
			l.add(Key{form: numberRange, kind: kind(s.space), first: s.first, last: s.last()}, s.row)
		}
	}
	l.addNames(&t.names, exactName)
	l.addNames(&t.prefixes, namePrefix)
	l.addNames(&t.domains, nameDomain)
	for kind := range kinds {
		for _, row := range t.everyone[kind] {
			if l.wants(row.pack()) {
				l.add(Key{form: everyone, kind: kind}, row.pack())
			}
		}
	}
	return l.entries(&t.contents)
}

func (l *listing) addNumbers(x *hashIndex, key Key) {
	if x.shards == nil {
		return
	}
	for i := range x.shards {
		for _, e := range x.shards[i].entries {
			if row := packedRow(e.value()); l.wants(row) {
				key.first = point{low: e.key()}
				l.add(key, row)
			}
		}
	}
}

func (l *listing) addNames(x *nameIndex, form form) {
	for _, page := range x.pages {
		for len(page) > 0 {
			row, name := storedName(page)
			if l.wants(row) {
				l.add(Key{form: form, kind: userKind, name: string(name)}, row)
			}
			page = page[nameHeader+len(name):]
		}
	}
}

func storedName(stored []byte) (packedRow, []byte) {
	row := packedRow(binary.LittleEndian.Uint32(stored)) | packedRow(binary.LittleEndian.Uint16(stored[4:]))<<32
	return row, stored[nameHeader:][:stored[nameHeader-1]]
}

// Find implements Table.
func (t *AddressTable) Find(key Key, rows []Row) []Row {
	own, known := t.realms[key.name]
	if !known && key.name != "" {
		return rows
	}
	return t.ranges.equal(own+key.family, key.first, key.last, rows)
}

// Find implements Table.
func (t *IdentityTable) Find(key Key, rows []Row) []Row {
	switch key.form {
	case exactNumber:
		return t.numbers.exact[key.kind].rows(key.first.low, rows)
	case numberPrefix:
		return t.numbers.prefixes[key.kind].rows(key.first.low, rows)
	case numberRange:
		return t.numbers.ranges.equal(space(key.kind), key.first, key.last, rows)
	case exactName:
		return t.names.rows([]byte(key.name), rows)
	case namePrefix:
		return t.prefixes.rows([]byte(key.name), rows)
	case nameDomain:
		return t.domains.rows([]byte(key.name), rows)
	default:
		return append(rows, t.everyone[key.kind]...)
	}
}

// equal appends the rows of exactly this range.
func (x *rangeIndex) equal(in space, first, last point, rows []Row) []Row {
	spans, wanted := x.spans[x.bounds[in]:x.bounds[in+1]], span{first: first, width: last.minus(first)}
	order := func(a, b span) int { return cmp.Or(a.width.compare(b.width), a.first.compare(b.first)) }
	for i, _ := slices.BinarySearchFunc(spans, wanted, order); i < len(spans) && order(spans[i], wanted) == 0; i++ {
		rows = append(rows, spans[i].row.unpack())
	}
	return rows
}
