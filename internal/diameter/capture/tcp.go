package capture

import (
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/reassembly"

	"github.com/secant-dra/secant/wire"
)

// maxEarlyPages bounds the segments that wait for an earlier one, which then counts as not captured.
const maxEarlyPages = 1024

// packetNumber carries the number of a segment's packet through reassembly.
type packetNumber int

func (n packetNumber) GetCaptureInfo() gopacket.CaptureInfo {
	return gopacket.CaptureInfo{AncillaryData: []any{int(n)}}
}

// connectionKey names both directions between two ports.
type connectionKey struct{ low, high netip.AddrPort }

// life tells apart the connections that have had the same ports.
type life struct {
	number  int
	initial uint32 // the sequence number of its SYN
}

// readTCP begins a new connection after a RST, and at a SYN that is no retransmission. The assembler would take its
// segments for stale ones of the old connection.
func (r *reader) readTCP(network gopacket.Flow, segment *layers.TCP) {
	key := connectionKey{
		netip.AddrPortFrom(r.source, uint16(segment.SrcPort)), netip.AddrPortFrom(r.destination, uint16(segment.DstPort)),
	}
	if key.low.Compare(key.high) > 0 {
		key.low, key.high = key.high, key.low
	}
	current := r.lives[key]
	if segment.SYN && !segment.ACK && segment.Seq != current.initial {
		current = life{current.number + 1, segment.Seq}
	}
	// The assembler's key includes the type of the addresses, so that can carry the number.
	numbered := gopacket.NewFlow(gopacket.EndpointType(current.number), network.Src().Raw(), network.Dst().Raw())
	r.tcp.AssembleWithContext(numbered, segment, packetNumber(r.Packets))
	if segment.RST {
		current = life{number: current.number + 1}
	}
	r.lives[key] = current
}

type connection struct {
	reader  *reader
	streams map[reassembly.TCPFlowDirection]*stream
}

// New begins a connection for the assembler.
func (r *reader) New(_, _ gopacket.Flow, tcp *layers.TCP, _ reassembly.AssemblerContext) reassembly.Stream {
	client, server := netip.AddrPortFrom(r.source, uint16(tcp.SrcPort)), netip.AddrPortFrom(r.destination, uint16(tcp.DstPort))
	return &connection{r, map[reassembly.TCPFlowDirection]*stream{
		reassembly.TCPDirClientToServer: {sender: sender{source: client, destination: server}},
		reassembly.TCPDirServerToClient: {sender: sender{source: server, destination: client}},
	}}
}

// Accept takes a connection whose handshake came before the capture.
func (*connection) Accept(_ *layers.TCP, _ gopacket.CaptureInfo, _ reassembly.TCPFlowDirection,
	_ reassembly.Sequence, start *bool, _ reassembly.AssemblerContext) bool {
	*start = true
	return true
}

func (c *connection) ReassembledSG(segments reassembly.ScatterGather, _ reassembly.AssemblerContext) {
	direction, _, _, skipped := segments.Info()
	s := c.streams[direction]
	if skipped != 0 {
		s.abandon(c.reader)
	}
	length, _ := segments.Lengths()
	s.pending = append(s.pending, segments.Fetch(length)...)
	for frame := s.next(); frame != nil; frame = s.next() {
		number := c.reader.Packets
		// Only the first page of a segment that had to wait has its number.
		for offset := length - len(s.pending) - 1; offset >= 0; offset-- {
			if own := segments.CaptureInfo(offset).AncillaryData; len(own) > 0 {
				number, _ = own[0].(int)
				break
			}
		}
		c.reader.addMessage(&s.sender, number, frame)
	}
}

func (c *connection) ReassemblyComplete(reassembly.AssemblerContext) bool {
	for _, s := range c.streams {
		s.abandon(c.reader)
	}
	return true
}

// stream cuts one direction's bytes into messages.
type stream struct {
	sender
	pending []byte
	// aligned is set while pending begins where a message ended. Only then is a malformed message accepted.
	aligned bool
}

func (s *stream) next() wire.Frame {
	for ; len(s.pending) >= wire.HeaderLength; s.pending, s.aligned = s.pending[1:], false {
		if !beginsMessage(s.pending) || !s.aligned && !holdsAVPs(s.pending) {
			continue
		}
		length := wire.Frame(s.pending).Length()
		if length > len(s.pending) {
			return nil
		}
		frame := s.pending[:length]
		s.pending, s.aligned = s.pending[length:], true
		return frame
	}
	return nil
}

// Find returns the whole, well-formed messages in the bytes of one packet, whatever headers come before them.
func Find(packet []byte) (found []wire.Frame) {
	for len(packet) >= wire.HeaderLength {
		length := 1
		if beginsMessage(packet) && wire.Frame(packet).Length() <= len(packet) && holdsAVPs(packet) {
			length = wire.Frame(packet).Length()
			found = append(found, packet[:length])
		}
		packet = packet[length:]
	}
	return found
}

func (s *stream) abandon(r *reader) {
	if len(s.pending) > wire.HeaderLength || s.aligned && len(s.pending) > 0 {
		r.Incomplete++
	}
	s.pending, s.aligned = nil, false
}

func beginsMessage(data []byte) bool {
	return len(data) >= wire.HeaderLength && data[0] == 1 && wire.Frame(data).Length() >= wire.HeaderLength
}

// holdsAVPs reports whether the bytes so far could be the start of a well-formed message.
func holdsAVPs(data []byte) bool {
	const avpHeader, reservedFlags, reservedAVPFlags = 8, 0x0f, 0x1f
	length := wire.Frame(data).Length()
	if length%4 != 0 || length == wire.HeaderLength || wire.Frame(data).Flags()&reservedFlags != 0 {
		return false
	}
	// The code of Origin-Host passes for the start of a header, but what follows it is no command code.
	if command := wire.Frame(data).Command(); (command < 256 || command > 1023) && command>>16 != 0x80 && command < 0xfffffe {
		return false
	}
	for at := wire.HeaderLength; at+avpHeader <= min(length, len(data)); {
		size := int(data[at+5])<<16 | int(data[at+6])<<8 | int(data[at+7])
		if data[at+4]&reservedAVPFlags != 0 || size < avpHeader || at+size > length {
			return false
		}
		at += (size + 3) &^ 3
	}
	return true
}
