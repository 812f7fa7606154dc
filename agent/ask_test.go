package agent

import (
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/secant-dra/secant/internal/diameter"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

const (
	nacf1, nacf2 = "nacf1.net.example", "nacf2.net.example"
	agentName    = "dra.example"
)

// asker is a backend that sends queries through Ask.
type asker struct {
	*Agent
	t      *testing.T
	script *scripted
}

func askTest(t *testing.T, entries []peers.Entry, routes []routing.Route, test func(*testing.T, asker)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		options, script := testOptions(routes...), &scripted{}
		options.Peers = append(options.Peers, entries...)
		options.Backends = []BackendOptions{{Kind: "scripted", Identity: "own.net.example", Options: script}}
		test(t, asker{newTestAgent(t, options), t, script})
	})
}

// link connects a peer in the queries' realm.
func (a asker) link(host string, applications ...wire.Application) *fakePeer {
	peer := &fakePeer{}
	e := &peer.endpoint
	e.sink, e.entry, e.origin = peer, &peers.Entry{}, wire.Origin{Host: wire.Identity(host), Realm: "net.example"}
	if len(applications) == 0 {
		applications = []wire.Application{wire.AppE2}
	}
	e.init(a.Agent, applications, 0)
	a.attach(e)
	return peer
}

func (a asker) ask(request wire.Frame, hosts ...wire.Pattern) <-chan wire.Frame {
	answers := make(chan wire.Frame, 1)
	go func() {
		answer, _ := a.script.host.Ask(a.t.Context(), request, hosts)
		answers <- answer
	}()
	synctest.Wait()
	return answers
}

// answerAs answers the peer's one request in a host's name, and returns that request's Destination-Host.
func (p *fakePeer) answerAs(t *testing.T, host wire.Identity, result wire.Result) string {
	t.Helper()
	request := only(t, p.takeRequests())
	p.say(answerTo(request, wire.Origin{Host: host, Realm: host.Parent()}, result))
	return string(request.AVPs().Find(wire.DestinationHost).Data())
}

func wantFrom(t *testing.T, answers <-chan wire.Frame, host string, result wire.Result) {
	t.Helper()
	answer := <-answers
	if from := string(answer.AVPs().Find(wire.OriginHost).Data()); from != host || answer.Result() != result {
		t.Errorf("got %v from %s, want %v from %s", answer.Result(), from, result, host)
	}
}

func TestAskPassesOverPeersThatAreMerelyInTheRealm(t *testing.T) {
	askTest(t, nil, nil, func(t *testing.T, a asker) {
		af, relay := a.link("af.ims.example"), a.link("relay.ims.example", wire.AppRelay)
		for _, host := range []string{agentName, nacf1, "af.ims.example"} {
			wantFrom(t, a.ask(queryFor(host), "*.net.example"), agentName, wire.UnableToDeliver)
		}
		nacf := a.link(nacf1)
		for range 3 {
			answers := a.ask(queryFor(agentName), "*.net.example")
			if to := nacf.answerAs(t, nacf1, wire.Success); to != nacf1 {
				t.Errorf("Destination-Host is %q", to)
			}
			wantFrom(t, answers, nacf1, wire.Success)
		}
		answers := a.ask(queryFor(agentName), "*.net.example")
		nacf.disconnect()
		wantFrom(t, answers, agentName, wire.UnableToDeliver)
		wantNoRequests(t, af, relay)
	})
}

func TestAskBelievesNoLinkInAnothersName(t *testing.T) {
	askTest(t, nil, nil, func(t *testing.T, a asker) {
		nacf := a.link(nacf1)
		for _, claimed := range []wire.Identity{nacf2, "af.ims.example", "own.net.example", ""} {
			answers := a.ask(queryFor(nacf1), nacf1, nacf2)
			nacf.answerAs(t, claimed, wire.Success)
			wantFrom(t, answers, agentName, wire.UnableToDeliver)
		}
	})
}

func TestAskFindsAHostBehindThePeersWithOriginsForIt(t *testing.T) {
	entries := []peers.Entry{
		{Identity: "first.example", Origins: []wire.Pattern{"*.net.example"}},
		{Identity: "*.far.example", Origins: []wire.Pattern{nacf1}},
		{Identity: "edge.example", Origins: []wire.Pattern{"*.ims.example"}},
	}
	for name, routes := range map[string][]routing.Route{
		"no route":             nil,
		"a route to a backend": {{To: []string{"own.net.example"}}},
		"a reject route":       {{Action: routing.Reject, Result: wire.UnableToComply}},
	} {
		t.Run(name, func(t *testing.T) {
			askTest(t, entries, routes, func(t *testing.T, a asker) {
				edge, first := a.link("edge.example", wire.AppRelay), a.link("first.example", wire.AppRelay)
				a.link("gone.far.example", wire.AppRelay).disconnect()
				second := a.link("second.far.example", wire.AppRelay)
				hosts := []string{nacf1}
				if routes == nil {
					hosts = append(hosts, agentName)
				}
				for _, host := range hosts {
					answers := a.ask(queryFor(host), nacf1)
					first.answerAs(t, "first.example", wire.RealmNotServed)
					if to := second.answerAs(t, nacf1, wire.UserUnknown); to != nacf1 {
						t.Errorf("Destination-Host is %q", to)
					}
					wantFrom(t, answers, nacf1, wire.UserUnknown)
				}
				wantNoRequests(t, edge)
			})
		})
	}
}

func TestAskBelievesTheServerThatARouteNames(t *testing.T) {
	askTest(t, nil, []routing.Route{{To: serverNames}}, func(t *testing.T, a asker) {
		server, relay := a.link(serverNames[0]), a.link(serverNames[1], wire.AppRelay)
		answers := a.ask(queryFor(agentName))
		if to := server.answerAs(t, "a.net.example", wire.TooBusy); to != serverNames[0] {
			t.Errorf("Destination-Host is %q", to)
		}
		if to := relay.answerAs(t, nacf1, wire.Success); to != "" {
			t.Errorf("a plain relay got the Destination-Host %q", to)
		}
		wantFrom(t, answers, nacf1, wire.Success)
	})
}

func TestAskFollowsRedirectsOnlyToItsHosts(t *testing.T) {
	askTest(t, nil, []routing.Route{{To: serverNames[:1], FollowRedirects: true}}, func(t *testing.T, a asker) {
		redirector, af, nacf := a.link(serverNames[0]), a.link("af.ims.example"), a.link(nacf1)
		answers := a.ask(queryFor(agentName), nacf1)
		redirect := answerTo(only(t, redirector.takeRequests()), redirector.endpoint.origin, wire.RedirectIndication)
		for _, host := range []string{"af.ims.example", nacf1} {
			redirect = wire.AppendAVP(redirect, wire.RedirectHost, wire.Mandatory, "aaa://"+host).Seal()
		}
		redirector.say(redirect)
		nacf.answerAs(t, nacf2, wire.Success)
		wantFrom(t, answers, agentName, wire.UnableToDeliver)
		wantNoRequests(t, af)
	})
}

func TestAMateKeepsToTheHostsOfAnAsk(t *testing.T) {
	entries := []peers.Entry{
		{Identity: "silent.example", Mate: true}, {Identity: "mate.example", Mate: true, Origins: []wire.Pattern{"*.example"}},
	}
	for _, host := range []string{agentName, nacf1} {
		askTest(t, entries, nil, func(t *testing.T, a asker) {
			withoutOrigins, toMate := a.link("silent.example"), a.link("mate.example")
			options := testOptions()
			options.Identity, options.Peers = "mate.example", append(options.Peers, peers.Entry{Identity: agentName, Mate: true})
			mate := asker{Agent: newTestAgent(t, options)}
			fromUs, af := mate.link(agentName), mate.link("af.ims.example", wire.AppRelay)

			answers := a.ask(queryFor(host), nacf1)
			fromUs.say(only(t, toMate.takeRequests()))
			wantNoRequests(t, af, withoutOrigins)
			toMate.say(only(t, fromUs.takeAnswers()))
			wantFrom(t, answers, agentName, wire.UnableToDeliver)

			nacf := mate.link(nacf1)
			answers = a.ask(queryFor(host), nacf1)
			fromUs.say(only(t, toMate.takeRequests()))
			if to := nacf.answerAs(t, nacf1, wire.Success); to != nacf1 {
				t.Errorf("Destination-Host is %q", to)
			}
			toMate.say(only(t, fromUs.takeAnswers()))
			wantFrom(t, answers, nacf1, wire.Success)
		})
	}
}

func TestAnotherServersUnknownIsNotALegsAnswer(t *testing.T) {
	mates := []peers.Entry{{Identity: "mate.example", Mate: true, Origins: []wire.Pattern{"*.example"}}}
	askTest(t, mates, []routing.Route{{To: []string{nacf1, nacf2}, Action: routing.Fanout}}, func(t *testing.T, a asker) {
		mate, second := a.link("mate.example"), a.link(nacf2)
		for claimed, want := range map[wire.Identity]wire.Result{nacf1: wire.UserUnknown, nacf2: wire.UnableToDeliver} {
			answers := a.ask(queryFor(agentName))
			second.answerAs(t, nacf2, wire.UserUnknown)
			mate.answerAs(t, claimed, wire.UserUnknown)
			if got := (<-answers).Result(); got != want {
				t.Errorf("with an answer from %s: got %v, want %v", claimed, got, want)
			}
		}
	})
}

func withPrefix(frame wire.Frame, text string) wire.Frame {
	prefix := netip.MustParsePrefix(text)
	data := append([]byte{0, byte(prefix.Bits())}, prefix.Addr().AsSlice()...)
	return wire.AppendAVP(frame, wire.FramedIPv6Prefix, wire.Mandatory, data).Seal()
}

func TestAFanOutOfABindQueryIsSure(t *testing.T) {
	results := map[string]wire.Result{"unknown": wire.UserUnknown, "4100": wire.UserDataNotAvailable, "3002": wire.UnableToDeliver}
	for said, want := range map[string]string{
		"unknown unknown unknown": "unknown", "unknown 4100 unknown": "4100", "unknown away unknown": "3002",
		"/48 /64 /56": "/64", "/48 /56 /52": "/56", "/48 unknown unknown": "/48",
		"/48 away unknown": "3002", "/48 4100 unknown": "4100", "/48 away /64": "/64",
	} {
		for _, mode := range []routing.Mode{routing.Parallel, routing.Sequential} {
			askTest(t, nil, []routing.Route{{To: serverNames, Action: routing.Fanout, Mode: mode}}, func(t *testing.T, a asker) {
				servers := []*fakePeer{a.link(serverNames[0]), a.link(serverNames[1]), a.link(serverNames[2])}
				answers := a.ask(withPrefix(queryFor(agentName), "2001:db8::1/128"))
				for i, word := range strings.Fields(said) {
					for _, request := range servers[i].takeRequests() {
						switch {
						case word == "away":
							servers[i].disconnect()
						case word[0] == '/':
							servers[i].say(withPrefix(answerTo(request, servers[i].endpoint.origin, wire.Success), "2001:db8::"+word))
						default:
							servers[i].answer(request, results[word])
						}
					}
				}
				answer := <-answers
				if answer.Result() != results[want] && diameter.IPv6Prefix(answer).String() != "2001:db8::"+want {
					t.Errorf("%s, %s: got %v for %v, want %s", mode, said, answer.Result(), diameter.IPv6Prefix(answer), want)
				}
			})
		}
	}
}
