package routing

import (
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/wire"
)

var fourServers = []string{"a.net.example", "b.net.example", "c.net.example", "edge.example"}

func TestTooWideAFanoutIsRefusedByName(t *testing.T) {
	n, problems := load(t, Options{Routes: []Route{{To: fourServers, Action: Fanout}, {Name: "failover", To: fourServers}}})
	if len(problems) != 1 || !problems[0].Warning || problems[0].Key != "routes[0].to" {
		t.Errorf("problems: %v", problems)
	}
	if why := n.explain(sample{}.request(t)); why.Result != wire.TooBusy || !strings.Contains(why.Message, "fanout_width") {
		t.Errorf("got %+v", why)
	}
	n.want(t, sample{seen: "b.net.example"}, "a c edge")
	if got := n.RouteNames(); !slices.Equal(got, []string{"route-1", "failover"}) {
		t.Errorf("names: %v", got)
	}
}

func TestFanoutCannotFollowRedirects(t *testing.T) {
	_, problems := load(t, Options{Routes: []Route{{Lookup: "addresses", Action: Fanout, FollowRedirects: true}}})
	if len(problems) != 1 || problems[0].Key != "routes[0].follow_redirects" {
		t.Errorf("problems: %v", problems)
	}
}
