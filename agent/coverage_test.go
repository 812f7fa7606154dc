package agent

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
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
