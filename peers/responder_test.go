package peers

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/wire"
)

func TestACERWaitsOnlyBrieflyForTheStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		options := Options{
			Origin: wire.Origin{Host: ourName, Realm: "example"}, Peers: []Entry{{Identity: "af.example"}}, Timers: DefaultTimers(),
			Limits: DefaultLimits(),
		}
		r.Manager = newManager(options, r, r.logger())
		defer r.closeNow()

		early, began := r.call(), time.Now()
		early.send(cer("af.example", app(wire.AppE2)))
		early.expectAnswer(wire.CapabilitiesExchange, wire.TooBusy)
		if waited := time.Since(began); waited != startGrace {
			t.Errorf("the refusal took %v", waited)
		}
		r.expectLog("cause=starting")

		timely := r.call()
		timely.send(cer("af.example", app(wire.AppE2)))
		time.Sleep(startGrace / 2)
		r.Start()
		timely.expectAnswer(wire.CapabilitiesExchange, wire.Success)
	})
}
