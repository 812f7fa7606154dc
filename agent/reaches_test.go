package agent

import (
	"reflect"
	"testing"
	"testing/synctest"

	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

func queryFor(host string) wire.Frame {
	return wire.AppendAVP(query(1, "alice"), wire.DestinationHost, wire.Mandatory, host).Seal()
}

func TestReachesForeseesSend(t *testing.T) {
	const server = "a.net.example"
	for name, test := range map[string]struct {
		host      string
		configure func(*Options)
		then      func(*fakePeer)
		want      bool
	}{
		"a linked host":  {host: server, want: true},
		"another host":   {host: "b.net.example"},
		"a closed link":  {host: server, then: (*fakePeer).disconnect},
		"a drained link": {host: server, then: func(p *fakePeer) { p.down = true }},
		"a host behind an agent": {host: "far.example", want: true, configure: func(o *Options) {
			o.Peers = append(o.Peers, peers.Entry{Identity: "far.example", Via: server})
		}},
		"a route": {
			host: "far.example", want: true, configure: func(o *Options) { o.Routes = []routing.Route{{To: serverNames}} },
		},
		"a route that is down": {
			host: "far.example", configure: func(o *Options) { o.Routes = []routing.Route{{To: serverNames[1:]}} },
		},
		"a redirect": {
			host:      "dra.example",
			configure: func(o *Options) { o.Routes = []routing.Route{{To: serverNames, Action: routing.Redirect}} },
		},
		"a policy that denies": {host: server, configure: func(o *Options) { o.Policies = []policy.Rule{{Name: "p", Action: "deny"}} }},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				options, script := testOptions(), &scripted{}
				options.Backends = []BackendOptions{{Kind: "scripted", Identity: "own.net.example", Options: script}}
				if test.configure != nil {
					test.configure(&options)
				}
				a := newTestAgent(t, options)
				link := a.connect(server)
				if test.then != nil {
					test.then(link)
				}
				before := a.Traffic().Peers
				if got := script.host.Reaches(queryFor(test.host)); got != test.want {
					t.Errorf("Reaches is %v", got)
				}
				if len(link.takeRequests()) > 0 || !reflect.DeepEqual(a.Traffic().Peers, before) {
					t.Error("Reaches sent or counted something")
				}
				go func() { _, _ = script.host.Send(t.Context(), queryFor(test.host)) }()
				synctest.Wait()
				sent := link.takeRequests()
				if (len(sent) > 0) != test.want {
					t.Errorf("Send sent %d requests", len(sent))
				}
				for _, request := range sent {
					link.answer(request, wire.Success)
				}
			})
		})
	}
}

func TestReachesTakesNoToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rule := policy.Rule{Name: "p"}
		rate := reflect.ValueOf(&rule.Rate).Elem() // its type is not exported
		rate.Set(reflect.New(rate.Type().Elem()))
		if err := rule.Rate.UnmarshalText([]byte("1/h")); err != nil {
			t.Fatal(err)
		}
		options, script := testOptions(), &scripted{}
		options.Policies = []policy.Rule{rule}
		options.Backends = []BackendOptions{{Kind: "scripted", Identity: "own.net.example", Options: script}}
		server := newTestAgent(t, options).connect("a.net.example")
		for range 100 {
			script.host.Reaches(queryFor("a.net.example"))
		}
		go func() { _, _ = script.host.Send(t.Context(), queryFor("a.net.example")) }()
		synctest.Wait()
		server.answer(only(t, server.takeRequests()), wire.Success)
	})
}
