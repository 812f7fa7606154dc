package clf

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/location"
)

func TestDoubtfulPlacesDrawWarnings(t *testing.T) {
	for _, c := range []struct{ cells, warning, civic string }{
		{"DE,de-CH,Latn,0,7", "", "DE\x00\x05de-CH\x80\x04Latn"},
		{"xk,de_DE,,,", "", "XK\x00\x05de-DE"},
		{"ZZ,,,,", "country", "ZZ"},
		{"UK,,,,", "country", "UK"},
		{"FR,Français,,,", "language", "FR"},
		{"FR,French,,,", "language", "FR"},
		{"FR,fr,latin,,", "script", "FR\x00\x02fr"},
		{"FR,,,0,0.0", "latitude", "FR"},
	} {
		planned, problems := load(t, "logical_access_id,country,language,script,latitude,longitude\na,"+c.cells+"\n", nil)
		var columns []string
		for _, each := range problems.All() {
			if each.Line > 0 {
				columns = append(columns, each.Key)
			}
		}
		civic := planned.(*plan).lines.Row("a").civic
		if problems.Errors() > 0 || strings.Join(columns, " ") != c.warning || civic != c.civic {
			t.Errorf("%s gives %q, with %v", c.cells, civic, problems.All())
		}
	}
}

func TestAPointAndAnAddressHaveATupleEach(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		ending := `</gp:location-info><gp:usage-rules/><gp:method>Wiremap</gp:method></gp:geopriv></status><timestamp>` +
			time.Now().UTC().Format(time.RFC3339) + `</timestamp></tuple>`
		time.Sleep(time.Minute)
		want := regexp.MustCompile(`<tuple id="access">.*</gml:Point>` + ending + `<tuple id="civic">.*</ca:civicAddress>` + ending)
		if got := f.query(about(home), wire.Success).Location.PIDF; !want.Match(got) {
			t.Errorf("PIDF-LO is %s", got)
		}
		got := string(f.query(e2.UDR{Access: &e2.AccessID{LogicalAccessID: "b", RelayAgent: "olt-2"}}, wire.Success).Location.PIDF)
		if strings.Count(got, "<tuple") != 1 || !strings.Contains(got, ">Cell</gp:method>") || !strings.Contains(got, "<timestamp>") {
			t.Errorf("a cell's PIDF-LO is %s", got)
		}
	})
}

func TestALineSaysWhichKindItsCellIs(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.reload("logical_access_id,cell_id\nlte-1,LTE:001-01-1\nnr-1,nr:001-01-1\nlte-2,lte:001-01-2\n"+
			"either-3,001-01-3\neither-4,001-01-4\nnr-4,nr:001-01-0x4\n", nil)
		for text, want := range map[string]string{
			"lte:001-01-1": "lte-1", "nr:001-01-1": "nr-1", "nr:001-01-2": "", "lte:001-01-3": "either-3", "nr:001-01-3": "either-3",
			"lte:001-01-4": "either-4", "nr:001-01-4": "nr-4",
		} {
			var cell location.Cell
			if err := cell.UnmarshalText([]byte(text)); err != nil {
				t.Fatal(err)
			}
			if udr := (e2.UDR{Access: &e2.AccessID{UserLocation: cell.UserLocation()}}); want == "" {
				f.query(udr, wire.UserUnknown)
			} else {
				f.wantLine(udr, want)
			}
		}
	})
	for _, text := range []string{"lte:001-01-268435456", "nr:001-01-2-3", "umts:001-01-2", ":001-01-2"} {
		if new(location.Cell).UnmarshalText([]byte(text)) == nil {
			t.Errorf("%s is accepted", text)
		}
	}
}

// manyLines returns testLines with enough further rows to be guarded.
func manyLines() string {
	all := testLines
	for i := range 100 {
		all += fmt.Sprintf("spare-%d\n", i)
	}
	return all
}

const noLines = "logical_access_id\n"

func sameStore(f *fixture) func(*options) {
	return func(o *options) { o.Store = f.clf.(*state).latest.Load().Store }
}

func TestALostRowKeepsItsUserAndTheirPrivacy(t *testing.T) {
	setting := "file:" + t.TempDir()
	f := startNode(t, "dra.example", setting, manyLines())
	f.bind(home, "a")
	f.bind("192.0.2.2", "secret")
	if err := f.clf.Close(); err != nil {
		t.Fatal(err)
	}

	f = startNode(t, "dra.example", setting, noLines)
	f.bind(home, "a")
	f.bind("192.0.2.2", "secret")
	f.bind("192.0.2.3", "b")
	if got := f.query(e2.UDR{UserName: alice}, wire.Success); got.LogicalAccessID != "a" || !got.Location.IsZero() {
		t.Errorf("a lost line gives %+v", got)
	}
	f.query(e2.UDR{UserName: "eve@isp.example"}, wire.UserUnknown)
	if got := f.query(about("192.0.2.2"), wire.Success); got.UserName != "" {
		t.Errorf("a private name is given: %+v", got)
	}
	f.wantLine(about("192.0.2.3"), "")
	f.wantLine(e2.UDR{AF: "e-cscf", Address: public("192.0.2.3")}, "b")
	f.query(e2.UDR{Access: &e2.AccessID{LogicalAccessID: "a2", RelayAgent: "olt-1"}}, wire.UserDataNotAvailable)

	f.reload(manyLines(), sameStore(f))
	f.wantLine(e2.UDR{UserName: bob}, "b")
}

func TestAFaultyFileOfLinesDoesNotLeadTheOtherNodes(t *testing.T) {
	setting := etcdtest.Shared(t).Setting(etcdtest.Prefix())
	sound := startNode(t, "sound.example", setting, manyLines())
	sound.bind(home, "a")
	faulty := startNode(t, "new.example", setting, noLines)
	if got := faulty.clf.(dataset.Sourced).Sources(); len(got) != 1 || got[0].State != dataset.SourceFaulty {
		t.Errorf("the new node's sources are %+v", got)
	}
	sound.wantLine(e2.UDR{UserName: alice}, "a")
	if current := sound.clf.(*state); current.latest.Load().version.IsBehind(current.records.LastCopy()) {
		t.Error("the faulty file leads")
	}
	faulty.reload(noLines, sameStore(faulty))
	sound.query(e2.UDR{UserName: alice}, wire.UserUnknown)
}
