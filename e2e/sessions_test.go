package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

// site is an agent with a CLF, to which agents with a NACF each link.
type site struct {
	*harness.Agent
	t  *testing.T
	af *raw.Link
}

func startSite(t *testing.T, name, clfKeys string) *site {
	t.Helper()
	agent := harness.StartWithAdmin(t, fmt.Sprintf(`
identity: %s.example
peers:
  - {identity: "*.ims.example"}
  - {identity: pop1.example, origins: nacf1.access.example}
  - {identity: pop2.example, origins: nacf2.access.example}
backends:
  - {kind: clf, identity: clf1.access.example, lines: lines.csv, nacfs: "*.access.example",
     afs: [{id: p-cscf, from: "*.ims.example", items: all, events: all}], %s}
`, name, clfKeys), harness.Files{
		"lines.csv": "logical_access_id,user_name,country,city\nline-1,ann,FR,Paris\nline-2,bob,FR,Nice\n",
	})
	return &site{agent, t, dialAs(t, agent, "af.ims.example")}
}

// startNACF runs the NACF with this number in an agent of its own, with these rows of address, line and expiry.
func (s *site) startNACF(number int, clf string, rows ...string) *harness.Agent {
	s.t.Helper()
	return harness.StartWithAdmin(s.t, fmt.Sprintf(`
identity: pop%[1]d.example
peers: [{identity: site.example, connect: %[2]q, origins: clf1.access.example}]
routes: [{match: {command: PNR}, to: site.example}]
backends: [{kind: nacf, identity: nacf%[1]d.access.example, address_realm: public, bindings: bindings.csv, clf: %[3]s}]
`, number, s.URL(), clf), harness.Files{"bindings.csv": bindingRows(rows...)})
}

const toCLF = "{host: clf1.access.example}"

func bindingRows(rows ...string) string {
	return "address,logical_access_id,expires\n" + strings.Join(rows, "\n") + "\n"
}

func reloadWith(t *testing.T, agent *harness.Agent, file, content string) {
	t.Helper()
	harness.WriteFile(t, filepath.Join(filepath.Dir(agent.Config), file), content)
	wantPrinted(t, agent.Ask("reload"), 0)
}

func expiringIn(length time.Duration) string {
	return time.Now().Add(length).UTC().Format(time.RFC3339)
}

// lineOf returns the line of an address, or else the result.
func (s *site) lineOf(address string) string {
	answer := s.af.Ask(afRequest(s.af.Node, raw.UDR, toHost("clf1.access.example"), publicAddress(address)))
	if answer.Result() != raw.Success {
		return answer.Result().String()
	}
	return answer.Text(raw.LogicalAccessID)
}

func (s *site) want(address, line string) {
	s.t.Helper()
	if got := s.lineOf(address); got != line {
		s.t.Fatalf("%s gives %s, want %s", address, got, line)
	}
}

func (s *site) await(address, line string) {
	s.t.Helper()
	harness.Eventually(s.t, address+" to give "+line, func() bool { return s.lineOf(address) == line })
}

// awaitSessions waits for the addresses that the CLF lists, and sends it no query that would cause a check.
func (s *site) awaitSessions(has, lacks string) {
	s.t.Helper()
	harness.Eventually(s.t, "a session of "+has+" and none of "+lacks, func() bool {
		listed := s.Ask("records", "list", "sessions").Stdout()
		return strings.Contains(listed, has) && !strings.Contains(listed, lacks)
	})
}

func TestALeaseEndsThoughItsNACFIsKilled(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	for name, keys := range map[string]string{"alone": "", "with recover": "recover: {realm: access.example}"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startSite(t, "site", keys)
			nacf := s.startNACF(1, toCLF, "192.0.2.1,line-2,")
			s.awaitSessions("192.0.2.1", "192.0.2.2")
			wantPrinted(t, nacf.Ask("records", "add", "--volatile", "bindings", "address=192.0.2.2", "logical_access_id=line-1",
				"expires="+expiringIn(8*time.Second)), 0)
			s.awaitSessions("192.0.2.2", "192.0.2.3")
			nacf.Crash()
			s.await("192.0.2.2", raw.Unknown.String())
			s.want("192.0.2.1", "line-2")
		})
	}
}

func TestSessionsAreCheckedWhenTheirNACFRestartsEmpty(t *testing.T) {
	t.Parallel()
	s := startSite(t, "site", "")
	nacf := s.startNACF(1, toCLF, "192.0.2.1,line-1,")
	s.await("192.0.2.1", "line-1")
	nacf.Crash()
	s.want("192.0.2.1", "line-1")
	s.startNACF(1, toCLF)
	s.awaitSessions("", "192.0.2.1")
}

func TestANodeWithNoLinkToTheNACFFollowsAnothersChecks(t *testing.T) {
	t.Parallel()
	store := fmt.Sprintf("store: %q", etcdtest.Shared(t).Setting(etcdtest.Prefix()))
	linked, other := startSite(t, "site", store), startSite(t, "other", store)
	nacf := linked.startNACF(1, toCLF, "192.0.2.1,line-1,", "192.0.2.2,line-1,")
	other.await("192.0.2.1", "line-1")
	other.await("192.0.2.2", "line-1")
	nacf.Crash()
	linked.startNACF(1, toCLF, "192.0.2.2,line-2,")
	other.awaitSessions("line-2", "192.0.2.1")
}

func TestARestoredCLFPutsItsSessionsRight(t *testing.T) {
	t.Parallel()
	s := startSite(t, "site", "")
	nacf := s.startNACF(1, toCLF, "192.0.2.1,line-1,", "192.0.2.2,line-1,")
	s.await("192.0.2.1", "line-1")
	s.await("192.0.2.2", "line-1")
	backup := filepath.Join(t.TempDir(), "clf.backup")
	wantPrinted(t, s.Ask("export", "--backup", "clf1.access.example", backup), 0)
	reloadWith(t, nacf, "bindings.csv", bindingRows("192.0.2.1,line-2,", "192.0.2.3,line-1,"))
	s.await("192.0.2.1", "line-2")
	s.await("192.0.2.2", raw.Unknown.String())
	s.await("192.0.2.3", "line-1")

	wantPrinted(t, s.Ask("import", "--volatile", "--backup", "clf1.access.example", backup), 0)
	s.await("192.0.2.1", "line-2")
	s.await("192.0.2.2", raw.Unknown.String())
	s.await("192.0.2.3", "line-1")
}

func TestAnAddressThatPassesToAnotherNACFStaysWithIt(t *testing.T) {
	t.Parallel()
	s := startSite(t, "site", "")
	old := s.startNACF(1, toCLF, "192.0.2.1,line-1,")
	s.await("192.0.2.1", "line-1")
	s.startNACF(2, toCLF, "192.0.2.1,line-2,")
	s.await("192.0.2.1", "line-2")

	// A row that the NACF has not stored takes its file's time.
	old.Crash()
	file, anHourAgo := filepath.Join(filepath.Dir(old.Config), "bindings.csv"), time.Now().Add(-time.Hour)
	if err := os.Chtimes(file, anHourAgo, anHourAgo); err != nil {
		t.Fatal(err)
	}
	old = harness.StartFile(t, old.Config)
	awaitCount := func(field string) {
		t.Helper()
		harness.Eventually(t, field, func() bool { return strings.Contains(s.Ask("status", "--json").Stdout(), `"`+field+`": 1`) })
	}
	awaitCount("late_binds")
	s.want("192.0.2.1", "line-2")
	reloadWith(t, old, "bindings.csv", bindingRows())
	awaitCount("late_unbinds")
	s.want("192.0.2.1", "line-2")
}

func TestANACFThatRefusesChecksIsLoggedWithTheRemedy(t *testing.T) {
	t.Parallel()
	s := startSite(t, "site", "sessions: {verify_after: 100ms}")
	s.startNACF(1, "{realm: access.example}", "192.0.2.1,line-1,")
	s.WaitLog("add clf1.access.example to its `clfs`")
	s.want("192.0.2.1", "line-1")
}

func TestTheFanOutExampleFollowsAMoveAndFindsANarrowerPrefix(t *testing.T) {
	t.Parallel()
	files, folder := harness.Files{}, filepath.Join("..", "configs", "examples", "ne-fanout")
	for _, name := range []string{"lines.csv", "nacf-ranges.csv", "nacf1.csv", "nacf2.csv", "nacf3.csv"} {
		files[name] = string(harness.ReadFile(t, filepath.Join(folder, name)))
	}
	files["nacf-ranges.csv"] += "*,2001:db8::/32,nacf1.access.example\n"
	files["nacf1.csv"] += "2001:db8:1::/48,line-1\n2001:db8:1:2::/64,line-2\n"
	config := strings.ReplaceAll(string(harness.ReadFile(t, filepath.Join(folder, "secant.yaml"))), ":3868", ":0")
	agent := harness.StartWithAdmin(t, config, files)
	s := &site{agent, t, dialAs(t, agent, "af.ims.example")}
	s.want("2001:db8:1::1", "line-1")
	s.want("2001:db8:1:2::1", "line-2")
	s.want("192.0.2.70", "line-2")
	reloadWith(t, agent, "nacf2.csv", "address,logical_access_id\n192.0.2.70,line-3\n")
	s.await("192.0.2.70", "line-3")
}
