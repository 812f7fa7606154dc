package wire_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/secant-dra/secant/internal/diameter"
	"github.com/secant-dra/secant/wire"
)

func TestHeaderIsReadAndPatchedInPlace(t *testing.T) {
	const literal = "01000014 d080000e 0100004b 01020304 05060708"
	header := wire.Header{
		Flags:   wire.FlagRequest | wire.FlagProxiable | wire.FlagRetransmitted,
		Command: wire.RoutingInfo, Application: wire.AppSLh, HopByHop: 0x01020304, EndToEnd: 0x05060708,
	}
	message := wire.Frame(unhex(literal))
	if message.Header() != header {
		t.Errorf("got %+v, want %+v", message.Header(), header)
	}
	sameBytes(t, wire.Begin(dirty(), header).Seal(), message)
	message.SetFlags(wire.FlagError)
	message.SetHopByHop(0xaabbccdd)
	message.SetEndToEnd(9)
	sameBytes(t, message, unhex("01000014 2080000e 0100004b aabbccdd 00000009"))
}

func TestSplitWaitsForAWholeFrame(t *testing.T) {
	message := frame(udrHeader + session + origin)
	stream := slices.Concat(message, message)
	for size := range len(stream) {
		var want []byte
		if size >= len(message) {
			want = message
		}
		got, fault := wire.Split(stream[:size], len(message))
		sameBytes(t, got, want)
		if fault != nil || cap(got) != len(want) {
			t.Errorf("with %d bytes: fault %v, capacity %d", size, fault, cap(got))
		}
	}
}

func TestSplitRefusesBrokenFraming(t *testing.T) {
	for start, want := range map[string]wire.Result{
		"01000000": 5015, "01000010": 5015, "01000015": 5015, "01000404": 5015, "47455420": 5011,
	} {
		if _, fault := wire.Split(unhex(start+udrHeader[8:]), 1024); resultOf(fault) != want {
			t.Errorf("%s: got %v, want %v", start, fault, want)
		}
	}
}

func TestScanFindsWhatRoutingNeeds(t *testing.T) {
	r := scan(t, frame(udrHeader+session+origin+toHost, avp(wire.DestinationRealm, "192.0.2.10@access.example"),
		avp(wire.Of3GPP+1, "not a user"), avp(wire.UserName, "alice"), avp(wire.RouteRecord, "a.x"),
		avp(999, "c.x"), avp(wire.RouteRecord, "B.x")))
	got := fmt.Sprintf("%s %s %s %s %s %s",
		r.SessionID(), r.OriginHost(), r.OriginRealm(), r.DestinationHost(), r.DestinationRealm(), r.UserName())
	if want := "s;1 af.x x dra.y access.example alice"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for host, want := range map[wire.Identity]bool{"A.X": true, "b.x": true, "c.x": false, "af.x": false} {
		if r.Visited(host) != want {
			t.Errorf("Visited(%s) is not %t", host, want)
		}
	}
}

func TestFaultsOfARequest(t *testing.T) {
	const valid = udrHeader + origin + toRealm
	for name, test := range map[string]struct {
		message string
		result  wire.Result
		failed  string
	}{
		"an AVP of length 8":    {valid + "000003e7 40000008", 0, ""},
		"reserved flags":        {"01000000 cf" + valid[11:], 0, ""},
		"an AVP of length 0":    {valid + "000003e7 40000000", 5014, "000003e7 40000008"},
		"no room for a vendor":  {valid + "000003e7 c0000008 000028af", 5014, "000003e7 c000000c 000028af"},
		"an AVP past the end":   {valid + "00000115 40000010 00000001", 5014, "00000115 4000000c 00000000"},
		"half an AVP header":    {valid + "000003e7", 5014, "000003e7 00000008"},
		"version 2":             {"02" + valid[2:], 5011, ""},
		"the E flag":            {"01000000 e0" + valid[11:], 3008, ""},
		"no P flag":             {"01000000 80" + valid[11:], 3002, ""},
		"two origins":           {valid + "00000108 40000009 7a000000", 5009, "00000108 40000009 7a"},
		"no Origin-Host":        {udrHeader + originRealm, 5005, "00000108 40000009 00"},
		"an empty Origin-Realm": {udrHeader + originHost + "00000128 40000008", 5004, "00000128 40000008"},
		"no destination":        {udrHeader + origin, 5005, "0000011b 40000009 00"},
		"a host with no realm":  {udrHeader + origin + toHost, 3002, ""},
	} {
		t.Run(name, func(t *testing.T) {
			var request wire.Request
			fault := request.Scan(frame(test.message))
			if fault == nil {
				fault = diameter.CheckForward(&request)
			}
			if resultOf(fault) != test.result {
				t.Fatalf("got %v, want %v", fault, test.result)
			}
			if fault != nil {
				sameBytes(t, slices.Concat(fault.Failed...), unhex(test.failed))
			}
		})
	}
}

func TestForwardChangesOnlyTheDestinationAndRouteRecord(t *testing.T) {
	const (
		start    = udrHeader + session + origin
		unknown  = "000003e7 e000000d 00000063 41ffffff " // mandatory, with padding that is not zero
		newHost  = "00000125 4000000b 632e7a00 "
		newRealm = "0000011b 40000009 7a000000 "
		record   = "0000011a 4000000c 61662e78"
	)
	proxy := diameter.Destination{Host: "c.z", Realm: "z"}
	for name, test := range map[string]struct {
		in   string
		to   diameter.Destination
		want string
	}{
		"relay":             {toHost + toRealm + unknown, diameter.Destination{}, toHost + toRealm + unknown},
		"after a record":    {record + toRealm, diameter.Destination{}, record + toRealm},
		"host added":        {toRealm + unknown, proxy, newHost + newRealm + unknown},
		"host replaced":     {toHost + unknown + toRealm, proxy, newHost + unknown + newRealm},
		"host after realm":  {toRealm + unknown + toHost, proxy, newRealm + unknown + newHost},
		"host dropped":      {toHost + toRealm, diameter.Destination{DropHost: true}, toRealm},
		"no host to drop":   {toRealm, diameter.Destination{DropHost: true}, toRealm},
		"host but no realm": {toRealm, diameter.Destination{Host: "c.z"}, newHost + toRealm},
	} {
		t.Run(name, func(t *testing.T) {
			request := scan(t, frame(start+test.in))
			sameBytes(t, diameter.Forward(request, dirty(), test.to, "af.x"), frame(start+test.want+record))
			sameBytes(t, request.Frame, frame(start+test.in))
		})
	}
}

func TestPaddingIsZeroAndOutsideTheAVPLength(t *testing.T) {
	const start = udrHeader + origin + toRealm
	for name, record := range map[wire.Identity]string{
		"a": "40000009 61000000", "ab": "4000000a 61620000", "abc": "4000000b 61626300", "abcd": "4000000c 61626364",
	} {
		sameBytes(t, diameter.Forward(scan(t, frame(start)), dirty(), diameter.Destination{}, name), frame(start+"0000011a"+record))
	}
}

func TestOwnAnswers(t *testing.T) {
	const (
		ids       = " 11111111 22222222 "
		proxies   = "0000011c 40000014 00000118 40000009 31000000 0000011c 40000014 00000118 40000009 32000000"
		us        = "00000108 4000000b 642e7900 00000128 40000009 79000000 "
		stateless = "00000115 4000000c 00000001 "
		gx        = "00000102 4000000c 01000016 000001a0 4000000c 00000002 "
		unknown   = "00000129 40000020 0000010a 4000000c %s 0000012a 4000000c 00001389 "
		specific  = "00000104 40000020 0000010a 4000000c %s 00000102 4000000c %s "
	)
	for name, test := range map[string]struct {
		application, holds string
		refusal            wire.Error
		flags, want        string
	}{
		"3xxx": {
			"0100000f", "", wire.Error{Result: wire.UnableToDeliver, Message: "no"}, "60",
			"0000010c 4000000c 00000bba" + us + "00000119 0000000a 6e6f0000",
		},
		"unknown on e2": {
			"0100000f", "", wire.Error{Result: wire.UserUnknown}, "40",
			fmt.Sprintf(specific+stateless+unknown+us, "000032db", "0100000f", "000028af"),
		},
		"unknown on Ne": {
			"0100006e", "", wire.Error{Result: wire.UserUnknown}, "40",
			fmt.Sprintf(specific+stateless+unknown+us, "00002cee", "0100006e", "000032db"),
		},
		"unknown on SLh": {"0100004b", "", wire.Error{Result: wire.UserUnknown}, "40", fmt.Sprintf(stateless+unknown+us, "000028af")},
		"another application": {
			"01000016", gx, wire.Error{Result: wire.InvalidAVPValue, Failed: []wire.AVP{unhex("00000001 40000009 61")}}, "40",
			gx + "0000010c 4000000c 0000138c" + us + "00000117 40000014 00000001 40000009 61000000",
		},
	} {
		t.Run(name, func(t *testing.T) {
			request := scan(t, frame("01000000 d0000132"+test.application+ids+session+origin+test.holds+proxies+toRealm))
			answer := request.Refuse(dirty(), wire.Origin{Host: "d.y", Realm: "y"}, &test.refusal)
			sameBytes(t, answer, frame("01000000"+test.flags+"000132"+test.application+ids+session+test.want+proxies))
			if !answer.Result().Is(test.refusal.Result) {
				t.Errorf("the result reads as %v", answer.Result())
			}
		})
	}
}

func TestResultOfAnAnswer(t *testing.T) {
	vendor, code := avp(wire.VendorID, "\x00\x00\x32\xdb"), avp(wire.ExperimentalResultCode, "\x00\x00\x13\x89")
	for want, avps := range map[wire.Result][][]byte{
		wire.AVPUnsupported:            {group(wire.ExperimentalResult, vendor, code), avp(wire.ResultCode, "\x00\x00\x13\x89")},
		wire.Experimental(13019, 5001): {group(wire.ExperimentalResult, vendor, code)},
		wire.UserUnknown:               {group(wire.ExperimentalResult, code)},
		0:                              {group(wire.ExperimentalResult, vendor)},
	} {
		if got := frame(udrHeader, avps...).Result(); got != want {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestForwardingAllocatesNothing(t *testing.T) {
	for name, holds := range map[string][]byte{
		"IPv4":   group(wire.GloballyUniqueAddress, avp(wire.FramedIPAddress, "\xc0\x00\x02\x0a"), avp(wire.AddressRealm, "public")),
		"dotted": avp(wire.FramedIPAddress, "192.0.2.10"),
		"IPv6":   avp(wire.FramedIPv6Prefix, "\x00\x20\x20\x01\x0d\xb8"),
		"IMSI":   avp(wire.UserName, "001010000000001@x"),
		"MSISDN": avp(wire.MSISDN, "\x51\x55"),
		"URI":    avp(wire.PublicIdentity, "tel:+1-555-0100"),
		"group":  subscription(1, "001010000000001"),
	} {
		message := frame(udrHeader+session+origin+toRealm, holds, avp(wire.RouteRecord, "a.x"))
		buffer, room := dirty(), make([]wire.UserKey, 0, 2)
		var request wire.Request
		allocations := testing.AllocsPerRun(20, func() {
			whole, _ := wire.Split(message, wire.MaxLength)
			if request.Scan(whole) != nil || diameter.CheckForward(&request) != nil || request.Visited("d.y") {
				t.Fatal("refused")
			}
			address, _ := request.AddressKey()
			if users, _ := request.UserKeys(room); len(users) == 0 && !address.Prefix.IsValid() {
				t.Fatal("no key")
			}
			diameter.Forward(&request, buffer, diameter.Destination{Host: "c.z", Realm: "z"}, "af.x")
			request.EndAnswer(request.BeginAnswer(buffer, wire.Origin{Host: "d.y", Realm: "y"}, wire.UserUnknown)).Result()
		})
		if allocations != 0 {
			t.Errorf("%s: %v allocations", name, allocations)
		}
	}
}
