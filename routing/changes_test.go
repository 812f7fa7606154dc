package routing

import (
	"slices"
	"testing"

	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/wire"
)

func TestChangedRowIsExplainedAndKeepsItsPeerAcrossLinks(t *testing.T) {
	const host = "hss.ims.example"
	n := newNetwork(t, Options{Routes: []Route{{Lookup: "users", Action: Proxy}}})
	n.open(host, wire.AppE2)
	change := n.Table("users").Loaded.Entries(realm.Filter{Row: func(realm.Row) bool { return true }}, 1)[0]
	change.Target, change.Line = host, 0
	n.SetChanges("users", []realm.Entry{change})
	n.Closed(host, n.links[host])
	n.open(host, wire.AppE2)

	request, from := sample{user: "001010000000002"}.request(t)
	var decision Decision
	if n.route(request, from, &decision); len(decision.Candidates) != 1 || decision.Candidates[0].link() != n.links[host] {
		t.Errorf("the request does not take the peer's new link: %+v", decision)
	}
	why := n.explain(request, from)
	if !slices.Equal(why.Rows, []Row{{Table: "users", Target: host, Source: "api"}}) ||
		!slices.Contains(why.Reasons, "a row added to table users through the API sends IMSI 001010000000002 to "+host) {
		t.Errorf("the explanation is %+v", why)
	}
}
