package wire_test

import (
	"encoding"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/wire"
)

func TestAddressKey(t *testing.T) {
	ip := func(data string) []byte { return avp(wire.FramedIPAddress, data) }
	ipv6 := func(data string) []byte { return avp(wire.FramedIPv6Prefix, string(unhex(data))) }
	unique := func(members ...[]byte) []byte { return group(wire.GloballyUniqueAddress, members...) }
	four, realm := ip("\xc0\x00\x02\x0a"), avp(wire.AddressRealm, "vpn")
	for want, encodings := range map[string][][]byte{
		"192.0.2.10/32 ": {
			four, ip("\x00\x01\xc0\x00\x02\x0a"), ip("192.0.2.10"), unique(ipv6("0000"), four),
			unique(four, avp(301, "DRMP")), slices.Concat(ip("\x01\x01\x01\x01"), unique(four)),
		},
		"192.0.2.10/32 vpn": {unique(realm, four), unique(four, realm[:15])},
		"2001:db8::/32 ":    {ipv6("0020 20010db8"), ipv6("0320 20010db8"), unique(ipv6("0020 20010db8 ffffffff 00000000 00000001"))},
		"2001:db8::1/128 ":  {ipv6("0080 20010db8 00000000 00000000 00000001")},
		"invalid Prefix ":   {nil, avp(wire.Of3GPP+300, string(four))},
		"5004": {
			ip(""), ip("\xc0\x00\x02"), ip("\xc0\x00\x02\x0a\x00"), ip("\x00\x02\xc0\x00\x02\x0a"), ip("192.0.2.256"), ip("192.0.2.010"),
			ip("192.0.2.10."), ip("192.0.2"), ip("2001:db8::1"), ip(strings.Repeat("\x20", 16)),
			ipv6("00"), ipv6("0040 20010db8"), ipv6("0081" + strings.Repeat("00", 17)), unique(), unique(realm), unique(ip("x")),
		},
		"5009": {unique(four, four), unique(four, realm, realm)},
		"5014": {unique(four, unhex("00000008 40000000"))},
	} {
		for _, encoding := range encodings {
			key, fault := scan(t, frame(udrHeader+origin, encoding)).AddressKey()
			got := fmt.Sprintf("%s %s", key.Prefix, key.Realm)
			if fault != nil {
				got = fmt.Sprint(fault.Result.Code())
				if len(fault.Failed) != 1 || fault.Failed[0].ID() != wire.AVP(encoding).ID() {
					t.Errorf("%x: Failed-AVP holds %x", encoding, fault.Failed)
				}
			}
			if got != want {
				t.Errorf("%x: got %q, want %q", encoding, got, want)
			}
		}
	}
}

func subscription(kind byte, data string) []byte {
	return group(wire.SubscriptionID, avp(450, string([]byte{0, 0, 0, kind})), avp(444, data))
}

func TestUserKeys(t *testing.T) {
	msisdn := func(data string) []byte { return avp(wire.MSISDN, string(unhex(data))) }
	odd := msisdn("5155100000f1")
	for want, encodings := range map[string][][]byte{ // IMSI|MSISDN|name
		"":                                   {nil, avp(wire.UserName, "")},
		"001010000000001||001010000000001":   {avp(wire.UserName, "001010000000001")},
		"001010000000001||001010000000001@x": {avp(wire.UserName, "001010000000001@x")},
		"||0010100000000012":                 {avp(wire.UserName, "0010100000000012")},
		"||al@x": {
			slices.Concat(odd, avp(wire.UserName, "al@x")), subscription(3, "al@x"), subscription(2, "SIP:al@x;transport=tcp"),
		},
		"|15550100001|": {
			odd, slices.Concat(subscription(3, "al@x"), odd), subscription(0, "+15550100001"), group(wire.Of3GPP+700, odd),
		},
		"|155501000012|":           {msisdn("515510000021")},
		"|195501|":                 {msisdn("915510")},
		"|15550100|+1-555-0100":    {avp(wire.PublicIdentity, "tel:+1-555-0100")},
		"|15550100|+15550100@x":    {avp(wire.PublicIdentity, "sip:+15550100@x;user=phone")},
		"|1555| 001010000000001||": {slices.Concat(subscription(0, "1555"), subscription(1, "001010000000001"))},
		"5004": {
			msisdn(""), msisdn("f151"), msisdn("5a"), msisdn("1111111111111111"), subscription(1, "x"), group(wire.SubscriptionID),
		},
	} {
		for _, encoding := range encodings {
			keys, fault := scan(t, frame(udrHeader+origin, encoding)).UserKeys(nil)
			var got []string
			for _, key := range keys {
				got = append(got, fmt.Sprintf("%s|%s|%s", key.IMSI, key.MSISDN, key.Name))
			}
			if fault != nil {
				got = append(got, fmt.Sprint(fault.Result.Code()))
			}
			if strings.Join(got, " ") != want {
				t.Errorf("%x: got %q, want %q", encoding, got, want)
			}
		}
	}
}

func TestPatterns(t *testing.T) {
	for _, test := range []struct {
		pattern wire.Pattern
		name    string
		want    bool
	}{
		{"af.x", "AF.X", true}, {"af.x", "af.xy", false}, {"*", "a", true}, {"*", "", false}, {"*.ims.x", "a.b.IMS.x", true},
		{"*.ims.x", "ims.x", false}, {"*.ims.x", ".ims.x", false}, {"*.ims.x", "aaims.x", false}, {"k.x", "\u212a.x", false},
	} {
		if wire.Matches(test.pattern, test.name) != test.want {
			t.Errorf("%+v does not hold", test)
		}
	}
}

func checkTexts[T comparable, P interface {
	*T
	encoding.TextUnmarshaler
}](t *testing.T, good map[string]T, bad ...string,
) {
	t.Helper()
	for text, want := range good {
		var got T
		if err := P(&got).UnmarshalText([]byte(text)); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range bad {
		if err := P(new(T)).UnmarshalText([]byte(text)); err == nil || !strings.Contains(err.Error(), "expected") {
			t.Errorf("%q: got %v, want an error that says what was expected", text, err)
		}
	}
}

func TestValuesAsPeopleWriteThem(t *testing.T) {
	checkTexts(t, map[string]wire.Application{"E2": 16777231, "a2": 16777231, "ne": 16777326, "SLH": 16777291, "99": 99},
		"", "e9", "-1", "4294967296")
	checkTexts(t, map[string]wire.Command{"udr": 306, "SNA": 308, "pn": 309, "RIR": 8388622, "99": 99}, "", "XYZ", "16777216")
	checkTexts(t, map[string]wire.Result{
		"3002": 3002, "diameter_too_busy": 3004, "5001": wire.AVPUnsupported, "DIAMETER_ERROR_USER_UNKNOWN": wire.UserUnknown,
		"5001/10415": wire.UserUnknown, "5490": wire.UnauthorizedRequestingNetwork,
	}, "", "200", "6000", "5001/x")
	checkTexts(t, map[string]wire.Identity{"Dra_1.example": "Dra_1.example"}, "", "a b", "a..b", "*.x", strings.Repeat("a", 256))
	checkTexts(t, map[string]wire.Pattern{"*": "*", "*.x": "*.x"}, "", "*x", "a.*")
}
