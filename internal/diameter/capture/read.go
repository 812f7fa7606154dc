// Package capture reads Diameter messages from pcap and pcapng files, and writes them to pcap files.
package capture

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/ip4defrag"
	"github.com/gopacket/gopacket/ip6defrag"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/gopacket/gopacket/reassembly"

	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// MagicLength is how much of a file Recognize needs.
const MagicLength = 4

const (
	pcapngMagic = "\x0a\x0d\x0d\x0a"
	// maxSnapLength is that of tcpdump. It replaces the limit that a file states, since writers exceed their own.
	maxSnapLength = 256 << 10
)

// Recognize reports whether a file that begins with these bytes is a capture, or is gzip and so may hold one.
func Recognize(start []byte) bool {
	magics := []string{pcapngMagic, "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1", gzipMagic}
	return slices.ContainsFunc(magics, func(magic string) bool { return bytes.HasPrefix(start, []byte(magic)) })
}

// Message is a Diameter message in a capture.
type Message struct {
	// Number is that of the packet in which it ends, counted from 1 as Wireshark does.
	Number              int
	Source, Destination netip.AddrPort
	// Peer is the sender's identity, if an earlier capabilities exchange or watchdog on the connection gave it.
	Peer  wire.Identity
	Frame wire.Frame
}

// Contents is what a capture holds.
type Contents struct {
	Packets  int
	Messages []Message // by Number
	// Incomplete counts the messages of which a part was not captured.
	Incomplete int
	// Unread counts the packets that could not be looked into, by their kind, such as "link type 147".
	Unread map[string]int
	// Damage says why the file could not be read to its end, if so.
	Damage error
}

type reader struct {
	Contents
	source, destination netip.Addr // of the present packet
	fragments4          *ip4defrag.IPv4Defragmenter
	fragments6          *ip6defrag.IPv6Defragmenter
	tcp                 *reassembly.Assembler
	exporters           map[[2]netip.AddrPort]*sender // by source and destination
	lives               map[connectionKey]life
	associations        map[associationKey]*association
}

// Read finds the Diameter messages on any TCP or SCTP port.
func Read(file io.Reader) (Contents, error) {
	next, err := open(file)
	if err != nil {
		return Contents{}, fmt.Errorf("it is not a whole pcap or pcapng file: %w", err)
	}
	r := &reader{
		fragments4: ip4defrag.NewIPv4Defragmenter(), fragments6: ip6defrag.NewIPv6Defragmenter(),
		associations: map[associationKey]*association{}, lives: map[connectionKey]life{},
		exporters: map[[2]netip.AddrPort]*sender{}, Contents: Contents{Unread: map[string]int{}},
	}
	r.tcp = reassembly.NewAssembler(reassembly.NewStreamPool(r))
	r.tcp.MaxBufferedPagesPerConnection = maxEarlyPages
	for {
		data, link, err := next()
		if err != nil {
			if !errors.Is(err, io.EOF) {
				r.Damage = fmt.Errorf("it is cut short or damaged after frame %d: %w", r.Packets, err)
			}
			break
		}
		r.Packets++
		r.readLink(data, link)
	}
	r.tcp.FlushAll()
	for _, a := range r.associations {
		r.Incomplete += a.incomplete()
	}
	slices.SortStableFunc(r.Messages, func(a, b Message) int { return cmp.Compare(a.Number, b.Number) })
	return r.Contents, nil
}

// readPacket goes through any tunnels to the innermost transport.
func (r *reader) readPacket(packet gopacket.Packet) {
	var network gopacket.Flow
	var ipv6 *layers.IPv6
	for _, layer := range packet.Layers() {
		if ip, isIP := layer.(gopacket.NetworkLayer); isIP {
			network = ip.NetworkFlow()
			r.source, _ = netip.AddrFromSlice(network.Src().Raw())
			r.destination, _ = netip.AddrFromSlice(network.Dst().Raw())
		}
		switch layer := layer.(type) {
		case *layers.IPv4:
			if layer.Flags&layers.IPv4MoreFragments == 0 && layer.FragOffset == 0 {
				continue
			}
			if whole, _ := r.fragments4.DefragIPv4(layer); whole != nil {
				r.readTransport(network, gopacket.NewPacket(whole.Payload, whole.Protocol, gopacket.NoCopy).TransportLayer())
			}
			return
		case *layers.IPv6:
			ipv6 = layer
		case *layers.IPv6Fragment:
			if ipv6 == nil {
				return
			}
			if whole := r.fragments6.DefragIPv6(ipv6, layer); whole != nil {
				r.readTransport(network, gopacket.NewPacket(whole.Payload, whole.NextHeader, gopacket.NoCopy).TransportLayer())
			}
			return
		case *layers.TCP, *layers.SCTP:
			r.readTransport(network, layer)
			return
		}
	}
}

func (r *reader) readTransport(network gopacket.Flow, layer gopacket.Layer) {
	switch layer := layer.(type) {
	case *layers.TCP:
		r.readTCP(network, layer)
	case *layers.SCTP:
		r.readSCTP(layer)
	}
}

// sender is one direction of a connection.
type sender struct {
	source, destination netip.AddrPort
	peer                wire.Identity
}

func (r *reader) addMessage(from *sender, number int, frame wire.Frame) {
	if base.IsForLink(frame) {
		from.peer = codec.Reader(frame.AVPs()).Origin().Host
	}
	r.Messages = append(r.Messages, Message{number, from.source, from.destination, from.peer, bytes.Clone(frame)})
}

type packetSource func() ([]byte, layers.LinkType, error)

func open(file io.Reader) (packetSource, error) {
	buffered, err := uncompressed(bufio.NewReader(file))
	if err != nil {
		return nil, err
	}
	if start, _ := buffered.Peek(MagicLength); string(start) == pcapngMagic {
		ng, err := pcapgo.NewNgReader(buffered, pcapgo.NgReaderOptions{WantMixedLinkType: true})
		return func() ([]byte, layers.LinkType, error) {
			data, info, err := ng.ReadPacketData()
			if err != nil {
				return nil, 0, err
			}
			link, _ := info.AncillaryData[0].(layers.LinkType)
			return data, link, nil
		}, err
	}
	classic, err := pcapgo.NewReader(buffered)
	if err != nil {
		return nil, err
	}
	classic.SetSnaplen(maxSnapLength)
	return func() ([]byte, layers.LinkType, error) {
		data, _, err := classic.ReadPacketData()
		return data, classic.LinkType(), err
	}, nil
}

const gzipMagic = "\x1f\x8b"

func uncompressed(file *bufio.Reader) (*bufio.Reader, error) {
	if start, _ := file.Peek(len(gzipMagic)); string(start) != gzipMagic {
		return file, nil
	}
	inner, err := gzip.NewReader(file)
	if err != nil {
		return nil, err
	}
	return bufio.NewReader(inner), nil
}
