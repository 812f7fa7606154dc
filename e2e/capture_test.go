package e2e

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// capturesVariable names a folder of pcap and pcapng files with Diameter over TCP or SCTP.
const capturesVariable = "DIAMETER_CAPTURES"

func TestCapturedRequestsRelayIntact(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	folder := os.Getenv(capturesVariable)
	if folder == "" {
		t.Skipf("set %s to a folder of Diameter captures (*.pcap, *.pcapng) to replay them", capturesVariable)
	}
	paths, err := filepath.Glob(filepath.Join(folder, "*.pcap*"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no captures in %s: %v", folder, err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			requests := capturedRequests(t, path)
			// tshark is the check that the reassembly here lost none.
			flags := runTshark(t, "-r", path, "-Y", "diameter.applicationId != 0", "-T", "fields", "-e", "diameter.flags.request")
			if want := bytes.Count(flags, []byte("1")) + bytes.Count(flags, []byte("True")); len(requests) != want || want == 0 {
				t.Fatalf("found %d requests, and tshark %d", len(requests), want)
			}
			replayCaptured(t, requests)
			t.Logf("%d requests", len(requests))
		})
	}
}

func replayCaptured(t *testing.T, requests []*raw.Message) {
	listener := raw.Listen(t, raw.Node{Host: "next.hop.example", Applications: []uint32{raw.Relay}})
	agent := harness.Start(t, fmt.Sprintf(`
peers:
  - {identity: next.hop.example, connect: "%s"}
  - {identity: last.hop.example}
routes:
  - {name: everything, to: next.hop.example}
`, listener.URL()), nil)
	server := listener.Accept()
	client := raw.Dial(t, agent.Address, raw.Node{Host: "last.hop.example", Applications: []uint32{raw.Relay}})
	routeRecord := raw.AVPs{raw.Text(raw.RouteRecord, client.Host)}.Encode()

	for _, request := range requests {
		sent := slices.Clone(request.Wire)
		if !request.Is(raw.FlagP) {
			client.Write(sent)
			if answer := client.AnswerTo(request); answer.Result() != 3002 {
				t.Fatalf("without the P flag, want 3002, got %v", answer)
			}
			server.ExpectNothing()
			sent[4] |= raw.FlagP
		}
		client.Write(sent)
		relayed := server.NextRequest()
		want := slices.Concat(sent, routeRecord)
		binary.BigEndian.PutUint32(want, 1<<24|uint32(len(want)))
		binary.BigEndian.PutUint32(want[12:], relayed.HopByHop)
		if !bytes.Equal(relayed.Wire, want) {
			t.Fatalf("the request changed:\n got %x\nwant %x", relayed.Wire, want)
		}
		reply := server.Reply(relayed, raw.Success)
		if answer := client.AnswerTo(request); !bytes.Equal(answer.Wire[16:], reply.Encode()[16:]) {
			t.Fatalf("the answer changed:\n got %v\nwant %v", answer, reply)
		}
	}
}

// capturedRequests returns the requests of every application but the base protocol.
func capturedRequests(t *testing.T, path string) (requests []*raw.Message) {
	var flows capturedFlows
	for packet := range capturedPackets(t, path).Packets() {
		flows.add(packet)
	}
	for _, flow := range flows {
		for stream := bytes.NewReader(flow.bytes()); stream.Len() > 0; {
			message, err := raw.Read(stream)
			if errors.Is(err, io.ErrUnexpectedEOF) {
				break // the capture ended inside a message
			} else if err != nil {
				t.Fatalf("%s: %v", flow.name, err)
			}
			if message.Is(raw.FlagR) && message.Application != 0 {
				requests = append(requests, message)
			}
		}
	}
	return requests
}

func capturedPackets(t *testing.T, path string) *gopacket.PacketSource {
	data := harness.ReadFile(t, path)
	if reader, err := pcapgo.NewReader(bytes.NewReader(data)); err == nil {
		return gopacket.NewPacketSource(reader, reader.LinkType())
	}
	reader, err := pcapgo.NewNgReader(bytes.NewReader(data), pcapgo.DefaultNgReaderOptions)
	if err != nil {
		t.Fatal(err)
	}
	return gopacket.NewPacketSource(reader, reader.LinkType())
}

// capturedFlow is one direction of a connection. Its pieces are keyed by TCP sequence number or
// SCTP TSN, which drops retransmissions and puts the rest in order.
type capturedFlow struct {
	name   string
	first  uint32
	pieces map[int32][]byte
}

func (f *capturedFlow) bytes() (stream []byte) {
	for _, position := range slices.Sorted(maps.Keys(f.pieces)) {
		stream = append(stream, f.pieces[position]...)
	}
	return stream
}

type capturedFlows []*capturedFlow

func (flows *capturedFlows) add(packet gopacket.Packet) {
	const (
		diameterPort    = 3868
		chunkHeader     = 4
		dataChunkHeader = 16
	)
	switch segment := packet.TransportLayer().(type) {
	case *layers.TCP:
		if (segment.SrcPort == diameterPort || segment.DstPort == diameterPort) && len(segment.Payload) > 0 {
			flows.put(packet, segment.Seq, segment.Payload)
		}
	case *layers.SCTP:
		if segment.SrcPort != diameterPort && segment.DstPort != diameterPort {
			return
		}
		// gopacket stops at a packet's first DATA chunk, and more may be bundled after it.
		for chunks := segment.Payload; len(chunks) >= chunkHeader; {
			length := min(max(int(binary.BigEndian.Uint16(chunks[2:])), chunkHeader), len(chunks))
			if layers.SCTPChunkType(chunks[0]) == layers.SCTPChunkTypeData && length > dataChunkHeader {
				flows.put(packet, binary.BigEndian.Uint32(chunks[chunkHeader:]), chunks[dataChunkHeader:length])
			}
			chunks = chunks[min((length+3)&^3, len(chunks)):]
		}
	}
}

func (flows *capturedFlows) put(packet gopacket.Packet, position uint32, piece []byte) {
	name := fmt.Sprint(packet.NetworkLayer().NetworkFlow(), " ", packet.TransportLayer().TransportFlow())
	i := slices.IndexFunc(*flows, func(f *capturedFlow) bool { return f.name == name })
	if i < 0 {
		i, *flows = len(*flows), append(*flows, &capturedFlow{name, position, map[int32][]byte{}})
	}
	flow := (*flows)[i]
	flow.pieces[int32(position-flow.first)] = piece
}
