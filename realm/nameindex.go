package realm

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"slices"

	"github.com/secant-dra/secant/wire"
)

const (
	pageBits   = 16
	nameHeader = 7 // a packed row in six bytes, then the name's length
)

// nameIndex finds rows by a name, without case.
type nameIndex struct {
	seed    maphash.Seed
	hashes  hashIndex // the values are places in pages
	pages   [][]byte  // rows and their folded names
	lengths []int     // of the names, longest first
}

func (x *nameIndex) key(folded []byte) uint64 { return maphash.Bytes(x.seed, folded) >> (64 - keyBits) }

// add takes a name of 1 to wire.MaxNameLength bytes.
func (x *nameIndex) add(name []byte, row packedRow) {
	if x.pages == nil {
		x.seed, x.pages = maphash.MakeSeed(), [][]byte{nil}
	}
	if len(x.pages[len(x.pages)-1])+nameHeader+len(name) > 1<<pageBits {
		x.pages = append(x.pages, make([]byte, 0, 1<<pageBits))
	}
	number := len(x.pages) - 1
	start := len(x.pages[number])
	page := binary.LittleEndian.AppendUint32(x.pages[number], uint32(row))
	page = binary.LittleEndian.AppendUint16(page, uint16(row>>32))
	page = appendFold(append(page, byte(len(name))), name)
	x.pages[number] = page
	x.hashes.add(x.key(page[start+nameHeader:]), uint64(number)<<pageBits|uint64(start))
	if !slices.Contains(x.lengths, len(name)) {
		x.lengths = append(x.lengths, len(name))
	}
}

func (x *nameIndex) build() {
	x.hashes.build()
	slices.Sort(x.lengths)
	slices.Reverse(x.lengths)
}

func (x *nameIndex) at(place uint64) (packedRow, []byte) {
	return storedName(x.pages[place>>pageBits][place&(1<<pageBits-1):])
}

// rows appends the name's rows in file order.
func (x *nameIndex) rows(name []byte, rows []Row) []Row {
	if len(x.lengths) == 0 || len(name) == 0 || len(name) > x.lengths[0] {
		return rows
	}
	var buffer [wire.MaxNameLength]byte
	folded := appendFold(buffer[:0], name)
	key := x.key(folded)
	for _, e := range x.hashes.bucket(key) {
		if e.key() != key {
			continue
		}
		if row, stored := x.at(e.value()); bytes.Equal(stored, folded) {
			rows = append(rows, row.unpack())
		}
	}
	return rows
}
