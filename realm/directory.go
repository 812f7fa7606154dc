package realm

import (
	"math/bits"
	"slices"
)

// owner is the answer for a segment: nobody, a packedRow, or ranked plus the first rank of its rows.
// Holding the row itself saves the usual lookup a cache miss.
type owner uint64

const (
	nobody owner = 0
	ranked owner = 1 << 63
)

// segment runs from its first point to the next segment's.
type segment struct {
	first point
	owner owner
}

const (
	crowded  = 16 // a slot with more segments gets a level of its own
	maxDepth = 4  // bounds the memory that contrived spacing can cost; bisection does the rest
)

// directory finds a point's segment by arithmetic, where bisection would miss the cache at most steps.
// A level divides the stretch that its segments cover into equal slots. Real ranges come in clusters,
// so a crowded slot is divided again.
type directory struct {
	segments []segment
	levels   []level // starts with the top level of each space
	slots    []slot
}

type level struct {
	base      point  // the first segment's first point
	extent    point  // from base to the last segment's first point
	from, to  uint32 // segments
	firstSlot uint32
	shift     uint8 // a slot is 1<<shift points wide; a level of few segments has no slots
}

type slot struct {
	from  uint32 // the first segment that starts in this slot or after it
	below uint32 // the level that divides this slot, or 0
}

func newDirectory(spaces, segments int) directory {
	return directory{levels: make([]level, spaces), segments: make([]segment, 0, segments)}
}

// index makes a space of the segments from this one on.
func (d *directory) index(in space, from int) {
	if from < len(d.segments) {
		top := d.divide(uint32(from), uint32(len(d.segments)), 1)
		d.levels[in] = top
	}
}

func (d *directory) divide(from, to uint32, depth int) level {
	base := d.segments[from].first
	l := level{base: base, extent: d.segments[to-1].first.minus(base), from: from, to: to, firstSlot: uint32(len(d.slots))}
	if to-from <= crowded {
		return l
	}
	slotBits := bits.Len32(to-from) - 1
	l.shift = uint8(max(l.extent.bitLength()-slotBits, 0))
	count := uint32(l.extent.shifted(l.shift)) + 1
	next := from
	for i := range count + 1 {
		for next < to && d.segments[next].first.minus(base).shifted(l.shift) < uint64(i) {
			next++
		}
		d.slots = append(d.slots, slot{from: next})
	}
	for i := l.firstSlot; i < l.firstSlot+count && depth < maxDepth; i++ {
		if first, end := d.slots[i].from, d.slots[i+1].from; end-first > crowded {
			below := d.divide(first, end, depth+1)
			d.slots[i].below = uint32(len(d.levels))
			d.levels = append(d.levels, below)
		}
	}
	return l
}

// trim gives up the room that was kept for segments, if much of it is unused.
func (d *directory) trim() {
	if len(d.segments) < cap(d.segments)*3/4 {
		d.segments = slices.Clone(d.segments)
	}
}

func (d *directory) find(in space, at point) owner {
	l := &d.levels[in]
	if l.from == l.to || at.less(l.base) {
		return nobody
	}
	from, to := l.from, l.to
	for to-from > crowded {
		if at.less(l.base) {
			return d.segments[from-1].owner
		}
		offset := at.minus(l.base)
		if l.extent.less(offset) {
			return d.segments[to-1].owner
		}
		i := l.firstSlot + uint32(offset.shifted(l.shift))
		from, to = d.slots[i].from, d.slots[i+1].from
		if d.slots[i].below == 0 {
			break
		}
		l = &d.levels[d.slots[i].below]
	}
	for from < to {
		if middle := (from + to) / 2; at.less(d.segments[middle].first) {
			to = middle
		} else {
			from = middle + 1
		}
	}
	return d.segments[from-1].owner
}
