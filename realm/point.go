package realm

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
)

// point is an unsigned 128-bit number: an address, a subscriber's number, or the distance between two.
type point struct{ high, low uint64 }

func addressPoint(address netip.Addr) point {
	if address.Is4() {
		octets := address.As4()
		return point{low: uint64(binary.BigEndian.Uint32(octets[:]))}
	}
	octets := address.As16()
	return point{binary.BigEndian.Uint64(octets[:8]), binary.BigEndian.Uint64(octets[8:])}
}

// address undoes addressPoint.
func (p point) address(family space) netip.Addr {
	var octets [16]byte
	binary.BigEndian.PutUint64(octets[:8], p.high)
	binary.BigEndian.PutUint64(octets[8:], p.low)
	if family == 0 {
		return netip.AddrFrom4([4]byte(octets[12:]))
	}
	return netip.AddrFrom16(octets)
}

// lowBits returns the number whose lowest count bits are set.
func lowBits(count int) point {
	return point{high: 1<<max(count-64, 0) - 1, low: 1<<count - 1}
}

func (p point) less(q point) bool {
	_, borrow := bits.Sub64(p.low, q.low, 0)
	_, borrow = bits.Sub64(p.high, q.high, borrow)
	return borrow != 0
}

func (p point) compare(q point) int {
	switch {
	case p == q:
		return 0
	case p.less(q):
		return -1
	default:
		return 1
	}
}

func (p point) plus(q point) point {
	low, carry := bits.Add64(p.low, q.low, 0)
	return point{p.high + q.high + carry, low}
}

func (p point) minus(q point) point {
	low, borrow := bits.Sub64(p.low, q.low, 0)
	return point{p.high - q.high - borrow, low}
}

func (p point) bitLength() int {
	if p.high != 0 {
		return 64 + bits.Len64(p.high)
	}
	return bits.Len64(p.low)
}

// shifted returns the low 64 bits of p >> count.
func (p point) shifted(count uint8) uint64 {
	if count >= 64 {
		return p.high >> (count - 64)
	}
	return p.low>>count | p.high<<(64-count)
}
