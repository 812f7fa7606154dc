package agent

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

func TestCoverageShowsTheChosenRangeAndTheOverlaps(t *testing.T) {
	path := filepath.Join(t.TempDir(), "ranges.csv")
	rows := fmt.Sprintf("address_realm,range,target\n*,0.0.0.0/0,%[1]s\np,255.255.255.0/24,%[1]s\n"+
		"*,255.255.255.5-9,%[1]s\nq,255.0.0.0/8,%[1]s\n", serverNames[0])
	if err := os.WriteFile(path, []byte(rows), 0o600); err != nil {
		t.Fatal(err)
	}
	options := testOptions(routing.Route{Lookup: "ranges"})
	options.Tables = map[string]routing.Table{"ranges": {Kind: routing.AddressTable, File: csvfile.File{Name: path}}}
	key := wire.AddressKey{Prefix: netip.MustParsePrefix("255.255.255.7/32"), Realm: []byte("P")}
	coverage, err := newTestAgent(t, options).Coverage("ranges", key)
	var got string
	for _, each := range coverage.Ranges {
		got += fmt.Sprintln(each.Line, each.Range, each.Chosen)
	}
	const want = "4 255.255.255.5-255.255.255.9 false\n3 255.255.255.0/24 true\n2 0.0.0.0/0 false\n" +
		"[{255.255.255.0 255.255.255.4 [1 2]} {255.255.255.5 255.255.255.9 [0 1 2]} {255.255.255.10 255.255.255.255 [1 2]}]"
	if got += fmt.Sprint(coverage.Overlaps); err != nil || got != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

func TestCoverageOfAPrefixHasEveryRowThatOverlapsItAndNamesOtherRealms(t *testing.T) {
	path := filepath.Join(t.TempDir(), "ranges.csv")
	rows := "address_realm,range,target\n"
	for _, key := range []string{"p,10.0.0.128/25", "p,10.0.0.0/8", "q,10.0.0.7", "p,10.0.0.0/25", "p,10.0.1.0/24", "*,::/0"} {
		rows += fmt.Sprintf("%s,%s\n", key, serverNames[0])
	}
	for i := range 2000 {
		rows += fmt.Sprintf("p,11.0.%d.%d,%s\n", i/256, i%256, serverNames[0])
	}
	if err := os.WriteFile(path, []byte(rows), 0o600); err != nil {
		t.Fatal(err)
	}
	options := testOptions(routing.Route{Lookup: "ranges"})
	options.Tables = map[string]routing.Table{"ranges": {Kind: routing.AddressTable, File: csvfile.File{Name: path}}}
	a := newTestAgent(t, options)
	for _, c := range []struct{ prefix, realm, want string }{
		{"10.0.0.0/24", "P", "10.0.0.0/8 false, 10.0.0.0/25 true, 10.0.0.128/25 true, [] 0"},
		{"10.0.0.0/24", "", "[p q] 0"},
		{"10.0.0.8/32", "", "[p] 0"},
		{"10.0.0.8/32", "q", "[p] 0"},
		{"11.0.0.0/8", "p", "11.0.0.255 true, [] 1744"},
	} {
		coverage, err := a.Coverage("ranges", wire.AddressKey{Prefix: netip.MustParsePrefix(c.prefix), Realm: []byte(c.realm)})
		var got string
		for _, each := range coverage.Ranges {
			got += fmt.Sprintf("%s %t, ", each.Range, each.Chosen)
		}
		got += fmt.Sprint(coverage.OtherRealms, coverage.Omitted)
		if err != nil || got != c.want && (coverage.Omitted == 0 || !strings.HasSuffix(got, c.want)) {
			t.Errorf("%s in %q: got %s, %v; want %s", c.prefix, c.realm, got, err, c.want)
		}
	}
}
