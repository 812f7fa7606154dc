package clf

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// busy is a transient failure.
func busy() wire.Result { return wire.Experimental(wire.VendorETSI, 4001) }

func (f *fixture) bindMany(count int) {
	for i := range count {
		f.bind(fmt.Sprintf("10.0.0.%d", i), "unlisted")
	}
}

func TestSessionsAreNotifiedInABoundedWindow(t *testing.T) {
	run(t, withStanding, func(f *fixture) {
		gate := make(chan struct{})
		f.replyWith(func(request *wire.Request) wire.Frame {
			<-gate
			return answering(wire.Success)(request)
		})
		f.bindMany(window + 10)
		first := len(f.taken())
		close(gate)
		if rest := len(f.taken()); first != window || rest != 10 {
			f.Errorf("sent %d, then %d", first, rest)
		}
	})
}

func TestFailingNotificationsDelayOnlyTheirOwnSessions(t *testing.T) {
	run(t, withStanding, func(f *fixture) {
		f.replyWith(answering(busy()))
		f.bindMany(window)
		f.bind(home, "a")
		f.taken()
		f.replyWith(answering(wire.Success))
		f.unbind(home, wire.Success)
		f.bind("192.0.2.2", "b")
		if got := f.notified(logon)[0]; got.UserName != bob {
			f.Errorf("notified %+v", got)
		}
		time.Sleep(time.Minute)
		var order []e2.Event
		for _, frame := range f.taken() {
			if pnr, _ := e2.ParsePNR(codec.Standard(), frame); pnr.Address == public(home) {
				order = append(order, pnr.Events...)
			}
		}
		if len(order) != 2 || order[0] != e2.UserLogon || order[1] != e2.UserLogoff {
			f.Errorf("notified of %v", order)
		}
	})
}

func TestOneSubscriptionStaysInOrderAcrossSessions(t *testing.T) {
	run(t, nil, func(f *fixture) {
		snr := e2.SNR{UserName: alice, Events: []e2.Event{e2.UserLogon, e2.UserLogoff}}
		f.bind(home, "a")
		f.register(snr, wire.Success)
		f.replyWith(answering(busy()))
		f.unbind(home, wire.Success)
		f.notified(logoff)
		f.replyWith(answering(wire.Success))
		f.register(snr, wire.Success)
		f.bind("192.0.2.2", "a")
		time.Sleep(time.Minute)
		f.notified(logoff, logon)
	})
}

func TestTheQueueOfAnAFThatStaysAwayIsDropped(t *testing.T) {
	run(t, func(o *options) { withStanding(o); o.Retry.Count = 2 }, func(f *fixture) {
		f.replyWith(answering(wire.UnableToDeliver))
		f.bindMany(3 * window)
		if sent := len(f.taken()); sent != window {
			f.Errorf("sent %d at once", sent)
		}
		time.Sleep(5 * time.Second)
		f.taken()
		time.Sleep(time.Minute)
		f.notified()
	})
}

func TestMobilityParametersAreRetriedAndNeverLogged(t *testing.T) {
	for result, want := range map[wire.Result]int{wire.UnableToDeliver: 3, busy(): 3, wire.InvalidAVPValue: 1} {
		run(t, func(o *options) { o.Retry.Count = 2 }, func(f *fixture) {
			var log bytes.Buffer
			f.taken() // by now the CLF's jobs have read the logger
			f.clf.(*state).host.Logger = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
			f.replyWith(func(request *wire.Request) wire.Frame {
				return request.Refuse(nil, originOf(nacfHost), wire.Errorf(result, "cannot use keys 6b657973"))
			})
			f.bind(home, "mobile")
			time.Sleep(time.Minute)
			sent := f.taken()
			if len(sent) != want || !ne.IsMobility(sent[want-1]) {
				f.Errorf("%s: sent %d, want %d", result, len(sent), want)
			}
			if text := log.String(); text == "" || strings.Contains(text, "keys") || strings.Contains(text, "6b657973") {
				f.Errorf("%s: logged %q", result, text)
			}
		})
	}
	_, problems := load(t, "logical_access_id,user_name,mobility_parameters\na,u,6b657973\n", nil)
	if text := fmt.Sprint(problems.All()); problems.Errors() != 1 || strings.Contains(text, "6b657973") {
		t.Errorf("a bad cell gave %s", text)
	}
}

func TestQueuedNotificationsEndWithTheirSubscription(t *testing.T) {
	for name, end := range map[string]func(*fixture){
		"unknown":      func(f *fixture) { f.replyWith(answering(wire.UserUnknown)); time.Sleep(time.Minute); f.notified(moved) },
		"unsubscribed": func(f *fixture) { f.register(e2.SNR{Address: public(home), Unsubscribe: true}, wire.Success) },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, nil, func(f *fixture) {
				f.bind(home, "a")
				f.register(follow(home, e2.LocationChanged), wire.Success)
				f.replyWith(answering(busy()))
				f.bind(home, "a2")
				f.bind(home, "a")
				f.notified(moved)
				end(f)
				time.Sleep(time.Minute)
				f.notified()
				f.unbind(home, wire.Success)
				f.register(e2.SNR{Address: public(home), Unsubscribe: true}, wire.UserUnknown)
			})
		})
	}
}

func TestNotificationsAboutAShareNameItsPorts(t *testing.T) {
	run(t, func(o *options) { o.Policy = &destination{Host: "pdp.core.example"} }, func(f *fixture) {
		share := ne.Ports{First: 10, Last: 19}
		f.register(e2.SNR{UserName: alice, Events: []e2.Event{e2.UserLogon}}, wire.Success)
		f.register(e2.SNR{Address: public(home), Port: new(uint16(12)), Events: []e2.Event{e2.UserLogon}}, wire.Success)
		f.bindShare(home, share, "a")
		if got := f.notified(logon, logon); fmt.Sprint(got[0].Ports, got[1].Ports) != "[12] [10 19]" {
			f.Errorf("notified %+v", got)
		}
		f.unbind(home, wire.Success)
		if release, err := ne.ParseRelease(codec.Standard(), f.taken()[0]); err != nil || release.Ports != share {
			f.Errorf("released %+v, %v", release, err)
		}
	})
}
