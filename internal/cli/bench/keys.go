package bench

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"net/netip"
	"strings"

	"github.com/secant-dra/secant/wire"
)

const imsiDigits = 15

// Keys is a set of addresses or of subscribers' numbers, as spans. Each request picks a span and a key within it at
// random, so that the table being measured cannot serve the load from the processor's cache.
type Keys struct {
	spans   []span
	uppers  []span // the high halves of the spans' ends, if they are addresses
	classes []keyClass
	indexes map[keyClass]uint32
}

// span holds both of its ends.
type span struct {
	first, last uint64
	class       uint32
}

// keyClass groups the keys whose requests come from one pattern, and whose answers are checked in the same way.
type keyClass struct {
	avp       wire.AVPID // Globally-Unique-Address, User-Name or MSISDN
	length    int        // an address's bytes, or a number's digits
	realm     string     // Address-Realm
	rewritten string     // the row's set_address_realm, if any
	target    string     // who must answer, or be named by a redirect; empty for anyone
}

// key holds an AVP's value at its end.
type key [16]byte

// AddressRange returns the addresses of a prefix, in an address realm if one is given.
func AddressRange(prefix netip.Prefix, realm string) (*Keys, error) {
	if !prefix.IsValid() || prefix.Addr().Is4In6() {
		return nil, fmt.Errorf("%q is not a range: expected a prefix such as 100.64.0.0/10 or 2001:db8::/48", prefix)
	}
	first := prefix.Masked().Addr()
	last := first.AsSlice()
	for bit := prefix.Bits(); bit < first.BitLen(); bit++ {
		last[bit/8] |= 0x80 >> (bit % 8)
	}
	end, _ := netip.AddrFromSlice(last)
	keys := new(Keys)
	keys.addAddresses(first, end, keyClass{realm: realm})
	return keys, nil
}

// IMSIRange returns the IMSIs of "FIRST-LAST", of "PREFIX*", or just one.
func IMSIRange(text string) (*Keys, error) {
	keys := new(Keys)
	if !keys.addMatch(wire.UserName, text, "") {
		return nil, fmt.Errorf("%q is not a range of IMSIs: expected 00101* or 001010000000000-001010000999999", text)
	}
	return keys, nil
}

func (k *Keys) classIndex(class keyClass) uint32 {
	if count := len(k.spans); count > 0 && k.classes[k.spans[count-1].class] == class {
		return k.spans[count-1].class
	}
	index, known := k.indexes[class]
	if !known {
		if k.indexes == nil {
			k.indexes = map[keyClass]uint32{}
		}
		index = uint32(len(k.classes))
		k.classes, k.indexes[class] = append(k.classes, class), index
	}
	return index
}

func (k *Keys) addAddresses(first, last netip.Addr, of keyClass) {
	of.avp, of.length = wire.GloballyUniqueAddress, first.BitLen()/8
	class := k.classIndex(of)
	from, to := first.As16(), last.As16()
	k.uppers = append(k.uppers, span{first: binary.BigEndian.Uint64(from[:]), last: binary.BigEndian.Uint64(to[:])})
	k.spans = append(k.spans, span{binary.BigEndian.Uint64(from[8:]), binary.BigEndian.Uint64(to[8:]), class})
}

func (k *Keys) addNumbers(avp wire.AVPID, first, last wire.Digits, target string) {
	class := k.classIndex(keyClass{avp: avp, length: first.Len(), target: target})
	k.spans = append(k.spans, span{first.Value(), last.Value(), class})
}

// addMatch adds a number, a range or a prefix, which it fills to the length of an IMSI.
func (k *Keys) addMatch(avp wire.AVPID, match, target string) bool {
	from, to, isRange := strings.Cut(match, "-")
	if prefix, isPrefix := strings.CutSuffix(match, "*"); isPrefix {
		rest := max(imsiDigits-len(prefix), 0)
		from, to = prefix+strings.Repeat("0", rest), prefix+strings.Repeat("9", rest)
	} else if !isRange {
		to = from
	}
	first, firstOK := wire.ParseDigits(from)
	last, lastOK := wire.ParseDigits(to)
	if !firstOK || !lastOK || first.Len() != last.Len() || first.Len() > imsiDigits || first.Value() > last.Value() {
		return false
	}
	k.addNumbers(avp, first, last, target)
	return true
}

// pick maps a random number to a key, and returns the index of its class too.
func (k *Keys) pick(random uint64) (picked key, class uint32) {
	index, _ := bits.Mul64(random, uint64(len(k.spans)))
	s := k.spans[index]
	random = mix64(random)
	if k.uppers != nil {
		upper := k.uppers[index]
		high := upper.within(mix64(random))
		if high != upper.first {
			s.first = 0
		}
		if high != upper.last {
			s.last = 1<<64 - 1
		}
		binary.BigEndian.PutUint64(picked[:], high)
		binary.BigEndian.PutUint64(picked[8:], s.within(random))
		return picked, s.class
	}
	number, c := s.within(random), &k.classes[s.class]
	if c.avp == wire.MSISDN {
		var buffer key
		copy(picked[len(picked)-c.size():], wire.NewDigits(number, c.length).AppendTBCD(buffer[:0]))
		return picked, s.class
	}
	for i := range c.length {
		picked[len(picked)-1-i] = '0' + byte(number%10)
		number /= 10
	}
	return picked, s.class
}

func (s span) within(random uint64) uint64 {
	count := s.last - s.first + 1
	if count == 0 { // all 2^64
		return random
	}
	offset, _ := bits.Mul64(random, count)
	return s.first + offset
}

// size returns how many bytes a key takes in its AVP.
func (c *keyClass) size() int {
	if c.avp == wire.MSISDN {
		return (c.length + 1) / 2
	}
	return c.length
}

// mix64 is the output function of the SplitMix64 generator.
func mix64(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
