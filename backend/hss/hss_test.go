package hss

import (
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/slh"
)

const (
	imsi   = "001010000000001"
	msisdn = "15550100001"
	people = "imsi,msisdn,mme_name\n" + imsi + "," + msisdn + ",mme.example\n" +
		"001010000000002,15550100002,\n001010000000003,,mme.example\n001010000000004,,mme.example\n"
)

func number(text string) wire.Digits {
	digits, _ := wire.ParseDigits(text)
	return digits
}

func load(t *testing.T, file string, networks ...wire.Pattern) (backend.Plan, input.Problems) {
	t.Helper()
	return loadOn(t, "memory", file, networks...)
}

func loadOn(t *testing.T, storage, file string, networks ...wire.Pattern) (backend.Plan, input.Problems) {
	t.Helper()
	return loadWith(t, options{Networks: networks}, storage, file)
}

func loadWith(t *testing.T, settings options, storage, file string) (backend.Plan, input.Problems) {
	t.Helper()
	site := backend.Site{
		Origin: wire.Origin{Host: "hss.core.example", Realm: "core.example"},
		Folder: t.TempDir(), Dictionary: codec.Standard(), Problems: backend.NewProblems(),
	}
	if err := os.WriteFile(filepath.Join(site.Folder, "hss.csv"), []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	settings.Subscribers.Name, settings.GMLCAddress = "hss.csv", netip.MustParseAddr("192.0.2.200")
	if err := settings.Store.UnmarshalText([]byte(storage)); err != nil {
		t.Fatal(err)
	}
	return settings.Load(site), input.Problems(site.Problems)
}

func open(t *testing.T, file string, networks ...wire.Pattern) backend.Backend {
	t.Helper()
	return openOn(t, "memory", file, networks...)
}

func openOn(t *testing.T, storage, file string, networks ...wire.Pattern) backend.Backend {
	t.Helper()
	return openWith(t, options{Networks: networks}, storage, file)
}

func openWith(t *testing.T, settings options, storage, file string) backend.Backend {
	t.Helper()
	plan, problems := loadWith(t, settings, storage, file)
	if problems.Errors() > 0 {
		t.Fatal(problems.All())
	}
	hss, err := plan.Open(t.Context(), backend.Host{Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { hss.Close() })
	return hss
}

// ask sends a request that claims the realm lcs.example, from a sender whose realm is believed to be this.
func ask(t *testing.T, hss backend.Backend, believed wire.Realm, rir slh.RIR) slh.RIA {
	t.Helper()
	rir.Envelope = codec.NewSource(wire.Origin{Host: "gmlc.lcs.example", Realm: "lcs.example"}).Envelope("core.example", "")
	request := &backend.Request{Sender: backend.Sender{Realm: believed}}
	if fault := request.Scan(rir.Encode()); fault != nil {
		t.Fatal(fault)
	}
	answer, err := hss.Serve(t.Context(), request)
	if err != nil {
		t.Fatal(err)
	}
	ria, fault := slh.ParseRIA(answer)
	if fault != nil || ria.Origin.Host != "hss.core.example" || !codec.Reader(answer.AVPs()).Has(wire.AuthSessionState) {
		t.Fatalf("the answer %+v is not complete: %v", ria, fault)
	}
	return ria
}

func TestChecksComeInTheClausesOrder(t *testing.T) {
	hss := open(t, people, "LCS.example", "*.partner.example")
	for name, c := range map[string]struct {
		realm wire.Realm
		rir   slh.RIR
		want  wire.Result
	}{
		"allowed":                     {"lcs.example", slh.RIR{UserName: imsi}, wire.Success},
		"allowed by a pattern":        {"lcs.partner.example", slh.RIR{UserName: imsi}, wire.Success},
		"other network":               {"far.example", slh.RIR{UserName: imsi}, wire.UnauthorizedRequestingNetwork},
		"other network, unknown user": {"far.example", slh.RIR{UserName: "001019999999999"}, wire.UnauthorizedRequestingNetwork},
		"other network, absent user":  {"far.example", slh.RIR{UserName: "001010000000002"}, wire.UnauthorizedRequestingNetwork},
		"realm only claimed":          {"", slh.RIR{UserName: imsi}, wire.UnauthorizedRequestingNetwork},
		"unknown IMSI":                {"lcs.example", slh.RIR{UserName: "001019999999999"}, wire.UserUnknown},
		"IMSI without its zeros":      {"lcs.example", slh.RIR{UserName: imsi[2:]}, wire.UserUnknown},
		"unknown MSISDN":              {"lcs.example", slh.RIR{MSISDN: number("1555010000")}, wire.UserUnknown},
		"a name that is no IMSI":      {"lcs.example", slh.RIR{UserName: "alice", MSISDN: number(msisdn)}, wire.UserUnknown},
		"identities of two people":    {"lcs.example", slh.RIR{UserName: imsi, MSISDN: number("15550100002")}, wire.UserUnknown},
		"no serving node":             {"lcs.example", slh.RIR{UserName: "001010000000002"}, wire.AbsentUser},
		"no identity":                 {"lcs.example", slh.RIR{}, wire.MissingAVP},
	} {
		ria := ask(t, hss, c.realm, c.rir)
		if ria.Result != c.want {
			t.Errorf("%s: got %s, want %s", name, ria.Result, c.want)
		}
		if c.want != wire.Success && !reflect.DeepEqual(ria, slh.RIA{Status: ria.Status}) {
			t.Errorf("%s: a refusal tells of the subscriber: %+v", name, ria)
		}
	}
}

func TestNobodyMayAskByDefault(t *testing.T) {
	if ria := ask(t, open(t, people), "lcs.example", slh.RIR{UserName: imsi}); ria.Result != wire.UnauthorizedRequestingNetwork {
		t.Errorf("got %s, want 5490", ria.Result)
	}
}

func TestAnswerHasTheOtherIdentity(t *testing.T) {
	hss := open(t, people, "*")
	for _, c := range []struct{ user, msisdn, wantIMSI, wantMSISDN string }{
		{imsi, "", "", msisdn},
		{imsi + "@core.example", "", "", msisdn},
		{"", msisdn, imsi, ""},
		{imsi, msisdn, imsi, msisdn},
		{"001010000000003", "", "001010000000003", ""},
	} {
		ria := ask(t, hss, "lcs.example", slh.RIR{UserName: c.user, MSISDN: number(c.msisdn)})
		if ria.IMSI.String() != c.wantIMSI || ria.MSISDN.String() != c.wantMSISDN {
			t.Errorf("%+v: got IMSI %q and MSISDN %q", c, ria.IMSI, ria.MSISDN)
		}
	}
}

func TestAnswerDescribesEachServingNode(t *testing.T) {
	home, visited := netip.MustParseAddr("192.0.2.200"), netip.MustParseAddr("198.51.100.1")
	other := netip.MustParseAddr("2001:db8::1")
	sgsn, msc := number("15550900001"), number("15550900002")
	for name, c := range map[string]struct {
		columns, row string
		want         slh.RIA
	}{
		"all four": {
			"aaa_server,msc_number,lmsi,sgsn_number,mme_name,mme_realm,lcs_capabilities,vgmlc_address,ppr_address",
			"aaa.example,+1 555 090 0002,0A1B2C3D,15550900001,mme.example,example,12,198.51.100.1,2001:db8::1",
			slh.RIA{LMSI: []byte{0x0a, 0x1b, 0x2c, 0x3d}, GMLCAddress: home, PPRAddress: other, ServingNodes: []slh.ServingNode{
				{MMEName: "mme.example", MMERealm: "example", GMLCAddress: visited},
				{SGSNNumber: sgsn, Capabilities: 12, GMLCAddress: visited},
				{MSCNumber: msc, Capabilities: 12, GMLCAddress: visited},
				{AAAServer: "aaa.example", Capabilities: 12, GMLCAddress: visited},
			}},
		},
		"an S4-SGSN has set 5, and no LMSI": {
			"sgsn_number,sgsn_s4,lcs_capabilities,lmsi", "15550900001,yes,3,01020304",
			slh.RIA{GMLCAddress: home, ServingNodes: []slh.ServingNode{{SGSNNumber: sgsn, Capabilities: 16}}},
		},
		"a node's own values win": {
			"sgsn_name,msc_number,lmsi,lcs_capabilities,msc_lcs_capabilities,vgmlc_address,msc_vgmlc_address,hgmlc_address",
			"sgsn.example,15550900002,1234,Set 1,set4 set5,198.51.100.1,2001:db8::1,2001:db8::1",
			slh.RIA{LMSI: []byte{0, 0, 0x12, 0x34}, GMLCAddress: other, ServingNodes: []slh.ServingNode{
				{SGSNName: "sgsn.example", Capabilities: 1, GMLCAddress: visited},
				{MSCNumber: msc, Capabilities: 24, GMLCAddress: other},
			}},
		},
	} {
		got := ask(t, open(t, "imsi,"+c.columns+"\n"+imsi+","+c.row+"\n", "*"), "lcs.example", slh.RIR{UserName: imsi})
		if c.want.Status, c.want.IMSI = got.Status, number(imsi); got.Result != wire.Success || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s:\n got %+v\nwant %+v", name, got, c.want)
		}
	}
}

func TestFeaturesAreAnsweredWithTheEmptyList(t *testing.T) {
	hss, offered := open(t, people, "*"), []slh.Features{{Vendor: wire.Vendor3GPP, ListID: 1, List: 7}}
	for user, result := range map[string]wire.Result{
		imsi: wire.Success, "001019999999999": wire.UserUnknown, "": wire.MissingAVP, "\xff": wire.InvalidAVPValue,
	} {
		ria := ask(t, hss, "lcs.example", slh.RIR{UserName: user, Features: offered})
		if want := []slh.Features{{Vendor: wire.Vendor3GPP, ListID: 1}}; ria.Result != result ||
			!reflect.DeepEqual(ria.Features, want) {
			t.Errorf("got %s with %+v, want %s with %+v", ria.Result, ria.Features, result, want)
		}
	}
}

func TestEveryBadRowIsReportedWithItsLine(t *testing.T) {
	rows := []struct{ row, want string }{
		{imsi + "," + msisdn + ",,,,", ""},
		{imsi + "," + msisdn + ",,,,", "repeats line 2"},
		{imsi + ",15550100009,,,,", "is also on line 2"},
		{"001010000000002," + msisdn + ",,,,", "also belongs to IMSI " + imsi + " on line 2"},
		{"1.0101E+12,,,,,", "1.0101E+12"},
		{"001010000000003,,mme one,,,", `"mme one" is not a Diameter identity`},
		{"001010000000004,,,0a1b2c3d4e,,", `"0a1b2c3d4e" is not an LMSI`},
		{"001010000000005,,,,32,", `"32" is too large`},
		{"001010000000006,,,,4 5,", `"4 5" is neither one mask nor names of sets`},
		{"001010000000007,,,,set1 set6,", `"set1 set6" does not name sets`},
		{"001010000000008,,,,,192.0.2.300", "192.0.2.300"},
	}
	file := "imsi,msisdn,mme_name,lmsi,lcs_capabilities,ppr_address\n"
	for _, each := range rows {
		file += each.row + "\n"
	}
	_, problems := load(t, file, "*")
	all := problems.All()
	if len(all) != len(rows)-1 || problems.Errors() != len(rows)-2 {
		t.Fatalf("want a warning for the repeated row and an error for each later one, got %v", all)
	}
	for i, got := range all {
		if want := rows[i+1].want; filepath.Base(got.File) != "hss.csv" || got.Line != i+3 || !strings.Contains(got.Message, want) {
			t.Errorf("got %s, want line %d and %q", got, i+3, want)
		}
	}
}
