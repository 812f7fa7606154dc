package realm

// edge is a point at which a range starts or ends.
type edge struct {
	at   point
	rank uint32
}

// sweep cuts one space into segments within which the narrowest ranges do not change: at most two
// segments for each range. The starts are in order.
func (x *rangeIndex) sweep(starts []edge) {
	var open openRanges
	previous := noOwner
	for len(starts) > 0 || len(open) > 0 {
		// Only a start, or the end of the narrowest range, can change the answer.
		var at point
		if len(open) > 0 && (len(starts) == 0 || open[0].at.less(starts[0].at)) {
			if open[0].at == lowBits(128) {
				return
			}
			at = open[0].at.plus(point{low: 1})
		} else {
			at = starts[0].at
		}
		for len(open) > 0 && open[0].at.less(at) {
			open.pop()
		}
		for ; len(starts) > 0 && starts[0].at == at; starts = starts[1:] {
			open.push(edge{at: x.spans[starts[0].rank].last(), rank: starts[0].rank})
		}
		current := noOwner
		if len(open) > 0 {
			current = owner(x.spans[open[0].rank].row)
			if x.byRank || x.tiesWithNext(open[0].rank, at) {
				current = ranked | owner(open[0].rank)
			}
		}
		if current != previous {
			x.directory.add(at, current)
			previous = current
		}
	}
}

// openRanges is a heap of the ends of ranges, lowest rank on top. container/heap would allocate for each.
type openRanges []edge

func (o *openRanges) push(end edge) {
	*o = append(*o, end)
	heap := *o
	for i := len(heap) - 1; i > 0 && heap[i].rank < heap[(i-1)/2].rank; i = (i - 1) / 2 {
		heap[i], heap[(i-1)/2] = heap[(i-1)/2], heap[i]
	}
}

func (o *openRanges) pop() {
	heap := *o
	heap[0], heap = heap[len(heap)-1], heap[:len(heap)-1]
	*o = heap
	for parent, child := 0, 1; child < len(heap); parent, child = child, 2*child+1 {
		if child+1 < len(heap) && heap[child+1].rank < heap[child].rank {
			child++
		}
		if heap[parent].rank < heap[child].rank {
			return
		}
		heap[parent], heap[child] = heap[child], heap[parent]
	}
}
