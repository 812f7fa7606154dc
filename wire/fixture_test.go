package wire_test

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/wire"
)

// The parts of a request, written out by hand from RFC 6733 sections 3 and 4.1.
const (
	udrHeader   = "01000000 c0000132 0100000f 11111111 22222222 "
	session     = "00000107 4000000b 733b3100 "          // s;1
	originHost  = "00000108 4000000c 61662e78 "          // af.x
	originRealm = "00000128 40000009 78000000 "          // x
	toHost      = "00000125 4000000d 6472612e 79000000 " // dra.y
	toRealm     = "0000011b 40000009 79000000 "          // y
	origin      = originHost + originRealm
)

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return data
}

// frame fills in the length of a message in hex, followed by any further AVPs.
func frame(text string, avps ...[]byte) wire.Frame {
	data := slices.Concat(unhex(text), slices.Concat(avps...))
	data[1], data[2], data[3] = byte(len(data)>>16), byte(len(data)>>8), byte(len(data))
	return data
}

func avp(id wire.AVPID, data string) []byte {
	return wire.AppendAVP([]byte(nil), id, wire.Mandatory, data)
}

func group(id wire.AVPID, members ...[]byte) []byte {
	return avp(id, string(slices.Concat(members...)))
}

func scan(t *testing.T, message wire.Frame) *wire.Request {
	t.Helper()
	request := new(wire.Request)
	if fault := request.Scan(message); fault != nil {
		t.Fatal(fault)
	}
	return request
}

func resultOf(fault *wire.Error) wire.Result {
	if fault == nil {
		return 0
	}
	return fault.Result
}

func sameBytes(t *testing.T, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Errorf("\n got %x\nwant %x", got, want)
	}
}

// dirty is storage that held another message.
func dirty() []byte { return bytes.Repeat([]byte{0xff}, 1024) }
