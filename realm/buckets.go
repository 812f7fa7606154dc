package realm

const (
	shardBits  = 8 // a shard is small enough to be sorted within the cache, which keeps the time to load linear
	chunkItems = 2048
)

func shardOf(hash uint64) uint64 { return hash >> (64 - shardBits) }

// buckets holds where each bucket of a shard starts, and where the last one ends. A counting sort
// fills it: count each entry, call settle, then place each entry in the same order.
type buckets []uint32

// bucketOf picks one of count buckets, by the bits that follow the shard's.
func bucketOf(hash, count uint64) uint64 { return (hash << shardBits >> 32) * count >> 32 }

func (b buckets) of(hash uint64) uint64 { return bucketOf(hash, uint64(len(b)-1)) }

func (b buckets) count(hash uint64, size int) { b[b.of(hash)+1] += uint32(size) }

// computeStarts turns the counts into each bucket's start, stored where its end belongs. Calls of place advance it to
// the end.
func (b buckets) computeStarts() (total uint32) {
	for i, size := range b {
		b[i] = total
		total += size
	}
	return total
}

func (b buckets) place(hash uint64, size int) (at uint32) {
	end := &b[b.of(hash)+1]
	*end += uint32(size)
	return *end - uint32(size)
}

func (b buckets) bounds(hash uint64) (from, to uint32) {
	i := b.of(hash)
	return b[i], b[i+1]
}

// chunks is a list that grows without the copying and the garbage of one large slice.
type chunks[T any] struct {
	filled [][]T
	last   []T
}

// add keeps the items side by side in one chunk.
func (c *chunks[T]) add(items ...T) {
	if len(c.last)+len(items) > chunkItems {
		c.filled, c.last = append(c.filled, c.last), make([]T, 0, chunkItems)
	}
	c.last = append(c.last, items...)
}

// take returns the chunks, and leaves the list empty.
func (c *chunks[T]) take() [][]T {
	all := c.filled
	all = append(all, c.last)
	*c = chunks[T]{}
	return all
}
