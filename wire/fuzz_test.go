package wire_test

import (
	"bytes"
	"encoding"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/secant-dra/secant/internal/diameter"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// framed makes a whole frame of any bytes, so that few inputs are lost to a wrong length.
func framed(data []byte) wire.Frame {
	return wire.Frame(slices.Concat(data, make([]byte, max(wire.HeaderLength-len(data), -len(data)&3)))).Seal()
}

func mustBeWellFormed(t *testing.T, message wire.Frame) {
	t.Helper()
	whole, _ := wire.Split(message, wire.MaxLength)
	if len(whole) != len(message) || message.Check() != nil {
		t.Fatalf("malformed: %x", message)
	}
}

func mustBeRefusable(t *testing.T, request *wire.Request, fault *wire.Error) {
	t.Helper()
	answer := request.Refuse(dirty(), success.Origin, fault)
	mustBeWellFormed(t, answer)
	if answer.IsRequest() || answer.EndToEnd() != request.Frame.EndToEnd() || fault.Message == "" ||
		answer.Result() != fault.Result.For(answer.Application()) || answer.AVPs().Find(wire.FailedAVP).Group().Check() != nil {
		t.Fatalf("%v is answered with %x", fault, answer)
	}
}

func FuzzSplitDoesNotDependOnWhereAReadEnds(f *testing.F) {
	f.Add([]byte(slices.Concat(frame(udrHeader+session+origin), frame(udrHeader))), uint16(30), uint16(100))
	f.Fuzz(func(t *testing.T, stream []byte, cut, limit uint16) {
		whole, fault := wire.Split(stream, int(limit))
		early, earlyFault := wire.Split(stream[:min(int(cut), len(stream))], int(limit))
		if early != nil && !bytes.Equal(early, whole) || earlyFault != nil && resultOf(earlyFault) != resultOf(fault) {
			t.Fatalf("a part gives %x, %v; the whole gives %x, %v", early, earlyFault, whole, fault)
		}
		if whole == nil {
			return
		}
		header, err := diam.DecodeHeader(stream)
		if err != nil || int(header.MessageLength) != len(whole) || len(whole) > int(limit) || whole.Header() != (wire.Header{
			Flags: wire.Flags(header.CommandFlags), Command: wire.Command(header.CommandCode),
			Application: wire.Application(header.ApplicationID),
			HopByHop:    wire.HopByHop(header.HopByHopID), EndToEnd: wire.EndToEnd(header.EndToEndID),
		}) {
			t.Fatalf("got %x; go-diameter reads %v, %v", whole, header, err)
		}
	})
}

func FuzzARequestIsForwardedIntactOrRefused(f *testing.F) {
	for _, seed := range seedMessages() {
		f.Add([]byte(seed))
	}
	f.Add([]byte(frame(udrHeader+origin+toRealm+toHost, group(wire.ProxyInfo, avp(280, "p.x")), avp(wire.RouteRecord, "r.x"),
		group(wire.SubscriptionID, avp(450, "\x00\x00\x00\x02"), avp(444, "sip:+1-555@x;y")), avp(wire.PublicIdentity, "tel:1"))))
	f.Fuzz(func(t *testing.T, data []byte) {
		var request wire.Request
		fault := request.Scan(framed(data))
		if fault == nil {
			fault = diameter.CheckForward(&request)
		}
		if fault != nil {
			mustBeRefusable(t, &request, fault)
			return
		}
		if key, fault := request.AddressKey(); fault != nil {
			mustBeRefusable(t, &request, fault)
		} else if key.Prefix != key.Prefix.Masked() {
			t.Fatalf("the key %v has bits past its length", key.Prefix)
		}
		if _, fault := request.UserKeys(nil); fault != nil {
			mustBeRefusable(t, &request, fault)
		}

		var next wire.Request
		out := diameter.Forward(&request, dirty(), diameter.Destination{Host: "c.z", Realm: "z"}, "from.x")
		mustBeWellFormed(t, out)
		if fault := next.Scan(out); fault != nil || string(next.DestinationHost()) != "c.z" ||
			string(next.DestinationRealm()) != "z" || !next.Visited("FROM.x") {
			t.Fatalf("forwarded as %x: %v", out, fault)
		}
		others := func(message wire.Frame) []wire.AVP {
			return slices.DeleteFunc(slices.Collect(message.AVPs().All()), func(a wire.AVP) bool {
				return a.ID() == wire.DestinationHost || a.ID() == wire.DestinationRealm
			})
		}
		want := append(others(request.Frame), wire.NewAVP(wire.RouteRecord, wire.Mandatory, "from.x"))
		if !slices.EqualFunc(others(out), want, func(a, b wire.AVP) bool { return bytes.Equal(a, b) }) {
			t.Fatalf("forwarding changed other AVPs: %x", out)
		}
	})
}

func FuzzAVPsAgreeWithGoDiameter(f *testing.F) {
	for _, seed := range seedMessages() {
		f.Add([]byte(seed))
	}
	knowsNothing, err := dict.NewParser()
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		message := framed(data)
		if message.Check() != nil {
			return
		}
		for ours := range message.AVPs().All() {
			theirs, err := diam.DecodeAVP(ours, 0, knowsNothing)
			if err != nil || wire.NewAVPID(theirs.Code, wire.Vendor(theirs.VendorID)) != ours.ID() ||
				!bytes.Equal(theirs.Data.Serialize(), ours.Data()) {
				t.Fatalf("go-diameter reads %x as %v, %v", ours, theirs, err)
			}
		}
	})
}

func FuzzKeysComeBack(f *testing.F) {
	for _, seed := range []string{
		"192.0.2.1", "\x00\x01\xc0\x00\x02\x01", "\x00\x20\x20\x01\x0d\xb8", "\x91\x55\xf5", "001010000000001@x",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if len(data) != 4 && len(data) != 6 {
			want, _ := netip.ParseAddr(string(data))
			if got, ok := wire.ParseFramedIP(data); ok != want.Is4() || ok && got != want {
				t.Errorf("Framed-IP-Address is %v, and netip reads %v", got, want)
			}
		}
		if prefix, ok := wire.ParseFramedIPv6(data); ok {
			if want, err := netip.AddrFrom16([16]byte(slices.Concat(data[2:], make([]byte, 16)))).Prefix(int(data[1])); prefix != want {
				t.Errorf("Framed-IPv6-Prefix is %v, want %v, %v", prefix, want, err)
			}
		}
		if address, ok := codec.ParseAddress(data); ok && !bytes.HasSuffix(data, address.AsSlice()) &&
			string(data) != address.String() {
			t.Errorf("Address is %v", address)
		}
		if digits, ok := wire.ParseTBCD(data); ok {
			sameBytes(t, digits.AppendTBCD(nil), data)
		}
		if digits, ok := wire.ParseDigits(data); ok && digits.String() != string(data) {
			t.Errorf("the digits are %v", digits)
		}
		if key := wire.UserKeyOf(data); !bytes.HasPrefix(data, []byte(key.IMSI.String())) {
			t.Errorf("the IMSI is %v", key.IMSI)
		}
	})
}

// printsAsItReads checks that a value's name, as logs and commands show it, means that value in a file.
func printsAsItReads[V comparable, P interface {
	*V
	encoding.TextUnmarshaler
}](t *testing.T, text []byte) {
	t.Helper()
	var value, again V
	if P(&value).UnmarshalText(text) != nil {
		return
	}
	if err := P(&again).UnmarshalText(fmt.Append(nil, value)); err != nil || again != value {
		t.Errorf("%T %q prints as %q, which reads as %v, %v", value, text, fmt.Sprint(value), again, err)
	}
}

func FuzzNamesPrintAsTheyRead(f *testing.F) {
	for _, seed := range []string{"e2", "UDR", "16777231", "*.ims.example", "location", "1024-2047", "busy", "GPON", "3", "0x10"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		for _, check := range []func(*testing.T, []byte){
			printsAsItReads[wire.Application], printsAsItReads[wire.Command], printsAsItReads[wire.Identity], printsAsItReads[wire.Realm],
			printsAsItReads[wire.Pattern], printsAsItReads[e2.Item], printsAsItReads[e2.Event], printsAsItReads[e2.PortType],
			printsAsItReads[e2.Aggregation], printsAsItReads[e2.MediaType], printsAsItReads[e2.Connectivity],
			printsAsItReads[ne.Ports], printsAsItReads[ne.Interface],
		} {
			check(t, text)
		}
	})
}
