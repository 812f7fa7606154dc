package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// largeNetwork is the network of testdata/files, with 200 more rows in each file.
type largeNetwork struct {
	*harness.Agent
	t      *testing.T
	config string
	files  map[string]string // as they were first written
}

func startLarge(t *testing.T) *largeNetwork {
	t.Helper()
	testkit.Slow(t)
	t.Parallel()
	rows := map[string]string{
		"ranges.csv": "*,10.0.0.%[1]d,clf1.access.example", "users.csv": "imsi,001010000001%03[1]d,hss1.core.example",
		"lines.csv": "spare-%[1]d", "bindings.csv": "10.0.0.%[1]d,spare-%[1]d", "subscribers.csv": "001010000001%03[1]d",
	}
	n := &largeNetwork{t: t, files: map[string]string{}}
	n.config = savedNetwork(t, func(name, text string) string {
		for i := 0; i < 200 && name != savedConfig; i++ {
			text += fmt.Sprintf(rows[name]+"\n", i)
		}
		n.files[name] = text
		return text
	})
	n.Agent = startSaved(t, n.config)
	return n
}

// write gives a file its first text, through an edit.
func (n *largeNetwork) write(name string, edit func(name, text string) string) {
	harness.WriteFile(n.t, filepath.Join(filepath.Dir(n.config), name), edit(name, n.files[name]))
}

func (n *largeNetwork) restart() {
	n.Stop()
	n.Agent = startSaved(n.t, n.config)
}

func (n *largeNetwork) wantFaulty(count int) {
	n.t.Helper()
	if status := mustAsk(n.t, n.Agent, 0, "", "status"); strings.Count(status, "is FAULTY: the number of rows falls") != count {
		n.t.Fatalf("want %d faulty sources:\n%s", count, status)
	}
}

func (n *largeNetwork) subscribedAF() *raw.Link {
	af := dialAs(n.t, n.Agent, "pcscf.ims.example")
	harness.Eventually(n.t, "the NACF's bind", func() bool {
		request := subscribeRequest(af.Node, byUser("alice@isp.example"), eventLogoff).Set(toHost("clf1.access.example"))
		return af.Ask(request).Result() == raw.Success
	})
	return af
}

func TestAReloadThatTakesMostRowsFailsUnlessForced(t *testing.T) {
	n := startLarge(t)
	af, before := n.subscribedAF(), exportedSets(t, n.Agent)
	for _, set := range savedSets {
		n.write(set+".csv", headersOnly)
		mustAsk(t, n.Agent, 1, set+".csv: the number of rows falls from 20", "reload")
		n.write(set+".csv", asSaved)
	}
	n.write(savedConfig, func(_, text string) string { return strings.Replace(text, "    lines: lines.csv\n", "", 1) })
	mustAsk(t, n.Agent, 1, "`lines` of backend clf1.access.example: no file is named any more", "reload")
	n.write(savedConfig, asSaved)

	n.write("lines.csv", headersOnly)
	n.Signal(syscall.SIGHUP)
	n.WaitLog(`(?s)(reload failed.*){7}`)
	status, body := n.HTTP(http.MethodPost, "/api/v1/reload", "")
	if status != http.StatusUnprocessableEntity || !strings.Contains(body, "from 202 to 0") {
		t.Errorf("the API answers %d: %s", status, body)
	}
	if after := exportedSets(t, n.Agent); after != before {
		t.Errorf("refused reloads left:\n%s", after)
	}
	af.ExpectNothing()

	mustAsk(t, n.Agent, 0, "from 202 to 0", "reload", "--force")
	wantTexts(t, af.NextRequest(), raw.UserName, "alice@isp.example")

	n.write("ranges.csv", headersOnly)
	n.write(savedConfig, func(_, text string) string {
		return strings.Replace(text, "file: ranges.csv", "file: {file: ranges.csv, max_shrink: off}", 1)
	})
	mustAsk(t, n.Agent, 0, "warning: the number of rows falls from 202 to 0", "reload")
	n.restart()
	n.wantFaulty(0)

	n.write("users.csv", headersOnly)
	limit := func(form string) {
		n.write(savedConfig, func(_, text string) string { return strings.Replace(text, "file: users.csv", form, 1) })
	}
	limit("file: {file: users.csv, max_shrink: 10%}, max_shrink: off")
	mustAsk(t, n.Agent, 1, "tables.users.max_shrink: is also set under `file`", "reload")
	limit("file: users.csv, max_shrink: off")
	mustAsk(t, n.Agent, 0, "users.csv: warning: the number of rows falls", "reload")
}

func TestAStartWithEmptiedFilesEndsNothing(t *testing.T) {
	n := startLarge(t)
	n.subscribedAF()
	for _, set := range savedSets {
		n.write(set+".csv", headersOnly)
	}
	n.restart()
	n.restart()
	n.WaitLog(`level=ERROR.*from 202 to 0.*lines\.csv`)
	n.wantFaulty(len(savedSets))
	af, gmlc := dialAs(t, n.Agent, "pcscf.ims.example"), dialAs(t, n.Agent, "gmlc.lcs.example")
	clf := dialAs(t, n.Agent, "clf.access.example")
	unbound := func() *raw.Message {
		return clf.Request(raw.Ne, raw.UDR, accessRealm, raw.Address("192.0.2.99", "réseau"))
	}
	wantResult(t, clf.Ask(unbound()), raw.VendorETSI<<32|4100)
	wantResult(t, gmlc.Ask(gmlc.Request(raw.SLh, raw.RIR, coreRealm, byUser("001010000000002"))), 3002)
	wantResult(t, gmlc.Ask(locateAtFirstHSS(gmlc)), 5012)
	mustAsk(t, n.Agent, 1, "nothing has changed", "reload")

	for _, set := range savedSets {
		n.write(set+".csv", asSaved)
	}
	mustAsk(t, n.Agent, 0, "reloaded", "reload")
	n.wantFaulty(0)
	wantResult(t, clf.Ask(unbound()), raw.UnknownNe)
	af.ExpectNothing()
	for set, want := range map[string]int{"subscriptions": 1, "notifications": 0} {
		if got := listedRecords(t, n.Agent, set).Records; len(got) != want {
			t.Errorf("the %s are %q", set, got)
		}
	}

	n.write("bindings.csv", headersOnly)
	n.restart()
	af = dialAs(t, n.Agent, "pcscf.ims.example")
	if status, body := n.HTTP(http.MethodPost, "/api/v1/reload?force=true", ""); status != http.StatusOK {
		t.Fatalf("the API answers %d: %s", status, body)
	}
	n.wantFaulty(0)
	wantTexts(t, af.NextRequest(), raw.UserName, "alice@isp.example")
}

func TestAReloadAndAStartWarnOfRowsThatTheAPIOverrides(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	config := savedNetwork(t, asSaved)
	agent := startSaved(t, config)
	for _, c := range []struct{ set, cells, key, old, edited string }{
		{"lines", "logical_access_id=line-1 user_name=alice@isp.example", "line-1", "alice@", "carol@"},
		{"bindings", "address=192.0.2.11 logical_access_id=line-7", "192.0.2.11", "line-2", "line-8"},
		{"subscribers", "imsi=001010000000001 mme_name=mme7.core.example", "001010000000001", "mme1.", "mme8."},
		{"users", "type=user match=@isp.example target=hss1.core.example", "user @isp.example", ",clf1.", ",nacf1."},
	} {
		mustAsk(t, agent, 0, "applied 1", append([]string{"records", "add", c.set}, strings.Fields(c.cells)...)...)
		file := filepath.Join(filepath.Dir(config), c.set+".csv")
		harness.WriteFile(t, file, strings.Replace(textOf(t, file), c.old, c.edited, 1))
		printed := mustAsk(t, agent, 0, c.set+".csv: warning: the file has changed for "+c.key+", but", "reload")
		if strings.Count(printed, "the file has changed") != 1 {
			t.Errorf("a row that has not changed again is warned of:\n%s", printed)
		}
		column, value, _ := strings.Cut(c.cells[strings.LastIndex(c.cells, " ")+1:], "=")
		if got := listedRecords(t, agent, c.set, "source=api").Records; len(got) != 1 || got[0][column] != value {
			t.Errorf("the %s from the API are %q", c.set, got)
		}
		if got, all := listedRecords(t, agent, c.set, "source=file").Records, wholeSet(t, agent, c.set); len(got) != len(all)-1 {
			t.Errorf("the %s from the file are %q", c.set, got)
		}
	}
	log := agent.Log()
	if !strings.Contains(log, "the file has changed for 1 of its keys") || strings.Contains(log, "001010000000001") {
		t.Errorf("the log lacks the warning, or names a subscriber:\n%s", log)
	}
	agent.Stop()
	agent = startSaved(t, config)
	for _, set := range []string{"lines", "bindings", "subscribers", "users"} {
		agent.WaitLog(`WARN.*the file has rows that differ.*` + set + `\.csv count=1\n`)
	}
	if count := strings.Count(log+agent.Log(), "the file has rows that differ"); count != 4 {
		t.Errorf("the two starts gave %d warnings, want 4", count)
	}
}

func TestAnImportIsCheckedAsAFileIs(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	agent := startSaved(t, savedNetwork(t, asSaved))
	const rows = "logical_access_id,country,language,latitude,longitude,private\n1.23457E+11,ZZ,Français,0,0,\n"
	mustAsk(t, agent, 1, "new.csv:3: the file is cut short", "import", "lines", tempFile(t, "new.csv", rows+"line-3,FR,fr,43,7"))
	log := agent.Ask("import", "lines", tempFile(t, "new.csv", rows)).Log()
	for _, column := range []string{"logical_access_id", "country", "language", "latitude"} {
		if strings.Count(log, "new.csv:2: warning: "+column+": ") != 1 || !strings.Contains(log, "applied 1 record") {
			t.Errorf("want one warning of %s:\n%s", column, log)
		}
	}
}
