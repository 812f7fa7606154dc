package e2e

import (
	"fmt"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

func TestDestinationHostBeatsRoutes(t *testing.T) {
	t.Parallel()
	r := layout{up: "a b", config: "routes: [{name: all, to: $a, action: proxy}]"}.start(t)
	request := r.query(toHost("B.Farm.Example"))
	wantRelayed(t, request, r.through("b", request), r.client.Host)
	r.wantQuiet()
}

func TestDestinationHostNamingTheAgentCountsAsAbsent(t *testing.T) {
	t.Parallel()
	for name, want := range map[string][]string{
		"relay": nil, "proxy": {farmHost("a")}, "fanout": {farmHost("a")}, "no route": nil,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			config := fmt.Sprintf("routes: [{name: all, to: $a, action: %s}]", name)
			if name == "no route" {
				config = ""
			}
			r := layout{up: "a", config: config}.start(t)
			forwarded := r.through("a", r.query(toHost("DRA.example"), byUser("after")))
			if want != nil || forwarded.Text(raw.DestinationHost) != farmHost("a") {
				wantTexts(t, forwarded, raw.DestinationHost, want...)
			}
			wantTexts(t, forwarded, raw.UserName, "after")
		})
	}
}

func TestAnotherDestinationHostTakesOnlyRelayAndRejectRoutes(t *testing.T) {
	t.Parallel()
	r := layout{up: "a b", config: `
routes:
  - {name: proxy, to: $a, action: proxy}
  - {name: redirect, to: $a, action: redirect}
  - {name: fanout, to: $a, action: fanout}
  - {name: reject, match: {host: banned.far.example}, action: reject, result: 5003}
  - {name: relay, to: $b}
`}.start(t)
	request := r.query(toHost("clf.far.example"), toRealm("far.example"))
	wantRelayed(t, request, r.through("b", request), r.client.Host)
	r.wantRefused(5003, r.query(toHost("banned.far.example")))
	r.wantQuiet()
}

func TestAnotherDestinationHostWithNoRouteNeedsARelayInItsRealm(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", down: "b", peers: "{identity: edge.farm.example}"}.start(t)
	r.wantRefused(3002, r.query(toHost(farmHost("stranger"))))
	r.wantRefused(3002, r.query(toHost(farmHost("b"))))
	edge := r.dial(farmHost("edge"), raw.Relay)
	r.wantRefused(3003, r.query(toHost("clf.nowhere.test"), toRealm("nowhere.test")))
	request := r.query(toHost(farmHost("stranger")))
	wantRelayed(t, request, roundTrip(t, r.client, edge, request), r.client.Host)
	r.wantQuiet()
}

func TestAServerBehindAnotherAgentIsReachedViaIt(t *testing.T) {
	t.Parallel()
	r := layout{
		up: "edge a", applications: map[string][]uint32{"edge": {raw.Relay}},
		peers:  "{identity: clf.far.example, realm: far.example, via: $edge}",
		config: "groups: {clfs: [clf.far.example, {peer: $a, priority: 2}]}\nroutes: [{name: all, to: clfs, action: proxy}]",
	}.start(t)
	proxied := r.through("edge", r.query())
	wantTexts(t, proxied, raw.DestinationHost, "clf.far.example")
	wantTexts(t, proxied, raw.DestinationRealm, "far.example")

	addressed := r.query(toHost("clf.far.example"), toRealm("far.example"))
	wantRelayed(t, addressed, r.through("edge", addressed), r.client.Host)

	r.through("a", r.query(visited(farmHost("edge"))))
	r.links["edge"].Close()
	r.through("a", r.query())
}

func TestWithNoRouteTheRealmAndApplicationDecide(t *testing.T) {
	t.Parallel()
	r := layout{up: "a b", applications: map[string][]uint32{"a": {raw.E2}, "b": {4242, raw.SLh}}}.start(t).serve()
	for range 4 {
		r.wantServedBy("a", r.query(toRealm("FARM.example")))
		r.wantServedBy("b", r.client.Request(raw.SLh, raw.RIR, farmRealm))
	}
	r.wantServedBy("a", r.query(toRealm("192.0.2.10@"+farmRealm)))
	r.wantRefused(3002, r.client.Request(raw.Gx, raw.CCR, farmRealm))
	r.wantRefused(3002, r.query(toRealm(harness.Realm)))
	r.wantRefused(3003, r.query(toRealm("nowhere.test")))
}

func TestWithNoRouteBackendsComeFirstThenDialledPeers(t *testing.T) {
	t.Parallel()
	files := harness.Files{"hss.csv": "imsi,mme_name\n001010000000001,mme.example\n"}
	r := layout{up: "z", peers: "{identity: $a}", files: files, config: `
backends: [{kind: hss, identity: $hss, realm: farm.example, subscribers: hss.csv, networks: [ims.example]}]
`}.start(t).serve()
	r.dial(farmHost("a")).Serve(raw.Success)
	for range 4 {
		r.wantServedBy("hss", r.client.Request(raw.SLh, raw.RIR, farmRealm, byUser("001010000000001")))
		r.wantServedBy("z", r.query())
	}
	r.links["z"].Close()
	r.wantRefused(3002, r.query()) // a only dials the agent, so it may be a client
}

func TestARelayIsACandidateForEveryApplication(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", applications: map[string][]uint32{"a": {raw.Relay}}}.start(t).serve()
	for _, application := range []uint32{raw.E2, raw.Ne, raw.SLh, raw.Gx, 4242} {
		r.wantServedBy("a", r.client.Request(application, raw.UDR, farmRealm))
	}
}

func TestTheSenderVisitedPeersAndThoseWithoutTheApplicationAreNoCandidates(t *testing.T) {
	t.Parallel()
	r := layout{up: "a b c", applications: map[string][]uint32{"a": {raw.SLh}}, config: `
groups: {all: [$a, {peer: $b, priority: 2}, {peer: $c, priority: 3}]}
routes: [{name: all, to: all}]
`}.start(t)
	r.through("b", r.query())
	r.through("c", r.query(visited("B.farm.example")))
	roundTrip(t, r.links["b"], r.links["c"], r.links["b"].Request(raw.E2, raw.UDR, farmRealm))
	r.wantRefused(3002, r.query().Add(visited(farmHost("b")), visited(farmHost("c"))))
	r.wantRefused(3002, r.query(toRealm("ims.example"), toHost(r.client.Host)).Add(visited(farmHost("b")), visited(farmHost("c"))))
	r.wantQuiet()
}
