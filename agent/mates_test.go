package agent

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

var mateNames = []string{"m1.example", "m2.example"}

func optionsWithMates(routes ...routing.Route) Options {
	options := testOptions(routes...)
	for _, name := range mateNames {
		options.Peers = append(options.Peers, peers.Entry{Identity: wire.Pattern(name), Mate: true})
	}
	return options
}

// newMatedAgent returns an agent's client and two mates. None of its servers is linked.
func newMatedAgent(t *testing.T, routes ...routing.Route) (a *Agent, client, first, second *fakePeer) {
	t.Helper()
	a = newTestAgent(t, optionsWithMates(routes...))
	return a, a.connect("af.ims.example"), a.connect(mateNames[0]), a.connect(mateNames[1])
}

func wantNoRequests(t *testing.T, links ...*fakePeer) {
	t.Helper()
	for _, link := range links {
		if got := link.takeRequests(); len(got) > 0 {
			t.Errorf("%s got %d requests", link.endpoint.origin.Host, len(got))
		}
	}
}

func TestEachMateIsAskedOnce(t *testing.T) {
	to := serverNames[:1]
	for name, test := range map[string]struct {
		routes []routing.Route
		host   string
	}{
		"realm":      {},
		"relay":      {routes: []routing.Route{{To: serverNames}}},
		"proxy":      {[]routing.Route{{To: to, Action: routing.Proxy}}, to[0]},
		"parallel":   {[]routing.Route{{To: to, Action: routing.Fanout}}, to[0]},
		"sequential": {[]routing.Route{{To: to, Action: routing.Fanout, Mode: routing.Sequential}}, to[0]},
	} {
		t.Run(name, func(t *testing.T) {
			a, client, first, second := newMatedAgent(t, test.routes...)
			a.connect(to[0]).disconnect()
			for _, last := range []wire.Result{wire.Success, wire.UnableToDeliver} {
				client.say(query(1, "alice"))
				wantNoRequests(t, second)
				first.answer(only(t, first.takeRequests()), wire.UnableToDeliver)
				passed := only(t, second.takeRequests())
				if got := string(passed.AVPs().Find(wire.DestinationHost).Data()); got != test.host {
					t.Errorf("Destination-Host is %q", got)
				}
				second.answer(passed, last)
				if got := only(t, client.takeAnswers()).Result(); got != last {
					t.Errorf("got %v, want %v", got, last)
				}
			}

			first.say(query(2, "alice"))
			if got := only(t, first.takeAnswers()).Result(); !got.IsProtocolError() {
				t.Errorf("a mate's request got %v", got)
			}
			wantNoRequests(t, first, second)

			client.say(wire.AppendAVP(query(3, "alice"), wire.RouteRecord, wire.Mandatory, mateNames[0]).Seal())
			wantNoRequests(t, first)
			second.answer(only(t, second.takeRequests()), wire.Success)
		})
	}
}

func TestAMateStandsInOnlyForAServerThatIsDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, client, first, second := newMatedAgent(t, routing.Route{To: serverNames[:1]})
		server := a.connect(serverNames[0])
		client.say(query(1, "alice"))
		server.answer(only(t, server.takeRequests()), wire.TooBusy)
		if got := only(t, client.takeAnswers()).Result(); got != wire.TooBusy {
			t.Errorf("a busy server's client got %v", got)
		}

		client.say(query(2, "alice"))
		pass(a.plan.Load().options.Timers.Answer - time.Millisecond)
		server.answer(only(t, server.takeRequests()), wire.Success)
		if got := only(t, client.takeAnswers()).Result(); got != wire.Success {
			t.Errorf("a slow server's client got %v", got)
		}
		wantNoRequests(t, first, second)

		client.say(query(3, "alice"))
		server.disconnect()
		passed := only(t, first.takeRequests())
		if passed.Flags()&wire.FlagRetransmitted == 0 {
			t.Error("the request may have arrived, but lacks the T flag")
		}
		first.answer(passed, wire.Success)
	})
}

func TestOnlyARealmThatNobodyKnowsIsNotServed(t *testing.T) {
	for want, routes := range map[wire.Result][]routing.Route{wire.RealmNotServed: nil, wire.UnableToDeliver: {{To: serverNames}}} {
		options := optionsWithMates(routes...)
		options.Peers[0].Identity = "*.ims.example"
		if routes != nil {
			options.Peers = append(options.Peers, peers.Entry{Identity: "*.net.example"})
		}
		a := newTestAgent(t, options)
		client, mates := a.connect("af.ims.example"), []*fakePeer{a.connect(mateNames[0]), a.connect(mateNames[1])}
		client.say(query(1, "alice"))
		for _, mate := range mates {
			mate.answer(only(t, mate.takeRequests()), wire.RealmNotServed)
		}
		if got := only(t, client.takeAnswers()).Result(); got != want {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestARedirectIsFollowedThroughAMate(t *testing.T) {
	a, client, first, _ := newMatedAgent(t, routing.Route{To: serverNames[:1], FollowRedirects: true},
		routing.Route{To: serverNames})
	slf := a.connect(serverNames[0])
	client.say(query(1, "alice"))
	redirect := answerTo(only(t, slf.takeRequests()), slf.endpoint.origin, wire.RedirectIndication)
	slf.say(wire.AppendAVP(redirect, wire.RedirectHost, wire.Mandatory, "aaa://"+serverNames[1]).Seal())
	passed := only(t, first.takeRequests())
	if got := string(passed.AVPs().Find(wire.DestinationHost).Data()); got != serverNames[1] {
		t.Errorf("Destination-Host is %q", got)
	}
	first.answer(passed, wire.Success)
}

func TestMatesStandInForTheAgentInFrontOfAServer(t *testing.T) {
	options := optionsWithMates(routing.Route{To: serverNames[:1], Action: routing.Fanout, Mode: routing.Unique})
	options.Peers = append(options.Peers, peers.Entry{Identity: wire.Pattern(serverNames[0]), Via: wire.Identity(mateNames[1])})
	a := newTestAgent(t, options)
	client, other, usual := a.connect("af.ims.example"), a.connect(mateNames[0]), a.connect(mateNames[1])
	for _, carrier := range []*fakePeer{usual, other} {
		client.say(query(1, "alice"))
		carrier.answer(only(t, carrier.takeRequests()), wire.UserUnknown)
		if got := only(t, client.takeAnswers()).Result(); got != wire.UserUnknown {
			t.Errorf("through %s: %v", carrier.endpoint.origin.Host, got)
		}
		wantNoRequests(t, usual, other)
		carrier.disconnect()
	}
}

func TestARedirectGoesBackToTheMateThatMayReachItsHost(t *testing.T) {
	a, _, mate, _ := newMatedAgent(t, routing.Route{To: serverNames[:1], FollowRedirects: true}, routing.Route{To: serverNames})
	slf := a.connect(serverNames[0])
	redirectOnce := func(request wire.Frame) {
		mate.say(request)
		redirect := answerTo(only(t, slf.takeRequests()), slf.endpoint.origin, wire.RedirectIndication)
		slf.say(wire.AppendAVP(redirect, wire.RedirectHost, wire.Mandatory, "aaa://"+serverNames[1]).Seal())
	}
	redirectOnce(query(1, "alice"))
	if got := only(t, mate.takeAnswers()).Result(); got != wire.RedirectIndication {
		t.Errorf("the mate got %v", got)
	}
	redirectOnce(wire.AppendAVP(query(2, "alice"), wire.DestinationHost, wire.Mandatory, serverNames[1]).Seal())
	if got := only(t, mate.takeAnswers()).Result(); got != wire.UnableToDeliver {
		t.Errorf("the mate, which has no link to the host either, got %v", got)
	}
	hss := a.connect(serverNames[1])
	redirectOnce(query(3, "alice"))
	hss.answer(only(t, hss.takeRequests()), wire.Success)
}
