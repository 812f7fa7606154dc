package realm

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// entry is a 52-bit key and its row while a table loads, in twelve bytes with no padding.
type entry struct{ keyHigh, middle, rowLow uint32 }

const rowBitsInMiddle = rowBits - 32

func newEntry(key uint64, row packedRow) entry {
	return entry{uint32(key >> (32 - rowBitsInMiddle)), uint32(key<<rowBitsInMiddle | uint64(row)>>32), uint32(row)}
}

func (e entry) key() uint64 { return (uint64(e.keyHigh)<<32 | uint64(e.middle)) >> rowBitsInMiddle }

func (e entry) row() packedRow {
	return (packedRow(e.middle)<<32 | packedRow(e.rowLow)) & (1<<rowBits - 1)
}

const groupBuckets = 128 // a lookup's first guess is then off by three or four entries

// hashIndex finds rows by a number. It is filled once and then only read. There are about as many
// buckets as entries, and their bounds would cost a lookup a second cache miss. So only the bounds of
// groups of buckets are kept, few enough to stay cached, and a lookup guesses the place within one.
type hashIndex struct {
	shards *[1 << shardBits]shard // nil while empty
}

// shard gives each field of an entry only the bits that its largest value needs. An operator's numbers
// share their first digits and have few targets, so a row takes about eight bytes.
type shard struct {
	groups            []uint32 // where each starts, and where the last one ends
	packed            []byte   // entries by bucket, and within one in the order added
	lowestKey         uint64   // which the stored keys count from
	key, line, target field
	added             chunks[entry]
}

// field is a part of a packed entry, measured in bits.
type field struct{ offset, width, stride uint8 }

func (f field) get(packed []byte, i uint32) uint64 {
	at := uint64(i)*uint64(f.stride) + uint64(f.offset)
	return binary.LittleEndian.Uint64(packed[at/8:]) >> (at % 8) & (1<<f.width - 1)
}

func (f field) set(packed []byte, i uint32, value uint64) {
	at := uint64(i)*uint64(f.stride) + uint64(f.offset)
	word := packed[at/8:]
	binary.LittleEndian.PutUint64(word, binary.LittleEndian.Uint64(word)|value<<(at%8))
}

// hashNumber spreads keys that differ in few digits over all 64 bits.
func hashNumber(key uint64) uint64 {
	const odd = 0x9e3779b97f4a7c15 // 2^64 divided by the golden ratio
	key *= odd
	return (key ^ key>>32) * odd
}

func (x *hashIndex) add(key uint64, row packedRow) {
	if x.shards == nil {
		x.shards = new([1 << shardBits]shard)
	}
	x.shards[shardOf(hashNumber(key))].added.add(newEntry(key, row))
}

// all returns the shards, or none if the index is empty.
func (x *hashIndex) all() []shard {
	if x.shards == nil {
		return nil
	}
	return x.shards[:]
}

// build makes the index searchable.
func (x *hashIndex) build() {
	for i := range x.all() {
		x.shards[i].build()
	}
}

func (s *shard) build() {
	added := s.added.take()
	s.groups = make([]uint32, s.allocate(added)/groupBuckets+2)
	bounds := make(buckets, s.bucketCount()+1)
	for _, chunk := range added {
		for _, e := range chunk {
			bounds.count(hashNumber(e.key()), 1)
		}
	}
	bounds.computeStarts()
	for _, chunk := range added {
		for _, e := range chunk {
			i, row := bounds.place(hashNumber(e.key()), 1), e.row().unpack()
			s.key.set(s.packed, i, e.key()-s.lowestKey)
			s.line.set(s.packed, i, uint64(row.Line))
			s.target.set(s.packed, i, uint64(row.Target))
		}
	}
	for i := range s.groups {
		s.groups[i] = bounds[i*groupBuckets]
	}
}

// allocate chooses the fields that hold these entries, makes room for them, and returns their number.
func (s *shard) allocate(added [][]entry) int {
	count, lowest, highest, rowsSet := 0, uint64(math.MaxUint64), uint64(0), packedRow(0)
	for _, chunk := range added {
		count += len(chunk)
		for _, e := range chunk {
			lowest, highest, rowsSet = min(lowest, e.key()), max(highest, e.key()), rowsSet|e.row()
		}
	}
	widest := rowsSet.unpack()
	key := uint8(bits.Len64(highest - lowest))
	line, target := uint8(bits.Len(uint(widest.Line))), uint8(bits.Len(uint(widest.Target)))
	stride := key + line + target
	s.lowestKey = lowest
	s.key, s.line, s.target = field{0, key, stride}, field{key, line, stride}, field{key + line, target, stride}
	s.packed = make([]byte, uint64(count)*uint64(stride)/8+8) // the last field, too, is read as a whole word
	return count
}

func (s *shard) length() uint32 { return s.groups[len(s.groups)-1] }

func (s *shard) bucketCount() uint64 { return uint64(len(s.groups)-1) * groupBuckets }

func (s *shard) bucketOf(key uint64) uint64 { return bucketOf(hashNumber(key), s.bucketCount()) }

func (s *shard) keyAt(i uint32) uint64 { return s.lowestKey + s.key.get(s.packed, i) }

func (s *shard) rowAt(i uint32) Row {
	return Row{Target: int(s.target.get(s.packed, i)), Line: int(s.line.get(s.packed, i))}
}

// rows appends the key's rows in file order.
func (x *hashIndex) rows(key uint64, rows []Row) []Row {
	if x.shards == nil {
		return rows
	}
	s := &x.shards[shardOf(hashNumber(key))]
	bucket := s.bucketOf(key)
	from, to := s.groups[bucket/groupBuckets], s.groups[bucket/groupBuckets+1]
	i := from + uint32(uint64(to-from)*(bucket%groupBuckets)/groupBuckets)
	for i > from && s.bucketOf(s.keyAt(i-1)) >= bucket {
		i--
	}
	for ; i < to; i++ {
		if other := s.keyAt(i); other == key {
			rows = append(rows, s.rowAt(i))
		} else if s.bucketOf(other) > bucket {
			break
		}
	}
	return rows
}
