package codec_test

import (
	"encoding/hex"
	"slices"
	"testing"
	"time"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

func avp(id wire.AVPID, data ...string) string {
	var joined []byte
	for _, part := range data {
		joined = append(joined, part...)
	}
	return string(wire.AppendAVP([]byte(nil), id, wire.Mandatory, joined))
}

func request(application wire.Application, command wire.Command, avps string) wire.Frame {
	envelope := codec.Envelope{SessionID: "s", Origin: wire.Origin{Host: "a.x", Realm: "x"}, DestinationRealm: "y"}
	return append(codec.Standard().Request(application, command, envelope).Frame(), avps...).Seal()
}

func TestCheck(t *testing.T) {
	const etsi, tgpp = wire.OfETSI, wire.Of3GPP
	udr := func(avps string) wire.Frame { return request(wire.AppE2, wire.UserData, avps) }
	snr := func(avps string) wire.Frame { return request(wire.AppE2, wire.SubscribeNotifications, avps) }
	rir := func(avps string) wire.Frame { return request(wire.AppSLh, wire.RoutingInfo, avps) }
	answer := func(frame wire.Frame) wire.Frame { frame.SetFlags(0); return frame }
	zero, nested := "\x00\x00\x00\x00", ""
	for range codec.DefaultMaxDepth + 1 {
		nested = avp(tgpp+2401, nested)
	}
	for name, test := range map[string]struct {
		frame  wire.Frame
		result wire.Result
		failed []wire.AVPID // the path to the first
	}{
		"an unknown optional AVP":  {frame: rir(string(wire.NewAVP(9999, wire.Optional, zero)))},
		"an unknown mandatory AVP": {rir(avp(9999)), 5001, []wire.AVPID{9999}},
		"one in a group":           {rir(avp(tgpp+2401, avp(9999))), 5001, []wire.AVPID{tgpp + 2401, 9999}},
		"one that e2 ignores":      {frame: udr(avp(tgpp+9999) + avp(etsi+9999) + avp(wire.MSISDN, "\xff"))},
		"one that e2 does not":     {udr(avp(wire.OfITU + 9999)), 5001, []wire.AVPID{wire.OfITU + 9999}},
		"one in Proxy-Info":        {frame: rir(avp(wire.ProxyInfo, avp(9999)))},
		"one in an answer":         {frame: answer(rir(avp(9999)))},
		"a repeated user":          {udr(avp(1, "a") + avp(1, "b")), 5009, []wire.AVPID{1}},
		"repeated items":           {frame: udr(avp(etsi+353, zero) + avp(etsi+353, "\x00\x00\x00\x63"))},
		"a missing AVP":            {snr(""), 5005, []wire.AVPID{tgpp + 705}},
		"the vendor of v2.5.0":     {frame: snr(avp(etsi+705, zero))},
		"both vendors":             {snr(avp(etsi+705, zero) + avp(tgpp+705, zero)), 5009, []wire.AVPID{tgpp + 705}},
		"an unknown action":        {snr(avp(tgpp+705, "\x00\x00\x00\x02")), 5004, []wire.AVPID{tgpp + 705}},
		"a missing member":         {udr(avp(etsi+357, avp(etsi+358))), 5005, []wire.AVPID{etsi + 357, etsi + 358, etsi + 359}},
		"a short number":           {udr(avp(etsi+362, "\x01")), 5014, []wire.AVPID{etsi + 362}},
		"a short address":          {answer(rir(avp(tgpp+2405, "\x00\x01\x7f"))), 5014, []wire.AVPID{tgpp + 2405}},
		"a broken member":          {udr(avp(etsi+300, "\x00\x00\x00\x08", zero)), 5014, []wire.AVPID{etsi + 300, 8}},
		"a wrong address":          {udr(avp(etsi+300, avp(8, "x"))), 5004, []wire.AVPID{etsi + 300, 8}},
		"text that is not UTF-8":   {udr(avp(1, "\xff")), 5004, []wire.AVPID{1}},
		"digits that are not TBCD": {rir(avp(wire.MSISDN, "\xab")), 5004, []wire.AVPID{wire.MSISDN}},
		"deep nesting":             {rir(nested), 5004, []wire.AVPID{tgpp + 2401}},
	} {
		t.Run(name, func(t *testing.T) {
			fault := codec.Standard().Check(test.frame)
			if fault == nil {
				fault = new(wire.Error)
			}
			if fault.Result != test.result {
				t.Fatalf("got %v, want %v", fault, test.result)
			}
			failed := wire.Group(slices.Concat(fault.Failed...))
			for _, id := range test.failed {
				found := failed.Find(id)
				if found == nil {
					t.Fatalf("Failed-AVP %x lacks %v", fault.Failed, id)
				}
				failed = found.Group()
			}
		})
	}
}

func TestTimeWrapsIn2036(t *testing.T) {
	const eventTimestamp = 55
	for _, test := range [][3]string{
		{"1970-01-01T00:00:00Z", "83aa7e80", "1970-01-01T00:00:00Z"},
		{"2036-02-07T06:28:15Z", "ffffffff", "2036-02-07T06:28:15Z"},
		{"2036-02-07T06:28:17Z", "00000001", "2036-02-07T06:28:17Z"},
		{"2500-01-01T00:00:00Z", "7fffffff", "2104-02-26T09:42:23Z"},
	} {
		parsed, _ := time.Parse(time.RFC3339, test[0])
		avps := codec.Reader(codec.Standard().Begin(wire.Header{}).Time(eventTimestamp, parsed).Frame().AVPs())
		if got := [3]string{
			test[0], hex.EncodeToString(avps.Bytes(eventTimestamp)), avps.Time(eventTimestamp).Format(time.RFC3339),
		}; got != test {
			t.Errorf("got %v, want %v", got, test)
		}
	}
}
