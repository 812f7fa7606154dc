package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

const askingCLF = `
backends:
  - kind: clf
    identity: clf1.access.example
    store: memory
    nacfs: nacf1.access.example
    afs: [{id: p-cscf, from: "*.ims.example", items: all, events: all}]
`

func TestAnAFInTheRealmIsNotAskedForABinding(t *testing.T) {
	t.Parallel()
	r := layout{peers: "{identity: nacf1.access.example}", config: askingCLF + "    recover: {realm: access.example}\n"}.start(t)
	inRealm := raw.Dial(t, r.Address, raw.Node{Host: "other.ims.example", Realm: accessRealm})
	query := func() *raw.Message {
		return afRequest(r.client.Node, raw.UDR, publicAddress("192.0.2.10"), toFixtureCLF)
	}
	const notAvailable = raw.Unknown - 5001 + 4100
	wantResult(t, r.client.Ask(query()), notAvailable)
	nacf := r.dial("nacf1.access.example")
	sent := r.client.Send(query())
	bindQuery := nacf.NextRequest()
	wantTexts(t, bindQuery, raw.DestinationHost, nacf.Host)
	nacf.Reply(bindQuery, raw.Success, publicAddress("192.0.2.10"), raw.Text(raw.LogicalAccessID, "line-1"))
	wantTexts(t, r.client.AnswerTo(sent), raw.LogicalAccessID, "line-1")
	inRealm.ExpectNothing()
}

func TestASessionIsCheckedWithANACFInAnotherAgent(t *testing.T) {
	t.Parallel()
	r := layout{peers: "{identity: edge.example, origins: nacf1.access.example}", config: askingCLF}.start(t)
	startEdge := func(bindings string) *harness.Process {
		return harness.Launch(t, "run", "-c", harness.WriteConfig(t, fmt.Sprintf(`
identity: edge.example
realm: example
listen: tcp://127.0.0.1:0
peers: [{identity: %s, connect: %q, origins: clf1.access.example}]
routes: [{to: %[1]s}]
backends:
  - {kind: nacf, identity: nacf1.access.example, address_realm: public, bindings: bindings.csv,
     clf: {host: clf1.access.example, realm: access.example}, clfs: clf1.access.example}
`, harness.Identity, r.URL()), harness.Files{"bindings.csv": "address,logical_access_id\n" + bindings}))
	}
	await := func(result raw.Result) {
		t.Helper()
		harness.Eventually(t, fmt.Sprint("the result ", result), func() bool {
			return r.client.Ask(afRequest(r.client.Node, raw.UDR, publicAddress("192.0.2.10"), toFixtureCLF)).Result() == result
		})
	}
	edge := startEdge("192.0.2.10,line-1\n")
	await(raw.Success)
	edge.Kill()
	startEdge("192.0.2.11,line-2\n")
	await(raw.Unknown)
}

func TestARedirectByAddressIsNotCachedForTheUser(t *testing.T) {
	t.Parallel()
	const allSession, allUser = 1, 6
	r := layout{down: "a b", files: harness.Files{"ranges.csv": "range,target\n192.0.2.0/24,$a\n"}, config: `
tables: {ranges: {kind: address, file: ranges.csv}}
routes:
  - {lookup: ranges, miss: next, action: redirect, cache: 1h}
  - {to: $b, action: redirect, cache: 1h}
`}.start(t)
	for usage, queries := range map[uint32][]*raw.Message{
		allSession: {r.query(byUser("ann"), publicAddress("192.0.2.1")), r.query(byUser("ann"), publicAddress("198.51.100.1"))},
		allUser:    {r.query(byUser("ann"))},
	} {
		for _, query := range queries {
			if answer := r.wantRefused(3006, query); answer.Number(raw.RedirectHostUsage) != usage {
				t.Errorf("want the usage %d for %v, got %v", usage, query, answer)
			}
		}
	}
}

func TestCheckWarnsOfAGroupOfCLFsWithSeparateStores(t *testing.T) {
	t.Parallel()
	const toOne = "  - {match: {application: [e2, ne]}, to: clfs, action: proxy}\n"
	const toAll = "  - {match: {application: ne, command: PNR}, to: clfs, action: fanout, mode: all}\n"
	for routes, warns := range map[string]bool{toOne: true, toOne + toAll: true, toAll + toOne: false} {
		process := checkConfig(t, strings.Replace(askingCLF, "  - kind", "  - &clf\n    kind", 1)+
			"  - {<<: *clf, identity: clf2.access.example}\ngroups: {clfs: [clf1.access.example, clf2.access.example]}\nroutes:\n"+routes)
		if process.Wait() != 0 || strings.Contains(process.Log(), "separate stores") != warns {
			t.Errorf("with the routes\n%sgot\n%s", routes, process.Log())
		}
	}
}
