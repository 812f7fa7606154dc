package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/internal/testkit"
)

type benchReport struct {
	Sent, Answered, Errors uint64
	KeysChecked            uint64 `json:"keys_checked"`
	Causes                 map[string]uint64
	Latency                struct{ P50, P99, P999, Max float64 } `json:"latency_us"`
}

func startEcho(t *testing.T, flags ...string) (echo *harness.Process, address string) {
	echo = harness.Launch(t, append([]string{"bench", "serve", "--json", "--listen", "tcp://127.0.0.1:0"}, flags...)...)
	return echo, echo.WaitLog(`listening on tcp://(\S+)\n`)[1]
}

func readBenchReport(t *testing.T, process *harness.Process, wantStatus int) (report benchReport) {
	t.Helper()
	if status := process.Wait(); status != wantStatus {
		t.Fatalf("exit status %d, want %d", status, wantStatus)
	}
	if err := json.Unmarshal([]byte(process.Stdout()), &report); err != nil {
		t.Fatal(err)
	}
	return report
}

func startBench(t *testing.T, address string, flags ...string) *harness.Process {
	arguments := []string{"bench", "--json", "--to", "tcp://" + address, "--duration", "500ms", "--wait", "15s"}
	return harness.Launch(t, append(arguments, flags...)...)
}

func benchCleanly(t *testing.T, address string, flags ...string) {
	t.Helper()
	report := readBenchReport(t, startBench(t, address, flags...), 0)
	if report.Sent == 0 || report.Answered != report.Sent || report.KeysChecked != report.Sent {
		t.Errorf("not every request had its own answer: %+v", report)
	}
}

func TestBenchThroughTheAgent(t *testing.T) {
	t.Parallel()
	_, echo := startEcho(t)
	agent := harness.Start(t, fmt.Sprintf(`
peers:
  - {identity: echo.access.example, connect: "tcp://%s"}
  - {identity: "*.ims.example"}
tables:
  ranges: {kind: address, file: ranges.csv}
routes:
  - {name: by-address, match: {application: e2}, lookup: ranges, action: proxy}
`, echo), harness.Files{"ranges.csv": "address_realm,range,target\n" +
		"public,100.64.0.0/10,echo.access.example\npublic,2001:db8::/32,echo.access.example\n"})
	benchCleanly(t, agent.Address)
	benchCleanly(t, agent.Address, "--range", "2001:db8::/32", "--connections", "1", "--in-flight", "1")
}

func TestBenchMixAtAFixedRate(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	_, echo := startEcho(t)
	process := startBench(t, echo, "--rate", "200", "--duration", "1500ms", "--mix", "e2=2,ne,slh", "--progress")
	report := readBenchReport(t, process, 0)
	l := report.Latency
	if report.Sent != 300 || report.KeysChecked != 300 || l.P50 <= 0 || l.P99 < l.P50 || l.P999 < l.P99 || l.Max < l.P999 {
		t.Errorf("want 300 right answers, and their quantiles: %+v", report)
	}
	if !strings.Contains(process.Stderr(), "answered") {
		t.Errorf("no progress in %q", process.Stderr())
	}
}

func TestBenchChecksWhomRedirectsName(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	const rows = "type,match,target\nimsi,00101*,hss1.core.example\nmsisdn,15550100000-15550199999,hss2.core.example\n"
	agent := harness.Start(t, `
peers:
  - {identity: hss1.core.example}
  - {identity: hss2.core.example}
  - {identity: "*.ims.example"}
tables:
  users: {kind: identity, file: users.csv}
routes:
  - {name: locate, lookup: users, action: redirect}
`, harness.Files{"users.csv": rows})
	ask := func(rows string, wantStatus int) benchReport {
		table := tempFile(t, "users.csv", rows)
		return readBenchReport(t, startBench(t, agent.Address, "--rate", "400",
			"--mix", "slh", "--identity-table", table, "--check-targets", "--expect", "redirect_indication"), wantStatus)
	}
	if report := ask(rows, 0); report.Answered != 200 {
		t.Errorf("want 200 right redirects: %+v", report)
	}
	report := ask(strings.Replace(rows, "hss2", "hss1", 1), 1)
	if wrong := report.Causes["not the row's target"]; wrong == 0 || wrong+report.Answered != 200 {
		t.Errorf("want the redirects for MSISDNs counted as errors: %+v", report)
	}
}

func TestBenchThroughOtherRelays(t *testing.T) {
	withOtherRelays(t, func(t *testing.T, relay otherRelay) {
		_, echo := startEcho(t)
		edge := relay.start(t, nil, "echo.access.example="+echo)
		benchCleanly(t, edge, "--in-flight", "8")

		// Had the first load left without a DPR, the relay would hold these names in REOPEN for a minute.
		benchCleanly(t, edge, "--in-flight", "1")
	})
}

// Not in parallel: it takes both cores, and would starve the tests beside it.
func TestBenchSurvivesMoreInFlightThanSocketsHold(t *testing.T) {
	testkit.Slow(t)
	_, echo := startEcho(t)
	benchCleanly(t, echo, "--connections", "1", "--in-flight", "65536", "--timeout", "1m")
}

func TestBenchFailsOnWrongAnswers(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	echo, address := startEcho(t, "--range", "192.0.2.0/25")
	report := readBenchReport(t, startBench(t, address, "--range", "192.0.2.0/24"), 1)
	if unknown := report.Causes["result 5001 USER_UNKNOWN"]; unknown == 0 || unknown+report.Answered != report.Sent {
		t.Errorf("want the addresses outside the server's range counted as errors: %+v", report)
	}
	readBenchReport(t, startBench(t, address, "--range", "192.0.2.0/24", "--expect", "success,user_unknown"), 0)

	never := startBench(t, address, "--realm", "other.example", "--wait", "2s")
	if never.Wait() != 1 || !strings.Contains(never.Stderr(), "3003 REALM_NOT_SERVED") {
		t.Error("want exit status 1, and the reason why measuring never began")
	}
	echo.Signal(os.Interrupt)
	if served := readBenchReport(t, echo, 1); served.Answered < report.Answered || served.Errors < report.Errors {
		t.Errorf("the server counted %+v, less than the client's %+v", served, report)
	}
}

func TestBenchRefusesBadFlags(t *testing.T) {
	testkit.Slow(t)
	harness.SkipUnderRace(t)
	t.Parallel()
	_, address := startEcho(t)
	for _, flags := range [][]string{
		{"--connections", "0"}, {"--in-flight", "65537"}, {"--range", "192.0.2"}, {"--expect", "fine"}, {"--realm", "a b"},
		{"--rate", "-5"}, {"--mix", "s6a"}, {"--imsis", "9-1", "--mix", "slh"},
	} {
		if process := startBench(t, address, flags...); process.Wait() != 2 || !strings.Contains(process.Stderr(), flags[1]) {
			t.Errorf("%q: want exit status 2 and the value named, got %s", flags, process.Log())
		}
	}
}
