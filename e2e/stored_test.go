package e2e

import (
	"encoding/csv"
	"flag"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

var newFixture = flag.String("new-fixture", "", "a new `folder` in which to keep the stores that this build writes")

var version1 = storeFixture(filepath.Join("testdata", "store-v1"))

func TestStoresOfVersion1OpenWhole(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	version1.wantOpened(t)
}

func TestStoresOfThisBuildOpenWhole(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	folder := t.TempDir()
	if *newFixture != "" {
		folder = filepath.Clean(*newFixture)
		if err := os.Mkdir(folder, 0o700); err != nil {
			t.Fatal(err)
		}
	}
	version1.writeTo(t, storeFixture(folder)).wantOpened(t)
}

func (f storeFixture) wantOpened(t *testing.T) {
	t.Run("files", func(t *testing.T) {
		f.wantWhole(t, f.copyFiles(t, f.withoutStores(t), "*/records.db").run(t))
	})
	t.Run("backups", func(t *testing.T) {
		agent := f.copyFiles(t, f.withoutStores(t), "tables/records.db").run(t) // tables have no backup
		f.restore(t, agent)
		f.wantWhole(t, agent)
	})
	t.Run("etcd", func(t *testing.T) {
		prefix := etcdtest.Prefix()
		f.loadEtcd(t, prefix)
		f.wantWhole(t, f.inEtcd(t, prefix).run(t))
	})
}

// wantWhole looks for all that fillStores left: in the listings, in new backups, and over Diameter.
func (f storeFixture) wantWhole(t *testing.T, agent *harness.Agent) {
	t.Helper()
	for _, set := range fixtureSets {
		recorded := string(f.read(t, "listed/"+set+".csv"))
		// A later release may add columns. Retries go on while the agent runs.
		header, _, _ := strings.Cut(recorded, "\n")
		columns := slices.DeleteFunc(strings.Split(strings.TrimSpace(header), ","), func(name string) bool { return name == "retries" })
		want, got := cellsOf(t, recorded, columns), cellsOf(t, mustAsk(t, agent, 0, "", "export", set), columns)
		if len(want) == 0 || !slices.EqualFunc(got, want, maps.Equal) {
			t.Errorf("%s has\n%v\nwant\n%v", set, got, want)
		}
	}
	for _, backend := range movedBackends {
		got, want := storedIn(t, backupOf(t, agent, backend)), storedIn(t, string(f.read(t, "backups/"+backend)))
		if backend == "nacf1.access.example" { // at a start it numbers its reports anew
			delete(want, "reports")
			delete(want, "sequence")
		}
		for table, records := range want {
			if !keepsAll(table, got[table], records, keepsFields) {
				t.Errorf("%s of %s has\n%q\nwant\n%q", table, backend, got[table], records)
			}
		}
	}
	wantStoredCLF(t, agent)
	wantStoredNACF(t, agent)
	wantStoredHSS(t, agent)
}

// cellsOf returns each row's cells in these columns, less the empty ones.
func cellsOf(t *testing.T, text string, columns []string) (rows []map[string]string) {
	t.Helper()
	lines, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, line := range lines[1:] {
		row := map[string]string{}
		for i, name := range lines[0] {
			if line[i] != "" && slices.Contains(columns, name) {
				row[name] = line[i]
			}
		}
		rows = append(rows, row)
	}
	return rows
}

func wantStoredCLF(t *testing.T, agent *harness.Agent) {
	t.Helper()
	af, nacf := dialAs(t, agent, "af.ims.example"), dialAs(t, agent, "nacf9.access.example")
	wantEvent := func(event uint32, user string) {
		t.Helper()
		notification := af.NextRequest()
		if notification.Number(raw.EventType) != event || notification.Text(raw.UserName) != user {
			t.Errorf("want event %d for %s, got %v", event, user, notification)
		}
		af.Reply(notification, raw.Success)
	}
	wantEvent(eventLogon, "alice@isp.example")
	wantTexts(t, af.Ask(afRequest(af.Node, raw.UDR, publicAddress("192.0.2.11"))), raw.UserName, "bob@isp.example")
	// This takes the stored range, its rewrite of the address realm, the session's prefix, and the stored line.
	wantTexts(t, af.Ask(afRequest(af.Node, raw.UDR, raw.Address("2001:db8:1:2::3", "other"))), raw.UserName, "chloé@isp.example")
	wantResult(t, nacf.Ask(unbindRequest(nacf.Node, "192.0.2.11").Set(toFixtureCLF)), raw.Success)
	wantEvent(eventLogoff, "bob@isp.example")
}

func wantStoredNACF(t *testing.T, agent *harness.Agent) {
	t.Helper()
	if !strings.Contains(backupOf(t, agent, "nacf1.access.example"), fixtureKeys) {
		t.Error("the mobility parameters are gone")
	}
	clf := dialAs(t, agent, "clf9.access.example")
	for ceased := publicAddress("203.0.113.3").Members().Text(raw.FramedIPAddress); ; {
		report := clf.NextRequest()
		clf.Reply(report, raw.Success)
		if report.Find(raw.GloballyUniqueAddress).Members().Text(raw.FramedIPAddress) == ceased {
			if report.Number(raw.IPConnectivityStatus) != connectivityLost {
				t.Errorf("want the unbind that was not sent, got %v", report)
			}
			break
		}
	}
	query := func() *raw.Message {
		return clf.Ask(clf.Request(raw.Ne, raw.UDR, accessRealm, toHost("nacf1.access.example"), publicAddress("203.0.113.2")))
	}
	wantTexts(t, query(), raw.LogicalAccessID, "line-b")
	changeRecords(t, agent, "remove|bindings|address=203.0.113.2|--revert")
	wantTexts(t, query(), raw.LogicalAccessID, "outranked")
}

func wantStoredHSS(t *testing.T, agent *harness.Agent) {
	t.Helper()
	gmlc := dialAs(t, agent, "gmlc.lcs.example")
	ask := func(imsi string) *raw.Message {
		return gmlc.Ask(gmlc.Request(raw.SLh, raw.RIR, coreRealm, byUser(imsi)))
	}
	if answer := ask("001020000000003"); answer.Find(raw.ServingNode).Members().Text(raw.MMEName) != "mme2.core.example" {
		t.Errorf("the added subscriber gives %v", answer)
	}
	wantResult(t, ask("001010000000002"), raw.Unknown)
}
