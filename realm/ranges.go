package realm

import (
	"cmp"
	"slices"
)

// space numbers a set of ranges that is searched apart from the others, such as one realm's IPv4.
type space uint32

// span is a row's range.
type span struct {
	first, width point // the last point is first+width
	row          packedRow
	space        space
}

func (s *span) last() point { return s.first.plus(s.width) }

// rangeIndex finds the ranges that hold a point. Its size is linear in the number of ranges, however
// they overlap, and its arrays hold no pointers for the collector to follow.
type rangeIndex struct {
	// spans is sorted by space, width, first point and line; a place in it is a rank. The narrowest
	// ranges at any point have adjacent ranks, so nothing stores lists of them.
	spans     []span
	bounds    []uint32 // space s has the ranks from bounds[s] up to bounds[s+1]
	tree      []treeNode
	directory directory
	byRank    bool // segments always hold a rank, for callers that need the range's width
}

// treeNode is part of a balanced interval tree. A space's nodes are sorted by first point, and the
// root of any run of them is the one in the middle.
type treeNode struct {
	rank     uint32
	farthest uint32 // the rank of the range that ends last in this subtree
}

func (x *rangeIndex) add(in space, first, last point, row packedRow) {
	if len(x.spans) == cap(x.spans) {
		x.spans = slices.Grow(x.spans, len(x.spans)) // doubling copies less than append would
	}
	x.spans = append(x.spans, span{first: first, width: last.minus(first), row: row, space: in})
}

// build makes the index searchable, for spaces numbered below the count.
func (x *rangeIndex) build(spaces int) {
	x.spans = slices.Clone(x.spans)
	slices.SortFunc(x.spans, func(a, b span) int {
		switch {
		case a.space != b.space:
			return cmp.Compare(a.space, b.space)
		case a.width != b.width:
			return a.width.compare(b.width)
		case a.first != b.first:
			return a.first.compare(b.first)
		default:
			return cmp.Compare(a.row, b.row)
		}
	})
	x.bounds = make([]uint32, spaces+1)
	starts := make([]edge, len(x.spans))
	for rank := range x.spans {
		x.bounds[x.spans[rank].space+1]++
		starts[rank] = edge{at: x.spans[rank].first, rank: uint32(rank)}
	}
	x.tree = make([]treeNode, len(x.spans))
	x.directory = newDirectory(spaces, 2*len(x.spans))
	for in := range spaces {
		x.bounds[in+1] += x.bounds[in]
		from, to := x.bounds[in], x.bounds[in+1]
		slices.SortFunc(starts[from:to], func(a, b edge) int {
			if a.at != b.at {
				return a.at.compare(b.at)
			}
			// The search for conflicts needs each range after those that hold it, and equals in file order.
			return cmp.Or(x.spans[b.rank].width.compare(x.spans[a.rank].width), cmp.Compare(a.rank, b.rank))
		})
		firstSegment := len(x.directory.segments)
		x.sweep(starts[from:to])
		x.directory.index(space(in), firstSegment)
		if from < to {
			x.buildTree(starts, from, to)
		}
	}
	x.directory.trim()
}

// buildTree fills a run of nodes, and returns the rank of its range that ends last.
func (x *rangeIndex) buildTree(starts []edge, from, to uint32) uint32 {
	middle := (from + to) / 2
	node := treeNode{rank: starts[middle].rank, farthest: starts[middle].rank}
	for _, side := range [...][2]uint32{{from, middle}, {middle + 1, to}} {
		if side[0] < side[1] {
			if rank := x.buildTree(starts, side[0], side[1]); x.spans[node.farthest].last().less(x.spans[rank].last()) {
				node.farthest = rank
			}
		}
	}
	x.tree[middle] = node
	return node.farthest
}

// narrowest appends the narrowest ranges that hold the point, in file order.
func (x *rangeIndex) narrowest(in space, at point, rows []Row) []Row {
	switch found := x.directory.find(in, at); {
	case found == noOwner:
		return rows
	case found&ranked == 0:
		return append(rows, packedRow(found).unpack())
	default:
		start := len(rows)
		x.eachTied(uint32(found), at, func(rank uint32) { rows = append(rows, x.spans[rank].row.unpack()) })
		sortByLine(rows[start:])
		return rows
	}
}

// eachTied calls found with the rank of a range that holds the point, and those that tie with it.
func (x *rangeIndex) eachTied(rank uint32, at point, found func(rank uint32)) {
	for found(rank); x.tiesWithNext(rank, at); found(rank) {
		rank++
	}
}

// tiesWithNext reports whether the next range is as narrow as this one, and also holds the point.
func (x *rangeIndex) tiesWithNext(rank uint32, at point) bool {
	if int(rank)+1 == len(x.spans) {
		return false
	}
	this, next := &x.spans[rank], &x.spans[rank+1]
	return next.space == this.space && next.width == this.width && !at.less(next.first)
}

// eachCovering calls found with the rank of each range that holds the point.
func (x *rangeIndex) eachCovering(in space, at point, found func(rank uint32)) {
	x.eachCoveringIn(x.bounds[in], x.bounds[in+1], at, found)
}

func (x *rangeIndex) eachCoveringIn(from, to uint32, at point, found func(rank uint32)) {
	for from < to {
		middle := (from + to) / 2
		node := x.tree[middle]
		if x.spans[node.farthest].last().less(at) {
			return
		}
		candidate := &x.spans[node.rank]
		if at.less(candidate.first) {
			to = middle
			continue
		}
		x.eachCoveringIn(from, middle, at, found)
		if !candidate.last().less(at) {
			found(node.rank)
		}
		from = middle + 1
	}
}
