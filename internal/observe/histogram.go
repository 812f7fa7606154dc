package observe

import (
	"sync/atomic"
	"time"
)

// latencyBounds are the upper bounds of a Histogram's buckets. The last bucket has none.
var latencyBounds = [...]time.Duration{
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2500 * time.Millisecond, 5 * time.Second,
}

// BoundsInSeconds returns those bounds as the API and the metrics give them.
func BoundsInSeconds() (bounds []float64) {
	for _, bound := range latencyBounds {
		bounds = append(bounds, bound.Seconds())
	}
	return bounds
}

// Histogram counts latencies. Its buckets are not cumulative.
type Histogram struct {
	Counts [len(latencyBounds) + 1]uint64
	Sum    time.Duration
}

// Add merges another histogram into this one.
func (h *Histogram) Add(other Histogram) {
	for i, count := range other.Counts {
		h.Counts[i] += count
	}
	h.Sum += other.Sum
}

type liveHistogram struct {
	counts [len(latencyBounds) + 1]atomic.Uint64
	sum    atomic.Int64
}

func (h *liveHistogram) add(took time.Duration) {
	bucket := 0
	for bucket < len(latencyBounds) && took > latencyBounds[bucket] {
		bucket++
	}
	h.counts[bucket].Add(1)
	h.sum.Add(int64(took))
}

func (h *liveHistogram) read() (read Histogram) {
	for i := range h.counts {
		read.Counts[i] = h.counts[i].Load()
	}
	read.Sum = time.Duration(h.sum.Load())
	return read
}
