package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/secant-dra/secant/wire"
)

func message(command wire.Command, id, padding int) wire.Frame {
	frame := wire.Begin(nil, wire.Header{Flags: wire.FlagRequest, Command: command, HopByHop: wire.HopByHop(id)})
	frame = wire.AppendAVP(frame, wire.OriginHost, wire.Mandatory, fmt.Sprintf("host%d.example", id))
	return wire.AppendAVP(frame, wire.UserName, wire.Mandatory, strings.Repeat("x", padding)).Seal()
}

func packet(t testing.TB, protocol layers.IPProtocol, transport gopacket.SerializableLayer, payload []byte) []byte {
	buffer := gopacket.NewSerializeBuffer()
	ip := &layers.IPv6{Version: 6, NextHeader: protocol, SrcIP: net.ParseIP("2001:db8::1"), DstIP: net.ParseIP("2001:db8::2")}
	err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, ip, transport, gopacket.Payload(payload))
	if err != nil {
		t.Fatal(err)
	}
	return buffer.Bytes()
}

func pcapng(t testing.TB, packets ...[]byte) []byte {
	return pcapngOf(t, layers.LinkTypeRaw, packets...)
}

func pcapngOf(t testing.TB, link layers.LinkType, packets ...[]byte) []byte {
	var file bytes.Buffer
	w, err := pcapgo.NewNgWriter(&file, link)
	for _, data := range packets {
		if err == nil {
			err = w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(data), Length: len(data)}, data)
		}
	}
	if err != nil || w.Flush() != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

// want checks each message as HOP-BY-HOP@FRAME.
func want(t *testing.T, file []byte, messages string, incomplete int) Contents {
	t.Helper()
	contents, err := Read(bytes.NewReader(file))
	var got []string
	for _, m := range contents.Messages {
		got = append(got, fmt.Sprintf("%d@%d", m.Frame.HopByHop(), m.Number))
		if fault := m.Frame.Check(); fault != nil {
			t.Error(fault)
		}
	}
	if err != nil || !Recognize(file) || strings.Join(got, " ") != messages || contents.Incomplete != incomplete {
		t.Fatalf("got %v and %d incomplete (%v), want %s and %d", got, contents.Incomplete, err, messages, incomplete)
	}
	return contents
}

func TestTCPIsReassembled(t *testing.T) {
	const size = 152
	stream := slices.Concat(message(wire.CapabilitiesExchange, 1, 100), message(wire.UserData, 2, 100),
		message(wire.UserData, 3, 100))
	part := func(from, to int) []byte {
		return packet(t, layers.IPProtocolTCP, &layers.TCP{SrcPort: 40000, DstPort: 4000, Seq: uint32(1000 + from)}, stream[from:to])
	}
	for name, row := range map[string]struct {
		packets    [][]byte
		messages   string
		incomplete int
	}{
		"bundled":         {[][]byte{part(0, 3*size)}, "1@1 2@1 3@1", 0},
		"split":           {[][]byte{part(0, 3), part(3, 200), part(200, 3*size)}, "1@2 2@3 3@3", 0},
		"retransmitted":   {[][]byte{part(0, 200), part(0, 200), part(100, 3*size)}, "1@1 2@3 3@3", 0},
		"out of order":    {[][]byte{part(0, size), part(2*size, 3*size), part(size, 2*size)}, "1@1 3@2 2@3", 0},
		"begun midway":    {[][]byte{part(10, 3*size)}, "2@1 3@1", 0},
		"a segment lost":  {[][]byte{part(0, 200), part(250, 3*size)}, "1@1 3@2", 1},
		"ended too early": {[][]byte{part(0, 400)}, "1@1 2@1", 1},
	} {
		t.Run(name, func(t *testing.T) { want(t, pcapng(t, row.packets...), row.messages, row.incomplete) })
	}
	last := want(t, pcapng(t, part(0, 3*size)), "1@1 2@1 3@1", 0).Messages[2]
	if last.Peer != "host1.example" || last.Source.String() != "[2001:db8::1]:40000" {
		t.Errorf("the sender is %s at %s, want that of the CER", last.Peer, last.Source)
	}
}

func TestIPv6FragmentsAreReassembled(t *testing.T) {
	const ipHeader, cut = 40, 64
	segment := packet(t, layers.IPProtocolTCP, &layers.TCP{SrcPort: 40000, DstPort: 3868}, message(wire.UserData, 7, 100))[ipHeader:]
	first := &layers.IPv6Fragment{NextHeader: layers.IPProtocolTCP, Identification: 1, MoreFragments: true}
	last := &layers.IPv6Fragment{NextHeader: layers.IPProtocolTCP, Identification: 1, FragmentOffset: cut / 8}
	want(t, pcapng(t, packet(t, layers.IPProtocolIPv6Fragment, last, segment[cut:]),
		packet(t, layers.IPProtocolIPv6Fragment, first, segment[:cut])), "7@2", 0)
}

func TestSCTPIsReassembled(t *testing.T) {
	chunk := func(tsn uint32, flags byte, data []byte) []byte {
		head := binary.BigEndian.AppendUint16([]byte{0, flags}, uint16(dataHeader+len(data)))
		head = append(binary.BigEndian.AppendUint32(head, tsn), make([]byte, 8)...)
		return slices.Concat(head, data, make([]byte, -len(data)&3))
	}
	bundle := func(chunks ...[]byte) []byte {
		return packet(t, layers.IPProtocolSCTP, &layers.SCTP{SrcPort: 1, DstPort: 2}, slices.Concat(chunks...))
	}
	unknown, whole, long := []byte{0xc0, 0, 0, 4}, byte(firstFragment|lastFragment), message(wire.UserData, 2, 100)
	first := chunk(1<<32-2, whole, message(wire.UserData, 1, 1))
	want(t, pcapng(t,
		bundle(unknown, first, chunk(1<<32-1, firstFragment, long[:51])),
		bundle(chunk(1, lastFragment, long[90:]), first),
		bundle(chunk(0, 0, long[51:90]), chunk(2, whole, append([]byte{1, 0, 0, 24, 0xff}, make([]byte, 19)...))),
		bundle(chunk(3, firstFragment, long[:60])),
	), "1@1 2@3", 1)
}

func written(t testing.TB) []byte {
	var file bytes.Buffer
	w, err := NewWriter(&file)
	for id, padding := range []int{1, 70_000, 1} {
		if err == nil {
			err = w.Write(time.Unix(1, 0), "af.example", Direction(id%2), message(wire.UserData, id, padding))
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func TestWhatIsWrittenReadsBack(t *testing.T) {
	file := written(t)
	want(t, file, "0@1 1@4 2@5", 0)
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	if _, err := w.Write(file); err != nil || w.Close() != nil {
		t.Fatal(err)
	}
	want(t, packed.Bytes(), "0@1 1@4 2@5", 0)
	if cut := want(t, file[:len(file)-9], "0@1 1@4", 0); cut.Damage == nil {
		t.Error("nothing says that the file is cut short")
	}
}

func FuzzRead(f *testing.F) {
	f.Add(written(f)[:400])
	f.Add(pcapng(f, packet(f, layers.IPProtocolTCP, &layers.TCP{}, message(wire.UserData, 1, 1))))
	f.Fuzz(func(t *testing.T, file []byte) {
		contents, _ := Read(bytes.NewReader(file))
		for _, m := range contents.Messages {
			if m.Frame.Length() != len(m.Frame) || m.Number < 1 || m.Number > contents.Packets {
				t.Errorf("%+v", m)
			}
		}
	})
}

func TestAConnectionMayReuseThePortsOfAnother(t *testing.T) {
	segment := func(tcp layers.TCP, payload []byte) []byte {
		tcp.SrcPort, tcp.DstPort = 40000, 3868
		return packet(t, layers.IPProtocolTCP, &tcp, payload)
	}
	syn := func(at uint32) []byte { return segment(layers.TCP{SYN: true, Seq: at - 1}, nil) }
	data := func(at uint32, id int) []byte {
		return segment(layers.TCP{ACK: true, Seq: at}, message(wire.UserData, id, 100))
	}
	reset := segment(layers.TCP{RST: true, Seq: 9152}, nil)
	want(t, pcapng(t, syn(9000), data(9000, 1), reset, syn(1000), data(1000, 2)), "1@2 2@5", 0)
	want(t, pcapng(t, syn(9000), data(9000, 1), reset, data(1000, 2)), "1@2 2@4", 0)
	want(t, pcapng(t, syn(9000), data(9000, 1), syn(1000), data(1000, 2)), "1@2 2@4", 0)
	want(t, pcapng(t, syn(9000), data(9000, 1), syn(9000), data(9000, 1)), "1@2", 0)
}

func TestEachLinkTypeIsReadOrNamed(t *testing.T) {
	request := message(wire.UserData, 1, 100)
	ip := packet(t, layers.IPProtocolTCP, &layers.TCP{SrcPort: 40000, DstPort: 3868}, request)
	ipv4 := slices.Concat([]byte{0x45, 0, 0, byte(len(ip) - 20), 0, 0, 0, 0, 64, 6, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2}, ip[40:])
	size := byte(4 + len(ip))
	for _, c := range []struct {
		link   layers.LinkType
		data   []byte
		unread string
	}{
		{228, ipv4, ""},
		{229, ip, ""},
		{239, slices.Concat([]byte{10, 0, 0, 0, 5, 0, 10, 0, 0, 0, 0, 0, size, 0, 9, 0}, ip), ""},
		{239, slices.Concat([]byte{10, 0, 0, 0, 0, 5, 0, 10, 0, 0, 0, 0, 0, size, 0, 9}, ip), ""},
		{252, slices.Concat([]byte("\x00\x0c\x00\x08diameter\x00\x00\x00\x00"), request), ""},
		{252, slices.Concat([]byte("\x00\x0c\x00\x04ip\x00\x00\x00\x00\x00\x00"), ip), ""},
		{252, []byte("\x00\x0c\x00\x04sip\x00\x00\x00\x00\x00INVITE"), `exported "sip" PDUs`},
		{147, ip, "link type 147"},
		{9999, ip, "link type 9999"},
	} {
		if c.unread == "" {
			want(t, pcapngOf(t, c.link, c.data), "1@1", 0)
		} else if got := want(t, pcapngOf(t, c.link, c.data), "", 0).Unread; got[c.unread] != 1 {
			t.Errorf("got %v, want %s", got, c.unread)
		}
		for size := range c.data {
			if contents, _ := Read(bytes.NewReader(pcapngOf(t, c.link, c.data[:size]))); len(contents.Messages) > 0 {
				t.Errorf("link type %d: %d bytes gave a message", c.link, size)
			}
		}
	}
}

func TestInterleavedSCTPMessagesAreReassembled(t *testing.T) {
	chunk := func(tsn uint32, stream uint16, flags byte, ppidOrNumber uint32, data []byte) []byte {
		head := binary.BigEndian.AppendUint16([]byte{iDataType, flags}, uint16(iDataHeader+len(data)))
		head = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(head, tsn), stream)
		head = binary.BigEndian.AppendUint32(append(head, make([]byte, 6)...), ppidOrNumber)
		return packet(t, layers.IPProtocolSCTP, &layers.SCTP{SrcPort: 1, DstPort: 2}, slices.Concat(head, data))
	}
	one, two := message(wire.UserData, 1, 100), message(wire.UserData, 2, 100)
	want(t, pcapng(t,
		chunk(1, 1, firstFragment, ppidDiameter, one[:52]), chunk(2, 2, firstFragment, ppidDiameter, two[:52]),
		chunk(5, 1, lastFragment, 2, one[100:]), chunk(3, 2, lastFragment, 1, two[52:]), chunk(4, 1, 0, 1, one[52:100]),
		chunk(6, 3, firstFragment, ppidDiameter, one[:52]),
	), "2@4 1@5", 1)
}
