package capture

import (
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/secant-dra/secant/wire"
)

const (
	agentPort  = 3868
	peerPort   = 49152
	maxSegment = 32 << 10
)

// agentAddress is the first of the range that RFC 2544 keeps for tests. The peers get those after it.
var agentAddress = netip.AddrFrom4([4]byte{198, 18, 0, 1})

// Direction says which way a message crossed a link.
type Direction int

// The directions, as the agent sees them.
const (
	Received Direction = iota
	Sent
)

// Writer writes a pcap file with one made-up TCP connection for each peer, whatever the real transport.
type Writer struct {
	file  *pcapgo.Writer
	links map[wire.Identity]*link
	last  netip.Addr
}

type link struct {
	address netip.Addr
	next    [2]uint32 // sequence numbers, by Direction
}

// NewWriter writes the file's header.
func NewWriter(file io.Writer) (*Writer, error) {
	w := &Writer{file: pcapgo.NewWriter(file), links: map[wire.Identity]*link{}, last: agentAddress}
	return w, w.file.WriteFileHeader(maxSnapLength, layers.LinkTypeRaw)
}

// Write adds a message that crossed the link to this peer.
func (w *Writer) Write(when time.Time, peer wire.Identity, way Direction, frame wire.Frame) error {
	l := w.links[peer]
	if l == nil {
		w.last = w.last.Next()
		l = &link{address: w.last, next: [2]uint32{1, 1}}
		w.links[peer] = l
	}
	ip := layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolTCP, SrcIP: l.address.AsSlice(), DstIP: agentAddress.AsSlice()}
	tcp := layers.TCP{SrcPort: peerPort, DstPort: agentPort, ACK: true, PSH: true, Window: 0xffff, Ack: l.next[Sent-way]}
	if way == Sent {
		ip.SrcIP, ip.DstIP, tcp.SrcPort, tcp.DstPort = ip.DstIP, ip.SrcIP, tcp.DstPort, tcp.SrcPort
	}
	if err := tcp.SetNetworkLayerForChecksum(&ip); err != nil {
		return err
	}
	packet, options := gopacket.NewSerializeBuffer(), gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	for segment := range slices.Chunk(frame, maxSegment) {
		tcp.Seq = l.next[way]
		l.next[way] += uint32(len(segment))
		if err := gopacket.SerializeLayers(packet, options, &ip, &tcp, gopacket.Payload(segment)); err != nil {
			return err
		}
		data := packet.Bytes()
		info := gopacket.CaptureInfo{Timestamp: when, CaptureLength: len(data), Length: len(data)}
		if err := w.file.WritePacket(info, data); err != nil {
			return err
		}
	}
	return nil
}
