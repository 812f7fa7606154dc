package e2e

import (
	"net/http"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

// startWithSessions runs a CLF in which nacf1 has three sessions and nacf2 has two. The NACFs have left.
// 192.0.2.3 has expired, 192.0.2.4 is due, and the second share of 192.0.2.9 is on no known line.
func startWithSessions(t *testing.T) *harness.Agent {
	t.Helper()
	agent := startEmptyCLF(t)
	nacf := dialAs(t, agent, "nacf1.access.example")
	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.1", "line-1")), raw.Success)
	wantResult(t, nacf.Ask(unbindRequest(nacf.Node, "192.0.2.1").Add(raw.Text(raw.LogicalAccessID, "line-0"))),
		raw.UnknownNe)
	nacf.Close()
	add := []string{"records", "add", "sessions", "--volatile"}
	for _, cells := range []string{
		"address=192.0.2.3 logical_access_id=line-1 nacf=nacf1.access.example expires=2020-01-01",
		"address=192.0.2.4 logical_access_id=line-1 nacf=nacf2.access.example confirmed=2020-01-01",
		"address=192.0.2.9 logical_access_id=line-1 nacf=nacf1.access.example ports=1024-2047 expires=2099-01-01",
		"address=192.0.2.9 logical_access_id=line-9 nacf=nacf2.access.example ports=2048-3071",
	} {
		add = append(add, strings.Fields(cells+" address_realm=public")...)
	}
	mustAsk(t, agent, 0, "applied 4 records", add...)
	return agent
}

func startEmptyCLF(t *testing.T) *harness.Agent {
	t.Helper()
	return harness.StartWithAdmin(t, `
peers: [{identity: '*.access.example'}, {identity: af.ims.example}]
backends:
  - kind: clf
    identity: clf1.access.example
    lines: lines.csv
    nacfs: [nacf1.access.example, nacf2.access.example]
    afs: [{id: p-cscf, from: af.ims.example, items: all, events: all}]
`, harness.Files{"lines.csv": "logical_access_id,country,city\nline-1,FR,Paris\n"})
}

func wantSessions(t *testing.T, agent *harness.Agent, filters string, want ...string) {
	t.Helper()
	var got []string
	for _, record := range listedRecords(t, agent, strings.Fields("sessions "+filters)...).Records {
		got = append(got, strings.TrimSpace(record["address"]+" "+record["ports"]+record["state"]))
	}
	if !slices.Equal(got, want) {
		t.Errorf("sessions with %q are %q, want %q", filters, got, want)
	}
}

func TestAnOperatorListsAndEndsAllSessionsOfOneNACF(t *testing.T) {
	t.Parallel()
	agent := startWithSessions(t)
	wantSessions(t, agent, "nacf=NACF1.access.example", "192.0.2.1", "192.0.2.3 expired", "192.0.2.9 1024-2047")
	wantSessions(t, agent, "port=2100 nacf=nacf2.access.example", "192.0.2.4", "192.0.2.9 2048-3071")
	wantSessions(t, agent, "address=192.0.2.9 port=2100", "192.0.2.9 2048-3071")
	mustAsk(t, agent, 1, "is not a port", "records", "list", "sessions", "port=70000")

	remove := func(status int, printed, arguments string) {
		t.Helper()
		mustAsk(t, agent, status, printed, strings.Fields("records remove sessions --volatile "+arguments)...)
	}
	remove(1, "nacf3.access.example has no session", "nacf=nacf3.access.example")
	remove(2, "expected an address", "address= nacf=nacf1.access.example")
	remove(1, "not \"nacf2.access.example\"", "address=192.0.2.1 address_realm=public nacf=nacf2.access.example")
	remove(1, "nothing was changed", "--file "+tempFile(t, "cut.csv", "address,nacf\n,nacf1.access.example\n"))
	remove(0, "would end 3 sessions of nacf1.access.example; nothing", "nacf=nacf1.access.example --dry-run")
	remove(0, `"ended": 5`, "nacf=nacf1.access.example nacf=nacf2.access.example --dry-run --json")
	remove(0, "ended 3 sessions of nacf1.access.example; the set had 5 and has 2", "nacf=nacf1.access.example")
	af := dialAs(t, agent, "af.ims.example")
	wantResult(t, af.Ask(afRequest(af.Node, raw.UDR, publicAddress("192.0.2.1"))), raw.Unknown)
	af.Close()

	status, body := agent.HTTP(http.MethodPost, "/api/v1/backends/clf1.access.example/sessions?volatile=true",
		`{"remove": [{"nacf": "nacf2.access.example"}]}`)
	if status != http.StatusOK || !strings.Contains(body, `"removed":2`) {
		t.Errorf("the API answered %d: %s", status, body)
	}
	wantSessions(t, agent, "")
}

func TestSessionsInDoubtAreShownAsSuch(t *testing.T) {
	t.Parallel()
	agent := startWithSessions(t)
	wantSessions(t, agent, "state=unconfirmed", "192.0.2.4")
	mustAsk(t, agent, 1, "no live session with address=192.0.2.3", "records", "get", "sessions", "address=192.0.2.3")
	mustAsk(t, agent, 0, "192.0.2.3", "records", "get", "sessions", "state=expired")
	mustAsk(t, agent, 0, "\nexpired  192.0.2.3", "records", "list", "sessions")

	lines := []string{
		`secant_unconfirmed_sessions{backend="clf1.access.example"} 1`,
		`secant_expired_sessions{backend="clf1.access.example"} 1`,
		`secant_unknown_line_sessions{backend="clf1.access.example"} 1`,
		`secant_late_reports_total{backend="clf1.access.example",report="unbind"} 1`,
	}
	harness.Eventually(t, "the counts in the metrics", func() bool {
		text := scrapeMetrics(t, agent)
		return !slices.ContainsFunc(lines, func(line string) bool { return !strings.Contains(text, line+"\n") })
	})
	printed := mustAsk(t, agent, 0, "UNCONFIRMED  EXPIRED  NO LINE  LATE BINDS  LATE UNBINDS", "status")
	if !regexp.MustCompile(`\nclf1.access.example +1 +1 +1 +0 +1 `).MatchString(printed) {
		t.Errorf("status lacks the counts:\n%s", printed)
	}
}

func TestAnExportOfSessionsKeepsTheirOwnersAndTimes(t *testing.T) {
	t.Parallel()
	source, other, file := startWithSessions(t), startEmptyCLF(t), filepath.Join(t.TempDir(), "sessions.csv")
	all := wholeSet(t, source, "sessions")
	live := slices.DeleteFunc(slices.Clone(all), func(record map[string]string) bool { return record["state"] == "expired" })
	mustAsk(t, source, 0, "wrote 5 records", "export", "sessions", file)
	for agent, want := range map[*harness.Agent][]map[string]string{source: all, other: live} {
		mustAsk(t, agent, 0, "applied 4 records, and left out 1 that had expired", "import", "sessions", file, "--volatile")
		if got := wholeSet(t, agent, "sessions"); !reflect.DeepEqual(got, want) {
			t.Errorf("imported sessions are\n%q, want\n%q", got, want)
		}
		wantSessions(t, agent, "state=unconfirmed", "192.0.2.4")
	}
}
