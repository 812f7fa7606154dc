package e2e

import (
	"bytes"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

func wantErrorMessage(t *testing.T, answer *raw.Message, cause string) {
	t.Helper()
	if got := answer.Text(raw.ErrorMessage); !strings.Contains(got, cause) {
		t.Errorf("Error-Message is %q, want %q in it", got, cause)
	}
}

func TestPolicyScreens(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", config: `
policies:
  - {name: via, match: {route_record: "*.barred.example"}, action: deny, result: 3002}
  - {name: origin, match: {origin_host: bad.ims.example}, action: deny, result: OPERATION_NOT_ALLOWED}
  - {name: queries, match: {peer: af.ims.example, application: e2, command: UDR}, action: allow}
  - {name: rest, action: deny}
`}.start(t)
	r.through("a", r.query(visited("edge.example")))
	wantErrorMessage(t, r.wantRefused(3002, r.query(visited("edge.example")).Add(visited("x.Barred.example"))), "policy via")
	r.wantRefused(raw.NotAllowed, r.query(raw.Text(raw.OriginHost, "bad.ims.example")))
	wantErrorMessage(t, r.wantRefused(5003, r.client.Request(raw.E2, raw.SNR, farmRealm, toHost(farmHost("a")))), "policy rest")
	r.wantRefused(5003, r.client.Request(raw.SLh, raw.UDR, farmRealm))
	wantAnswer(t, r.dial("other.ims.example").Ask(r.query()), 5003, harness.Identity)
	r.wantQuiet() // which takes watchdogs, so they are not screened
}

func TestPolicyOriginsAreEnforcedBeforeRouting(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", peers: `{identity: edge.partner.example, origins: "*.partner.example"}`, config: `
routes: [{match: {application: slh}, to: $a, action: redirect}]
policies: [{action: allow}]
`}.start(t)
	edge := r.dial("edge.partner.example")
	roundTrip(t, edge, r.links["a"], raw.Node{Host: "af.partner.example"}.Request(raw.E2, raw.UDR, farmRealm))
	nacf := raw.Node{Host: "nacf1.access.example"}
	for _, destination := range [][]raw.AVP{nil, {toHost(farmHost("a"))}, {toHost(harness.Identity)}, {toRealm("nowhere.example")}} {
		wantAnswer(t, edge.Ask(nacf.Request(raw.Ne, raw.PNR, farmRealm).Set(destination...)), raw.NotAllowed, harness.Identity)
		wantAnswer(t, edge.Ask(nacf.Request(raw.SLh, raw.RIR, farmRealm).Set(destination...)), 5003, harness.Identity)
	}
	r.wantQuiet()
}

func TestPolicyLimitsRates(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", config: `
routes:
  - {name: slh, match: {application: slh}, to: $a}
policies:
  - {name: peers, match: {application: e2}, rate: 2/h}
  - {name: origins, match: {application: ne}, rate: {limit: 1/h, burst: 2, per: origin}}
  - {name: routes, route: SLh, rate: {limit: 2/h, per: route}, result: 5012}
`}.start(t).serve()
	other := r.dial("other.ims.example")
	for range 2 {
		r.wantServedBy("a", r.query())
		r.wantServedBy("a", r.client.Request(raw.Ne, raw.UDR, farmRealm))
		r.wantServedBy("a", r.client.Request(raw.SLh, raw.RIR, farmRealm))
	}
	wantErrorMessage(t, r.wantRefused(3004, other.Request(raw.E2, raw.UDR, farmRealm)), "policy peers: over the rate limit of 2/h")
	wantResult(t, other.Ask(r.query()), raw.Success)
	wantResult(t, other.Ask(r.client.Request(raw.Ne, raw.UDR, farmRealm)), 3004)
	r.wantServedBy("a", other.Request(raw.Ne, raw.UDR, farmRealm))
	wantResult(t, other.Ask(other.Request(raw.SLh, raw.RIR, farmRealm)), 5012)
}

func TestPolicyCapsRequestsInFlight(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", config: `
policies:
  - {match: {has: User-Name}, priority: 0}
  - {name: cap, in_flight: 2}
`}.start(t)
	server := r.links["a"]
	requests := []*raw.Message{r.client.Send(r.query()), r.client.Send(r.query())}
	held := []*raw.Message{server.NextRequest(), server.NextRequest()}
	wantErrorMessage(t, r.wantRefused(3004, r.query()), "policy cap: over the in_flight limit of 2")
	r.through("a", r.query(byUser("urgent")))
	other := r.dial("other.ims.example")
	roundTrip(t, other, server, other.Request(raw.E2, raw.UDR, farmRealm))
	for i, request := range requests {
		server.Reply(held[i], raw.Success)
		wantResult(t, r.client.AnswerTo(request), raw.Success)
	}
	r.through("a", r.query())
}

func TestPolicyRewritesRealmsBeforeTheLookup(t *testing.T) {
	t.Parallel()
	files := harness.Files{"ranges.csv": "address_realm,range,target\npublic,192.0.2.0/24,$a\nvpn-7,192.0.2.0/24,$b\n"}
	r := layout{up: "a b", files: files, config: `
tables: {ranges: {kind: address, file: ranges.csv}}
routes: [{match: {realm: farm.example}, lookup: ranges}]
policies:
  - edit:
      request:
        - {rewrite: Destination-Realm, from: "*.legacy.example", to: "*.example"}
        - {rewrite: Address-Realm, from: "customer*", to: "vpn-*"}
`}.start(t)
	got := r.through("b", r.query(toRealm("farm.legacy.example"), raw.Address("192.0.2.1", "Customer7")))
	wantTexts(t, got, raw.DestinationRealm, farmRealm)
	if want := raw.Address("192.0.2.1", "vpn-7"); !bytes.Equal(got.Find(raw.GloballyUniqueAddress).Data, want.Data) {
		t.Errorf("the server got %v", got)
	}

	untouched := r.query(publicAddress("192.0.2.1"))
	got = r.through("a", untouched)
	if !bytes.Equal(got.AVPs.Encode(), untouched.Add(visited(r.client.Host)).AVPs.Encode()) {
		t.Errorf("sent %v, but the server got %v", untouched, got)
	}
}

func TestPolicyEditsOnceAcrossFailoverAndFanOut(t *testing.T) {
	t.Parallel()
	for _, action := range []string{"relay", "fanout"} {
		r := layout{up: "a b", config: `
routes: [{name: both, to: [$a, $b], action: ` + action + `}]
policies:
  - route: both
    edit:
      request: {add: User-Name, value: added}
      answer:
        - {remove: Location-Information.Civic-Location}
        - {add: 9001/32473, type: unsigned32, value: 7}
`}.start(t)
		request := r.client.Send(r.query(byUser("own")))
		first := r.links["a"].NextRequest()
		r.links["a"].Reply(first, 3004)
		second := r.links["b"].NextRequest()
		kept := raw.Text(raw.ID(9999), "kept")
		r.links["b"].Reply(second, raw.Success, raw.Group(raw.LocationInformation, raw.Text(raw.CivicLocation, "secret"), kept))
		wantTexts(t, first, raw.UserName, "own", "added")
		wantTexts(t, second, raw.UserName, "own", "added")
		answer := r.client.AnswerTo(request)
		wantAnswer(t, answer, raw.Success, farmHost("b"))
		wantTexts(t, answer, raw.LocationInformation, string(raw.AVPs{kept}.Encode()))
		wantTexts(t, answer, 32473<<32|9001, "\x00\x00\x00\x07")
	}
}
