package realm

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"slices"

	"github.com/secant-dra/secant/wire"
)

const (
	maxSharedDomains = 1<<14 - 1 // their numbers take two bytes at most
	maxKeySize       = 1 + wire.MaxNameLength
	bucketNames      = 4 // on average
	recordHeader     = 7
)

// nameIndex finds rows by a name, without case. Users share a few domains, so a name's key is the
// number of its "@domain" and then what comes before that; or zero and the whole name.
type nameIndex struct {
	seed    maphash.Seed
	shards  []nameShard
	domains []string          // by number, from 1
	numbers map[string]uint64 // by domain
	lengths []int             // of the names, longest first
}

// nameShard keeps the names themselves in its buckets, which saves a pointer and a cache miss for each.
type nameShard struct {
	buckets buckets
	sorted  records // by bucket, and within one in the order added
	added   chunks[byte]
	count   int
}

// records lie end to end. Each is a packed row in six bytes, the size of its key less one, and the key.
type records []byte

func (r records) size() int { return recordHeader + 1 + int(r[recordHeader-1]) }

func (r records) key() []byte { return r[recordHeader:r.size()] }

func (r records) rest() records { return r[r.size():] }

func (r records) row() packedRow {
	return packedRow(binary.LittleEndian.Uint64(r)) & (1<<rowBits - 1)
}

// domainOf returns the "@domain" that follows a user, or nothing.
func domainOf(name []byte) []byte {
	if at := bytes.LastIndexByte(name, '@'); at > 0 {
		return name[at:]
	}
	return nil
}

func (x *nameIndex) appendKey(dst, folded []byte, domain uint64) []byte {
	return append(binary.AppendUvarint(dst, domain), folded[:len(folded)-len(x.domains[domain])]...)
}

// name undoes appendKey.
func (x *nameIndex) name(key []byte) string {
	domain, size := binary.Uvarint(key)
	return string(key[size:]) + x.domains[domain]
}

// add takes a name of 1 to wire.MaxNameLength bytes.
func (x *nameIndex) add(name []byte, row packedRow) {
	if x.shards == nil {
		x.seed, x.shards = maphash.MakeSeed(), make([]nameShard, 1<<shardBits)
		x.domains, x.numbers = []string{""}, map[string]uint64{}
	}
	var nameBuffer [wire.MaxNameLength]byte
	var buffer [recordHeader + maxKeySize]byte
	folded := appendFold(nameBuffer[:0], name)
	binary.LittleEndian.PutUint64(buffer[:], uint64(row))
	record := records(x.appendKey(buffer[:recordHeader], folded, x.domainNumber(domainOf(folded))))
	record[recordHeader-1] = byte(len(record) - recordHeader - 1)
	s := &x.shards[shardOf(maphash.Bytes(x.seed, record.key()))]
	s.added.add(record...)
	s.count++
	if !slices.Contains(x.lengths, len(name)) {
		x.lengths = append(x.lengths, len(name))
	}
}

// domainNumber returns the domain's number. A new domain gets one while any are left, and zero after that.
func (x *nameIndex) domainNumber(domain []byte) uint64 {
	number, known := x.numbers[string(domain)]
	if !known && len(domain) > 0 && len(x.numbers) < maxSharedDomains {
		number = uint64(len(x.domains))
		x.domains = append(x.domains, string(domain))
		x.numbers[x.domains[number]] = number
	}
	return number
}

func (x *nameIndex) build() {
	for i := range x.shards {
		x.shards[i].build(x.seed)
	}
	slices.Sort(x.lengths)
	slices.Reverse(x.lengths)
}

func (s *nameShard) build(seed maphash.Seed) {
	added := s.added.take()
	s.buckets = make(buckets, s.count/bucketNames+2)
	for _, chunk := range added {
		for r := records(chunk); len(r) > 0; r = r.rest() {
			s.buckets.count(maphash.Bytes(seed, r.key()), r.size())
		}
	}
	s.sorted = make(records, s.buckets.computeStarts())
	for _, chunk := range added {
		for r := records(chunk); len(r) > 0; r = r.rest() {
			copy(s.sorted[s.buckets.place(maphash.Bytes(seed, r.key()), r.size()):], r[:r.size()])
		}
	}
}

func (s *nameShard) bucket(i int) records { return s.sorted[s.buckets[i]:s.buckets[i+1]] }

// rows appends the name's rows in file order.
func (x *nameIndex) rows(name []byte, rows []Row) []Row {
	if len(x.lengths) == 0 || len(name) == 0 || len(name) > x.lengths[0] {
		return rows
	}
	var nameBuffer, keyBuffer [maxKeySize]byte
	folded := appendFold(nameBuffer[:0], name)
	key := x.appendKey(keyBuffer[:0], folded, x.numbers[string(domainOf(folded))])
	hash := maphash.Bytes(x.seed, key)
	s := &x.shards[shardOf(hash)]
	from, to := s.buckets.bounds(hash)
	for r := s.sorted[from:to]; len(r) > 0; r = r.rest() {
		if bytes.Equal(r.key(), key) {
			rows = append(rows, r.row().unpack())
		}
	}
	return rows
}
