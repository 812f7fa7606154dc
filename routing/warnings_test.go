package routing

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// expectWarnings takes a part of each warning, in order.
func expectWarnings(t *testing.T, router *Router, want ...string) {
	t.Helper()
	problems := input.NewProblems()
	router.Warn(problems)
	got := problems.All()
	if len(got) != len(want) {
		t.Fatalf("got %v, want %q", got, want)
	}
	for i := range got {
		if !got[i].Warning || !strings.Contains(got[i].String(), want[i]) {
			t.Errorf("got %q, want a warning with %q", got[i], want[i])
		}
	}
}

func TestRouteThatCanNeverMatchIsWarnedOf(t *testing.T) {
	type when = match.Conditions
	to := func(conditions when) Route { return Route{Match: conditions, To: []string{"a.net.example"}} }
	proxy := func(route Route) Route { route.Action = Proxy; return route }
	realm := func(pattern wire.Pattern) Route { return to(when{Realm: []wire.Pattern{pattern}}) }
	applications := func(list ...wire.Application) Route { return to(when{Application: list}) }
	for name, c := range map[string]struct {
		routes []Route
		want   string
	}{
		"after all":       {[]Route{to(when{}), realm("x")}, "routes[1]: route route-2 can never match"},
		"before all":      {[]Route{realm("*"), to(when{})}, ""},
		"under a pattern": {[]Route{realm("*.X"), realm("*.y.x")}, "by route route-1"},
		"above a pattern": {[]Route{realm("*.y.x"), realm("*.x"), realm("x"), realm("*")}, ""},
		"shared": {
			[]Route{applications(wire.AppE2), applications(wire.AppSLh), applications(wire.AppE2, wire.AppSLh)},
			"route-1 or route-2",
		},
		"partly taken":      {[]Route{applications(wire.AppE2), applications(wire.AppE2, wire.AppSLh)}, ""},
		"relay after proxy": {[]Route{proxy(to(when{})), to(when{})}, ""},
		"member of a group": {
			[]Route{to(when{Has: []string{"Globally-Unique-Address"}}),
				to(when{Has: []string{"Globally-Unique-Address.Address-Realm"}})}, "by route route-1",
		},
		"no key":       {[]Route{{Lookup: "addresses"}, {Lookup: "users"}, to(when{})}, ""},
		"same key":     {[]Route{{Lookup: "users"}, {Lookup: "users"}}, "by route route-1"},
		"after a miss": {[]Route{{Lookup: "users", Miss: MissNext}, {Lookup: "users"}}, ""},
		"proxy by host": {
			[]Route{proxy(to(when{Host: []wire.Pattern{"*"}}))}, "match.host: route route-1 can never match: only relay",
		},
		"our host":           {[]Route{to(when{Host: []wire.Pattern{"DRA.example"}})}, "counts as absent"},
		"loop":               {[]Route{to(when{RouteRecord: []wire.Pattern{"dra.example"}})}, "loop"},
		"unknown peer":       {[]Route{to(when{Peer: []wire.Pattern{"edge.exampel"}})}, `did you mean "edge.example"`},
		"peer of a wildcard": {[]Route{to(when{Peer: []wire.Pattern{"af.ims.example"}})}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			tables := map[string]Table{}
			for _, route := range c.routes {
				if route.Lookup != "" {
					tables[route.Lookup] = map[string]Table{
						"addresses": {Kind: AddressTable, File: csvfile.File{Name: "addresses.csv"}},
						"users":     {Kind: IdentityTable, File: csvfile.File{Name: "users.csv"}},
					}[route.Lookup]
				}
			}
			n := newNetwork(t, Options{Routes: c.routes, Tables: tables})
			expectWarnings(t, n.Router, strings.FieldsFunc(c.want, func(rune) bool { return false })...)
		})
	}
}

func TestUnusedTableAndGroupAreWarnedOf(t *testing.T) {
	group := Group{Members: []Member{{Peer: "a.net.example"}}}
	n := newNetwork(t, Options{
		Groups: map[string]Group{"Used": group, "Idle": group}, Routes: []Route{{Lookup: "USERS"}, {To: []string{"used"}}},
	})
	expectWarnings(t, n.Router, "tables.addresses: the table is unused", "groups.Idle: the group is unused")
}

func TestConflictingRowsAreWarnedOf(t *testing.T) {
	const ranges = "range,target\n10.0.0.0/8,a\n10.0.0.0/24,b\n10.0.0.0/16,a\n10.0.0.0-255,a\n10.0.0.200-10.0.1.9,a\n10.0.0.0/8,A\n"
	const users = "type,match,target\nimsi,001010000000001,a\nmsisdn,15550100001,b\nimsi,001010000000001,b\n" +
		"user,Al,a\nuser,al,b\nuser,al*,b\nuser,*,a\nuser,*,b\n"
	for name, c := range map[string]struct {
		kind   TableKind
		action Action
		rows   string
		want   []string
	}{
		"ranges": {
			AddressTable, Proxy, ranges,
			[]string{
				"t.csv:7: warning: the row repeats line 2",
				"t.csv:5: warning: the row conflicts with line 3: it has the same key",
				":6: warning: the row conflicts with line 3 (b)",
			},
		},
		"fan-out": {AddressTable, Fanout, ranges, []string{"t.csv:7: warning: the row repeats line 2"}},
		"repeats": {
			IdentityTable, Proxy, "type,match,target\nuser,al,a\nimsi,00101*,a\nuser,*,b\nuser,AL,A\nimsi,00101*,a\nuser,*,b\nuser,al,a\n",
			[]string{"t.csv:5: warning: the row repeats line 2, and adds nothing; repeated rows in all: 4"},
		},
		"rewrites": {AddressTable, Fanout, "range,target,set_address_realm\n::1,a,x\n::1,a,y\n", []string{"its rewrite is never used"}},
		"users":    {IdentityTable, Proxy, users, []string{"with line 2:", "with line 5:", "with line 8:"}},
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "t.csv")
			if err := os.WriteFile(path, []byte(c.rows), 0o600); err != nil {
				t.Fatal(err)
			}
			tables := map[string]Table{"t": {Kind: c.kind, File: csvfile.File{Name: path}}}
			options := Options{Tables: tables, Routes: []Route{{Lookup: "t", Action: c.action}}}
			setting := Setting{Servers: []Server{{Identity: "a"}, {Identity: "b"}}, Dictionary: codec.Standard(), Path: filepath.Clean}
			expectWarnings(t, Load(options, setting, input.NewProblems()), c.want...)
		})
	}
}

func TestARejectRouteIsNotTakenForAScreen(t *testing.T) {
	type when = match.Conditions
	slh, e2 := when{Application: []wire.Application{wire.AppSLh}}, when{Application: []wire.Application{wire.AppE2}}
	for name, c := range map[string]struct {
		rejects  when
		denials  []when
		warnings int
	}{
		"no policy":               {slh, nil, 1},
		"a policy for others":     {slh, []when{e2}, 1},
		"the same policy":         {slh, []when{e2, slh}, 0},
		"a policy for a part":     {when{}, []when{slh}, 0},
		"a host that can link":    {when{Host: []wire.Pattern{"a.net.example"}}, nil, 1},
		"a host that never links": {when{Host: []wire.Pattern{"far.test"}}, nil, 0},
	} {
		n, problems := newNetwork(t, Options{Routes: []Route{{Match: c.rejects, Action: Reject, Result: 5003}}}), input.NewProblems()
		n.WarnOfUnscreened(c.denials, problems)
		if got := problems.All(); len(got) != c.warnings {
			t.Errorf("%s: got %v, want %d", name, got, c.warnings)
		}
	}
}
