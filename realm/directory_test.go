package realm

import (
	"math/rand/v2"
	"slices"
	"sort"
	"testing"
)

// Clusters of every spacing make levels below levels, and marks that are equal but not exact.
func TestDirectoryAgreesWithBisection(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		var firsts []point
		at := point{low: 1}
		for range 1 + random.IntN(12) {
			gap := lowBits(random.IntN(115))
			for range 1 + random.IntN(100) {
				at = at.plus(point{random.Uint64() & gap.high, random.Uint64() & gap.low}).plus(point{low: 1})
				firsts = append(firsts, at)
			}
		}
		d := newDirectory(1, len(firsts))
		for i, first := range firsts {
			d.add(first, owner(i+1))
		}
		d.index(0, 0)
		for _, first := range append(slices.Clone(firsts), lowBits(128)) {
			for _, probe := range []point{first.minus(point{low: 1}), first, first.plus(point{low: 1})} {
				want := owner(sort.Search(len(firsts), func(i int) bool { return probe.less(firsts[i]) }))
				if got := d.find(0, probe); got != want {
					t.Fatalf("%v: got segment %d, want %d", probe, got, want)
				}
			}
		}
	}
}
