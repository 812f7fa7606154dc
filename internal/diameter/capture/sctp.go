package capture

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket/layers"
)

// The DATA chunk of RFC 9260 section 3.3.1.
const (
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
	fragments map[uint32]fragment
}

type fragment struct {
	flags byte
	data  []byte
}

// readSCTP walks the chunks itself, because gopacket stops at the first of a type that it does not know.
func (r *reader) readSCTP(packet *layers.SCTP) {
	key := associationKey{packet.SrcPort, packet.DstPort, packet.VerificationTag}
	a := r.associations[key]
	if a == nil {
		a = &association{seen: map[uint32]bool{}, fragments: map[uint32]fragment{}}
		r.associations[key] = a
	}
	a.source = netip.AddrPortFrom(r.source, uint16(packet.SrcPort))
	a.destination = netip.AddrPortFrom(r.destination, uint16(packet.DstPort))
	for rest := packet.Payload; len(rest) >= chunkHeader; {
		length := int(binary.BigEndian.Uint16(rest[2:]))
		isData := layers.SCTPChunkType(rest[0]) == layers.SCTPChunkTypeData && min(length, len(rest)) > dataHeader
		if length < chunkHeader || length > len(rest) {
			if isData && beginsMessage(rest[dataHeader:]) {
				r.Incomplete++
			}
			return
		}
		if isData {
			// Other protocols' messages begin with a 1 too, so a malformed one counts only if it has Diameter's PPID.
			a.pending = a.reassemble(binary.BigEndian.Uint32(rest[4:]), fragment{rest[1], rest[dataHeader:length]})
			a.aligned = binary.BigEndian.Uint32(rest[12:]) == ppidDiameter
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

// reassemble returns the user message that this fragment completes, or nil.
func (a *association) reassemble(tsn uint32, added fragment) (whole []byte) {
	if a.seen[tsn] {
		return nil
	}
	a.seen[tsn], a.fragments[tsn] = true, added
	first, last := tsn, tsn
	for ; a.fragments[last].flags&lastFragment == 0; last++ {
		if a.fragments[last].data == nil {
			return nil
		}
	}
	for ; a.fragments[first].flags&firstFragment == 0; first-- {
		if a.fragments[first].data == nil {
			return nil
		}
	}
	for at := first; at != last+1; at++ {
		whole = append(whole, a.fragments[at].data...)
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
