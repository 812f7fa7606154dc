package request

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/wire"
)

// dump writes each 16 bytes by a format that takes their offset, their hex and their text.
func dump(format string, data []byte) string {
	var text strings.Builder
	for at := 0; at < len(data); at += 16 {
		line := data[at:min(at+16, len(data))]
		printable := bytes.Map(func(c rune) rune { return map[bool]rune{true: c, false: '.'}[c >= ' ' && c <= '~'] }, line)
		fmt.Fprintf(&text, format, at, fmt.Sprintf("% x", line), printable)
	}
	return text.String()
}

func sample() wire.Frame {
	frame := wire.Begin(nil, wire.Header{Flags: wire.FlagRequest, Command: wire.UserData, Application: wire.AppE2})
	return wire.AppendAVP(frame, wire.UserName, wire.Mandatory, "ab cd ef 01 23 45 67 89 ab cd ef 01 23 4").Seal()
}

// headers are those of Ethernet, IPv4 and TCP.
var headers, _ = hex.DecodeString("0000000000000000000000000800" + "4500006c0001400040060000" + "7f0000017f000001" +
	"c0000f1c000000010000000150180200" + "00000000")

func TestAMessageIsReadInEveryFormThatWiresharkCopies(t *testing.T) {
	for what, data := range map[string][]byte{"message": sample(), "packet": slices.Concat(headers, sample())} {
		spaced := fmt.Sprintf("% x", data)
		for form, text := range map[string]string{
			"bytes":          string(data),
			"hex stream":     hex.EncodeToString(data),
			"spaced":         spaced,
			"hex dump":       dump("%04x   %s%.0s\n", data),
			"with text":      dump("%04x   %-47s   %s\r\n", data),
			"tshark -x":      dump("%04x  %-47s   %s\n", data),
			"tcpdump":        dump("\t0x%04x:  %-47s  %s\n", data),
			"hexdump -C":     hex.Dump(data) + fmt.Sprintf("%08x\n", len(data)),
			"escaped string": `"\x` + strings.ReplaceAll(spaced, " ", `\x`) + `" \` + "\n",
			"C array":        "/* Frame */\nchar pkt1[68] = {\n0x" + strings.ReplaceAll(spaced, " ", ", 0x") + " /* .{#. */\n};\n",
			"base64":         base64.StdEncoding.EncodeToString(data) + "\n",
		} {
			if got, err := frameOf([]byte(text)); err != nil || !bytes.Equal(got, sample()) {
				t.Errorf("a %s as %s: %x, %v", what, form, got, err)
			}
		}
	}
}

func TestBadTextIsRefusedWithItsCause(t *testing.T) {
	lines := strings.SplitAfter(dump("%04x   %s%.0s\n", sample()), "\n")
	for text, want := range map[string]string{
		lines[0] + lines[2]:                                            `line 2: it begins with "0020": expected the offset 0010`,
		lines[0] + "0010   0g":                                         `line 2: "0g" is not hex`,
		lines[0] + lines[1]:                                            "it holds 32 bytes, but its header says 68",
		hex.EncodeToString(sample()) + "0g":                            "is not hex",
		hex.EncodeToString(slices.Concat(headers, sample()[:40])):      "a packet that holds the whole of one",
		hex.EncodeToString(slices.Concat(headers, sample(), sample())): "a packet with 2 messages",
	} {
		if _, err := frameOf([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestThePeerIsTheSenderUnlessAnotherIsNamed(t *testing.T) {
	for originHost, want := range map[string]wire.Origin{
		"":               {Host: "gmlc.lcs.example", Realm: "lcs.example"},
		"af.ims.example": {Host: "af.ims.example", Realm: "ims.example"},
	} {
		got, err := FromValues("udr", map[string]string{"user": "alice", "origin-host": originHost}, "gmlc.lcs.example")
		if err != nil || got.Origin != want {
			t.Errorf("got %+v, %v, want %v", got, err, want)
		}
	}
}
