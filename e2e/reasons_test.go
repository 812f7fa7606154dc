package e2e

import (
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

func TestEveryErrorOfOursSaysWhyAndNamesNoHiddenHost(t *testing.T) {
	t.Parallel()
	r := layout{up: "slow", down: "down", timers: "{answer: 500ms}", config: hidingPolicy + `
  - {name: screen, match: {realm: denied.test}, action: deny}
  - {name: rate, match: {realm: rated.test}, rate: {limit: 1/h, burst: 1}}
tables: {ranges: {kind: address, file: ranges.csv}}
routes:
  - {name: $down, match: {realm: rejected.test}, action: reject, result: 5012}
  - {match: {realm: down.test}, to: $down}
  - {match: {realm: slow.test}, to: $slow}
  - {match: {realm: fanout.test}, to: $down, action: fanout}
  - {match: {realm: table.test}, lookup: ranges}
backends:
  - {kind: clf, identity: clf1.access.example, lines: lines.csv, afs: [{id: p-cscf, from: af.ims.example, items: all}]}
  - {kind: nacf, identity: nacf1.access.example, address_realm: public, bindings: bindings.csv}
  - {kind: hss, identity: hss1.access.example, subscribers: hss.csv}
`, files: harness.Files{
		"hiding.key": hidingKey, "ranges.csv": "address_realm,range,target\n*,198.51.100.0/24,$slow\n",
		"lines.csv": "logical_access_id\nline-a\n", "bindings.csv": "address,logical_access_id\n192.0.2.10,line-a\n",
		"hss.csv": "imsi\n001010000000001\n",
	}}.start(t)
	address := publicAddress("192.0.2.99")
	r.client.Ask(r.query(toRealm("rated.test")))
	for why, request := range map[string]*raw.Message{
		"already passed through":     r.query(visited(harness.Identity)),
		"no peer or backend is in":   r.query(toRealm("nowhere.test")),
		"Destination-Host is not":    r.query(toHost(farmHost("down"))),
		"is in Route-Record":         r.query(toHost(farmHost("slow")), visited(farmHost("slow"))),
		"Origin-Realm is missing":    r.query().Remove(raw.OriginRealm),
		"only once":                  r.query().Add(toRealm("twice.test")),
		"policy screen":              r.query(toRealm("denied.test")),
		"policy rate":                r.query(toRealm("rated.test")),
		"route ":                     r.query(toRealm("rejected.test")),
		"link to the server is down": r.query(toRealm("down.test")),
		"did not answer in time":     r.query(toRealm("slow.test")),
		"fan-out":                    r.query(toRealm("fanout.test")),
		"has no row":                 r.query(toRealm("table.test"), address),
		"has already seen":           r.query(toRealm("slow.test"), visited(farmHost("slow"))),
		"no such session":            afRequest(r.client.Node, raw.UDR, address).Set(toHost("clf1.access.example")),
		"may not":                    bindRequest(r.client.Node, "192.0.2.10", "line-a").Set(toHost("clf1.access.example")),
		"NACF's CLFs":                r.client.Request(raw.Ne, raw.UDR, "access.example", address, toHost("nacf1.access.example")),
		"Origin-Realm may not":       r.client.Request(raw.SLh, raw.RIR, "access.example", byUser("001010000000001")),
		"does not serve":             r.client.Request(raw.SLh, raw.UDR, "access.example"),
	} {
		answer := r.client.Ask(request)
		if answer.Result() == raw.Success || !strings.Contains(answer.Text(raw.ErrorMessage), why) {
			t.Errorf("want an Error-Message with %q in %v", why, answer)
		}
		wantHidden(t, answer, "down.farm", "slow.farm", "clf1.", "nacf1.", "hss1.")
	}
	refusal := raw.Connect(t, r.Address, raw.Node{Host: "stranger.test"}).SendCER()
	if !strings.Contains(refusal.Text(raw.ErrorMessage), "not a known peer") {
		t.Errorf("the CEA does not say why: %v", refusal)
	}
}
