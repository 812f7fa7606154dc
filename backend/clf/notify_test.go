package clf

import (
	"testing"
	"time"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

const (
	logon  eventSet = 1 << e2.UserLogon
	logoff eventSet = 1 << e2.UserLogoff
	moved  eventSet = 1 << e2.LocationChanged
)

func TestASubscriptionFollowsASessionAndEndsWithIt(t *testing.T) {
	for name, snr := range map[string]e2.SNR{"address": follow(home, e2.Events()...),
		"user": {UserName: alice, Events: e2.Events()}} {
		t.Run(name, func(t *testing.T) {
			run(t, nil, func(f *fixture) {
				f.register(snr, wire.Success)
				f.bind(home, "a")
				f.bind(home, "a")
				f.bind(home, "a2")
				f.unbind(home, wire.Success)
				f.bind(home, "a")
				got := f.notified(logon, allEvents&^logon&^logoff&^setOf(e2.AddressChanged), logoff)
				if *got[0].Connectivity != e2.ConnectivityOn || *got[2].Connectivity != e2.ConnectivityLost ||
					got[0].DestinationHost != afHost {
					f.Errorf("logon and logoff are %+v and %+v", got[0], got[2])
				}
				if move := got[1]; string(move.Location.Civic) != "FR\x22\x08Rue Deux" || move.PolicyContact != "pdp-2" ||
					move.AccessNetwork.PortType != 16 || move.TerminalType != "tv" || move.LogicalAccessID != "a2" ||
					move.PhysicalAccessID != "port-2" || move.GateSetting.FilterRules[0] != "deny in ip from any to any" ||
					*move.QoS[0].Priority != 2 {
					f.Errorf("the move is %+v", move)
				}
			})
		})
	}
}

func TestAnAddressThatChangesHandsIsALogoffAndALogon(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		f.register(e2.SNR{UserName: alice, Events: e2.Events()}, wire.Success)
		f.register(e2.SNR{UserName: bob, Events: e2.Events()}, wire.Success)
		f.bind(home, "b")
		if got := f.notified(logoff, logon); got[0].UserName != alice || !got[0].Location.IsZero() || got[1].UserName != bob {
			f.Errorf("notified %+v", got)
		}
	})
}

func TestAUsersSubscriptionLastsUntilTheLastSession(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		f.register(e2.SNR{UserName: alice, Events: []e2.Event{e2.AddressChanged, e2.UserLogoff}}, wire.Success)
		f.bind("192.0.2.2", "a")
		f.unbind(home, wire.Success)
		f.unbind("192.0.2.2", wire.Success)
		if got := f.notified(setOf(e2.AddressChanged), logoff, logoff); got[0].Address != public("192.0.2.2") ||
			got[1].Address != public(home) {
			f.Errorf("notified %+v", got)
		}
	})
}

func TestNeighboursCauseNoNotification(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bindShare(home, ne.Ports{First: 1, Last: 9}, "a")
		f.bind("2001:db8:0:11::/64", "a")
		snr := follow(home, e2.Events()...)
		f.register(snr, wire.UnableToComply)
		snr.Port = new(uint16(5))
		f.register(snr, wire.Success)
		f.register(follow("2001:db8:0:11::1", e2.Events()...), wire.Success)

		f.bindShare(home, ne.Ports{First: 10, Last: 19}, "b")
		f.bind("2001:db8:0:10::/60", "b")
		f.notified()
		f.unbind(home, wire.Success)
		f.unbind("2001:db8:0:11::/64", wire.Success)
		f.notified(logoff, logoff)
	})
}

func TestRegistrationIsChecked(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.register(follow(home, e2.LocationChanged), wire.UserUnknown)
		f.register(follow(home, 40), wire.InvalidAVPValue)
		f.bind(home, "secret")
		f.register(follow(home, e2.LocationChanged), wire.OperationNotAllowed)
		f.register(e2.SNR{AF: "shop", Address: public(home), Events: []e2.Event{e2.UserLogoff}}, wire.OperationNotAllowed)
		f.register(e2.SNR{Address: public(home), Unsubscribe: true}, wire.Success)
	})
}

func TestNotificationsKeepSecrets(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		f.register(e2.SNR{AF: "shop", Address: public(home), Events: []e2.Event{e2.LocationChanged}}, wire.Success)
		f.bind(home, "b")
		if got := f.notified(moved)[0]; !got.Location.IsZero() || got.UserName != "" {
			f.Errorf("told %+v", got)
		}
		f.register(follow(home, e2.LocationChanged), wire.Success)
		f.bind(home, "secret")
		for _, got := range f.notified(moved, moved) {
			if !got.Location.IsZero() || got.UserName != "" {
				f.Errorf("a move to a private line sent %+v", got)
			}
		}
	})
}

func TestUnsubscribing(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		f.register(follow(home, e2.LocationChanged, e2.TerminalTypeChanged), wire.Success)
		f.register(e2.SNR{Address: public(home), Unsubscribe: true, Events: []e2.Event{e2.TerminalTypeChanged}}, wire.Success)
		f.bind(home, "a2")
		f.notified(moved)
		f.register(e2.SNR{Address: public(home), Unsubscribe: true}, wire.Success)
		f.bind(home, "a")
		f.notified()
	})
}

func TestExpiryIsCappedAndRenewed(t *testing.T) {
	run(t, func(o *options) { o.MaxExpiry = time.Minute }, func(f *fixture) {
		f.bind(home, "a")
		snr := follow(home, e2.LocationChanged)
		if got := f.register(snr, wire.Success).Expiry; time.Until(got) != time.Minute {
			f.Errorf("granted %v", got)
		}
		time.Sleep(50 * time.Second)
		snr.Version, snr.Expiry = e2.V2, time.Now().Add(25*time.Second)
		if got := f.register(snr, wire.Success).Expiry; !got.Equal(snr.Expiry) {
			f.Errorf("renewed until %v", got)
		}
		time.Sleep(24 * time.Second)
		f.bind(home, "a2")
		f.notified(moved)
		time.Sleep(time.Second)
		f.bind(home, "a")
		f.notified()
	})
}

func TestTheAnswerDecidesTheSubscriptionsFate(t *testing.T) {
	for _, row := range []struct {
		result wire.Result
		first  []eventSet
		later  []eventSet
	}{
		{wire.UserUnknown, []eventSet{moved}, nil},
		{wire.Result(5001), []eventSet{moved}, nil},
		{wire.NoSubscriptionToData, []eventSet{moved}, nil},
		{wire.UnableToComply, []eventSet{moved}, []eventSet{moved, logoff}},
		{wire.UnableToDeliver, []eventSet{moved, moved, moved}, nil},
		{wire.Experimental(wire.VendorETSI, 4001), []eventSet{moved, moved, moved}, nil},
	} {
		t.Run(row.result.String(), func(t *testing.T) {
			run(t, func(o *options) { o.Retry.Count = 2 }, func(f *fixture) {
				f.bind(home, "a")
				f.register(follow(home, e2.LocationChanged, e2.UserLogoff), wire.Success)
				f.replyWith(answering(row.result))
				f.bind(home, "a2")
				time.Sleep(time.Minute)
				f.notified(row.first...)
				f.replyWith(answering(wire.Success))
				f.bind(home, "a")
				f.unbind(home, wire.Success)
				f.notified(row.later...)
			})
		})
	}
}

func TestAnAFThatIsAwayDelaysNoOtherAndCatchesUpInOrder(t *testing.T) {
	standing := func(o *options) { o.AFs[1].Notify = []destination{{Host: "psap.ims.example"}} }
	run(t, standing, func(f *fixture) {
		f.replyWith(func(request *wire.Request) wire.Frame {
			if wire.EqualFold(request.DestinationHost(), afHost) {
				return answering(wire.UnableToDeliver)(request)
			}
			return answering(wire.Success)(request)
		})
		f.register(follow(home, e2.UserLogon, e2.UserLogoff), wire.Success)
		f.bind(home, "a")
		if sent := f.taken(); len(sent) != 2 {
			f.Fatalf("sent %d logons", len(sent))
		}
		f.unbind(home, wire.Success)
		if got := f.notified(logoff)[0]; got.AF != "e-cscf" {
			f.Errorf("notified %s", got.AF)
		}
		f.replyWith(answering(wire.Success))
		time.Sleep(time.Minute)
		f.notified(logon, logoff)
	})
}
