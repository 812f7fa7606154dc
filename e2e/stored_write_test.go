package e2e

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

// storeFixture is a folder like testdata/store-v1, whose README says what it holds.
type storeFixture string

const (
	expiryTime         raw.ID = raw.Vendor3GPP<<32 | 709
	mobilityParameters raw.ID = raw.VendorITU<<32 | 1050
	fixtureKeys               = "keys of bob"
)

var fixtureSets = []string{"ranges", "users", "lines", "sessions", "subscriptions", "notifications", "bindings", "subscribers"}

// etcdPair has a key less its prefix.
type etcdPair struct{ Key, Value []byte }

func (f storeFixture) path(name string) string { return filepath.Join(string(f), name) }

func (f storeFixture) read(t *testing.T, name string) []byte {
	t.Helper()
	return harness.ReadFile(t, f.path(name))
}

func (f storeFixture) write(t *testing.T, name string, content []byte) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(f.path(name)), 0o700); err != nil {
		t.Fatal(err)
	}
	harness.WriteFile(t, f.path(name), content)
}

// copyFiles copies those that match a pattern.
func (f storeFixture) copyFiles(t *testing.T, to storeFixture, patterns ...string) storeFixture {
	t.Helper()
	for _, pattern := range patterns {
		paths, err := filepath.Glob(f.path(pattern))
		if len(paths) == 0 {
			t.Fatalf("%s has no %s: %v", f, pattern, err)
		}
		for _, path := range paths {
			name := strings.TrimPrefix(path, string(f)+string(filepath.Separator))
			to.write(t, name, f.read(t, name))
		}
	}
	return to
}

// withoutStores is a copy that an agent may run in.
func (f storeFixture) withoutStores(t *testing.T) storeFixture {
	t.Helper()
	return f.copyFiles(t, storeFixture(t.TempDir()), "secant.yaml", "*.csv")
}

// inEtcd is withoutStores, with each store moved below the prefix.
func (f storeFixture) inEtcd(t *testing.T, prefix string) storeFixture {
	t.Helper()
	moved, setting := f.withoutStores(t), "store: "+etcdtest.Shared(t).Setting(prefix)+"/"
	moved.write(t, "secant.yaml", bytes.ReplaceAll(f.read(t, "secant.yaml"), []byte("store: file:"), []byte(setting)))
	return moved
}

func (f storeFixture) run(t *testing.T) *harness.Agent {
	t.Helper()
	return startSaved(t, f.path("secant.yaml"))
}

// writeTo makes a new fixture with this one's configuration, and stores that the present build writes.
func (f storeFixture) writeTo(t *testing.T, to storeFixture) storeFixture {
	t.Helper()
	f.copyFiles(t, to, "secant.yaml", "*.csv")
	agent := to.run(t)
	fillStores(t, agent)
	for _, set := range fixtureSets {
		to.write(t, "listed/"+set+".csv", []byte(mustAsk(t, agent, 0, "", "export", set)))
	}
	for _, backend := range movedBackends {
		to.write(t, "backups/"+backend, []byte(backupOf(t, agent, backend)))
	}
	agent.Stop()

	prefix := etcdtest.Prefix()
	agent = to.inEtcd(t, prefix).run(t)
	changeTables(t, agent)
	to.restore(t, agent)
	agent.Stop()
	to.saveEtcd(t, prefix)
	return to
}

func (f storeFixture) loadEtcd(t *testing.T, prefix string) {
	t.Helper()
	for line := range bytes.Lines(f.read(t, "etcd.jsonl")) {
		var pair etcdPair
		if err := json.Unmarshal(line, &pair); err != nil {
			t.Fatal(err)
		}
		if _, err := etcdtest.Shared(t).Client().Put(t.Context(), "/"+prefix+string(pair.Key), string(pair.Value)); err != nil {
			t.Fatal(err)
		}
	}
}

func (f storeFixture) saveEtcd(t *testing.T, prefix string) {
	t.Helper()
	stored, err := etcdtest.Shared(t).Client().Get(t.Context(), "/"+prefix+"/", clientv3.WithPrefix())
	if err != nil {
		t.Fatal(err)
	}
	var lines bytes.Buffer
	for _, pair := range stored.Kvs {
		if pair.Lease != 0 {
			continue
		}
		if err := json.NewEncoder(&lines).Encode(etcdPair{pair.Key[len("/"+prefix):], pair.Value}); err != nil {
			t.Fatal(err)
		}
	}
	f.write(t, "etcd.jsonl", lines.Bytes())
}

func (f storeFixture) restore(t *testing.T, agent *harness.Agent) {
	t.Helper()
	for _, backend := range movedBackends {
		mustAsk(t, agent, 0, "restored", "import", "--backup", backend, f.path("backups/"+backend))
	}
}

// changeRecords runs `secant records` for each line, whose arguments are split by |.
func changeRecords(t *testing.T, agent *harness.Agent, lines ...string) {
	t.Helper()
	for _, line := range lines {
		mustAsk(t, agent, 0, "applied", strings.Split("records|"+line, "|")...)
	}
}

func changeTables(t *testing.T, agent *harness.Agent) {
	t.Helper()
	changeRecords(t, agent,
		"remove|ranges|address_realm=public|range=198.51.100.128/25",
		"add|ranges|address_realm=public|range=198.51.100.0/24|target=clf1.access.example",
		"add|ranges|range=2001:db8::/32|target=clf1.access.example|set_destination_realm=access.example|set_address_realm=réseau",
		"add|users|type=imsi|match=00102*|target=hss1.core.example",
		"add|users|type=user|match=@isp.example|target=clf1.access.example")
}

// fillStores leaves records in each table that outlasts a request. The AF and the NACF's CLF are then away.
func fillStores(t *testing.T, agent *harness.Agent) {
	t.Helper()
	changeTables(t, agent)
	changeRecords(t, agent,
		"remove|lines|logical_access_id=ceased",
		"add|lines|logical_access_id=line-c|user_name=chloé@isp.example|country=FR|city=Sète|latitude=43.4|longitude=3.7|"+
			"physical_access_id=port-3|policy_contact=pdp.example|terminal_type=phone|access_network_type=gpon|private=policy-contact|"+
			"gate_rules=permit in ip from any to any|qos_priority=1",
		"add|sessions|address=2001:db8:1::/56|address_realm=réseau|logical_access_id=line-c|physical_access_id=port-4|"+
			"terminal_type=box|access_network_type=ethernet|aggregation_network_type=atm",
		"add|sessions|address=198.51.100.7|address_realm=public|ports=1024-2047|logical_access_id=octets:00ff10",
		"remove|bindings|address=203.0.113.3",
		"add|bindings|address=203.0.113.2|logical_access_id=line-b|expires=2100-01-02T03:04:05Z",
		"add|bindings|address=2001:db8:2::/48|ports=80-89|logical_access_id=line-c|physical_access_id=port-3|terminal_type=box|"+
			"access_network_type=ethernet|aggregation_network_type=atm",
		"remove|subscribers|imsi=001010000000002",
		"add|subscribers|imsi=001020000000003|msisdn=15550100003|mme_name=mme2.core.example|mme_realm=core.example|"+
			"msc_number=15550900002|lmsi=0a1b2c3d|lcs_capabilities=set4|ppr_address=192.0.2.201")

	af, nacf := dialAs(t, agent, "af.ims.example"), dialAs(t, agent, "nacf9.access.example")
	clf := dialAs(t, agent, "clf9.access.example")
	wantResult(t, clf.Ask(clf.Request(raw.Ne, raw.PNR, accessRealm, toHost("nacf1.access.example"), byUser("bob@isp.example"),
		publicAddress("203.0.113.2"), raw.Group(mobilityParameters, raw.AVP{ID: 99999, Data: []byte(fixtureKeys)}))), raw.Success)
	clf.Close()
	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.11", "line-b").Set(toFixtureCLF)), raw.Success)
	const year2100 = 200*365*86400 + 49*86400 - 1<<32
	for _, terms := range []raw.AVPs{
		{byUser("alice@isp.example"), raw.Number(raw.EventType, eventLogon), raw.Number(expiryTime, year2100)},
		{publicAddress("192.0.2.11"), raw.Number(raw.EventType, eventLogoff)},
	} {
		wantResult(t, af.Ask(afRequest(af.Node, raw.SNR, toFixtureCLF, raw.Number(raw.SubsReqType, 0)).Set(terms...)), raw.Success)
	}
	af.Close()
	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.10", "line-a").Set(toFixtureCLF)), raw.Success)
	nacf.Close()
}

var toFixtureCLF = toHost("clf1.access.example")
