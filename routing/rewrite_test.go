package routing

import (
	"slices"
	"testing"

	"github.com/secant-dra/secant/internal/diameter"
	"github.com/secant-dra/secant/internal/input/csvfile"
)

func newRewriter(t *testing.T, route Route) *network {
	t.Helper()
	route.Lookup = "rewrites"
	tables := map[string]Table{"rewrites": {Kind: AddressTable, File: csvfile.File{Name: "rewrites.csv"}}}
	return newNetwork(t, Options{Tables: tables, Routes: []Route{route}})
}

func TestEachCandidateGetsItsOwnRowsRewrite(t *testing.T) {
	var decision Decision
	for _, test := range []struct {
		action  Action
		address string
		want    []diameter.Destination
	}{
		{Relay, "192.0.2.200", []diameter.Destination{{Realm: "east.example", AddressRealm: "East"}}},
		{Relay, "198.51.100.1", []diameter.Destination{{}}},
		{Proxy, "192.0.2.40", []diameter.Destination{{Host: "c.net.example", Realm: "net.example", AddressRealm: "vpn-c"}}},
		{Fanout, "192.0.2.1", []diameter.Destination{
			{Host: "c.net.example", Realm: "west.example"},
			{Host: "b.net.example", Realm: "net.example"},
			{Host: "a.net.example", Realm: "east.example", AddressRealm: "East"},
		}},
	} {
		n := newRewriter(t, Route{Action: test.action})
		request, from := sample{address: test.address}.request(t)
		var got []diameter.Destination
		var buffer []byte
		allocations := testing.AllocsPerRun(20, func() {
			n.route(request, from, &decision)
			got = got[:0]
			for _, candidate := range decision.Candidates {
				got = append(got, decision.Destination(candidate))
				buffer = diameter.Forward(request, buffer, decision.Destination(candidate), from)
			}
		})
		if !slices.Equal(got, test.want) || allocations != 0 {
			t.Errorf("%s %s: %+v, with %v allocations", test.action, test.address, got, allocations)
		}
	}
}

func TestAddressRealmRewriteOutlastsARedirect(t *testing.T) {
	n, a := newRewriter(t, Route{FollowRedirects: true}), sample{address: "192.0.2.200"}
	followed, _ := n.follow(t, a, redirect("a.net.example", allRealm, 60, "aaa://b.net.example"))
	recalled, _ := n.follow(t, a)
	for _, decision := range []*Decision{followed, recalled} {
		want := diameter.Destination{Host: "b.net.example", Realm: "net.example", AddressRealm: "East"}
		if got := decision.Destination(decision.Candidates[0]); got != want {
			t.Errorf("got %+v", got)
		}
	}
	n.want(t, sample{address: "198.51.100.1"}, "a") // the redirect was for east.example
	if why := n.explain(a.request(t)); !slices.Contains(why.Reasons, `rewrites.csv:2 sets Address-Realm to "East"`) {
		t.Errorf("reasons: %q", why.Reasons)
	}
}
