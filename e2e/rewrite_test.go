package e2e

import (
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

func TestTableRowsRewriteRealmsForTheirOwnServer(t *testing.T) {
	t.Parallel()
	r := layout{up: "a b", config: `
tables: {ranges: {kind: address, file: ranges.csv}}
routes: [{lookup: ranges}]
`, files: harness.Files{"ranges.csv": `range,target,set_destination_realm,set_address_realm
192.0.2.0/24,$a,east.example,vpn-17
192.0.2.0/24,$b,,
`}}.start(t)
	wantRealms := func(forwarded *raw.Message, destination, address string) {
		t.Helper()
		wantTexts(t, forwarded, raw.DestinationRealm, destination)
		if got := forwarded.Find(raw.GloballyUniqueAddress).Members().Text(raw.AddressRealm); got != address {
			t.Errorf("Address-Realm is %q, want %q", got, address)
		}
	}
	request := r.client.Send(r.query(publicAddress("192.0.2.1")))
	first := r.links["a"].NextRequest()
	wantRealms(first, "east.example", "vpn-17")
	r.links["a"].Reply(first, 3004)
	second := r.links["b"].NextRequest()
	wantRealms(second, farmRealm, "public")
	r.links["b"].Reply(second, raw.Success)
	wantAnswer(t, r.client.AnswerTo(request), raw.Success, farmHost("b"))
}

func TestFanoutOverTooManyRowsAsksNobody(t *testing.T) {
	t.Parallel()
	r := layout{up: "a b c", config: `
limits: {fanout_width: 2}
tables: {ranges: {kind: address, file: ranges.csv}}
routes: [{lookup: ranges, action: fanout, mode: all}]
`, files: harness.Files{"ranges.csv": "range,target\n192.0.2.0/24,$a\n192.0.2.0/24,$b\n192.0.2.1,$c\n"}}.start(t)
	answer := r.wantRefused(3004, r.query(publicAddress("192.0.2.1")))
	if message := answer.Text(raw.ErrorMessage); !strings.Contains(message, "fanout_width") {
		t.Errorf("%q does not name the limit", message)
	}
	r.wantQuiet()
	wantResult(t, r.serve().client.Ask(r.query(publicAddress("192.0.2.2"))), raw.Success)
}
