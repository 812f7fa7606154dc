package render

import (
	"encoding/hex"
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

func TestSecretsAreWithheldWhereverTheyAre(t *testing.T) {
	const key = "s3cr3t-k3y"
	for id, name := range secrets {
		secret := avp(id, key)
		tooLong := secret[:7] + "\xf0" + secret[8:]
		for place, avps := range map[string]string{
			"alone":                      secret,
			"in a vector":                avp(wire.Of3GPP+1413, avp(wire.Of3GPP+1414, secret)),
			"in Failed-AVP":              avp(wire.FailedAVP, secret),
			"in unknown groups":          avp(9999, avp(9998, "x")+avp(9997, secret)),
			"with a wrong length":        tooLong,
			"with one in a group":        avp(9999, avp(9998, "x")+tooLong),
			"inside its neighbour":       avp(wire.UserName, "alice\x00\x00\x00"+secret),
			"behind a neighbour's fault": "\x00\x00\x00\x01\x40\x00\x00\x03" + secret,
		} {
			frame := message(avp(wire.SessionID, "kept") + avps)
			text, raw := Frame(codec.Standard(), frame).String(), Blank(codec.Standard(), frame)
			if strings.Contains(text, key) || strings.Contains(text, hex.EncodeToString([]byte(key))) ||
				strings.Contains(string(raw), key) || !strings.Contains(text, "kept") || !strings.Contains(string(raw), "kept") {
				t.Errorf("%s %s: %s%q", name, place, text, raw)
			}
		}
	}
}

func TestOnlySecretsAreBlanked(t *testing.T) {
	vector := func(kasme string) string {
		return avp(9999, avp(wire.Of3GPP+1414, avp(wire.Of3GPP+1419, "item")+avp(wire.Of3GPP+1450, kasme)))
	}
	// Both hold the code of User-Password by chance.
	others := avp(9998, avp(9, "\x00\x00\x00\x02")+avp(10, "\x00\x00\x00\x02")+avp(11, "some more")) +
		avp(wire.FramedIPv6Prefix, "\x00\x80\x20\x01\x0d\xb8\x00\x00\x00\x02\x00\x00\x12\x34\x00\x00\x00\x01")
	got, want := Blank(codec.Standard(), message(vector("key")+others)), message(vector("\x00\x00\x00")+others)
	if string(got) != string(want) {
		t.Errorf("got  %x\nwant %x", got, want)
	}
}
