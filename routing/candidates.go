package routing

import (
	"slices"

	"github.com/secant-dra/secant/internal/diameter"
)

// fewCandidates is how many are quicker to compare one by one than to index.
const fewCandidates = 16

// candidateIndex finds repeats among many candidates, so that a large group costs no more than its size.
type candidateIndex struct {
	count      int // of the candidates that it holds; the maps are stale while it is zero
	nodes      map[*Node]struct{}
	deliveries map[delivery]*Node // only of the candidates that are behind an agent
}

// delivery is what a link carries for a candidate.
type delivery struct {
	hop *Node
	to  diameter.Destination
}

func (d *Decision) deliveryOf(node *Node) delivery { return delivery{node.hop, d.Destination(node)} }

// indexed returns the index of all of the candidates, or nil if they are few.
func (d *Decision) indexed() *candidateIndex {
	if len(d.Candidates) <= fewCandidates {
		return nil
	}
	if d.index == nil {
		d.index = &candidateIndex{nodes: map[*Node]struct{}{}, deliveries: map[delivery]*Node{}}
	}
	index := d.index
	if index.count == 0 {
		clear(index.nodes)
		clear(index.deliveries)
	}
	for _, node := range d.Candidates[index.count:] {
		index.nodes[node] = struct{}{}
		if node.hop != node {
			index.deliveries[d.deliveryOf(node)] = node
		}
	}
	index.count = len(d.Candidates)
	return index
}

// dropIndex must follow any change to the candidates other than an append.
func (d *Decision) dropIndex() {
	if d.index != nil {
		d.index.count = 0
	}
}

func (d *Decision) isCandidate(node *Node) bool {
	if index := d.indexed(); index != nil {
		_, found := index.nodes[node]
		return found
	}
	return slices.Contains(d.Candidates, node)
}

// sameDelivery returns the candidate for which the node's link already gets the same request, or nil.
func (d *Decision) sameDelivery(node *Node) *Node {
	index := d.indexed()
	switch {
	case index == nil:
		for _, earlier := range d.Candidates {
			if earlier.hop == node.hop && d.Destination(earlier) == d.Destination(node) {
				return earlier
			}
		}
		return nil
	case node.hop != node && d.isCandidate(node.hop) && d.Destination(node.hop) == d.Destination(node):
		return node.hop
	case len(index.deliveries) == 0:
		return nil
	default:
		return index.deliveries[d.deliveryOf(node)]
	}
}
