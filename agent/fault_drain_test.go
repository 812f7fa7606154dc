package agent

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/wire"
)

// insistentPeer is a client that sends so fast that the agent is always in the middle of refusing it.
type insistentPeer struct {
	fakePeer
	relents chan struct{}
}

func (p *insistentPeer) QueueAnswer(wire.Frame) { <-p.relents }

func TestDrainIsNotHeldUpByRequestsThatItRefuses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options := testOptions()
		a := newTestAgent(t, options)
		client := &insistentPeer{relents: make(chan struct{})}
		defer close(client.relents)
		a.connectOutlet(&client.port, client, "af.ims.example")
		a.draining.Store(true)
		go client.say(query(1, "alice"))
		synctest.Wait()

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		began := time.Now()
		a.drain(ctx)
		if took := time.Since(began); took > 2*options.Timers.Answer {
			t.Errorf("the drain took %v, with an answer timer of %v", took, options.Timers.Answer)
		}
	})
}
