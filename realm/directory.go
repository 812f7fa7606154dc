package realm

import (
	"math/bits"
	"slices"
)

// owner is the result of a lookup in a segment: noOwner, a packedRow, or ranked plus the first rank of its rows.
// Holding the row itself saves most lookups a cache miss.
type owner uint64

const (
	noOwner owner = 0
	ranked  owner = 1 << rowBits
)

// segment runs from its first point to the next segment's. It has its owner in the low bits, and above
// them a mark: the leading bits of its first point's place in its slot. Marks decide nearly every
// comparison, so a lookup reads a third of the memory that whole points would take.
type segment uint64

const (
	ownerBits = rowBits + 1
	markBits  = 64 - ownerBits
)

func (s segment) owner() owner { return owner(s) & (1<<ownerBits - 1) }

func (s segment) mark() uint64 { return uint64(s) >> ownerBits }

const (
	slotFillBits    = 2  // four to eight segments a slot: one cache line, and slots few enough to stay cached
	maxSlotSegments = 32 // a slot with more segments gets a level of its own
	maxDepth        = 4  // bounds the memory that unusual spacing can cost; deeper slots are bisected
)

// directory finds a point's segment by arithmetic, where bisection would miss the cache at most steps.
// A level divides the stretch that its segments cover into equal slots. Real ranges come in clusters,
// so a crowded slot is divided again.
type directory struct {
	segments []segment
	firsts   []point // of each segment
	levels   []level // starts with the top level of each space
	slots    []slot
}

type level struct {
	base      point  // the first segment's first point
	extent    point  // from base to the last segment's first point
	from, to  uint32 // segments
	firstSlot uint32
	shift     uint8 // a slot is 1<<shift points wide
	markShift uint8 // a mark leaves out this many low bits
}

func (l *level) mark(offset point) uint64 { return offset.shifted(l.markShift) & (1<<markBits - 1) }

type slot struct {
	from  uint32 // the first segment that starts in this slot or after it
	below uint32 // the level that divides this slot, or 0
}

func newDirectory(spaces, segments int) directory {
	return directory{levels: make([]level, spaces), segments: make([]segment, 0, segments), firsts: make([]point, 0, segments)}
}

func (d *directory) add(first point, of owner) {
	d.segments, d.firsts = append(d.segments, segment(of)), append(d.firsts, first)
}

// index builds the levels of a space, whose segments run from this one to the last.
func (d *directory) index(in space, from int) {
	if from < len(d.segments) {
		top := d.divide(uint32(from), uint32(len(d.segments)), 1)
		d.levels[in] = top
	}
}

func (d *directory) divide(from, to uint32, depth int) level {
	base := d.firsts[from]
	l := level{base: base, extent: d.firsts[to-1].minus(base), from: from, to: to, firstSlot: uint32(len(d.slots))}
	slotBits := max(bits.Len32(to-from)-1-slotFillBits, 0)
	l.shift = uint8(max(l.extent.bitLength()-slotBits, 0))
	l.markShift = l.shift - min(l.shift, markBits)
	for i := from; i < to; i++ {
		d.segments[i] = segment(l.mark(d.firsts[i].minus(base)))<<ownerBits | segment(d.segments[i].owner())
	}
	count := uint32(l.extent.shifted(l.shift)) + 1
	next := from
	for i := range count + 1 {
		for next < to && d.firsts[next].minus(base).shifted(l.shift) < uint64(i) {
			next++
		}
		d.slots = append(d.slots, slot{from: next})
	}
	for i := l.firstSlot; i < l.firstSlot+count && depth < maxDepth; i++ {
		if first, end := d.slots[i].from, d.slots[i+1].from; end-first > maxSlotSegments {
			below := d.divide(first, end, depth+1)
			d.slots[i].below = uint32(len(d.levels))
			d.levels = append(d.levels, below)
		}
	}
	return l
}

// trim frees the capacity that was reserved for segments, if much of it is unused.
func (d *directory) trim() {
	if len(d.segments) < cap(d.segments)*3/4 {
		d.segments, d.firsts = slices.Clone(d.segments), slices.Clone(d.firsts)
	}
}

func (d *directory) find(in space, at point) owner {
	l := &d.levels[in]
	if l.from == l.to || at.less(l.base) {
		return noOwner
	}
	for {
		offset := at.minus(l.base)
		if l.extent.less(offset) {
			return d.segments[l.to-1].owner()
		}
		i := l.firstSlot + uint32(offset.shifted(l.shift))
		if d.slots[i].below == 0 {
			return d.bisect(d.slots[i].from, d.slots[i+1].from, at, l.mark(offset), l.markShift == 0)
		}
		l = &d.levels[d.slots[i].below]
		if at.less(l.base) {
			return d.segments[l.from-1].owner()
		}
	}
}

// bisect searches one slot. Where marks are equal but not exact, it compares whole points.
func (d *directory) bisect(from, to uint32, at point, mark uint64, exact bool) owner {
	for from < to {
		middle := (from + to) / 2
		if other := d.segments[middle].mark(); mark < other || mark == other && !exact && at.less(d.firsts[middle]) {
			to = middle
		} else {
			from = middle + 1
		}
	}
	return d.segments[from-1].owner()
}
