package policy

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/secant-dra/secant/wire"
)

func TestARateHoldsOverTime(t *testing.T) {
	g := newGate(t, Rule{Rate: rate(t, "100/s", "")})
	want(t, "the burst", g.passes(500, query(client), ""), 100)
	want(t, "the refusal", g.offer(query(client), ""), wire.TooBusy)
	admitted := 0
	for range 10_000 {
		g.source.Now += time.Millisecond
		admitted += g.passes(1, query(client), "")
	}
	want(t, "in ten seconds", admitted, 1000)
	g.source.Now += time.Hour
	want(t, "after a rest", g.passes(500, query(client), ""), 100)
}

func TestWhoSharesABucket(t *testing.T) {
	type sender struct{ peer, origin, route string }
	others := []sender{
		{"A.x", "A.X", "North"}, {"b.x", "a.x", "North"}, {"a.x", "b.x", "North"}, {"a.x", "a.y", "North"}, {"a.x", "a.x", "south"},
	}
	for per, wanted := range map[rateKey]string{
		perPeer: "01000", perOrigin: "00110", perOriginRealm: "00010", perRoute: "00001", perRule: "00000",
	} {
		got := ""
		for _, other := range others {
			g := newGate(t, Rule{Rate: rate(t, "1/s", per)})
			g.source.Peer = "a.x"
			want(t, "the first", g.passes(2, query("a.x"), "North"), 1)
			g.source.Peer = wire.Identity(other.peer)
			got += fmt.Sprint(g.passes(2, query(other.origin), other.route))
		}
		want(t, string(per), got, wanted)
	}
}

func TestInventedOriginsShareOneBucketAndEvictNobody(t *testing.T) {
	options := rate(t, "1/s", perOrigin)
	options.Keys = new(16)
	g := newGate(t, Rule{Rate: options})
	want(t, "a regular", g.passes(2, query(client), ""), 1)
	admitted := 0
	for i := range 5000 {
		admitted += g.passes(1, query(fmt.Sprintf("h%d.example", i)), "")
	}
	if admitted < 16 || admitted > len(g.all[0].limiter.slots) {
		t.Errorf("%d invented names passed", admitted)
	}
	want(t, "the regular, still limited", g.passes(1, query(client), ""), 0)
	g.source.Now += time.Second
	for i := range 16 {
		want(t, "a new name in a freed slot", g.passes(2, query(fmt.Sprintf("n%d.example", i)), ""), 1)
	}
}

func TestAsManyKeysAsPromisedHaveBucketsOfTheirOwn(t *testing.T) {
	g := newGate(t, Rule{Rate: rate(t, "1/s", perOrigin)})
	admitted := 0
	for i := range defaultKeys {
		admitted += g.passes(2, query(fmt.Sprintf("h%d.example", i)), "")
	}
	// The hash's seed is random, and now and then it crowds a few keys out.
	if admitted > defaultKeys || admitted < defaultKeys-defaultKeys/200 {
		t.Errorf("%d of %d passed", admitted, defaultKeys)
	}
}

func TestRefusedRequestsUseNoSharedTokens(t *testing.T) {
	for _, second := range []Rule{
		{Rate: rate(t, "2/s", perPeer)},
		{Rate: rate(t, "2/s", perPeer), Route: []string{"south"}},
	} {
		g := newGate(t, Rule{Rate: rate(t, "4/s", perRule)}, second)
		want(t, "the flood", g.passes(100, query(client), "south"), 2)
		g.source.Peer = "other.example"
		want(t, "the neighbour", g.passes(100, query(client), "south"), 2)
	}
	for _, second := range []Rule{
		{Match: from("bad.example"), Action: deny},
		{Match: from("bad.example"), Action: deny, Route: []string{"south"}},
	} {
		g := newGate(t, Rule{Rate: rate(t, "4/s", perRule)}, second)
		want(t, "the denied", g.passes(100, query("bad.example"), "south"), 0)
		want(t, "the rest", g.passes(100, query(client), "south"), 4)
	}
}

func TestTheUrgentGetTokensFirst(t *testing.T) {
	g := newGate(t, Rule{Rate: rate(t, "100/s", "")})
	g.passes(100, query(client), "")
	usual, urgent := 0, 0
	for range 100 {
		g.source.Now += 100 * time.Millisecond
		usual += g.passes(30, query(client), "")
		urgent += g.passes(5, query(client, drmp(0)), "")
	}
	want(t, "urgent", urgent, 500)
	want(t, "usual", usual, 505)
}

func TestConcurrentSendersGetExactlyTheBurst(t *testing.T) {
	shared := newGate(t, Rule{Rate: rate(t, "1000/s", perPeer)})
	var admitted atomic.Int64
	var senders sync.WaitGroup
	for range 8 {
		senders.Go(func() {
			g := gate{Set: shared.Set, source: shared.source}
			admitted.Add(int64(g.passes(1000, query(client), "")))
		})
	}
	senders.Wait()
	want(t, "admitted", admitted.Load(), 1000)
	want(t, "counts", shared.Counts()[0], Count{Policy: "policy-1", Hits: 8000, Refusals: 7000})
}

func TestAReloadKeepsBucketsUnlessTheRateChanges(t *testing.T) {
	old := newGate(t, Rule{Name: "r", Rate: rate(t, "5/s", "")})
	old.passes(3, query(client), "")
	same := newGate(t, Rule{Action: allow}, Rule{Name: "R", Rate: rate(t, "5/s", "")})
	same.Inherit(old.Set)
	want(t, "unchanged", same.passes(10, query(client), ""), 2)
	want(t, "hits", same.Counts()[1].Hits, 13)
	raised := newGate(t, Rule{Name: "r", Rate: rate(t, "7/s", "")})
	raised.Inherit(same.Set)
	want(t, "raised", raised.passes(10, query(client), ""), 7)
}

func TestRatesAsPeopleWriteThem(t *testing.T) {
	for text, interval := range map[string]time.Duration{
		"100": 10 * time.Millisecond, "100 / S": 10 * time.Millisecond, "600/min": 100 * time.Millisecond,
		"5/10s": 2 * time.Second, "0.5/s": 2 * time.Second, "1/h": time.Hour,
	} {
		want(t, text, rate(t, text, "").Limit.interval(), interval)
	}
	for _, text := range []string{"", "fast", "0", "-1/s", "nan", "inf", "1/0s", "1/-1s", "1/day", "1e12/s", "1/1000h"} {
		if new(frequency).UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
