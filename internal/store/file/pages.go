package file

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"os"
)

// The layout of a bbolt file, version 2. Numbers are in the machine's byte order.
const (
	pageHeaderSize   = 16 // id, flags, count, overflow
	elementSize      = 16
	bucketHeaderSize = 16 // root page, sequence
	metaSize         = 64

	branchPage   = 0x01
	leafPage     = 0x02
	metaPage     = 0x04
	freelistPage = 0x10

	bucketElement = 0x01
	longFreelist  = 0xFFFF // the count is then the first entry
)

func uint16At(data []byte, at uint64) uint64 { return uint64(binary.NativeEndian.Uint16(data[at:])) }
func uint32At(data []byte, at uint64) uint64 { return uint64(binary.NativeEndian.Uint32(data[at:])) }
func uint64At(data []byte, at uint64) uint64 { return binary.NativeEndian.Uint64(data[at:]) }

// pages checks a file's structure before bbolt maps it, since bbolt trusts it: it would start an empty
// file afresh, drop the last commit for a bad meta page, loop in a cycle, or overwrite a page that is
// wrongly listed as free. An offset that leaves its page panics here, which the caller reports as damage.
type pages struct {
	file    *os.File
	size    uint64
	claimed []bool
}

type meta struct{ pageSize, root, freelist, pages, transaction uint64 }

func checkPages(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("cannot be opened: %w", err)
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return fmt.Errorf("cannot be opened: %w", err)
	}
	latest, err := readMeta(file, 0, 0)
	if err != nil {
		return err
	}
	other, err := readMeta(file, 1, latest.pageSize)
	if err != nil {
		return err
	}
	if other.transaction > latest.transaction {
		latest = other
	}
	if needed := latest.pages * latest.pageSize; uint64(info.Size()) < needed {
		return damage("it has %d bytes of %d", info.Size(), needed)
	}
	p := pages{file, latest.pageSize, make([]bool, latest.pages)}
	p.claimed[0], p.claimed[1] = true, true
	if err := p.checkTree(latest.root, nil, nil); err != nil {
		return err
	}
	return p.checkFreelist(latest.freelist)
}

func readMeta(file *os.File, id, pageSize uint64) (meta, error) {
	page := make([]byte, pageHeaderSize+metaSize)
	if _, err := file.ReadAt(page, int64(id*pageSize)); err != nil {
		return meta{}, damage("reading page %d: %v", id, err)
	}
	body, sum := page[pageHeaderSize:], fnv.New64a()
	_, _ = sum.Write(body[:metaSize-8])
	if uint64At(page, 0) != id || uint16At(page, 8) != metaPage || sum.Sum64() != uint64At(body, metaSize-8) {
		return meta{}, damage("page %d is not that of a store", id)
	}
	return meta{uint32At(body, 8), uint64At(body, 16), uint64At(body, 32), uint64At(body, 40), uint64At(body, 48)}, nil
}

// claim marks a page as used, and fails if it already is.
func (p pages) claim(id uint64) error {
	if id >= uint64(len(p.claimed)) || p.claimed[id] {
		return damage("page %d is used twice, or is past the end", id)
	}
	p.claimed[id] = true
	return nil
}

// read claims and returns a page, with those that it overflows into.
func (p pages) read(id uint64) ([]byte, error) {
	if err := p.claim(id); err != nil {
		return nil, err
	}
	page := make([]byte, p.size)
	_, err := p.file.ReadAt(page, int64(id*p.size))
	if overflow := uint32At(page, 12); err == nil && overflow > 0 {
		for next := range overflow {
			if err := p.claim(id + 1 + next); err != nil {
				return nil, err
			}
		}
		page = make([]byte, (1+overflow)*p.size)
		_, err = p.file.ReadAt(page, int64(id*p.size))
	}
	if err != nil {
		return nil, damage("reading page %d: %v", id, err)
	}
	if uint64At(page, 0) != id {
		return nil, damage("page %d has another's number", id)
	}
	return page, nil
}

// checkTree checks the pages under id. Unless they are nil, its keys start with first and end before limit.
func (p pages) checkTree(id uint64, first, limit []byte) error {
	page, err := p.read(id)
	if err != nil {
		return err
	}
	return p.checkNode(id, page, first, limit)
}

func (p pages) checkNode(id uint64, page, first, limit []byte) error {
	kind, count := uint16At(page, 8), uint16At(page, 10)
	if kind != leafPage && (kind != branchPage || count == 0) {
		return damage("page %d is of the wrong type", id)
	}
	for i := count; i > 0; i-- {
		element := page[pageHeaderSize+(i-1)*elementSize:]
		var key []byte
		var err error
		if kind == branchPage {
			key = element[uint32At(element, 0):][:uint32At(element, 4)]
			err = p.checkTree(uint64At(element, 8), key, limit)
		} else {
			pair := element[uint32At(element, 4):]
			key = pair[:uint32At(element, 8)]
			err = p.checkValue(id, uint32At(element, 0), pair[len(key):][:uint32At(element, 12)])
		}
		if err != nil {
			return err
		}
		if limit != nil && bytes.Compare(key, limit) >= 0 || i == 1 && first != nil && !bytes.Equal(key, first) {
			return damage("the keys of page %d are out of order", id)
		}
		limit = key
	}
	return nil
}

func (p pages) checkValue(id, flags uint64, value []byte) error {
	switch {
	case flags == 0:
		return nil
	case flags != bucketElement:
		return damage("page %d has an entry of no known type", id)
	case uint64At(value, 0) == 0: // a small bucket is held in its parent's page
		return p.checkNode(id, value[bucketHeaderSize:len(value):len(value)], nil, nil)
	default:
		return p.checkTree(uint64At(value, 0), nil, nil)
	}
}

// checkFreelist checks that the free pages are exactly those that are not yet claimed.
func (p pages) checkFreelist(id uint64) error {
	page, err := p.read(id)
	if err != nil {
		return err
	}
	if uint16At(page, 8) != freelistPage {
		return damage("page %d is of the wrong type", id)
	}
	count, entries := uint16At(page, 10), page[pageHeaderSize:]
	if count == longFreelist {
		count, entries = uint64At(entries, 0), entries[8:]
	}
	for i := range count {
		if err := p.claim(uint64At(entries, 8*i)); err != nil {
			return err
		}
	}
	for lost, claimed := range p.claimed {
		if !claimed {
			return damage("page %d is neither used nor free", lost)
		}
	}
	return nil
}
