package e2e

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// mate is one agent of a pair.
type mate struct {
	*harness.Agent
	t    *testing.T
	name string
}

// startMates runs two agents that dial each other. Each gets its own lines after the shared ones.
func startMates(t *testing.T, keys, shared string, own [2]string, files harness.Files) (a, b mate) {
	t.Helper()
	pair := [2]mate{{t: t, name: "dra-a.example"}, {t: t, name: "dra-b.example"}}
	addresses := [2]string{reserveAddress(t), reserveAddress(t)}
	for i := range pair {
		config := fmt.Sprintf(`identity: %s
listen: tcp://%s
timers: {answer: 120s, attempt: 60s, reconnect: 200ms}
peers:
  - {identity: %s, connect: "tcp://%s", mate: true%s}
  - {identity: "*.ims.example"}
`, pair[i].name, addresses[i], pair[1-i].name, addresses[1-i], keys)
		pair[i].Agent = harness.StartWithAdmin(t, config+expandLabels(shared)+own[i], files)
	}
	for i := range pair {
		pair[i].awaitLink(pair[1-i].name, true)
	}
	return pair[0], pair[1]
}

// awaitLink waits until requests for the host do, or do not, take a link of its own.
func (m mate) awaitLink(host string, open bool) {
	m.t.Helper()
	probe := raw.Node{Host: "probe.ims.example"}.Request(raw.E2, raw.UDR, farmRealm, toHost(host))
	harness.Eventually(m.t, "the link to "+host, func() bool {
		return strings.Contains(m.explain(probe), "which is reachable") == open
	})
}

func (m mate) explain(request *raw.Message) string {
	m.t.Helper()
	return m.Ask("explain", tempFile(m.t, "request.hex", hex.EncodeToString(request.Encode()))).Stdout()
}

func (m mate) dial(host string) *raw.Link {
	m.t.Helper()
	link := raw.Dial(m.t, m.Address, raw.Node{Host: host})
	link.Ping()
	return link
}

func TestMatesPassOnWhatOnlyTheOtherReaches(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	a, b := startMates(t, "", `  - {identity: $s}
tables: {ranges: {kind: address, file: ranges.csv}}
routes:
  - {name: proxied, match: {command: SNR}, lookup: ranges, action: proxy}
  - {name: relayed, lookup: ranges}
`, [2]string{}, harness.Files{"ranges.csv": "address_realm,range,target\npublic,192.0.2.0/24,s.farm.example\n"})
	client, host := a.dial("af.ims.example"), farmHost("s")
	if status := a.Ask("status").Stdout(); !strings.Contains(status, b.name+" (mate)") || strings.Count(status, "(mate)") != 1 {
		t.Errorf("the status does not mark the mate alone:\n%s", status)
	}
	each := func(check func(request *raw.Message, destination []string)) {
		check(client.Request(raw.E2, raw.UDR, farmRealm, toHost(host)), []string{host})
		check(client.Request(raw.E2, raw.UDR, farmRealm), nil)
		check(client.Request(raw.E2, raw.UDR, "example", publicAddress("192.0.2.1")), nil)
		check(client.Request(raw.E2, raw.SNR, "example", publicAddress("192.0.2.1")), []string{host})
		check(client.Request(raw.E2, raw.PNR, "example", publicAddress("192.0.2.1"), toHost(a.name)), []string{host})
	}
	served := func(server *raw.Link, path ...string) {
		t.Helper()
		each(func(request *raw.Message, destination []string) {
			explained := a.explain(request)
			forwarded := roundTrip(t, client, server, request)
			wantTexts(t, forwarded, raw.RouteRecord, path...)
			wantTexts(t, forwarded, raw.DestinationHost, destination...)
			if strings.Contains(explained, "to "+b.name) != (len(path) > 1) {
				t.Errorf("the request came by %v, but explain says:\n%s", path, explained)
			}
		})
	}
	refused := func(by string) {
		t.Helper()
		each(func(request *raw.Message, _ []string) { wantAnswer(t, client.Ask(request), 3002, by) })
	}

	refused(b.name)
	wantResult(t, client.Ask(client.Request(raw.E2, raw.UDR, "nowhere.test")), 3003)
	far := b.dial(host)
	served(far, client.Host, a.name)
	near := a.dial(host)
	served(near, client.Host)
	near.Close()
	a.awaitLink(host, false)
	served(far, client.Host, a.name)
	wantAnswer(t, client.Ask(client.Request(raw.E2, raw.UDR, farmRealm, visited(b.name))), 3002, a.name)
	far.ExpectNothing()
	b.Stop()
	a.awaitLink(b.name, false)
	refused(a.name)
}

func TestMatesShareAFanOut(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	a, b := startMates(t, "", "  - {identity: '*.farm.example'}\nroutes: [{to: [$x, $y], action: fanout, mode: unique}]\n",
		[2]string{}, nil)
	x, y := a.dial(farmHost("x")), b.dial(farmHost("y"))
	clients := []*raw.Link{a.dial("one.ims.example"), b.dial("two.ims.example")}
	for _, client := range clients {
		for want, fromX := range map[raw.Result]raw.Result{raw.Success: raw.Unknown, 5012: raw.Success} {
			request := client.Send(client.Request(raw.E2, raw.UDR, farmRealm))
			x.Reply(x.NextRequest(), fromX)
			y.Reply(y.NextRequest(), raw.Success)
			wantResult(t, client.AnswerTo(request), want)
		}
	}
	x.ExpectNothing()
	y.ExpectNothing()
	y.Close()
	b.awaitLink(y.Host, false)
	x.Serve(raw.Unknown)
	for _, client := range clients {
		wantResult(t, client.Ask(client.Request(raw.E2, raw.UDR, farmRealm)), 3002)
	}
}

const (
	matesCLF = `backends:
  - {kind: clf, identity: clf.access.example, lines: lines.csv, nacfs: [nacf.access.example],
     afs: [{id: p-cscf, from: ["*.ims.example"], items: all, events: all}]}
`
	matesPeers = `  - {identity: nacf.access.example}
  - {identity: front.edge.example, origins: [nacf.access.example]}
`
	matesRoutes = "routes: [{match: {realm: access.example}, to: clf.access.example}, {action: reject, result: 5003}]\n"
	matesTrust  = `, origins: ["*.example"]`
)

var matesLines = harness.Files{"lines.csv": "logical_access_id,user_name\nline-a,alice@isp.example\n"}

func TestMatesBelieveAnOriginAsIfItsLinkWereTheirOwn(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	nacf := raw.Node{Host: "nacf.access.example"}
	for keys, want := range map[string]raw.Result{"": raw.NotAllowed, matesTrust: raw.Success} {
		a, _ := startMates(t, keys, matesPeers, [2]string{1: matesCLF}, matesLines)
		bind := func(avps ...raw.AVP) *raw.Message {
			return bindRequest(nacf, "192.0.2.1", "line-a").Set(toHost("clf.access.example")).Add(avps...)
		}
		wantResult(t, a.dial(nacf.Host).Ask(bind()), want)
		wantResult(t, a.dial("front.edge.example").Ask(bind()), want)
		af := a.dial("af.ims.example")
		wantResult(t, af.Ask(bind()), raw.NotAllowed)
		wantResult(t, af.Ask(bind(visited(nacf.Host))), raw.NotAllowed)
	}
}

func TestMatesUseTheirOwnBackendAndCarryItsNotifications(t *testing.T) {
	t.Parallel()
	a, b := startMates(t, matesTrust, matesPeers+matesRoutes+matesCLF, [2]string{}, matesLines)
	af, nacf := a.dial("af.ims.example"), a.dial("nacf.access.example")
	subscription := subscribeRequest(af.Node, byUser("alice@isp.example"), eventLogon)
	wantResult(t, af.Ask(subscription), raw.Success)
	af.Close()
	a.awaitLink(af.Host, false)

	af = b.dial(af.Host)
	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.1", "line-a")), raw.Success)
	notification := af.NextRequest()
	wantTexts(t, notification, raw.RouteRecord, "clf.access.example", a.name)
	af.Reply(notification, raw.Success)

	// The two share no store, so each answer shows whose backend gave it.
	for want, asker := range map[raw.Result]*raw.Link{raw.Success: a.dial("other.ims.example"), raw.Unknown: af} {
		query := afRequest(asker.Node, raw.UDR, publicAddress("192.0.2.1"))
		wantResult(t, asker.Ask(query), want)
		wantResult(t, asker.Ask(query.Set(toHost("clf.access.example"))), want)
	}
	af.ExpectNothing()
}
