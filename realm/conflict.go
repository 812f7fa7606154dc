package realm

import (
	"bytes"
	"cmp"
	"slices"
)

// Conflict is two rows that have one key, or whose ranges cross: they overlap, and neither holds the
// other. Rows with the same target and rewrite do not conflict.
type Conflict struct {
	Earlier, Later Row
	Crossing       bool
}

type conflicts []Conflict

func (c *conflicts) add(a, b packedRow, crossing bool) {
	if a.unpack().Target != b.unpack().Target {
		*c = append(*c, Conflict{Earlier: min(a, b).unpack(), Later: max(a, b).unpack(), Crossing: crossing})
	}
}

func (c conflicts) sorted() []Conflict {
	slices.SortFunc(c, func(a, b Conflict) int {
		return cmp.Or(cmp.Compare(a.Later.Line, b.Later.Line), cmp.Compare(a.Earlier.Line, b.Earlier.Line))
	})
	return c
}

// Conflicts implements Table.
func (t *AddressTable) Conflicts() []Conflict {
	var found conflicts
	found.inRanges(&t.ranges)
	return found.sorted()
}

// Conflicts implements Table.
func (t *IdentityTable) Conflicts() []Conflict {
	var found conflicts
	for kind := range numberKinds {
		for _, index := range []*hashIndex{&t.numbers.exact[kind], &t.numbers.prefixes[kind]} {
			index.eachRepeat(func(first, later uint64) { found.add(packedRow(first), packedRow(later), false) })
		}
	}
	found.inRanges(&t.numbers.ranges)
	for _, index := range []*nameIndex{&t.names, &t.prefixes, &t.domains} {
		index.hashes.eachRepeat(func(first, later uint64) {
			firstRow, firstName := index.at(first)
			if laterRow, laterName := index.at(later); bytes.Equal(firstName, laterName) {
				found.add(firstRow, laterRow, false)
			}
		})
	}
	for _, rows := range t.everyone {
		for _, row := range rows {
			found.add(rows[0].pack(), row.pack(), false)
		}
	}
	return found.sorted()
}

// eachRepeat calls found with each value whose key had one before, and with the key's first.
func (x *hashIndex) eachRepeat(found func(first, later uint64)) {
	if x.shards == nil {
		return
	}
	for i := range x.shards {
		s := &x.shards[i]
		for bucket := range len(s.starts) - 1 {
			entries := s.entries[s.starts[bucket]:s.starts[bucket+1]]
			for later := 1; later < len(entries); later++ {
				key := entries[later].key()
				for _, first := range entries[:later] {
					if first.key() == key {
						found(first.value(), entries[later].value())
						break
					}
				}
			}
		}
	}
}

// inRanges compares each range with the first that equals it, else with the innermost that holds its
// start. So it takes linear time, and tells of each range once.
func (c *conflicts) inRanges(x *rangeIndex) {
	var open []*span
	for _, node := range x.tree {
		this := &x.spans[node.rank]
		for len(open) > 0 && (open[len(open)-1].space != this.space || open[len(open)-1].last().less(this.first)) {
			open = open[:len(open)-1]
		}
		if len(open) > 0 {
			switch around := open[len(open)-1]; {
			case around.first == this.first && around.width == this.width:
				c.add(around.row, this.row, false)
				continue
			case around.last().less(this.last()):
				c.add(around.row, this.row, true)
			}
		}
		open = append(open, this)
	}
}
