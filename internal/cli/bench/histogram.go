package bench

import (
	"math"
	"math/bits"
	"time"
)

// Each power of two is cut into 2^precisionBits buckets, so a quantile is right to within 0.4%.
const precisionBits = 7

// histogram counts latencies in fixed space.
type histogram struct {
	buckets [(64 - precisionBits) << precisionBits]uint64
	count   uint64
	longest time.Duration
}

func (h *histogram) add(latency time.Duration) {
	shift := max(bits.Len64(uint64(latency))-precisionBits-1, 0)
	h.buckets[shift<<precisionBits+int(latency>>shift)]++
	h.count++
	h.longest = max(h.longest, latency)
}

func (h *histogram) merge(other *histogram) {
	for i, count := range &other.buckets {
		h.buckets[i] += count
	}
	h.count += other.count
	h.longest = max(h.longest, other.longest)
}

// quantile returns the latency that this share of the samples did not exceed, or zero with none.
func (h *histogram) quantile(share float64) time.Duration {
	rank, seen := uint64(math.Ceil(share*float64(h.count))), uint64(0)
	for i, count := range &h.buckets {
		seen += count
		if seen >= rank {
			shift := max(i>>precisionBits-1, 0)
			lowest := time.Duration(i-shift<<precisionBits) << shift
			return min(lowest+time.Duration(1)<<shift/2, h.longest)
		}
	}
	return h.longest
}
