package routing

import (
	"fmt"
	"slices"
	"testing"

	"github.com/secant-dra/secant/wire"
)

func TestManyCandidatesHaveNoRepeatsAndAllocateNothing(t *testing.T) {
	const direct, behind = 3 * fewCandidates, 5
	var servers []Server
	var names []string
	for i := range direct + behind {
		server := Server{Identity: wire.Identity(fmt.Sprintf("s%d.net.example", i)), Dialled: true}
		if i >= direct {
			server.Via = "edge.example"
		}
		servers, names = append(servers, server), append(names, string(server.Identity))
	}
	for _, test := range []struct {
		action Action
		to     [][]string
		want   int
	}{
		{Proxy, [][]string{names, names}, direct + behind},
		// A relayed request is the same for every server behind the edge, and for the edge itself.
		{Relay, [][]string{names, {"edge.example"}, names}, direct + 1},
		{Relay, [][]string{{"edge.example"}, names}, direct + 1},
	} {
		n := newNetwork(t, Options{Routes: []Route{{To: slices.Concat(test.to...), Action: test.action}}}, servers...)
		request, from := sample{realm: "net.example"}.request(t)
		var decision Decision
		allocations := testing.AllocsPerRun(3, func() { n.route(request, from, &decision) })
		if len(decision.Candidates) != test.want || allocations > 0 {
			t.Errorf("%s: %d candidates and %v allocations, want %d and none",
				test.action, len(decision.Candidates), allocations, test.want)
		}
	}
}
