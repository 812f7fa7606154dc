package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

func runTshark(t *testing.T, arguments ...string) []byte {
	t.Helper()
	command := exec.Command(testkit.Require(t, "tshark", "apt-get install tshark"), append([]string{"-n"}, arguments...)...)
	var complaints bytes.Buffer
	command.Stderr = &complaints
	output, err := command.Output()
	if err != nil {
		t.Fatalf("tshark: %v\n%s", err, &complaints)
	}
	return output
}

// tsharkFields maps a field's name to a regular expression for its values in one packet, joined by commas.
// A name without a dot is a Diameter AVP's.
type tsharkFields map[string]string

// dissection collects packets, and what tshark should find in each.
type dissection struct {
	t       *testing.T
	packets []dissected
	sent    uint32
}

type dissected struct {
	name      string
	data      []byte
	want      tsharkFields
	malformed bool
}

func (d *dissection) add(
	name string, want tsharkFields, protocol layers.IPProtocol, segment gopacket.SerializableLayer, payload []byte,
) {
	loopback := net.IPv4(127, 0, 0, 1)
	buffer := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true},
		&layers.IPv4{Version: 4, TTL: 64, Protocol: protocol, SrcIP: loopback, DstIP: loopback}, segment, gopacket.Payload(payload))
	if err != nil {
		d.t.Fatal(err)
	}
	d.packets = append(d.packets, dissected{name: name, data: buffer.Bytes(), want: want})
}

// message adds a message as it was received.
func (d *dissection) message(name string, message *raw.Message, want tsharkFields) {
	want["diameter.cmd.code"] = strconv.Itoa(int(message.Command))
	segment := &layers.TCP{SrcPort: 3868, DstPort: 40000, Seq: d.sent, ACK: true, Window: 65535}
	d.add(name, want, layers.IPProtocolTCP, segment, message.Wire)
	d.sent += uint32(len(message.Wire))
}

// dhcpOption adds a DHCP message with this option, the only place where tshark decodes a location.
func (d *dissection) dhcpOption(name string, code byte, value []byte, want tsharkFields) {
	bootp := append([]byte{2, 1, 6}, make([]byte, 233)...)
	options := []byte{99, 130, 83, 99, 53, 1, 5, code, byte(len(value))}
	d.add(name, want, layers.IPProtocolUDP, &layers.UDP{SrcPort: 67, DstPort: 68}, slices.Concat(bootp, options, value, []byte{255}))
}

func (d *dissection) writePcap() string {
	var file bytes.Buffer
	writer := pcapgo.NewWriter(&file)
	err := writer.WriteFileHeader(65535, layers.LinkTypeRaw)
	for i, packet := range d.packets {
		info := gopacket.CaptureInfo{Timestamp: time.Unix(int64(i), 0), CaptureLength: len(packet.data), Length: len(packet.data)}
		err = errors.Join(err, writer.WritePacket(info, packet.data))
	}
	path := filepath.Join(d.t.TempDir(), "sent.pcap")
	if err := errors.Join(err, os.WriteFile(path, file.Bytes(), 0o600)); err != nil {
		d.t.Fatal(err)
	}
	return path
}

func tsharkFieldName(name string) string {
	if strings.Contains(name, ".") {
		return name
	}
	return "diameter." + name
}

// check has tshark decode the packets, and compares.
func (d *dissection) check() {
	t := d.t
	t.Helper()
	// A Result-Code of one byte shows that a malformed packet would be noticed.
	broken := raw.Node{Host: "broken.example"}.Base(raw.DWR, raw.Bytes(raw.ResultCode, 1))
	broken.Wire = broken.Encode()
	d.message("the broken control", broken, tsharkFields{})
	d.packets[len(d.packets)-1].malformed = true

	fields := []string{"_ws.malformed", "_ws.expert.group", "_ws.expert.message"}
	for _, packet := range d.packets {
		for name := range packet.want {
			fields = append(fields, tsharkFieldName(name))
		}
	}
	slices.Sort(fields)
	arguments := []string{"-r", d.writePcap(), "-T", "json"}
	for _, field := range slices.Compact(fields) {
		arguments = append(arguments, "-e", field)
	}
	var decoded []struct {
		Source struct{ Layers map[string][]string } `json:"_source"`
	}
	if err := json.Unmarshal(runTshark(t, arguments...), &decoded); err != nil || len(decoded) != len(d.packets) {
		t.Fatalf("tshark decoded %d of %d packets: %v", len(decoded), len(d.packets), err)
	}

	const malformedGroup = "117440512"
	for i, packet := range d.packets {
		got := decoded[i].Source.Layers
		malformed := got["_ws.malformed"] != nil || slices.Contains(got["_ws.expert.group"], malformedGroup)
		if malformed != packet.malformed {
			t.Errorf("%s: malformed is %t; tshark says %q", packet.name, malformed, got["_ws.expert.message"])
		}
		for name, want := range packet.want {
			if values := strings.Join(got[tsharkFieldName(name)], ","); !regexp.MustCompile("^(?:" + want + ")$").MatchString(values) {
				t.Errorf("%s: %s is %q, want %q", packet.name, name, values, want)
			}
		}
	}
}
