package e2e

import (
	"regexp"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
)

func awaitStatus(t *testing.T, agent *harness.Agent, pattern string) {
	t.Helper()
	harness.Eventually(t, pattern, func() bool { return regexp.MustCompile(pattern).MatchString(agent.Ask("status").Stdout()) })
}

func TestStatusShowsAFrozenServerItsOutageAndACrashedClient(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", timers: "{answer: 100ms, reconnect: 100ms}", config: harness.AdminConfig("routes: [{to: $a}]")}.start(t)
	wantResult(t, r.client.Ask(r.query()), 3002)
	awaitStatus(t, r.Agent, `(?s)Requests to a.farm.example are TIMING OUT: 1 timeout.*a.farm.example +open +\S+ +\S+ +0 +1 +1 `)

	r.Ask("peer", "drain", farmHost("a"))
	r.servers["a"].Refuse()
	r.links["a"].Close()
	awaitStatus(t, r.Agent, `a.farm.example +\w+, draining .* ago, closed_by_peer: .*; then .* ago, dial_failed`)
	r.client.Close()
	awaitStatus(t, r.Agent, r.client.Host+` +closed .* ago, closed_by_peer`)
}

func TestStatusShowsEveryProblemOfAFailedReload(t *testing.T) {
	t.Parallel()
	agent := harness.StartWithAdmin(t, operatedConfig, operatedFiles)
	editFile(t, agent, "ranges.csv", "192.0.2.0/24", "192.0.2.777")
	editFile(t, agent, "ranges.csv", "192.0.2.0/25", "192.0.2.888,clf1.access.example\npublic,192.0.2.999")
	wantMatches(t, agent.Ask("reload"), 1, "nothing has changed")
	wantMatches(t, agent.Ask("status"), 0, `FAILED.*ranges.csv:2: .*777.*\n  .*ranges.csv:3: .*888.*\n  .*ranges.csv:4: .*999`)
}

func TestATraceOfAUserShowsQueriesByTheirAddress(t *testing.T) {
	t.Parallel()
	agent := harness.StartWithAdmin(t, operatedConfig, operatedFiles)
	for set, records := range map[string]string{
		"lines":    `{"logical_access_id":"line-1","user_name":"alice@isp.example"}`,
		"sessions": `{"address":"192.0.2.10","address_realm":"public","logical_access_id":"line-1"}`,
	} {
		status, body := agent.HTTP("POST", "/api/v1/backends/clf1.access.example/"+set+"?volatile=true", `{"put":[`+records+`]}`)
		if status != 200 {
			t.Fatal(body)
		}
	}
	trace := harness.Launch(t, "trace", "--admin", agent.AdminURL(), "--user", "alice@isp.example", "--brief", "--count", "1")
	trace.WaitLog("tracing")
	for _, address := range []string{"192.0.2.11", "192.0.2.10"} { // the answers name nobody
		harness.Run(t, "send", "--to", agent.URL(), "udr", "--address", address, "--address-realm", "public", "--items", "location")
	}
	wantMatches(t, trace, 0, `UDR .* for 192\.0\.2\.10 in `)
}
