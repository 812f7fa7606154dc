package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

func TestAnAgentStartsWithoutEtcdAndOpensItsStoresLater(t *testing.T) {
	t.Parallel()
	etcd := etcdtest.Start(t, etcdtest.Options{})
	path := harness.WriteConfig(t, harness.AdminConfig(fmt.Sprintf(`
store: %s
etcd: &quick {timeout: 500ms}
peers: [{identity: af.ims.example}, {identity: a.access.example}, {identity: b.access.example}]
tables: {ranges: {kind: address, file: ranges.csv}}
routes: [{match: {application: e2}, lookup: ranges, action: redirect}, {match: {application: ne}, to: clf.access.example}]
backends:
  - {kind: clf, identity: clf.access.example, store: %q, etcd: *quick, nacfs: af.ims.example}
`, etcd.Setting("tables"), etcd.Setting("clf"))), harness.Files{"ranges.csv": "range,target\n10.0.0.0/8,a.access.example\n"})
	first := tableAgent{Agent: harness.StartFile(t, path), t: t}
	first.WaitLog("msg=ready")
	first.mustPut("10.0.0.1", "b")
	mustAsk(t, first.Agent, 0, "", "peer", "drain", "a.access.example")
	mustAsk(t, first.Agent, 0, "", "peer", "drain", "b.access.example")
	first.Stop()

	etcd.Kill(0)
	harness.StartFile(t, path).Stop()
	agent := tableAgent{Agent: harness.StartFile(t, path), t: t}
	agent.af = dialAs(t, agent.Agent, "af.ims.example")
	bind := func() *raw.Message { return agent.af.Ask(bindRequest(agent.af.Node, "10.0.0.1", "line")) }
	isReady := func() bool {
		status, _ := agent.HTTP(http.MethodGet, "/readyz", "")
		return status == http.StatusOK
	}
	for range 2 {
		wantResult(t, agent.af.Ask(afRequest(agent.af.Node, raw.UDR, publicAddress("10.0.0.1"))), 3002)
		wantResult(t, bind(), 3004)
		mustAsk(t, agent.Agent, 0, "", "reload")
	}
	mustAsk(t, agent.Agent, 0, "waiting for etcd", "status")
	mustAsk(t, agent.Agent, 1, "etcd", "records", "list", "ranges")
	mustAsk(t, agent.Agent, 0, "", "peer", "enable", "b.access.example")
	const fault = `secant_store_fault{cause="etcd_unreachable",store="clf.access.example"} 1`
	if metrics := scrapeMetrics(t, agent.Agent); isReady() || !strings.Contains(metrics, fault) {
		t.Errorf("the agent is ready, or its metrics lack the cause:\n%s", metrics)
	}

	etcd.Restart(0)
	harness.Eventually(t, "the agent to be ready", isReady)
	harness.Eventually(t, "a bind to succeed", func() bool { return bind().Result() == raw.Success })
	if !agent.sends("10.0.0.1", "b") {
		t.Error("the stored row is not in effect")
	}
	wantModes(t, agent.Agent, "draining", "enabled")
}

// wantModes checks the modes of the peers a and b.
func wantModes(t *testing.T, agent *harness.Agent, a, b string) {
	t.Helper()
	_, status := agent.HTTP(http.MethodGet, "/api/v1/status", "")
	found := regexp.MustCompile(`"identity":"[ab]\.access\.example".*?"mode":"(\w+)"`).FindAllStringSubmatch(status, -1)
	if len(found) != 2 || found[0][1] != a || found[1][1] != b {
		t.Errorf("want the modes %s and %s: %s", a, b, status)
	}
}

func TestAPeersModeOutlastsARestart(t *testing.T) {
	t.Parallel()
	agent := harness.StartWithAdmin(t, "store: file:data\npeers: [{identity: a.access.example}, {identity: b.access.example}]", nil)
	restart := func() {
		agent.Crash()
		agent = harness.StartFile(t, agent.Config)
		agent.WaitLog("msg=ready")
	}
	mustAsk(t, agent, 0, "", "peer", "drain", "a.access.example")
	mustAsk(t, agent, 0, "", "peer", "disable", "b.access.example")
	restart()
	wantModes(t, agent, "draining", "disabled")
	mustAsk(t, agent, 0, "", "peer", "enable", "a.access.example")
	restart()
	wantModes(t, agent, "enabled", "disabled")
}

func TestTheAgentInFrontPassesANodeThatIsCutOffFromEtcd(t *testing.T) {
	t.Parallel()
	etcd, prefix := etcdtest.Shared(t), etcdtest.Prefix()
	gate := etcd.Gate()
	cut, sound := startCLFNode(t, "node0", gate.Setting(prefix), noStaleReads), startCLFNode(t, "node1", etcd.Setting(prefix), "")
	front := startFront(t, "", cut, sound)
	gate.Cut()
	cut.awaitStoreState(t, "unavailable")
	for i := range 4 {
		if bound, found := front.bind(nthAddress(i), "line"), front.query(nthAddress(i)); bound.result != raw.Success ||
			found.line != "line" {
			t.Errorf("a bind got %v, and its query %v", bound, found)
		}
	}
	sound.Kill()
	harness.Eventually(t, "the last node's 3004", func() bool { return front.query(nthAddress(0)).result == 3004 })
}

func TestRowsAndSessionsComeBackWhenEtcdReturnsEmpty(t *testing.T) {
	t.Parallel()
	data := filepath.Join(t.TempDir(), "data")
	etcd := etcdtest.Start(t, etcdtest.Options{Flags: []string{"--data-dir=" + data}})
	// Only the CLF's new state tells the NACF in memory to report again.
	node := startLinked(t, fmt.Sprintf(`
peers: [{identity: af.ims.example}, {identity: nacf.access.example}]
backends:
  - kind: clf
    identity: clf.access.example
    store: %s
    nacfs: "*.access.example"
    afs: [{id: p-cscf, from: af.ims.example, items: all}]
  - kind: nacf
    identity: shared.access.example
    store: %s
    bindings: shared.csv
    clf: {host: clf.access.example}
    clfs: af.ims.example
  - {kind: nacf, identity: own.access.example, bindings: own.csv, clf: {host: clf.access.example}}
`, etcd.Setting("clf"), etcd.Setting("nacf")), harness.Files{
		"shared.csv": "address,address_realm,logical_access_id\n192.0.2.1,public,shared\n",
		"own.csv":    "address,address_realm,logical_access_id\n192.0.2.2,public,own\n",
	})
	hasBoth := func() bool { return node.query("192.0.2.1").line == "shared" && node.query("192.0.2.2").line == "own" }
	harness.Eventually(t, "both sessions", hasBoth)

	etcd.Kill(0)
	if err := os.RemoveAll(data); err != nil {
		t.Fatal(err)
	}
	etcd.Restart(0)
	harness.Eventually(t, "the CLF and the NACF to be mended", func() bool {
		query := node.af.Request(raw.Ne, raw.UDR, accessRealm,
			raw.Text(raw.DestinationHost, "shared.access.example"), publicAddress("192.0.2.1"))
		got := replyOf(node.af.Call(query))
		if got.unknown() {
			t.Fatal("the NACF denies a row of its file")
		}
		return got.line == "shared" && strings.Count(node.Log(), "etcd has lost records") >= 2
	})
	harness.Eventually(t, "both sessions again", hasBoth)
}
