package wire_test

import (
	"bytes"
	"flag"
	"net/netip"
	"slices"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
	"pgregory.net/rapid"

	"github.com/secant-dra/secant/internal/diameter"
	"github.com/secant-dra/secant/wire"
)

func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "6733", "rapid.checks": "500", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	m.Run()
}

// anyAVP is built by go-diameter. Its vendor AVPs reuse the codes that routing reads.
func anyAVP(t *rapid.T, depth int) *diam.AVP {
	flags := rapid.SampledFrom([]uint8{0, 0x40}).Draw(t, "flags")
	data := rapid.SliceOfN(rapid.Byte(), 0, 21).Draw(t, "data")
	switch kind := rapid.IntRange(0, 3).Draw(t, "kind"); {
	case kind == 0:
		return diam.NewAVP(rapid.SampledFrom([]uint32{1, 263, 264, 282, 283, 293}).Draw(t, "code"), flags|0x80,
			99999, datatype.Unknown(data))
	case kind == 1:
		return diam.NewAVP(282, flags, 0, datatype.DiameterIdentity(anyName(t)))
	case kind == 2 && depth < 3:
		members := &diam.GroupedAVP{}
		for range rapid.IntRange(0, 3).Draw(t, "members") {
			members.AddAVP(anyAVP(t, depth+1))
		}
		return diam.NewAVP(284, flags, 0, members)
	default:
		return diam.NewAVP(25, flags, 0, datatype.OctetString(data))
	}
}

func anyName(t *rapid.T) string { return rapid.StringMatching(`[a-z][a-z.]{0,8}`).Draw(t, "name") }

func anyRequest(t *rapid.T) wire.Frame {
	var avps []*diam.AVP
	for _, code := range []uint32{264, 296, 283, 293, 263, 1} {
		if len(avps) < 3 || rapid.Bool().Draw(t, "present") {
			avps = append(avps, diam.NewAVP(code, 0x40, 0, datatype.OctetString(anyName(t))))
		}
	}
	for range rapid.IntRange(0, 6).Draw(t, "others") {
		avps = append(avps, anyAVP(t, 0))
	}
	id := rapid.Uint32Min(1)
	message := diam.NewMessage(258, 0xc0, 0, id.Draw(t, "hop"), id.Draw(t, "end"), dict.Default)
	for _, avp := range rapid.Permutation(avps).Draw(t, "order") {
		message.AddAVP(avp)
	}
	encoded, err := message.Serialize()
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func decode(t *rapid.T, message wire.Frame) *diam.Message {
	decoded, err := diam.ReadMessage(bytes.NewReader(message), dict.Default)
	if err != nil {
		t.Fatalf("go-diameter refuses %x: %v", message, err)
	}
	return decoded
}

func valueOf(message *diam.Message, code uint32) []byte {
	for _, avp := range message.AVP {
		if avp.Code == code && avp.VendorID == 0 {
			return avp.Data.Serialize()
		}
	}
	return nil
}

func sameAVPs(t *rapid.T, ours wire.Group, theirs []*diam.AVP) {
	all := slices.Collect(ours.All())
	if len(all) != len(theirs) {
		t.Fatalf("%d AVPs, and go-diameter finds %d", len(all), len(theirs))
	}
	for i, want := range theirs {
		got := all[i]
		if got.ID() != wire.NewAVPID(want.Code, wire.Vendor(want.VendorID)) || uint8(got.Flags()) != want.Flags {
			t.Fatalf("got %x, want %v", got, want)
		}
		if members, ok := want.Data.(*diam.GroupedAVP); ok {
			sameAVPs(t, got.Group(), members.AVP)
		} else if !bytes.Equal(got.Data(), want.Data.Serialize()) {
			t.Fatalf("got %x, want %v", got, want)
		}
	}
}

func TestReaderAgreesWithGoDiameter(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		message := anyRequest(t)
		theirs := decode(t, message)
		var r wire.Request
		if fault := r.Scan(message); fault != nil {
			t.Fatal(fault)
		}
		if uint32(message.HopByHop()) != theirs.Header.HopByHopID || uint32(message.EndToEnd()) != theirs.Header.EndToEndID {
			t.Fatalf("got %+v, want %v", message.Header(), theirs.Header)
		}
		sameAVPs(t, message.AVPs(), theirs.AVP)
		for code, got := range map[uint32][]byte{
			1: r.UserName(), 263: r.SessionID(), 264: r.OriginHost(), 296: r.OriginRealm(), 283: r.DestinationRealm(),
			293: r.DestinationHost(),
		} {
			if want := valueOf(theirs, code); !bytes.Equal(got, want) {
				t.Fatalf("AVP %d: got %q, want %q", code, got, want)
			}
		}
	})
}

func TestGoDiameterReadsWhatIsForwarded(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var r wire.Request
		if fault := r.Scan(anyRequest(t)); fault != nil {
			t.Fatal(fault)
		}
		host, realm, from := anyName(t), anyName(t), anyName(t)
		out := diameter.Forward(&r, dirty(), diameter.Destination{Host: wire.Identity(host), Realm: wire.Realm(realm)},
			wire.Identity(from))
		after := decode(t, out)
		if string(valueOf(after, 293)) != host || string(valueOf(after, 283)) != realm {
			t.Fatalf("wrong destination in %v", after)
		}
		want := slices.DeleteFunc(decode(t, r.Frame).AVP, func(a *diam.AVP) bool {
			return a.VendorID == 0 && (a.Code == 293 || a.Code == 283)
		})
		rest := slices.DeleteFunc(slices.Collect(out.AVPs().All()), func(a wire.AVP) bool { return a.ID() == 293 || a.ID() == 283 })
		var others wire.Group
		for _, avp := range rest {
			others = wire.AppendCopy(others, avp)
		}
		sameAVPs(t, others, append(want, diam.NewAVP(282, 0x40, 0, datatype.DiameterIdentity(from))))
	})
}

func TestDamagedRequestIsForwardedOrAnsweredWellFormed(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		message := anyRequest(t)
		for range rapid.IntRange(1, 4).Draw(t, "damage") {
			message[rapid.IntRange(4, len(message)-1).Draw(t, "place")] = rapid.Byte().Draw(t, "byte")
		}
		var r wire.Request
		fault := r.Scan(message)
		if fault == nil {
			fault = diameter.CheckForward(&r)
		}
		var out wire.Frame
		if fault == nil {
			out = diameter.Forward(&r, dirty(), diameter.Destination{Host: "c.z"}, "af.x")
		} else {
			out = r.Refuse(dirty(), wire.Origin{Host: "d.y", Realm: "y"}, fault)
			if out.Result() != fault.Result {
				t.Fatalf("got %v, want %v", out.Result(), fault)
			}
		}
		whole, _ := wire.Split(out, wire.MaxLength)
		if len(whole) != len(out) || out.Check() != nil || out.AVPs().Find(wire.FailedAVP).Group().Check() != nil {
			t.Fatalf("malformed: %x", out)
		}
	})
}

func TestDottedAddressAgreesWithNetip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`[0-2]?[0-9]{1,2}(\.[0-2]?[0-9]{1,2}){2,4}`).Draw(t, "text")
		want, err := netip.ParseAddr(text)
		if got, ok := wire.ParseFramedIP([]byte(text)); got != want || ok != (err == nil) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestDigitsSurviveTBCD(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`[0-9]{1,15}`).Draw(t, "digits")
		digits, _ := wire.ParseDigits(text)
		if back, ok := wire.ParseTBCD(digits.AppendTBCD(nil)); !ok || back.String() != text {
			t.Fatalf("got %v", back)
		}
	})
}
