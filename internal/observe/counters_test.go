package observe

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/secant-dra/secant/wire"
)

func request(code int) wire.Frame {
	return wire.Begin(nil, wire.Header{Flags: wire.FlagRequest, Command: wire.Command(code), Application: wire.AppE2}).Seal()
}

func TestMadeUpLabelsAreBoundedAndStillCounted(t *testing.T) {
	var counters Counters
	var group sync.WaitGroup
	const each = 1000
	for range 4 {
		group.Go(func() {
			for i := range each {
				counters.For(wire.Identity(fmt.Sprintf("AF%d.example", i)), "*.example").AsClient.For(request(1), "").Requests.Add(1)
				named := counters.For("clf.example", "clf.example")
				named.AsClient.For(request(i), "").Requests.Add(1)
				named.AsServer.For(request(1), "r").Answered(Outcome{Result: wire.Result(2001 + i)}, time.Millisecond)
			}
		})
	}
	group.Wait()

	peers := counters.Read()
	if len(peers) != MaxUnnamedPeers+2 || peers[0].Name != "*.example" {
		t.Fatalf("got %d peers, the first %s", len(peers), peers[0].Name)
	}
	var requests, answers uint64
	for _, peer := range peers {
		for _, flow := range peer.AsClient {
			requests += flow.Requests
		}
	}
	named := peers[len(peers)-1]
	served := named.AsServer[0]
	for _, count := range served.Answers {
		answers += count
	}
	if len(named.AsClient) != maxCommands+1 || len(served.Answers) != maxResults+1 {
		t.Errorf("got %d commands and %d results", len(named.AsClient), len(served.Answers))
	}
	if requests != 8*each || answers != 4*each {
		t.Errorf("got %d requests and %d answers", requests, answers)
	}
	if served.Latency.Counts[3] != 4*each || served.Latency.Sum != 4*each*time.Millisecond {
		t.Errorf("a latency on a bound belongs to that bucket: got %v", served.Latency)
	}
}

func TestAPeerThatHasLeftGivesUpItsNameAndStaysInTheTotals(t *testing.T) {
	var counters Counters
	count := func(name wire.Identity, entry wire.Pattern) *PeerCounters {
		peer := counters.For(name, entry)
		peer.AsClient.For(request(1), "r").Requests.Add(1)
		return peer
	}
	count("stays.example", "*.example")
	counters.Release(count("removed.other", ""))
	const visitors = 3 * MaxUnnamedPeers
	for i := range visitors {
		name := fmt.Sprintf("af%d.example", i)
		peer := count(wire.Identity(name), "*.example")
		if peer.Name != name {
			t.Fatalf("%s is counted as %s", name, peer.Name)
		}
		counters.Release(peer)
	}
	want := func(names int) {
		t.Helper()
		traffic := Traffic{Peers: counters.Read()}
		if hits := traffic.RouteHits()["r"]; len(traffic.Peers) != names+1 || hits != visitors+2 {
			t.Errorf("%d requests under %d names, want %d names beside the departed", hits, len(traffic.Peers), names)
		}
	}
	want(MaxUnnamedPeers + 1)
	counters.Prune(func(name wire.Identity) bool { return name != "removed.other" })
	want(MaxUnnamedPeers)
	counters.Prune(func(wire.Identity) bool { return false })
	want(1)
}
