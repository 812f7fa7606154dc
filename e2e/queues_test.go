package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

const queueingCLF = `
peers: [{identity: "*.example"}]
backends:
  - {kind: clf, identity: clf.access.example, lines: lines.csv, nacfs: nacf.access.example, max_notifications: 100,
     afs: [{id: p-cscf, from: "*.ims.example", items: all, events: all, notify: [{host: pcscf.ims.example}]}]}
`

func queueingFiles() harness.Files {
	return harness.Files{"lines.csv": "logical_access_id,country\na,FR\n"}
}

func TestASlowAFLosesLogonsButNotLogoffsAndBindsGoOn(t *testing.T) {
	t.Parallel()
	agent := harness.StartWithAdmin(t, queueingCLF, queueingFiles())
	dialAs(t, agent, "pcscf.ims.example") // it answers nothing
	nacf := dialAs(t, agent, "nacf.access.example")
	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.1", "a")), raw.Success)
	wantResult(t, nacf.Ask(unbindRequest(nacf.Node, "192.0.2.1")), raw.Success)
	for i := range 250 {
		wantResult(t, nacf.Ask(bindRequest(nacf.Node, fmt.Sprintf("10.0.0.%d", i), "a")), raw.Success)
	}
	agent.WaitLog(`dropping notifications.*max_notifications.*pcscf.ims.example`)
	metrics := scrapeMetrics(t, agent)
	for _, want := range []string{
		`secant_queue_length\{.*queue="notifications"\} (99|100)\n`,
		`secant_queue_dropped_total\{.*cause="full",queue="notifications"\} 15[12]\n`,
		`secant_queue_dropped_total\{.*cause="superseded",queue="notifications"\} 1\n`,
	} {
		if !regexp.MustCompile(want).MatchString(metrics) {
			t.Errorf("no metric matches %s", want)
		}
	}
	_, kept := agent.HTTP(http.MethodGet, "/api/v1/backends/clf.access.example/notifications?address=192.0.2.1", "")
	if !strings.Contains(strings.ToLower(kept), "logoff") {
		t.Errorf("the logoff is not queued: %s", kept)
	}
}

func TestARemovedBackendsSeriesEndAndItsRequestsStayInTheTotals(t *testing.T) {
	t.Parallel()
	agent := harness.StartWithAdmin(t, queueingCLF, queueingFiles())
	dialAs(t, agent, "pcscf.ims.example").Serve(raw.Success)
	nacf := dialAs(t, agent, "nacf.access.example")
	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.1", "a")), raw.Success)
	const total = `secant_transactions_total{answered_by="server",outcome="success"} 2`
	harness.Eventually(t, "the bind and its notification", func() bool { return strings.Contains(scrapeMetrics(t, agent), total) })

	config := regexp.MustCompile(`(?m)^(backends:|  ).*\n`).ReplaceAll(harness.ReadFile(t, agent.Config), nil)
	harness.WriteFile(t, agent.Config, strings.Replace(string(config), `"*.example"`, `"*.ims.example"`, 1))
	wantPrinted(t, agent.Ask("reload"), 0)
	harness.Eventually(t, "the series to end", func() bool { return !strings.Contains(scrapeMetrics(t, agent), "access.example") })
	if metrics := scrapeMetrics(t, agent); !strings.Contains(metrics, total) || strings.Contains(metrics, `peer=""`) {
		t.Errorf("want %s, and no series without a peer, in:\n%s", total, metrics)
	}
}

func TestAnOutputThatNobodyReadsStopsNeitherTrafficNorReloadsNorTheExit(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("needs SIGTERM")
	}
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	defer writer.Close()
	command := harness.Command("run", "-c", harness.WriteConfig(t, harness.AdminConfig(queueingCLF), queueingFiles()))
	command.Stderr = writer
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	defer time.AfterFunc(harness.Timeout, func() { _ = command.Process.Kill(); _ = writer.Close() }).Stop()
	defer func() { _ = command.Process.Kill() }()
	var log string
	for lines := bufio.NewScanner(reader); !strings.Contains(log, "msg=ready") && lines.Scan(); {
		log += lines.Text() + "\n"
	}
	places := regexp.MustCompile(`(?s)(http://\S+).*tcp://([\d.:]+)`).FindStringSubmatch(log)
	if places == nil {
		t.Fatalf("the agent did not start:\n%s", log)
	}
	go func() { _, _ = io.WriteString(writer, strings.Repeat("\n", 4<<20)) }() // it fills the pipe

	for i := range 3 {
		nacf := dialAs(t, &harness.Agent{Address: places[2]}, "nacf.access.example")
		wantResult(t, nacf.Ask(bindRequest(nacf.Node, fmt.Sprintf("192.0.2.%d", i+1), "a")), raw.Success)
		nacf.Close()
		wantPrinted(t, harness.Run(t, "reload", "--admin", places[1]), 0)
	}
	if err := command.Process.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	if err := command.Wait(); err != nil {
		t.Errorf("after SIGTERM: %v", err)
	}
}

func TestAWrongOTELVariableIsAWarningInCheckAndRun(t *testing.T) {
	t.Parallel()
	path, variables := harness.WriteConfig(t, "", nil), []string{"OTEL_RESOURCE_ATTRIBUTES=a=b,", "OTEL_TRACES_EXPORTER=zipkin"}
	check, run := harness.Command("check", "-c", path), harness.Command("run", "-c", path)
	check.Env, run.Env = append(check.Env, variables...), append(run.Env, variables...)
	wantPrinted(t, harness.Spawn(t, check), 0, "OTEL_RESOURCE_ATTRIBUTES: warning: item 2", "OTEL_TRACES_EXPORTER: warning")
	agent := harness.StartCommand(t, run)
	agent.WaitLog(`WARN.*item 2 is ignored.*OTEL_RESOURCE_ATTRIBUTES`)
	agent.WaitLog(`WARN.*zipkin.*OTEL_TRACES_EXPORTER`)
}

func TestAChangeThatIsTooLargeIsRefusedWithItsLimit(t *testing.T) {
	t.Parallel()
	agent := harness.StartWithAdmin(t, queueingCLF, queueingFiles())
	for records, want := range map[string]string{
		`{"logical_access_id":"b","city":"` + strings.Repeat("x", 2_000_000) + `"}`: "422 .*city.*at most 256",
		strings.Repeat("{},", 10_000_000) + "{}":                                    "413 .*more than 250000 records",
	} {
		status, body := agent.HTTP(http.MethodPost, "/api/v1/backends/clf.access.example/lines?volatile=true", `{"put":[`+records+`]}`)
		if !regexp.MustCompile(want).MatchString(fmt.Sprint(status, " ", body)) {
			t.Errorf("got %d %.300s, want %s", status, body, want)
		}
	}
}
