package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

// tableAgent redirects by a table whose changes are in etcd. Its file sends 10.0.0.0/8 to the server a.
type tableAgent struct {
	*harness.Agent
	t  *testing.T
	af *raw.Link
}

func startTableAgent(t *testing.T, setting, morePeers string) tableAgent {
	t.Helper()
	agent := harness.StartWithAdmin(t, fmt.Sprintf(`
store: %s
etcd: {stale_reads: 0s}
peers: [{identity: af.ims.example}, {identity: a.access.example}, {identity: b.access.example}, %s]
tables: {ranges: {kind: address, file: ranges.csv}}
routes: [{lookup: ranges, action: redirect}]
`, setting, morePeers), harness.Files{"ranges.csv": "range,target\n10.0.0.0/8,a.access.example\n"})
	return tableAgent{agent, t, dialAs(t, agent, "af.ims.example")}
}

func (a tableAgent) put(address, server string) (status int, text string) {
	body := fmt.Sprintf(`{"put": [{"range": %q, "target": "%s.access.example"}]}`, address, server)
	return a.HTTP(http.MethodPost, "/api/v1/tables/ranges/rows", body)
}

func (a tableAgent) mustPut(address, server string) {
	if status, text := a.put(address, server); status != http.StatusOK {
		a.t.Errorf("putting %s gives %d %s", address, status, text)
	}
}

func (a tableAgent) sends(address, server string) bool {
	answer := a.af.Ask(afRequest(a.af.Node, raw.UDR, publicAddress(address)))
	return strings.Contains(strings.Join(answer.Texts(raw.RedirectHost), " "), "//"+server+".access.example")
}

func (a tableAgent) comesToSend(address, server string) {
	a.t.Helper()
	harness.Eventually(a.t, address+" to go to "+server, func() bool { return a.sends(address, server) })
}

func TestRowsInEtcdReachEveryAgent(t *testing.T) {
	t.Parallel()
	setting := etcdtest.Shared(t).Setting(etcdtest.Prefix())
	first, second := startTableAgent(t, setting, "{identity: c.access.example}"), startTableAgent(t, setting, "")

	const each = 15
	var writers sync.WaitGroup
	for i, agent := range []tableAgent{first, second} {
		writers.Go(func() {
			for n := range each {
				agent.mustPut(fmt.Sprintf("10.0.%d.%d", i, n), "b")
			}
			agent.mustPut("10.1.0.0", []string{"a", "b"}[i])
		})
	}
	writers.Wait()
	for n := range 2 * each {
		first.comesToSend(fmt.Sprintf("10.0.%d.%d", n/each, n%each), "b")
		second.comesToSend(fmt.Sprintf("10.0.%d.%d", n/each, n%each), "b")
	}
	harness.Eventually(t, "one winner", func() bool { return first.sends("10.1.0.0", "a") == second.sends("10.1.0.0", "a") })

	mustAsk(t, second.Agent, 0, "applied", "records", "remove", "ranges", "range=10.0.0.1")
	first.comesToSend("10.0.0.1", "a")

	// Only the first has the peer c.
	first.mustPut("10.2.0.0", "c")
	second.WaitLog("suspended")
	second.mustPut("10.3.0.0", "b")
	first.comesToSend("10.3.0.0", "b")
	late := startTableAgent(t, setting, "")
	if !first.sends("10.2.0.0", "c") || !second.sends("10.2.0.0", "a") ||
		!late.sends("10.2.0.0", "a") || !late.sends("10.3.0.0", "b") {
		t.Error("a row is not in effect just where its target is known")
	}
}

func TestRoutingGoesOnWithoutEtcd(t *testing.T) {
	t.Parallel()
	cluster, prefix := etcdtest.Shared(t), etcdtest.Prefix()
	gate := cluster.Gate()
	cut, other := startTableAgent(t, gate.Setting(prefix), ""), startTableAgent(t, cluster.Setting(prefix), "")
	other.mustPut("10.0.0.1", "b")
	cut.comesToSend("10.0.0.1", "b")
	isIn := func(state string) func() bool {
		line := fmt.Sprintf(`secant_store_state{medium="etcd",state=%q,store="tables"} 1`, state)
		return func() bool { return strings.Contains(scrapeMetrics(t, cut.Agent), line) }
	}

	gate.Cut()
	other.mustPut("10.0.0.2", "b")
	if status, text := cut.put("10.0.0.3", "b"); status != http.StatusServiceUnavailable || !strings.Contains(text, "etcd") {
		t.Errorf("a change without etcd gives %d %s", status, text)
	}
	harness.Eventually(t, "the store to be unavailable", isIn("unavailable"))
	mustAsk(t, cut.Agent, 0, "The store of tables has been UNAVAILABLE", "status")
	mustAsk(t, cut.Agent, 0, "", "reload")
	mustAsk(t, cut.Agent, 0, "10.0.0.1", "records", "list", "ranges")
	promtool(t, scrapeMetrics(t, cut.Agent), "check", "metrics")
	if status, _ := cut.HTTP(http.MethodGet, "/readyz", ""); status != http.StatusOK {
		t.Errorf("/readyz gives %d", status)
	}
	if !cut.sends("10.0.0.1", "b") || !cut.sends("10.0.0.2", "a") {
		t.Error("routing has left its last rows")
	}

	gate.Mend()
	cut.comesToSend("10.0.0.2", "b")
	harness.Eventually(t, "the store to be ok", isIn("ok"))
	cut.mustPut("10.0.0.4", "b")
	other.comesToSend("10.0.0.4", "b")
}
