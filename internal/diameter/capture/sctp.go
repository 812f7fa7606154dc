package capture

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket/layers"
)

// The DATA chunk of RFC 9260 section 3.3.1, and the I-DATA chunk of RFC 8260 section 2.1.
const (
	iDataType     = 64
	iDataHeader   = 20
	unordered     = 0x04
	chunkHeader   = 4
	dataHeader    = 16
	firstFragment = 0x02
	lastFragment  = 0x01
	ppidDiameter  = 46
)

// associationKey names one direction of an association. It has no addresses, since there may be several paths.
type associationKey struct {
	source, destination layers.SCTPPort
	tag                 uint32
}

type association struct {
	stream
	seen      map[uint32]bool // by TSN
	fragments map[place]fragment
}

// place is a fragment's position. DATA chunks are in the order of their TSNs, and I-DATA chunks are numbered within
// each message.
type place struct {
	stream    uint16
	unordered bool
	message   uint32
	number    uint32
}

type fragment struct {
	flags byte
	ppid  uint32 // of a first fragment
	data  []byte
}

// readSCTP walks the chunks itself, because gopacket stops at the first of a type that it does not know.
func (r *reader) readSCTP(packet *layers.SCTP) {
	key := associationKey{packet.SrcPort, packet.DstPort, packet.VerificationTag}
	a := r.associations[key]
	if a == nil {
		a = &association{seen: map[uint32]bool{}, fragments: map[place]fragment{}}
		r.associations[key] = a
	}
	a.source = netip.AddrPortFrom(r.source, uint16(packet.SrcPort))
	a.destination = netip.AddrPortFrom(r.destination, uint16(packet.DstPort))
	for rest := packet.Payload; len(rest) >= chunkHeader; {
		length := int(binary.BigEndian.Uint16(rest[2:]))
		at, piece := readChunk(rest[:min(length, len(rest))])
		if length < chunkHeader || length > len(rest) {
			if beginsMessage(piece.data) {
				r.Incomplete++
			}
			return
		}
		if piece.data != nil {
			// Other protocols' messages begin with a 1 too, so a malformed one counts only if it has Diameter's PPID.
			whole := a.reassemble(binary.BigEndian.Uint32(rest[4:]), at, piece)
			a.pending, a.aligned = whole.data, whole.ppid == ppidDiameter
			for beginsMessage(a.pending) {
				frame := a.next()
				if frame == nil {
					break
				}
				r.addMessage(&a.sender, r.Packets, frame)
			}
		}
		rest = rest[min((length+3)&^3, len(rest)):]
	}
}

// readChunk returns a fragment without data for a chunk that carries none.
func readChunk(chunk []byte) (at place, piece fragment) {
	word := func(offset int) uint32 { return binary.BigEndian.Uint32(chunk[offset:]) }
	switch {
	case len(chunk) > dataHeader && layers.SCTPChunkType(chunk[0]) == layers.SCTPChunkTypeData:
		return place{number: word(4)}, fragment{chunk[1], word(12), chunk[dataHeader:]}
	case len(chunk) > iDataHeader && chunk[0] == iDataType:
		at = place{binary.BigEndian.Uint16(chunk[8:]), chunk[1]&unordered != 0, word(12), word(16)}
		piece = fragment{flags: chunk[1], data: chunk[iDataHeader:]}
		if piece.flags&firstFragment != 0 {
			at.number, piece.ppid = 0, at.number // the first fragment has the PPID in place of its number
		}
	}
	return at, piece
}

// reassemble returns the user message that this fragment completes, or one without data.
func (a *association) reassemble(tsn uint32, at place, added fragment) (whole fragment) {
	if a.seen[tsn] {
		return fragment{}
	}
	a.seen[tsn], a.fragments[at] = true, added
	first, last := at, at
	for ; a.fragments[last].flags&lastFragment == 0; last.number++ {
		if a.fragments[last].data == nil {
			return fragment{}
		}
	}
	for ; a.fragments[first].flags&firstFragment == 0; first.number-- {
		if a.fragments[first].data == nil {
			return fragment{}
		}
	}
	whole.ppid = a.fragments[first].ppid
	for at := first; at.number != last.number+1; at.number++ {
		whole.data = append(whole.data, a.fragments[at].data...)
		delete(a.fragments, at)
	}
	return whole
}

func (a *association) incomplete() (count int) {
	for _, left := range a.fragments {
		if left.flags&firstFragment != 0 && beginsMessage(left.data) {
			count++
		}
	}
	return count
}
