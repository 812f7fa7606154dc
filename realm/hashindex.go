package realm

const (
	keyBits       = 96 - rowBits
	shardBits     = 8
	bucketEntries = 4 // on average: about one cache line
	chunkEntries  = 1024
)

// entry is a 52-bit key and a 44-bit value, in twelve bytes with no padding.
type entry struct{ keyHigh, middle, valueLow uint32 }

const valueBitsInMiddle = rowBits - 32

func newEntry(key, value uint64) entry {
	return entry{uint32(key >> (keyBits - 32)), uint32(key<<valueBitsInMiddle | value>>32), uint32(value)}
}

func (e entry) key() uint64 { return (uint64(e.keyHigh)<<32 | uint64(e.middle)) >> valueBitsInMiddle }

func (e entry) value() uint64 { return (uint64(e.middle)<<32 | uint64(e.valueLow)) & (1<<rowBits - 1) }

// hashIndex is a multimap that is filled once and then only read. It takes 13 bytes an entry, and
// two cache misses a lookup: the bucket's bounds, then its entries.
type hashIndex struct {
	shards *[1 << shardBits]shard // nil while empty
}

// shard is small enough to be sorted within the cache, which keeps the time to load linear.
type shard struct {
	entries []entry  // by bucket, and within one in the order added
	starts  []uint32 // of each bucket, and the end of the last
	filled  [][]entry
}

// scatter spreads keys that differ in few digits over all 64 bits.
func scatter(key uint64) uint64 {
	const odd = 0x9e3779b97f4a7c15 // 2^64 divided by the golden ratio
	key *= odd
	return (key ^ key>>32) * odd
}

func (s *shard) bucketOf(hash uint64) uint64 {
	return (hash << shardBits >> 32) * uint64(len(s.starts)-1) >> 32
}

func (x *hashIndex) add(key, value uint64) {
	if x.shards == nil {
		x.shards = new([1 << shardBits]shard)
	}
	s := &x.shards[scatter(key)>>(64-shardBits)]
	if len(s.entries) == chunkEntries { // chunks spare the copying and the garbage of one growing slice
		s.filled = append(s.filled, s.entries)
		s.entries = make([]entry, 0, chunkEntries)
	}
	s.entries = append(s.entries, newEntry(key, value))
}

// build makes the index searchable.
func (x *hashIndex) build() {
	if x.shards == nil {
		return
	}
	for i := range x.shards {
		x.shards[i].sort()
	}
}

// sort is a counting sort by bucket, and stable.
func (s *shard) sort() {
	count := len(s.filled)*chunkEntries + len(s.entries)
	s.filled = append(s.filled, s.entries)
	s.entries, s.starts = make([]entry, count), make([]uint32, count/bucketEntries+2)
	for _, chunk := range s.filled {
		for _, e := range chunk {
			s.starts[s.bucketOf(scatter(e.key()))]++
		}
	}
	for i := 1; i < len(s.starts); i++ {
		s.starts[i] += s.starts[i-1]
	}
	// Each bound is now its bucket's end; filling from the back brings it to the start.
	for i := len(s.filled) - 1; i >= 0; i-- {
		for j := len(s.filled[i]) - 1; j >= 0; j-- {
			e := s.filled[i][j]
			start := &s.starts[s.bucketOf(scatter(e.key()))]
			*start--
			s.entries[*start] = e
		}
	}
	s.filled = nil
}

// bucket returns the key's entries, among a few others.
func (x *hashIndex) bucket(key uint64) []entry {
	if x.shards == nil {
		return nil
	}
	hash := scatter(key)
	s := &x.shards[hash>>(64-shardBits)]
	i := s.bucketOf(hash)
	return s.entries[s.starts[i]:s.starts[i+1]]
}

// rows appends the key's values, which must be packed rows.
func (x *hashIndex) rows(key uint64, rows []Row) []Row {
	for _, e := range x.bucket(key) {
		if e.key() == key {
			rows = append(rows, packedRow(e.value()).unpack())
		}
	}
	return rows
}
