package clf

import (
	"testing"
	"time"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
)

func TestAnAFHasOnlySoManySubscriptionsAndEachEndFreesOne(t *testing.T) {
	byAddress, byUser := follow(home, e2.LocationChanged), e2.SNR{UserName: alice, Events: []e2.Event{e2.LocationChanged}}
	unbind := func(f *fixture) { f.unbind(home, wire.Success) }
	for name, c := range map[string]struct {
		held e2.SNR
		end  func(*fixture)
	}{
		"the session ends": {byAddress, unbind},
		"the user leaves":  {byUser, unbind},
		"it unsubscribes": {byAddress, func(f *fixture) {
			f.register(e2.SNR{Address: public(home), Unsubscribe: true}, wire.Success)
		}},
		"it expires": {byAddress, func(*fixture) { time.Sleep(time.Minute + 2*sweepInterval) }},
		"the AF disowns it": {byAddress, func(f *fixture) {
			f.replyWith(answering(wire.NoSubscriptionToData))
			f.bind(home, "a2")
			time.Sleep(time.Second)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(o *options) { o.MaxSubscriptions, o.MaxExpiry = 1, time.Minute }, func(f *fixture) {
				f.bind(home, "a")
				f.register(c.held, wire.Success)
				f.register(c.held, wire.Success)
				f.register(follow("192.0.2.77", e2.UserLogon), wire.ResourcesExceeded)
				c.end(f)
				f.register(follow("192.0.2.77", e2.UserLogon), wire.Success)
				f.register(follow("192.0.2.78", e2.UserLogon), wire.ResourcesExceeded)
			})
		})
	}
}
