package e2e

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

// The first release took these two address realms for one, and made its keys from the second.
const vpn65, vpn97 = "\x00\x00\x00\x41", "\x00\x00\x00\x61"

var foldedRealms = storeFixture(filepath.Join("testdata", "store-v1-folded"))

func bindIn(nacf *raw.Link, realm, address, line string) *raw.Message {
	return nacf.Ask(bindRequest(nacf.Node, address, line).Set(raw.Address(address, realm), toFixtureCLF))
}

// writeFolded makes the fixture. Its README has the command.
func (f storeFixture) writeFolded(t *testing.T) {
	t.Helper()
	prefix := etcdtest.Prefix()
	for _, place := range []storeFixture{f, f.inEtcd(t, prefix)} {
		agent := place.run(t)
		nacf, af := dialAs(t, agent, "nacf9.access.example"), dialAs(t, agent, "af.ims.example")
		for _, address := range []string{"192.0.2.1", "192.0.2.2", "192.0.2.3", "192.0.2.4"} {
			wantResult(t, bindIn(nacf, vpn65, address, "first"), raw.Success)
		}
		wantResult(t, af.Ask(subscribeRequest(af.Node, raw.Address("192.0.2.2", vpn65), eventLogoff).Set(toFixtureCLF)), raw.Success)
		changeRecords(t, agent, "add|bindings|address=192.0.2.9|address_realm=octets:00000041|logical_access_id=first")
		agent.Stop()
	}
	f.saveEtcd(t, prefix)
}

func TestRecordsUnderAFoldedAddressRealmOpenAndChange(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	if *newFixture != "" {
		version1.copyFiles(t, storeFixture(*newFixture), "secant.yaml", "*.csv").writeFolded(t)
		return
	}
	t.Run("files", func(t *testing.T) {
		wantRealmsApart(t, foldedRealms.copyFiles(t, version1.withoutStores(t), "*/records.db"))
	})
	t.Run("etcd", func(t *testing.T) {
		prefix := etcdtest.Prefix()
		foldedRealms.loadEtcd(t, prefix)
		wantRealmsApart(t, version1.inEtcd(t, prefix))
	})
}

func wantRealmsApart(t *testing.T, f storeFixture) {
	t.Helper()
	agent := f.run(t)
	wantRows := func(set string, want ...string) {
		t.Helper()
		var got []string
		columns := []string{"address", "address_realm", "logical_access_id"}
		for _, row := range cellsOf(t, mustAsk(t, agent, 0, "", "export", set), columns) {
			if realm, isBinary := strings.CutPrefix(row["address_realm"], "octets:000000"); isBinary {
				got = append(got, strings.TrimSpace(realm+" "+row["address"]+" "+row["logical_access_id"]))
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s has %q, want %q", set, got, want)
		}
	}
	wantRows("sessions", "41 192.0.2.1 first", "41 192.0.2.2 first", "41 192.0.2.3 first", "41 192.0.2.4 first")
	wantRows("subscriptions", "41 192.0.2.2")
	wantRows("bindings", "41 192.0.2.9 first")

	nacf, af := dialAs(t, agent, "nacf9.access.example"), dialAs(t, agent, "af.ims.example")
	wantResult(t, af.Ask(afRequest(af.Node, raw.UDR, raw.Address("192.0.2.4", vpn97), toFixtureCLF)), raw.Unknown)
	wantResult(t, bindIn(nacf, vpn65, "192.0.2.1", "second"), raw.Success)
	wantResult(t, bindIn(nacf, vpn97, "192.0.2.3", "other"), raw.Success)
	wantResult(t, nacf.Ask(unbindRequest(nacf.Node, "192.0.2.2").Set(raw.Address("192.0.2.2", vpn65), toFixtureCLF)), raw.Success)
	logoff := af.NextRequest()
	af.Reply(logoff, raw.Success)
	if logoff.Number(raw.EventType) != eventLogoff {
		t.Errorf("want a logoff, got %v", logoff)
	}
	changeRecords(t, agent, "remove|bindings|address=192.0.2.9|address_realm=octets:00000041")
	agent.Stop()

	agent = f.run(t)
	wantRows("sessions", "41 192.0.2.1 second", "41 192.0.2.3 first", "41 192.0.2.4 first", "61 192.0.2.3 other")
	wantRows("subscriptions")
	wantRows("bindings")
}

func TestBinaryAddressRealmsAreRoutedApart(t *testing.T) {
	t.Parallel()
	r := layout{up: "a b c", files: harness.Files{
		"ranges.csv": "address_realm,range,target\n" + vpn65 + ",192.0.2.0/24,$a\n" + vpn97 + ",192.0.2.0/24,$b\nVPN,192.0.2.0/24,$c\n",
	}, config: "tables: {ranges: {kind: address, file: ranges.csv}}\nroutes: [{lookup: ranges}]\n"}.start(t).serve()
	for realm, label := range map[string]string{vpn65: "a", vpn97: "b", "vpn": "c", "Vpn": "c"} {
		r.wantServedBy(label, r.query(raw.Address("192.0.2.1", realm)))
	}
}
