package e2e

import (
	"bytes"
	"cmp"
	"fmt"
	"net"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

func TestEachMatchKey(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	type avps = []raw.AVP
	type probe struct {
		application, command uint32
		avps                 avps
		link                 string
	}
	originHost := func(host string) probe { return probe{avps: avps{raw.Text(raw.OriginHost, host)}} }
	for match, probes := range map[string]struct{ hit, miss probe }{
		"application: SLH":             {hit: probe{application: raw.SLh}},
		"application: [ne, gx]":        {probe{application: raw.Gx}, probe{application: raw.SLh}},
		"application: 4242":            {hit: probe{application: 4242}},
		"command: snr":                 {hit: probe{command: raw.SNR}},
		"command: 999":                 {hit: probe{command: 999}},
		"realm: '*.Far.example'":       {probe{avps: avps{toRealm("x.y.far.EXAMPLE")}}, probe{avps: avps{toRealm("afar.example")}}},
		"realm: far.example":           {hit: probe{avps: avps{toRealm("192.0.2.10@far.example")}}},
		"host: clf.far.example":        {probe{avps: avps{toHost("clf.far.example")}}, probe{avps: avps{toHost("hss.far.example")}}},
		"origin_host: '*.far.example'": {originHost("af.far.example"), originHost("far.example")},
		"origin_realm: far.example":    {hit: probe{avps: avps{raw.Text(raw.OriginRealm, "far.example")}}},
		"peer: other.ims.example":      {probe{link: "other.ims.example"}, originHost("other.ims.example")},
		"has: Globally-Unique-Address": {
			probe{avps: avps{raw.Address("192.0.2.1", "")}}, probe{avps: avps{raw.Text(raw.ID(300), "no vendor")}},
		},
		"application: ne, command: PNR": {probe{application: raw.Ne, command: raw.PNR}, probe{application: raw.Ne}},
	} {
		t.Run(match, func(t *testing.T) {
			t.Parallel()
			r := layout{config: fmt.Sprintf(`
routes:
  - {name: hit, match: {%s}, action: reject, result: 5003}
  - {name: rest, action: reject, result: 5012}
`, match)}.start(t)
			for result, p := range map[raw.Result]probe{5003: probes.hit, 5012: probes.miss} {
				link := r.client
				if p.link != "" {
					link = r.dial(p.link)
				}
				request := r.client.Request(cmp.Or(p.application, raw.E2), cmp.Or(p.command, raw.UDR), farmRealm).Set(p.avps...)
				wantAnswer(t, link.Ask(request), result, harness.Identity)
			}
		})
	}
}

func TestProxySetsTheDestination(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", config: "routes: [{name: all, to: $a, action: proxy}]"}.start(t)
	request := r.query(toRealm(harness.Realm), byUser("alice"))
	forwarded := r.through("a", request)
	wantTexts(t, forwarded, raw.DestinationHost, farmHost("a"))
	wantTexts(t, forwarded, raw.DestinationRealm, farmRealm)
	wantTexts(t, forwarded, raw.RouteRecord, r.client.Host)
	rest := forwarded.Remove(raw.DestinationHost).Remove(raw.DestinationRealm).Remove(raw.RouteRecord)
	if !bytes.Equal(rest.AVPs.Encode(), request.Remove(raw.DestinationRealm).AVPs.Encode()) {
		t.Errorf("other AVPs changed: %v\nsent %v", rest, request)
	}
}

func TestRejectAnswersWithItsResult(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", config: `
routes:
  - {name: busy, match: {command: UDR}, action: reject, result: 3004}
  - {name: unknown, action: reject, result: USER_UNKNOWN}
`}.start(t)
	r.wantRefused(3004, r.query())
	r.wantRefused(raw.Unknown, r.client.Request(raw.E2, raw.SNR, farmRealm))
	r.wantQuiet()
}

func TestRedirectNamesEveryCandidateBestFirst(t *testing.T) {
	t.Parallel()
	applications := map[string][]uint32{"lacking": {raw.SLh}}
	r := layout{up: "a lacking", down: "b", applications: applications, peers: "{identity: $c}", config: `
groups: {all: [{peer: $c, priority: 3}, {peer: $a, priority: 2}, $b, $lacking]}
routes:
  - {name: cached, match: {command: SNR}, to: all, action: redirect, cache: 10m}
  - {name: plain, to: all, action: redirect}
`}.start(t)
	uri := func(label string) string {
		_, port, _ := net.SplitHostPort(r.servers[label].Address)
		return fmt.Sprintf("aaa://%s:%s;transport=tcp", farmHost(label), port)
	}
	answer := r.wantRefused(3006, r.query(toHost(harness.Identity)))
	wantTexts(t, answer, raw.RedirectHost, uri("b"), uri("a"), "aaa://"+farmHost("c"))
	wantTexts(t, answer, raw.RedirectHostUsage)
	wantTexts(t, answer, raw.RedirectMaxCacheTime)

	const allSession, allUser = 1, 6
	for usage, avps := range map[uint32][]raw.AVP{allSession: nil, allUser: {byUser("alice")}} {
		answer := r.wantRefused(3006, r.client.Request(raw.E2, raw.SNR, farmRealm, avps...))
		if answer.Number(raw.RedirectHostUsage) != usage || answer.Number(raw.RedirectMaxCacheTime) != 600 {
			t.Errorf("want usage %d for 600 s in %v", usage, answer)
		}
	}
	r.wantQuiet()
}

func TestGroupsShareByWeightWithinTheBestPriority(t *testing.T) {
	t.Parallel()
	r := layout{up: "spare heavy light", down: "away", config: `
groups:
  all: [{peer: $spare, priority: 2, weight: 100}, {peer: $heavy, priority: 1, weight: 3}, $light, {peer: $away, weight: 4}]
routes: [{name: all, to: all}]
`}.start(t).serve()
	const total = 800
	shares := map[string]int{}
	for range total {
		shares[r.client.Ask(r.query()).Text(raw.OriginHost)]++
	}
	// Six standard deviations, in case the choice is random.
	if light := shares[farmHost("light")]; light < 125 || light > 275 || light+shares[farmHost("heavy")] != total {
		t.Errorf("shares are %v, want 3 to 1 between heavy and light", shares)
	}
	r.links["heavy"].Close()
	r.wantServedBy("light", r.query())
	r.links["light"].Close()
	r.wantServedBy("spare", r.query())
	r.links["spare"].Close()
	r.wantRefused(3002, r.query())
}
