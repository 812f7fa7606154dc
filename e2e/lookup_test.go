package e2e

import (
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

func addressLookup(route string) layout {
	return layout{up: "wide narrow single vpn any six rest", files: harness.Files{"ranges.csv": `target,range,address_realm
$wide,192.0.2.0/24,public
$narrow,192.0.2.100-192.0.2.149,public
$wide,192.0.2.100-192.0.2.149,public
$single,192.0.2.120,public
$vpn,192.0.2.0/24,vpn-a
$any,192.0.2.0/28,*
$any,198.51.100.7,*
$six,2001:db8::/48,vpn-a
`}, config: `
tables: {ranges: {kind: address, file: ranges.csv}}
routes:
  - {name: by-address, lookup: ranges, action: proxy` + route + `}
  - {name: rest, to: $rest}
`}
}

func TestAnAddressTakesTheNarrowestRowOfItsRealm(t *testing.T) {
	t.Parallel()
	r := addressLookup("").start(t).serve()
	for _, row := range [][3]string{
		{"192.0.2.99", "public", "wide"}, {"192.0.2.100", "public", "narrow"}, {"192.0.2.149", "public", "narrow"},
		{"192.0.2.150", "public", "wide"}, {"192.0.2.120", "PUBLIC", "single"}, {"192.0.2.120", "vpn-a", "vpn"},
		{"192.0.2.1", "public", "wide"}, {"192.0.2.1", "vpn-b", "any"}, {"192.0.2.1", "", "any"},
		{"198.51.100.7", "public", "any"}, {"2001:db8::1", "vpn-a", "six"}, {"2001:db8:0:7::/64", "vpn-a", "six"},
	} {
		r.wantServedBy(row[2], r.query(raw.Address(row[0], row[1])))
	}
	r.wantServedBy("any", r.query(raw.Framed("192.0.2.1")))

	r.links["narrow"].Close()
	r.wantServedBy("wide", r.query(raw.Address("192.0.2.100", "public")))
	// A wider row is another server's range, not a spare.
	r.links["single"].Close()
	r.wantRefused(3002, r.query(raw.Address("192.0.2.120", "public")))
}

func TestAKeyWithNoRowIsUnknownAndNoKeyIsNoMatch(t *testing.T) {
	t.Parallel()
	r := addressLookup("").start(t).serve()
	r.wantRefused(raw.Unknown, r.query(raw.Address("192.0.2.99", "")))
	r.wantRefused(raw.UnknownNe, r.client.Request(raw.Ne, raw.UDR, farmRealm, raw.Address("203.0.113.1", "public")))
	answer := r.wantRefused(raw.Unknown, r.query(raw.Address("2001:db8::1", "public")))
	if answer.Has(raw.ResultCode) || !answer.Has(raw.VendorSpecificApplicationID) || !answer.Has(raw.AuthSessionState) {
		t.Errorf("not a complete e2 answer: %v", answer)
	}
	r.wantServedBy("rest", r.query(byUser("alice")))
}

func TestMissNextTriesTheNextRoute(t *testing.T) {
	t.Parallel()
	r := addressLookup(", miss: next").start(t).serve()
	r.wantServedBy("rest", r.query(raw.Address("203.0.113.1", "public")))
	r.wantServedBy("wide", r.query(raw.Address("192.0.2.1", "public")))
}

func TestAddressEncodingsFromTheField(t *testing.T) {
	t.Parallel()
	r := addressLookup("").start(t).serve()
	in := func(realm string, address raw.AVP) *raw.Message {
		return r.query(raw.Group(raw.GloballyUniqueAddress, address, raw.Text(raw.AddressRealm, realm)))
	}
	for _, good := range []string{"\xc0\x00\x02\x78", "\x00\x01\xc0\x00\x02\x78", "192.0.2.120"} {
		r.wantServedBy("single", in("public", raw.Text(raw.FramedIPAddress, good)))
	}
	for _, bad := range []string{
		"", "\xc0\x00\x02", "\xc0\x00\x02\x78\x00", "\x00\x02\xc0\x00\x02\x78", "\xc0\x00\x02\x78\x00\x00\x00\x00",
		"192.0.2.300",
	} {
		answer := r.wantRefused(5004, in("public", raw.Text(raw.FramedIPAddress, bad)))
		if failed := answer.Find(raw.FailedAVP).Members(); !failed.Has(raw.GloballyUniqueAddress) && !failed.Has(raw.FramedIPAddress) {
			t.Errorf("Failed-AVP does not hold the address: %v", answer)
		}
	}
	r.wantServedBy("six", in("vpn-a", raw.Bytes(raw.FramedIPv6Prefix, 0x03, 64, 0x20, 0x01, 0x0d, 0xb8, 0, 0, 0, 1)))
}

func TestAUserTakesTheExactRowThenTheNarrowest(t *testing.T) {
	t.Parallel()
	r := layout{up: "exact long short range isp", files: harness.Files{"users.csv": `type,match,target
imsi,00101*,$short
imsi,0010100*,$long
imsi,001010000000001,$exact
msisdn,15550100000-15550199999,$range
msisdn,4420794600*,$long
msisdn,19175550100,$exact
msisdn,175550100,$short
user,@isp.example,$isp
user,boss@isp.example,$exact
`}, config: `
tables: {users: {kind: identity, file: users.csv}}
routes: [{name: by-user, lookup: users}]
`}.start(t).serve()
	msisdn := func(digits string) raw.AVP { return raw.TBCD(raw.MSISDN, digits) }
	subscription := func(kind uint32, data string) raw.AVP {
		return raw.Group(raw.SubscriptionID, raw.Number(raw.SubscriptionIDType, kind), raw.Text(raw.SubscriptionIDData, data))
	}
	for label, keys := range map[string][]raw.AVP{
		"exact": {
			byUser("001010000000001"), byUser("001010000000001@nai.epc.example"), byUser("boss@isp.example"),
			msisdn("19175550100"), subscription(1, "001010000000001"),
		},
		"long":  {byUser("001010000000002"), msisdn("442079460000")},
		"short": {byUser("001019999999999")},
		"range": {
			msisdn("15550100000"), msisdn("15550199999"), subscription(0, "15550100001"),
			raw.Text(raw.PublicIdentity, "tel:+15550100001"),
		},
		"isp": {byUser("alice@ISP.example"), raw.Text(raw.PublicIdentity, "sip:alice@isp.example")},
	} {
		for _, key := range keys {
			r.wantServedBy(label, r.client.Request(raw.SLh, raw.RIR, farmRealm, key))
		}
	}
	r.wantServedBy("short", r.client.Request(raw.SLh, raw.RIR, farmRealm, msisdn("15550100000"), byUser("001019999999999")))
	for _, key := range []raw.AVP{byUser("001020000000001"), msisdn("15550200000"), byUser("alice@other.example")} {
		r.wantRefused(raw.Unknown, r.client.Request(raw.SLh, raw.RIR, farmRealm, key))
	}
}
