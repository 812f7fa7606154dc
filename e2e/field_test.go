package e2e

import (
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

func TestAnUnknownApplicationInACEADoesNotHideTheNext(t *testing.T) {
	t.Parallel()
	const unknown = 7654321
	r := layout{up: "hss clf", applications: map[string][]uint32{"hss": {unknown, raw.SLh}, "clf": {raw.E2}}}.start(t).serve()
	for range 3 {
		r.wantServedBy("hss", r.client.Request(raw.SLh, raw.RIR, farmRealm, byUser("001010000000001")))
		r.wantServedBy("hss", r.client.Request(unknown, raw.UDR, farmRealm))
		r.wantServedBy("clf", r.query())
	}
}

// A Destination-Host takes the request past the routing tables, so the backend reads the address itself.
func TestBackendsReadAddressEncodingsFromTheField(t *testing.T) {
	t.Parallel()
	r := startCarrier(t)
	nacf, clf := r.dial("nacf9.access.example"), r.dial("clf9.access.example")
	clf1, nacf1 := toHost("clf1.access.example"), toHost("nacf1.access.example")
	public := func(address raw.AVP) raw.AVP {
		return raw.Group(raw.GloballyUniqueAddress, address, raw.Text(raw.AddressRealm, "public"))
	}
	askBoth := func(address string) []*raw.Message {
		key := public(raw.Text(raw.FramedIPAddress, address))
		return []*raw.Message{
			r.client.Ask(afRequest(r.client.Node, raw.UDR, key, clf1)),
			clf.Ask(clf.Request(raw.Ne, raw.UDR, accessRealm, key, nacf1)),
		}
	}

	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.130", "line-b").Add(clf1)), raw.Success)
	for _, good := range []string{"\xc0\x00\x02\x82", "\x00\x01\xc0\x00\x02\x82", "192.0.2.130"} {
		for _, answer := range askBoth(good) {
			wantTexts(t, answer, raw.LogicalAccessID, "line-b")
		}
	}
	for _, bad := range []string{
		"\xc0\x00\x02\x82\x00", "\xc0\x00\x02\x82\x00\x00", "\xc0\x00\x02\x82\x00\x00\x00\x00", "192.0.2.130x",
	} {
		for _, answer := range askBoth(bad) {
			wantResult(t, answer, 5004)
			wantTexts(t, answer, raw.LogicalAccessID)
		}
	}

	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "2001:db8:0:1::/64", "line-a").Add(clf1)), raw.Success)
	reserved := public(raw.Bytes(raw.FramedIPv6Prefix, 0x03, 64, 0x20, 0x01, 0x0d, 0xb8, 0, 0, 0, 1))
	wantTexts(t, r.client.Ask(afRequest(r.client.Node, raw.UDR, reserved, clf1)), raw.LogicalAccessID, "line-a")
}

func TestSessionIDStaysFirstAndRouteRecordComesLastUnderEveryAction(t *testing.T) {
	t.Parallel()
	for _, action := range []string{"relay", "proxy", "fanout"} {
		t.Run(action, func(t *testing.T) {
			t.Parallel()
			r := layout{up: "a", config: "routes: [{name: all, to: $a, action: " + action + "}]"}.start(t)
			forwarded := r.through("a", r.query(visited("first.example"), byUser("alice")))
			wantTexts(t, forwarded, raw.RouteRecord, "first.example", r.client.Host)
			if avps := forwarded.AVPs; avps[0].ID != raw.SessionID || avps[len(avps)-1].ID != raw.RouteRecord {
				t.Errorf("want Session-Id first and Route-Record last in %v", forwarded)
			}
		})
	}
}

func TestBackendsAnswersKeepSessionAndProxyInfo(t *testing.T) {
	t.Parallel()
	r := startCarrier(t)
	clf, gmlc := r.dial("clf9.access.example"), r.dial("gmlc.lcs.example")
	first := viaProxy("z.example", "1")
	second := viaProxy("a.example", "22")
	locate := func(command uint32) *raw.Message {
		return gmlc.Request(raw.SLh, command, coreRealm, byUser("001010000000001"))
	}
	for _, row := range []struct {
		from    *raw.Link
		request *raw.Message
		host    string
		want    raw.Result
	}{
		{r.client, afRequest(r.client.Node, raw.UDR, publicAddress("192.0.2.10")), "clf1.access.example", raw.Unknown},
		{clf, clf.Request(raw.Ne, raw.UDR, accessRealm, publicAddress("192.0.2.130")), "nacf1.access.example", raw.Success},
		{gmlc, locate(raw.RIR), "hss1.core.example", raw.Success},
		{gmlc, locate(raw.CCR), "hss1.core.example", 3001},
	} {
		answer := row.from.Ask(row.request.Add(first, toHost(row.host), second))
		wantAnswer(t, answer, row.want, row.host)
		wantTexts(t, answer, raw.ProxyInfo, string(first.Data), string(second.Data))
		wantTexts(t, answer, raw.SessionID, row.request.Text(raw.SessionID))
		if answer.AVPs[0].ID != raw.SessionID || !answer.Is(raw.FlagP) {
			t.Errorf("want Session-Id first and P set in %v", answer)
		}
	}
}

func TestWatchdogsGoOnWhileAServerIsNotReading(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	r := layout{up: "stuck healthy", timers: "{answer: 120s, attempt: 60s, watchdog: 1s}"}.start(t)
	r.links["stuck"].Stall()
	sender := r.dial("sender.ims.example")
	refused := countRefusals(t, sender, 3002, 3004)
	harness.Eventually(t, "a refusal", func() bool {
		flood(sender, sender.Request(raw.E2, raw.UDR, farmRealm, toHost(farmHost("stuck")), filler(16<<10)), 256)
		return refused.Load() > 0
	})
	for _, link := range []*raw.Link{sender, r.links["healthy"], r.client} {
		link.AwaitWatchdogs(2)
	}
	r.WaitLog("link suspect.*" + farmHost("stuck"))
	r.through("healthy", r.query())
}
