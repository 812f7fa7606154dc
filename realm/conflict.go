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

// Repeats counts the rows that say just what an earlier one does.
type Repeats struct {
	Count          int
	Earlier, Later Row // the first such pair
}

type conflicts struct {
	found   []Conflict
	repeats Repeats
}

func (c *conflicts) add(a, b packedRow, crossing bool) {
	switch earlier, later := min(a, b).unpack(), max(a, b).unpack(); {
	case earlier.Target != later.Target:
		c.found = append(c.found, Conflict{Earlier: earlier, Later: later, Crossing: crossing})
	case a != b && !crossing:
		if c.repeats.Count == 0 || later.Line < c.repeats.Later.Line {
			c.repeats.Earlier, c.repeats.Later = earlier, later
		}
		c.repeats.Count++
	}
}

func (c *conflicts) sorted() ([]Conflict, Repeats) {
	slices.SortFunc(c.found, func(a, b Conflict) int {
		return cmp.Or(cmp.Compare(a.Later.Line, b.Later.Line), cmp.Compare(a.Earlier.Line, b.Earlier.Line))
	})
	return c.found, c.repeats
}

// Conflicts implements Table.
func (t *AddressTable) Conflicts() ([]Conflict, Repeats) {
	var found conflicts
	found.inRanges(&t.ranges)
	return found.sorted()
}

// Conflicts implements Table.
func (t *IdentityTable) Conflicts() ([]Conflict, Repeats) {
	var found conflicts
	for kind := range numberKinds {
		found.inNumbers(&t.numbers.exact[kind])
		found.inNumbers(&t.numbers.prefixes[kind])
	}
	found.inRanges(&t.numbers.ranges)
	for _, index := range []*nameIndex{&t.names, &t.prefixes, &t.domains} {
		found.inNames(index)
	}
	for _, rows := range t.wildcard {
		for _, row := range rows {
			found.add(rows[0].pack(), row.pack(), false)
		}
	}
	return found.sorted()
}

// inNumbers compares each row with the first that has its key.
func (c *conflicts) inNumbers(x *hashIndex) {
	for _, s := range x.all() {
		var bucket uint64
		var start uint32 // of the bucket
		for later := range s.length() {
			key := s.keyAt(later)
			if next := s.bucketOf(key); next != bucket {
				bucket, start = next, later
			}
			first := start
			for s.keyAt(first) != key {
				first++
			}
			if first != later {
				c.add(s.rowAt(first).pack(), s.rowAt(later).pack(), false)
			}
		}
	}
}

// inNames compares each row with the first that has its key.
func (c *conflicts) inNames(x *nameIndex) {
	for _, s := range x.shards {
		for bucket := range len(s.buckets) - 1 {
			for later := s.bucket(bucket); len(later) > 0; later = later.rest() {
				first := s.bucket(bucket)
				for !bytes.Equal(first.key(), later.key()) {
					first = first.rest()
				}
				c.add(first.row(), later.row(), false)
			}
		}
	}
}

// inRanges compares each range with the first that equals it, or else with the innermost that holds its start. So it
// takes linear time, and reports each range once.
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
