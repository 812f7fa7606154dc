package render

import (
	"strings"
	"testing"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

func avp(id wire.AVPID, data string) string {
	return string(wire.AppendAVP([]byte(nil), id, wire.Mandatory, data))
}

func message(avps string) wire.Frame {
	return append(wire.Begin(nil, wire.Header{Command: wire.UserData, Application: wire.AppE2}), avps...).Seal()
}

func TestValues(t *testing.T) {
	for data, want := range map[string]string{
		avp(wire.FramedIPAddress, "\xc0\x00\x02\x0a"):     "Framed-IP-Address: 192.0.2.10",
		avp(wire.Of3GPP+2405, "\x00\x01\xc0\x00\x02\x0a"): "GMLC-Address: 192.0.2.10",
		avp(wire.Of3GPP+709, "\x83\xaa\x7e\x80"):          "Expiry-Time: 1970-01-01T00:00:00Z",
		avp(wire.Of3GPP+520, "\xff\xff\xff\xff"):          "Media-Type: -1 OTHER",
		avp(624, "\x00\x00\x00\x01\x00\x00\x00\x00"):      "OC-Sequence-Number: 4294967296",
		avp(wire.MSISDN, "\xab"):                          "MSISDN: 0xab",
		avp(e2.CivicLocation, "F"):                        "Civic-Location: 0x46",
		avp(ne.LocationData, ""):                          "Location-Data:",
		avp(wire.ResultCode, "\x01"):                      "Result-Code: 0x01 [malformed: the value does not fit its type]",
		avp(wire.UserName, "Köln\u202e\r"):                `User-Name: Köln\u202e\r`,

		avp(ne.MobilityServiceParameters, avp(9, "key")):            "Mobility-Service-Parameters: (12 bytes withheld)",
		avp(9999, avp(ne.MobilityServiceParameters, avp(9, "key"))): "AVP 9999: (24 bytes withheld)",

		avp(wire.ExperimentalResult, avp(wire.VendorID, "\x00\x00\x32\xdb")+avp(wire.ExperimentalResultCode, "\x00\x00\x13\x89")): "" +
			"Experimental-Result:\n  Vendor-Id: 13019 ETSI\n  Experimental-Result-Code: 5001 USER_UNKNOWN",
	} {
		var lines strings.Builder
		writeLines(&lines, Frame(codec.Standard(), message(data)).AVPs, "")
		if got := lines.String(); got != want+"\n" {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestCutMessageIsShownAsMalformed(t *testing.T) {
	whole := message(avp(wire.UserName, "al") + avp(e2.LocationInformation, avp(e2.CivicLocation, "FR\x03\x04Nice")))
	for size := range len(whole) + 1 {
		if text := Frame(codec.Standard(), whole[:size]).String(); strings.Contains(text, "[malformed") == (size == len(whole)) {
			t.Errorf("with %d bytes: %s", size, text)
		}
	}
}
