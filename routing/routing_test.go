package routing

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

type testLink struct{ down bool }

func (l *testLink) Usable() bool { return !l.down }
func (*testLink) Draining() bool { return false }

type network struct {
	*Router
	links map[wire.Identity]*testLink
}

const addressRows = `address_realm,range,target
public,192.0.2.0/24,a.net.example
public,192.0.2.100-192.0.2.149,b.net.example
*,192.0.2.0/25,c.net.example
public,203.0.113.0/24,far.far.example
`

const identityRows = `type,match,target
imsi,00101*,a.net.example
imsi,001010000000001,b.net.example
`

const rewritingRows = `address_realm,range,target,Set Destination-Realm,set_address_realm
public,192.0.2.0/24,a.net.example,east.example,East
public,192.0.2.0/25,b.net.example,,
public,192.0.2.0/26,c.net.example,,vpn-c
public,192.0.2.0/27,c.net.example,west.example,
public,198.51.100.0/24,a.net.example,,
`

func load(t testing.TB, options Options, extra ...Server) (*network, []input.Problem) {
	t.Helper()
	folder := t.TempDir()
	for name, rows := range map[string]string{
		"addresses.csv": addressRows, "users.csv": identityRows, "rewrites.csv": rewritingRows,
	} {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(rows), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if options.Tables == nil {
		options.Tables = map[string]Table{
			"addresses": {Kind: AddressTable, File: csvfile.File{Name: "addresses.csv"}},
			"users":     {Kind: IdentityTable, File: csvfile.File{Name: "users.csv"}},
		}
	}
	problems := input.NewProblems()
	router := Load(options, Setting{
		Agent: wire.Origin{Host: "dra.example", Realm: "example"},
		Servers: append([]Server{
			{Identity: "a.net.example", Dialled: true}, {Identity: "b.net.example", Dialled: true},
			{Identity: "c.net.example", Dialled: true}, {Identity: "edge.example", Dialled: true},
			{Identity: "far.far.example", Via: "edge.example"},
		}, extra...),
		Describe: func(identity wire.Identity) (Server, bool) {
			return Server{Identity: identity}, identity.Under("ims.example")
		},
		Realms:        []wire.Realm{"ims.example"},
		Dictionary:    codec.Standard(),
		FanoutWidth:   3,
		RedirectCache: testCacheSize,
		Path:          func(file string) string { return input.Folder(folder).Path(file) },
	}, problems)
	return &network{router, map[wire.Identity]*testLink{}}, problems.All()
}

// newNetwork has a, b and c open for e2 and SLh, and edge open as a relay.
func newNetwork(t testing.TB, options Options, extra ...Server) *network {
	t.Helper()
	n, problems := load(t, options, extra...)
	if len(problems) > 0 {
		t.Fatal(problems)
	}
	for _, host := range []wire.Identity{"a.net.example", "b.net.example", "c.net.example"} {
		n.open(host, wire.AppE2, wire.AppSLh)
	}
	n.open("edge.example", wire.AppRelay)
	return n
}

func (n *network) open(host wire.Identity, applications ...wire.Application) {
	n.links[host] = &testLink{}
	n.Opened(Status{wire.Origin{Host: host, Realm: host.Parent()}, applications, n.links[host]})
}

// route reuses the decision, as the agent does.
func (n *network) route(request *wire.Request, from wire.Identity, decision *Decision) {
	decision.Reset()
	n.Route(request, from, decision, nil)
}

func (n *network) explain(request *wire.Request, from wire.Identity) (why Explanation) {
	n.Route(request, from, new(Decision), &why)
	return why
}

type sample struct {
	application                               wire.Application
	realm, host, address, user, seen, session string
	from                                      wire.Identity
}

func (a sample) request(t testing.TB) (*wire.Request, wire.Identity) {
	t.Helper()
	if a.application == 0 {
		a.application = wire.AppE2
	}
	if a.realm == "" {
		a.realm = "net.example"
	}
	if a.from == "" {
		a.from = "af.ims.example"
	}
	frame := wire.Begin(nil, wire.Header{
		Flags: wire.FlagRequest | wire.FlagProxiable, Command: wire.UserData, Application: a.application,
	})
	for id, value := range map[wire.AVPID]string{
		wire.OriginHost: "af.ims.example", wire.OriginRealm: "ims.example", wire.DestinationRealm: a.realm,
		wire.DestinationHost: a.host, wire.UserName: a.user, wire.RouteRecord: a.seen, wire.SessionID: a.session,
	} {
		if value != "" {
			frame = wire.AppendAVP(frame, id, wire.Mandatory, value)
		}
	}
	if a.address != "" {
		members := wire.AppendAVP([]byte{}, wire.FramedIPAddress, wire.Mandatory, netip.MustParseAddr(a.address).AsSlice())
		members = wire.AppendAVP(members, wire.AddressRealm, wire.Mandatory, "public")
		frame = wire.AppendAVP(frame, wire.GloballyUniqueAddress, wire.Mandatory, members)
	}
	var request wire.Request
	if err := request.Scan(frame.Seal()); err != nil {
		t.Fatal(err)
	}
	return &request, a.from
}

// outcome is the result code, or the first labels of the candidates.
func (n *network) outcome(t testing.TB, a sample) string {
	t.Helper()
	var decision Decision
	request, from := a.request(t)
	n.route(request, from, &decision)
	return outcomeOf(&decision)
}

func outcomeOf(decision *Decision) string {
	if decision.Refusal != nil {
		return fmt.Sprint(decision.Refusal.Result.Code())
	}
	var labels []string
	for _, candidate := range decision.Candidates {
		label, _, _ := strings.Cut(string(candidate.Origin().Host), ".")
		labels = append(labels, label)
	}
	return strings.Join(labels, " ")
}

func TestDecisions(t *testing.T) {
	byAddress := Route{Lookup: "addresses", Action: Proxy}
	toC := Route{To: []string{"c.net.example"}}
	for name, test := range map[string]struct {
		routes []Route
		down   wire.Identity
		sample sample
		want   string
	}{
		"our own name in Route-Record": {sample: sample{seen: "DRA.example"}, want: "3005"},
		"host beats routes":            {routes: []Route{toC}, sample: sample{host: "B.NET.example"}, want: "b"},
		"host behind an agent":         {sample: sample{host: "far.far.example"}, want: "far"},
		"host is the sender":           {sample: sample{host: "a.net.example", from: "a.net.example"}, want: "3002"},
		"host lacks the application":   {sample: sample{host: "a.net.example", application: wire.AppNe}, want: "3002"},
		"host is the agent": {
			routes: []Route{byAddress}, sample: sample{host: "dra.example", address: "192.0.2.1"}, want: "a",
		},
		"foreign host skips proxy": {
			routes: []Route{byAddress, toC}, sample: sample{host: "x.y", address: "192.0.2.1"}, want: "c",
		},
		"foreign host goes to a relay":   {sample: sample{host: "x.example", realm: "example"}, want: "edge"},
		"foreign host without a relay":   {sample: sample{host: "x.net.example"}, want: "3002"},
		"foreign host in no known realm": {sample: sample{host: "x.y", realm: "y"}, want: "3003"},
		"narrowest row":                  {routes: []Route{byAddress}, sample: sample{address: "192.0.2.120"}, want: "b"},
		"no row":                         {routes: []Route{byAddress, toC}, sample: sample{address: "198.51.100.1"}, want: "5001"},
		"no row, miss next": {
			routes: []Route{{Lookup: "addresses", Miss: MissNext}, toC}, sample: sample{address: "198.51.100.1"}, want: "c",
		},
		"no key": {routes: []Route{byAddress, toC}, sample: sample{user: "alice"}, want: "c"},
		"row behind the sender": {
			routes: []Route{byAddress}, sample: sample{address: "203.0.113.1", from: "edge.example"}, want: "3002",
		},
		"fan-out takes every row": {
			routes: []Route{{Lookup: "addresses", Action: Fanout}}, down: "c.net.example",
			sample: sample{address: "192.0.2.120"}, want: "b c a",
		},
		"exact identity": {
			routes: []Route{{Lookup: "users", Action: Redirect}}, sample: sample{user: "001010000000001@x"}, want: "b",
		},
		"identity prefix": {
			routes: []Route{{Lookup: "users", Action: Redirect}}, sample: sample{user: "001010000000002"}, want: "a",
		},
		"reject": {routes: []Route{{Action: Reject, Result: wire.UnableToComply}}, want: "5012"},
		"visited peer left out": {
			routes: []Route{{To: []string{"a.net.example", "b.net.example"}}}, sample: sample{seen: "a.net.example"}, want: "b",
		},
		"realm leaves out the down":   {down: "b.net.example", want: "a c"},
		"realm after an address":      {sample: sample{realm: "192.0.2.10@NET.example"}, want: "a b c"},
		"realm lacks the application": {sample: sample{application: 4}, want: "3002"},
		"realm of a wildcard entry":   {sample: sample{realm: "ims.example"}, want: "3002"},
		"unknown realm":               {sample: sample{realm: "nowhere.example"}, want: "3003"},
		"has a member of a group": {
			routes: []Route{{Match: match.Conditions{Has: []string{"Globally-Unique-Address.Address-Realm"}}, To: toC.To}},
			sample: sample{address: "192.0.2.1"}, want: "c",
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t, Options{Routes: test.routes})
			if test.down != "" {
				n.links[test.down].down = true
			}
			if got := n.outcome(t, test.sample); got != test.want {
				t.Errorf("got %q, want %q", got, test.want)
			}
		})
	}
}

func TestUnknownBaseCommandIsUnsupportedRatherThanUndeliverable(t *testing.T) {
	n := newNetwork(t, Options{})
	for realm, want := range map[string]wire.Result{"": wire.CommandUnsupported, "net.example": wire.UnableToDeliver} {
		frame := wire.Begin(nil, wire.Header{Flags: wire.FlagRequest, Command: 999})
		frame = wire.AppendAVP(frame, wire.OriginHost, wire.Mandatory, "af.ims.example")
		frame = wire.AppendAVP(frame, wire.OriginRealm, wire.Mandatory, "ims.example")
		if realm != "" {
			frame = wire.AppendAVP(frame, wire.DestinationRealm, wire.Mandatory, realm)
		}
		var request wire.Request
		if err := request.Scan(frame.Seal()); err != nil {
			t.Fatal(err)
		}
		if got := n.explain(&request, "af.ims.example").Result; got != want {
			t.Errorf("Destination-Realm %q: got %v, want %v", realm, got, want)
		}
	}
}

func TestGroupsShareByWeightAmongThoseUp(t *testing.T) {
	n := newNetwork(t, Options{
		Groups: map[string]Group{"all": {Members: []Member{
			{Peer: "edge.example", Priority: new(2), Weight: new(100)},
			{Peer: "a.net.example", Weight: new(3)}, {Peer: "b.net.example"}, {Peer: "c.net.example", Weight: new(2)},
		}}},
		Routes: []Route{{To: []string{"ALL"}}},
	})
	firsts := func(requests int) string {
		counts := map[string]int{}
		for range requests {
			order := strings.Fields(n.outcome(t, sample{}))
			if len(order) != 4 || order[3] != "edge" {
				t.Fatalf("order %v does not end with the standby", order)
			}
			counts[order[0]]++
		}
		return fmt.Sprint(counts)
	}
	if got, want := firsts(60), "map[a:30 b:10 c:20]"; got != want {
		t.Errorf("all up: %s, want %s", got, want)
	}
	n.links["a.net.example"].down = true
	if got, want := firsts(60), "map[b:20 c:40]"; got != want {
		t.Errorf("a down: %s, want %s", got, want)
	}
}

func TestRealmRanksBackendsThenDialledThenDiallingIn(t *testing.T) {
	serving := true
	n := newNetwork(t, Options{},
		Server{Identity: "in.x.example"}, Server{Identity: "out.x.example", Dialled: true},
		Server{Identity: "clf.x.example", Serves: func(*wire.Request) bool { return serving }})
	for _, host := range []wire.Identity{"in.x.example", "out.x.example", "clf.x.example"} {
		n.open(host, wire.AppE2)
	}
	if got := n.outcome(t, sample{realm: "x.example"}); got != "clf out" {
		t.Errorf("got %q", got)
	}
	serving = false
	if got := n.outcome(t, sample{realm: "x.example"}); got != "out" {
		t.Errorf("with a backend of another role: got %q", got)
	}
	n.links["out.x.example"].down = true
	if got := n.outcome(t, sample{realm: "x.example"}); got != "3002" {
		t.Errorf("with the true server away: got %q", got)
	}
	if got := n.outcome(t, sample{realm: "x.example", from: "out.x.example"}); got != "in" {
		t.Errorf("from the only dialled peer: got %q", got)
	}
	n.open("in.x.example", wire.AppSLh)
	if got := n.outcome(t, sample{realm: "x.example", application: wire.AppSLh}); got != "in" {
		t.Errorf("for an application that only a peer that dials in has: got %q", got)
	}
}

func TestOneAgentIsNotAskedTheSameThingTwice(t *testing.T) {
	behindEdge := []string{"far.far.example", "other.far.example", "a.net.example"}
	for action, want := range map[Action]string{
		Relay: "far a", Proxy: "far other a", Fanout: "far other a", Redirect: "far other a",
	} {
		n := newNetwork(t, Options{Routes: []Route{{To: behindEdge, Action: action}}},
			Server{Identity: "other.far.example", Via: "edge.example"})
		if got := n.outcome(t, sample{}); got != want {
			t.Errorf("%s: got %q, want %q", action, got, want)
		}
	}
}

func TestWildcardPeersAreForgottenWithTheirLink(t *testing.T) {
	n := newNetwork(t, Options{})
	n.open("p.ims.example", wire.AppE2)
	old := n.links["p.ims.example"]
	n.open("p.ims.example", wire.AppE2)
	n.Closed("p.ims.example", old)
	if got := n.outcome(t, sample{realm: "ims.example"}); got != "p" {
		t.Fatalf("closing a replaced link lost the new one: %q", got)
	}
	n.Closed("P.ims.example", n.links["p.ims.example"])
	if n.nodes.find([]byte("p.ims.example")) != nil || n.realms.find([]byte("ims.example")) != nil {
		t.Error("the peer or its realm is still in the directory")
	}
}

func TestEveryPeerOfALargeRealmComesFirstInRotation(t *testing.T) {
	n := newNetwork(t, Options{})
	const peers = 3 * maxRealmCandidates
	for i := range peers {
		n.open(wire.Identity(fmt.Sprintf("p%d.ims.example", i)), wire.AppE2)
	}
	firsts := map[string]bool{}
	for range peers {
		firsts[strings.Fields(n.outcome(t, sample{realm: "ims.example"}))[0]] = true
	}
	if len(firsts) != peers {
		t.Errorf("%d of %d peers came first", len(firsts), peers)
	}
}

func TestExplanationTellsEachStep(t *testing.T) {
	n := newNetwork(t, Options{Routes: []Route{
		{Name: "slf", Match: match.Conditions{Application: []wire.Application{wire.AppSLh}}, Lookup: "users"},
		{Name: "sample-all", Lookup: "addresses", Action: Fanout},
	}})
	n.links["c.net.example"].down = true
	why := n.explain(sample{address: "192.0.2.1", seen: "a.net.example"}.request(t))
	want := []string{
		"route slf does not match: the application is e2, not SLh",
		"route sample-all matches: fanout",
		`addresses.csv:4 sends 192.0.2.1 in address realm "public" to c.net.example`,
		`addresses.csv:2 sends 192.0.2.1 in address realm "public" to a.net.example`,
		"c.net.example is a candidate, but its link is down",
		"a.net.example is left out: it is in Route-Record",
	}
	if !slices.Equal(why.Reasons, want) {
		t.Errorf("reasons:\n%s", strings.Join(why.Reasons, "\n"))
	}
}

func TestExplanationNamesTheRouteWhoseTableMisses(t *testing.T) {
	n := newNetwork(t, Options{Routes: []Route{{Name: "by-user", Lookup: "users"}}})
	why := n.explain(sample{user: "999990000000001"}.request(t))
	if want := []string{"route by-user matches, but its table has no row for the key"}; !slices.Equal(why.Reasons, want) {
		t.Errorf("reasons:\n%s", strings.Join(why.Reasons, "\n"))
	}
}

func TestRoutingAllocatesNothing(t *testing.T) {
	n := newNetwork(t, Options{
		Groups: map[string]Group{"ab": {Members: []Member{{Peer: "a.net.example"}, {Peer: "b.net.example"}}}},
		Routes: []Route{
			{Lookup: "addresses", Action: Fanout}, {Lookup: "users", Action: Redirect},
			{Match: match.Conditions{Application: []wire.Application{wire.AppSLh}}, To: []string{"ab"}},
		},
	})
	var decision Decision
	for _, a := range []sample{
		{address: "192.0.2.120"}, {address: "198.51.100.1"}, {user: "001010000000001"},
		{application: wire.AppSLh}, {host: "a.net.example"}, {},
	} {
		request, from := a.request(t)
		if allocations := testing.AllocsPerRun(100, func() { n.route(request, from, &decision) }); allocations != 0 {
			t.Errorf("%+v: %v allocations", a, allocations)
		}
	}
}

func TestLoadReportsEveryMistake(t *testing.T) {
	_, problems := load(t, Options{
		Groups: map[string]Group{
			"clfs": {Members: []Member{{Peer: "a.net.exampel"}, {Peer: "b.net.example", Weight: new(0)}}}, "none": {},
		},
		Tables: map[string]Table{"ranges": {File: csvfile.File{Name: "addresses.csv"}}},
		Routes: []Route{
			{Name: "x", To: []string{"clf"}, Mode: All, Cache: time.Minute},
			{Name: "X", Lookup: "range", Match: match.Conditions{Has: []string{"User-Namme"}}},
			{Action: Reject},
			{Miss: MissNext},
		},
	})
	var keys []string
	for _, p := range problems {
		keys = append(keys, p.Key)
	}
	want := []string{
		"groups.clfs[0].peer", "groups.clfs[1].weight", "groups.none", "tables.ranges.kind",
		"routes[0].mode", "routes[0].cache", "routes[0].to[0]",
		"routes[1].name", "routes[1].match.has[0]", "routes[1].lookup", "routes[2].result", "routes[3]", "routes[3].miss",
	}
	if !slices.Equal(keys, want) {
		t.Fatalf("problems: %v", problems)
	}
	if !strings.Contains(problems[0].Message, `did you mean "a.net.example"`) {
		t.Errorf("no suggestion in %q", problems[0].Message)
	}
}
