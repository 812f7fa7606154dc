package agent

import (
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

type forgoingPeer struct {
	fakePeer
	forgone atomic.Int64
}

func (p *forgoingPeer) Forgo(count int) { p.forgone.Add(int64(count)) }

func TestALinkIsToldOfRequestsThatAreGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options, server := testOptions(routing.Route{To: serverNames[:1]}), &forgoingPeer{}
		a := newTestAgent(t, options)
		a.connectSink(&server.endpoint, server, serverNames[0])
		client := a.connect("af.ims.example")
		for id := range 3 {
			client.say(query(id+1, "alice"))
		}
		pass(2 * options.Timers.Answer)
		server.answer(server.takeRequests()[0], wire.Success)
		if got := server.forgone.Load(); got != 2 {
			t.Errorf("%d requests are given up and unanswered, want 2", got)
		}
	})
}
