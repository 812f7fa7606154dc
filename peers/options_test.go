package peers

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
)

func TestAMateNeedsALinkOfItsOwn(t *testing.T) {
	for name, test := range map[string]struct {
		entry  Entry
		errors int
	}{
		"a name":          {Entry{Identity: "b.example", Mate: true}, 0},
		"a pattern":       {Entry{Identity: "*.example", Mate: true}, 1},
		"behind an agent": {Entry{Identity: "b.example", Mate: true, Via: "edge.example"}, 1},
	} {
		problems := input.NewProblems()
		entries := []Entry{dialledEntry("edge.example"), test.entry}
		Options{Peers: entries, Timers: DefaultTimers(), Limits: DefaultLimits()}.Check(problems)
		if problems.Errors() != test.errors {
			t.Errorf("%s: %v", name, problems.All())
		}
	}
}

func TestCheckReportsEveryProblem(t *testing.T) {
	good := url("tcp://127.0.0.1:3868")
	options := Options{
		Origin: wire.Origin{Host: ourName},
		Listen: []transport.URL{good, good, url("tls://127.0.0.1"), url("tcp://:0"), url("tcp://:0")},
		Peers: []Entry{
			dialledEntry("edge.example"),
			{Identity: "far.example", Via: "EDGE.example"},
			{},
			{Identity: "Edge.example"},
			{Identity: ourName},
			dialledEntry("*.ims.example"),
			{Identity: "a.example", Connect: []transport.URL{url("tcp://h:0"), url("tls://h")}},
			{Identity: "b.example", Via: "nobody.example"},
			{Identity: "c.example", Via: "far.example"},
			{Identity: "d.example", Via: "p.ims.example", Connect: []transport.URL{good}, From: networks("::1")},
			{Identity: "e.example", Advertise: []wire.Application{wire.AppE2, wire.AppBase}},
			{Identity: "f.example", TLS: tlsRequired, Connect: []transport.URL{good}, MaxPending: -1},
		},
		Timers: Timers{Watchdog: time.Second, Reconnect: -1},
		Limits: Limits{MessageSize: 17 << 20, Links: 1},
	}
	problems := input.NewProblems()
	options.Check(problems)
	var got []string
	for _, found := range problems.All() {
		if found.Warning {
			found.Key += "?"
		}
		got = append(got, found.Key)
	}
	want := []string{
		"listen[1]", "listen[2]", "peers[2].identity", "peers[3].identity", "peers[4].identity", "peers[5].connect",
		"peers[6].connect[0]", "peers[6].connect[1]", "peers[7].via", "peers[8].via", "peers[9].connect", "peers[9].from?",
		"peers[10].advertise[1]", "peers[11].connect[0]", "peers[11].max_pending",
		"timers.reconnect", "timers.handshake", "timers.watchdog?",
		"limits.message_size", "limits.handshake_message_size", "limits.queued_bytes", "limits.handshakes", "limits.links",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func TestEntryForPrefersTheMostSpecific(t *testing.T) {
	options := Options{Peers: []Entry{
		{Identity: "*.example"}, {Identity: "*.ims.example"}, {Identity: "*"}, {Identity: "p.ims.example"},
	}}
	for identity, want := range map[wire.Identity]wire.Pattern{
		"P.ims.example": "p.ims.example", "s.ims.example": "*.ims.example", "ims.example": "*.example", "example": "*",
	} {
		if got := NewEntries(options.Peers).For(identity).Identity; got != want {
			t.Errorf("%s: got %s, want %s", identity, got, want)
		}
	}
	options.Peers = options.Peers[:2]
	if NewEntries(options.Peers).For("other") != nil {
		t.Error("a stranger has an entry")
	}
}

func TestRedirectURI(t *testing.T) {
	for want, connect := range map[string][]transport.URL{
		"aaa://hss.example":                     nil,
		"aaa://hss.example:3901;transport=tcp":  {url("tcp://192.0.2.1:3901")},
		"aaa://hss.example:3868;transport=sctp": {url("sctp://192.0.2.1")},
		"aaas://hss.example:5868;transport=tcp": {url("tls://192.0.2.1")},
	} {
		if got := (Entry{Connect: connect}).RedirectURI("hss.example"); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestNetwork(t *testing.T) {
	for text, want := range map[string]string{
		"192.0.2.7": "192.0.2.7/32", "192.0.2.7/24": "192.0.2.0/24", "::ffff:192.0.2.0/120": "192.0.2.0/24",
		"2001:db8::1": "2001:db8::1/128",
	} {
		if got := networks(text)[0]; got.String() != want || !got.contains(netip.MustParsePrefix(want).Addr()) {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
	for _, text := range []string{"", "host.example", "192.0.2.0/33"} {
		if new(network).UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
