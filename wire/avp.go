package wire

import (
	"encoding/binary"
	"iter"
)

// AVPFlags are the flags of an AVP. When writing, the V flag follows from the AVP's id.
type AVPFlags uint8

// The V and M flags. Optional is the absence of M.
const (
	VendorSpecific AVPFlags = 0x80
	Mandatory      AVPFlags = 0x40
	Optional       AVPFlags = 0
)

const (
	avpHeaderLength       = 8
	vendorAVPHeaderLength = 12
)

// AVP is the bytes of one AVP, from its header to the end of its data, without padding.
// A nil AVP is an absent one: it has no data.
type AVP []byte

// ID returns the AVP's code and vendor.
func (a AVP) ID() AVPID {
	id := AVPID(binary.BigEndian.Uint32(a))
	if a.Flags()&VendorSpecific != 0 {
		id |= AVPID(binary.BigEndian.Uint32(a[avpHeaderLength:])) << 32
	}
	return id
}

// Flags returns the AVP's flags.
func (a AVP) Flags() AVPFlags { return AVPFlags(a[4]) }

// Data returns the AVP's value.
func (a AVP) Data() []byte {
	if len(a) == 0 {
		return nil
	}
	return a[headerLength(a[4]):]
}

// Uint32 returns the value of an Unsigned32 or Enumerated AVP, and whether it has that size.
func (a AVP) Uint32() (uint32, bool) {
	data := a.Data()
	if len(data) != 4 {
		return 0, false
	}
	return binary.BigEndian.Uint32(data), true
}

// Group returns the members of a Grouped AVP.
func (a AVP) Group() Group { return a.Data() }

func headerLength(flags byte) int { return avpHeaderLength + int(flags>>7)*4 }

func padded(length int) int { return (length + 3) &^ 3 }

// Group is a run of AVPs: the body of a message, or the data of a Grouped AVP.
type Group []byte

// first returns the length of the first AVP, or zero if that length is impossible.
func (g Group) first() int {
	if len(g) < avpHeaderLength {
		return 0
	}
	length := int(binary.BigEndian.Uint32(g[4:]) & MaxLength)
	if length < headerLength(g[4]) || length > len(g) {
		return 0
	}
	return length
}

// after returns what follows a first AVP of this length. Some stacks leave the padding of a group's
// last member out of the group's length.
func (g Group) after(length int) Group { return g[min(padded(length), len(g)):] }

// All yields each AVP, and stops before a malformed one.
func (g Group) All() iter.Seq[AVP] {
	return func(yield func(AVP) bool) {
		for length := g.first(); length != 0 && yield(AVP(g[:length])); length = g.first() {
			g = g.after(length)
		}
	}
}

// Find returns the first AVP with this id, or nil.
func (g Group) Find(id AVPID) AVP {
	for avp := range g.All() {
		if avp.ID() == id {
			return avp
		}
	}
	return nil
}

// Check verifies the length of each AVP, without looking inside it.
func (g Group) Check() *Error {
	for len(g) > 0 {
		length := g.first()
		if length == 0 {
			return g.lengthError()
		}
		g = g.after(length)
	}
	return nil
}

// lengthError blames the first AVP. Failed-AVP gets its header with a true length, so that the answer
// is itself well formed, and the least data that its type allows (RFC 6733 section 7.1.5).
func (g Group) lengthError() *Error {
	header := make(AVP, vendorAVPHeaderLength)
	copy(header, g)
	stated := binary.BigEndian.Uint32(header[4:]) & MaxLength
	return Errorf(InvalidAVPLength, "AVP %s has the impossible length %d", header.ID(), stated).
		Blame(NewAVP(header.ID(), header.Flags()&Mandatory, make([]byte, header.ID().leastData())))
}

// NewAVP returns an AVP in storage of its own.
func NewAVP[D Octets](id AVPID, flags AVPFlags, data D) AVP {
	return append(appendAVPHeader(nil, id, flags, len(data)), data...)
}

// AppendAVP appends an AVP with its padding.
func AppendAVP[B ~[]byte, D Octets](dst B, id AVPID, flags AVPFlags, data D) B {
	return pad(append(appendAVPHeader(dst, id, flags, len(data)), data...), len(data))
}

// AppendUint32 appends an Unsigned32 or Enumerated AVP.
func AppendUint32[B ~[]byte](dst B, id AVPID, flags AVPFlags, value uint32) B {
	return binary.BigEndian.AppendUint32(appendAVPHeader(dst, id, flags, 4), value)
}

// AppendCopy appends an existing AVP with its padding. An absent AVP adds nothing.
func AppendCopy[B ~[]byte](dst B, avp AVP) B { return pad(append(dst, avp...), len(avp)) }

// BeginGroup appends the header of a Grouped AVP. Append its members, then pass start to EndGroup.
func BeginGroup[B ~[]byte](dst B, id AVPID, flags AVPFlags) (extended B, start int) {
	return appendAVPHeader(dst, id, flags, 0), len(dst)
}

// EndGroup writes the length of the Grouped AVP that runs from start to the end of dst.
func EndGroup[B ~[]byte](dst B, start int) {
	binary.BigEndian.PutUint32(dst[start+4:], uint32(dst[start+4])<<24|uint32(len(dst)-start)&MaxLength)
}

func appendAVPHeader(dst []byte, id AVPID, flags AVPFlags, dataLength int) []byte {
	flags &^= VendorSpecific
	if id.Vendor() != 0 {
		flags |= VendorSpecific
	}
	dst = binary.BigEndian.AppendUint32(dst, id.Code())
	dst = binary.BigEndian.AppendUint32(dst, uint32(flags)<<24|uint32(headerLength(byte(flags))+dataLength)&MaxLength)
	if id.Vendor() != 0 {
		dst = binary.BigEndian.AppendUint32(dst, uint32(id.Vendor()))
	}
	return dst
}

func pad(dst []byte, length int) []byte { return append(dst, "\x00\x00\x00"[:-length&3]...) }
