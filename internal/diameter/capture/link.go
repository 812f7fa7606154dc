package capture

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// The link types that gopacket lacks.
const (
	linkNFLOG    layers.LinkType = 239
	linkUpperPDU layers.LinkType = 252 // what Wireshark's "Export PDUs" writes
)

// readLink reads one packet from its link layer on.
func (r *reader) readLink(data []byte, link layers.LinkType) {
	switch {
	case link == linkUpperPDU:
		r.readExported(data)
	case link == linkNFLOG:
		r.readPacket(gopacket.NewPacket(loggedPacket(data), layers.LinkTypeRaw, gopacket.NoCopy))
	case link == layers.LinkTypeIPv4, link == layers.LinkTypeIPv6:
		r.readPacket(gopacket.NewPacket(data, layers.LinkTypeRaw, gopacket.NoCopy))
	case int(link) < len(layers.LinkTypeMetadata) && layers.LinkTypeMetadata[link].DecodeWith != nil:
		r.readPacket(gopacket.NewPacket(data, link, gopacket.NoCopy))
	default:
		r.Unread[fmt.Sprintf("link type %d", link)]++
	}
}

// loggedPacket returns the IP packet among NFLOG's attributes, or nil. Their byte order is that of the capturing host,
// and shows in the first one's type, which is below 256.
func loggedPacket(data []byte) []byte {
	const header, payload = 4, 9
	if len(data) < 2*header {
		return nil
	}
	data = data[header:]
	var order binary.ByteOrder = binary.LittleEndian
	if data[2] == 0 {
		order = binary.BigEndian
	}
	for len(data) >= header {
		length := max(int(order.Uint16(data)), header)
		if order.Uint16(data[2:]) == payload {
			return data[header:min(length, len(data))]
		}
		data = data[min((length+3)&^3, len(data)):]
	}
	return nil
}

// The tags that come before an exported PDU.
const (
	tagEnd             = 0
	tagProtocol        = 12
	tagIPv4Source      = 20
	tagIPv4Destination = 21
	tagIPv6Source      = 22
	tagIPv6Destination = 23
	tagSourcePort      = 25
	tagDestinationPort = 26
)

func (r *reader) readExported(data []byte) {
	const header = 4
	tags := map[uint16][]byte{}
	for tag := uint16(tagProtocol); tag != tagEnd && len(data) >= header; {
		end := min(header+int(binary.BigEndian.Uint16(data[2:])), len(data))
		tag = binary.BigEndian.Uint16(data)
		tags[tag], data = data[header:end], data[end:]
	}
	endpoint := func(ipv4, ipv6, port uint16) netip.AddrPort {
		address, isIPv4 := netip.AddrFromSlice(tags[ipv4])
		if !isIPv4 {
			address, _ = netip.AddrFromSlice(tags[ipv6])
		}
		if len(tags[port]) != 4 {
			return netip.AddrPortFrom(address, 0)
		}
		return netip.AddrPortFrom(address, binary.BigEndian.Uint16(tags[port][2:]))
	}
	switch protocol := string(bytes.TrimRight(tags[tagProtocol], "\x00")); protocol {
	case "ip", "ipv6":
		r.readLink(data, layers.LinkTypeRaw)
	case "eth", "eth_withoutfcs", "eth_withfcs", "eth_maybefcs":
		r.readLink(data, layers.LinkTypeEthernet)
	default:
		found := Find(data)
		if len(found) == 0 {
			r.Unread[fmt.Sprintf("exported %.32q PDUs", protocol)]++
		}
		path := [2]netip.AddrPort{
			endpoint(tagIPv4Source, tagIPv6Source, tagSourcePort), endpoint(tagIPv4Destination, tagIPv6Destination, tagDestinationPort),
		}
		// Without addresses, nothing tells that two messages came on one connection.
		if r.exporters[path] == nil || !path[0].IsValid() {
			r.exporters[path] = &sender{source: path[0], destination: path[1]}
		}
		for _, frame := range found {
			r.addMessage(r.exporters[path], r.Packets, frame)
		}
	}
}
