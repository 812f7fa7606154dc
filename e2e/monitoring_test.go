package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// subscriberSecrets is all that startMonitored's files and visitMonitored's requests hold about subscribers.
var subscriberSecrets = []string{
	"192.0.2.", "198.51.100.", "secret-", "00101000000", "442079460000", "Orléans", "47.9029", "mme1.core",
}

// startMonitored runs every kind of backend, with faults that make each of them log.
func startMonitored(t *testing.T, config string, environment ...string) (agent *harness.Agent, folder string) {
	t.Helper()
	path := harness.WriteConfig(t, harness.AdminConfig(config+`
peers: [{identity: '*.ims.example'}, {identity: gmlc.lcs.example}, {identity: nacf9.access.example}]
groups: {clfs: [clf1.access.example, clf2.access.example]}
tables: {ranges: {kind: address, file: ranges.csv}}
routes:
  - {name: by-address, match: {application: [e2, ne]}, lookup: ranges, action: proxy}
  - {name: by-user, match: {application: e2}, to: clfs, action: fanout, mode: all}
backends:
  - &clf
    kind: clf
    identity: clf1.access.example
    lines: lines.csv
    nacfs: nacf9.access.example
    afs: [{id: p-cscf, from: "*.ims.example", items: all, events: all}]
  - {<<: *clf, identity: clf2.access.example}
  - {kind: nacf, identity: nacf1.access.example, address_realm: public, bindings: bindings.csv, kea: leases.csv,
     clf: {host: clf1.access.example}}
  - {kind: hss, identity: hss1.core.example, subscribers: hss.csv, networks: lcs.example}
`), harness.Files{
		"ranges.csv": "address_realm,range,target\npublic,192.0.2.0/24,clf1.access.example\n",
		"lines.csv": "logical_access_id,user_name,country,city,latitude,longitude\n" +
			"secret-line,secret-alice@isp.example,FR,Orléans,47.9029,1.9093\n",
		"bindings.csv": "address,logical_access_id\n192.0.2.99,secret-other\n",
		"hss.csv":      "imsi,msisdn,mme_name\n001010000000001,442079460000,mme1.core.example\n",
		"leases.csv": "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state,user_context\n" +
			"192.0.2.50,02:00:00:00:00:01,,3600,4000000000,1,0,0,secret-host,0,\n" +
			"192.0.2.51x,02:00:00:00:00:02,,3600,4000000000,1,0,0,secret-host,0,\n",
	})
	command := harness.Command("run", "-c", path)
	command.Env = append(command.Env, environment...)
	agent = harness.StartCommand(t, command)
	agent.WaitLog(`msg(=|":")ready`)
	return agent, filepath.Dir(path)
}

// visitMonitored binds an address, and then makes six requests about subscribers.
func visitMonitored(t *testing.T, agent *harness.Agent) {
	t.Helper()
	nacf := dialAs(t, agent, "nacf9.access.example")
	af := dialAs(t, agent, "af.ims.example")
	gmlc := dialAs(t, agent, "gmlc.lcs.example")
	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.10", "secret-line")), raw.Success)
	alice := raw.Text(raw.UserName, "secret-alice@isp.example")
	wantResult(t, af.Ask(afRequest(af.Node, raw.UDR, publicAddress("192.0.2.10"),
		raw.Text(raw.SessionID, "af;secret-session"))), raw.Success)
	wantResult(t, af.Ask(afRequest(af.Node, raw.UDR, alice)), raw.Success)
	wantResult(t, af.Ask(afRequest(af.Node, raw.UDR, publicAddress("198.51.100.1"))), raw.Unknown)
	wantResult(t, af.Ask(afRequest(af.Node, raw.UDR, publicAddress("192.0.2.10"),
		raw.Text(raw.AFApplicationIdentifier, "stranger"))), raw.NotAllowed)
	wantResult(t, gmlc.Ask(gmlc.Request(raw.SLh, raw.RIR, coreRealm, raw.TBCD(raw.MSISDN, "442079460000"))), raw.Success)
	wantResult(t, gmlc.Ask(gmlc.Request(raw.SLh, raw.RIR, "nowhere.test", raw.Text(raw.UserName, "001010000000001"))), 3003)
	for _, link := range []*raw.Link{nacf, af, gmlc} {
		link.Close()
	}
}

func wantNoSecrets(t *testing.T, what, text string) {
	t.Helper()
	for line := range strings.Lines(text) {
		for _, secret := range subscriberSecrets {
			if strings.Contains(line, secret) {
				t.Errorf("%s holds %q: %.400s", what, secret, line)
			}
		}
	}
}

func scrapeMetrics(t *testing.T, agent *harness.Agent) string {
	t.Helper()
	status, text := agent.HTTP(http.MethodGet, "/metrics", "")
	if status != http.StatusOK {
		t.Fatalf("status %d: %s", status, text)
	}
	return text
}

func promtool(t *testing.T, input string, arguments ...string) {
	t.Helper()
	command := exec.Command(testkit.Require(t, "promtool", "apt-get install prometheus"), arguments...)
	command.Stdin = strings.NewReader(input)
	if output, err := command.CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", arguments, err, output)
	}
}

func TestMetricsTellOfRealTraffic(t *testing.T) {
	t.Parallel()
	agent, _ := startMonitored(t, "")
	visitMonitored(t, agent)
	text := scrapeMetrics(t, agent)
	for _, line := range []string{
		`secant_answers_sent_total{answered_by="agent",application="e2",command="UDR",` +
			`peer="af.ims.example",result="5001",route="by-address",vendor="10415"} 1`,
		`secant_requests_sent_total{application="e2",command="UDR",peer="clf2.access.example",route="by-user"} 1`,
		`secant_request_duration_seconds_count{application="e2",command="UDR",route="by-address"} 3`,
		`secant_backend_records{backend="clf1.access.example",dataset="sessions",kind="clf"} 1`,
		`secant_backend_records{backend="clf1.access.example",dataset="subscriptions",kind="clf"} 0`,
		`secant_backend_records{backend="clf1.access.example",dataset="notifications",kind="clf"} 0`,
		`secant_table_rows{kind="address",table="ranges"} 1`,
		`secant_last_reload_successful 1`,
		`secant_ready 1`,
	} {
		if !strings.Contains(text, line+"\n") {
			t.Errorf("no line %s", line)
		}
	}
	for line := range strings.Lines(text) {
		if !strings.HasPrefix(line, "secant_") && !strings.HasPrefix(line, "# ") {
			t.Errorf("a name lacks the prefix: %s", line)
		}
	}
	wantNoSecrets(t, "a metric", text)
	promtool(t, text, "check", "metrics")
}

func TestAlertRulesPassPromtool(t *testing.T) {
	harness.SkipUnderRace(t)
	t.Parallel()
	promtool(t, "", "check", "rules", "--lint-fatal", "../deploy/prometheus/alerts.yaml")
	promtool(t, "", "test", "rules", "../deploy/prometheus/alerts_test.yaml")
}

func TestTheLogNamesNoSubscriberEvenAtDebugLevel(t *testing.T) {
	t.Parallel()
	agent, folder := startMonitored(t, "log: {format: JSON, level: debug}")
	visitMonitored(t, agent)
	for _, fault := range []string{"cannot deliver a report", "names no line", "bad row"} {
		agent.WaitLog(fault)
	}
	spoiled := "imsi,msisdn\n001010000000001,442079460000\n001010000000001x,442079460000\n"
	harness.WriteFile(t, filepath.Join(folder, "hss.csv"), spoiled)
	if reload := agent.Ask("reload"); reload.Wait() != 1 {
		t.Errorf("the reload did not fail: %s", reload.Log())
	}
	agent.Stop()
	wantNoSecrets(t, "the log", agent.Log())
	for line := range strings.Lines(agent.Stderr()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("not JSON: %s", line)
		}
	}
}

func TestTheAuditLogSaysWhoAskedAboutWhom(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no SIGHUP, and cannot rename an open file")
	}
	t.Parallel()
	agent, folder := startMonitored(t, "audit: {file: audit.jsonl}")
	path := filepath.Join(folder, "audit.jsonl")
	visitMonitored(t, agent)
	harness.Eventually(t, "six records", func() bool {
		return strings.Contains(scrapeMetrics(t, agent), "\nsecant_audit_records_total 6\n")
	})

	// Rotation must work even while the configuration is broken.
	if err := os.Rename(path, path+".1"); err != nil {
		t.Fatal(err)
	}
	if err := os.Remove(filepath.Join(folder, "ranges.csv")); err != nil {
		t.Fatal(err)
	}
	agent.Signal(syscall.SIGHUP)
	agent.WaitLog("reload failed")
	late := dialAs(t, agent, "late.ims.example")
	late.Ask(afRequest(late.Node, raw.UDR, publicAddress("192.0.2.11")))
	agent.Stop()

	for file, want := range map[string][]string{path + ".1": {
		"af.ims.example p-cscf 192.0.2.10 2001",
		"af.ims.example p-cscf secret-alice@isp.example 2001",
		"af.ims.example p-cscf 198.51.100.1 5001",
		"af.ims.example stranger 192.0.2.10 5101",
		"gmlc.lcs.example  442079460000 2001",
		"gmlc.lcs.example  001010000000001 3003",
	}, path: {"late.ims.example p-cscf 192.0.2.11 5001"}} {
		content := harness.ReadFile(t, file)
		got := map[string]int{}
		for line := range strings.Lines(string(content)) {
			var record struct {
				Peer, AF, User, MSISDN, Address string
				Result                          int
			}
			if err := json.Unmarshal([]byte(line), &record); err != nil || strings.Contains(line, "Orléans") {
				t.Errorf("%v: %s", err, line)
			}
			got[fmt.Sprint(record.Peer, " ", record.AF, " ", record.User+record.MSISDN+record.Address, " ", record.Result)]++
		}
		for _, record := range want {
			if got[record] != 1 || len(got) != len(want) {
				t.Errorf("want %q once among %d, got %v", record, len(want), got)
			}
		}
		if info, err := os.Stat(file); err != nil || info.Mode().Perm() != 0o600 {
			t.Errorf("%s: %v, %v", file, info, err)
		}
	}
}
