package realm

import (
	"cmp"
	"slices"

	"github.com/secant-dra/secant/internal/input/csvfile"
)

// Table is an *AddressTable or an *IdentityTable.
type Table interface {
	Targets() []Target
	Rewrite(target int) *Rewrite
	Len() int
	Summary() csvfile.Summary
	// Find appends the rows that have this very key, in file order.
	Find(key Key, rows []Row) []Row
	// Entries returns the first rows, in file order, that the filter admits. The first call makes
	// an index of four bytes a line, which a table that only routes never needs.
	Entries(filter Filter, limit int) []Entry
	// Conflicts returns the pairs of rows that may not mean what their writer thought, in file order, and the repeats.
	Conflicts() ([]Conflict, Repeats)
}

// Filter admits the rows after a line that pass both tests. Key is the slower test. Either may be nil.
type Filter struct {
	AfterLine int
	Row       func(Row) bool
	Key       func(Key) bool
}

// Entries implements Table.
func (t *AddressTable) Entries(filter Filter, limit int) []Entry {
	t.byLine.once.Do(func() {
		names := make([]string, len(t.realms)+1)
		for name, own := range t.realms {
			names[own/families] = name
		}
		t.byLine.addSpans(t.ranges.spans, func(s *span) Key {
			return Key{form: addressRange, family: s.space % families, first: s.first, last: s.last(), name: names[s.space/families]}
		})
	})
	return t.byLine.entries(&t.contents, filter, limit)
}

// Entries implements Table.
func (t *IdentityTable) Entries(filter Filter, limit int) []Entry {
	x := &t.byLine
	x.once.Do(func() {
		for kind := range numberKinds {
			x.addNumbers(&t.numbers.exact[kind], exactNumber, kind)
			x.addNumbers(&t.numbers.prefixes[kind], numberPrefix, kind)
		}
		x.addSpans(t.numbers.ranges.spans, func(s *span) Key {
			return Key{form: numberRange, kind: kind(s.space), first: s.first, last: s.last()}
		})
		x.addNames(&t.names, exactName)
		x.addNames(&t.prefixes, namePrefix)
		x.addNames(&t.domains, nameDomain)
		for kind := range kinds {
			x.add(len(t.wildcard[kind]), func(i int) Row { return t.wildcard[kind][i] },
				func(int) Key { return Key{form: wildcard, kind: kind} })
		}
	})
	return x.entries(&t.contents, filter, limit)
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
		return append(rows, t.wildcard[key.kind]...)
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
