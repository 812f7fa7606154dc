package clf

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

func TestAQueuedNotificationEndsAtTheRenewedExpiry(t *testing.T) {
	for name, row := range map[string]struct {
		first, renewed time.Duration
		want           []eventSet
	}{
		"sooner": {time.Hour, 10 * time.Second, nil},
		"later":  {10 * time.Second, time.Hour, []eventSet{moved}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, nil, func(f *fixture) {
				f.bind(home, "a")
				snr := follow(home, e2.LocationChanged)
				snr.Expiry = time.Now().Add(row.first)
				f.register(snr, wire.Success)
				// The renewal comes while the first attempt awaits its answer.
				f.replyWith(func(request *wire.Request) wire.Frame {
					time.Sleep(time.Second)
					return answering(busy())(request)
				})
				f.bind(home, "a2")
				f.notified(moved)
				snr.Expiry = time.Now().Add(row.renewed)
				f.register(snr, wire.Success)
				time.Sleep(20 * time.Second)
				f.taken()
				f.replyWith(answering(wire.Success))
				time.Sleep(time.Minute)
				f.notified(row.want...)
			})
		})
	}
}

func TestASubscriptionWithoutAnExpiryHasNoEnd(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		if got := f.register(follow(home, e2.LocationChanged), wire.Success).Expiry; !got.IsZero() {
			f.Errorf("granted until %v", got)
		}
		time.Sleep(time.Hour)
		f.bind(home, "a2")
		f.notified(moved)
	})
}

func TestAFurtherAddressIsNoChangeToTheEarlierSession(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		f.register(follow(home, e2.Events()...), wire.Success)
		f.register(e2.SNR{AF: "e-cscf", UserName: alice, Events: []e2.Event{e2.AddressChanged}}, wire.Success)
		f.bind("192.0.2.2", "a")
		if got := f.notified(setOf(e2.AddressChanged))[0]; got.AF != "e-cscf" || got.UserName != alice ||
			got.Address != public("192.0.2.2") {
			f.Errorf("notified %+v", got)
		}
	})
}

func TestKeysRankAddressThenUserThenAccess(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		f.bind("192.0.2.2", "b")
		access := &e2.AccessID{LogicalAccessID: "a2"}
		f.wantLine(e2.UDR{Address: public(home), UserName: bob, Access: access}, "a")
		f.wantLine(e2.UDR{UserName: bob, Access: access}, "b")
		f.wantLine(e2.UDR{Access: access}, "a2")

		f.register(e2.SNR{Address: public(home), UserName: bob, Events: []e2.Event{e2.UserLogoff}}, wire.Success)
		f.unbind("192.0.2.2", wire.Success)
		f.notified()
		f.unbind(home, wire.Success)
		f.notified(logoff)
	})
}

func TestFailedAVPNamesAllThatIsMissing(t *testing.T) {
	run(t, nil, func(f *fixture) {
		wantMissing := func(sender wire.Identity, request wire.Frame, want ...wire.AVPID) {
			f.Helper()
			var got []wire.AVPID
			for avp := range f.ask(sender, request, wire.MissingAVP).AVPs().Find(wire.FailedAVP).Group().All() {
				got = append(got, avp.ID())
			}
			if !slices.Equal(got, want) {
				f.Errorf("Failed-AVP holds %v, want %v", got, want)
			}
		}
		address, id := wire.GloballyUniqueAddress, e2.AFApplicationIdentifier
		wantMissing(afHost, e2.UDR{Envelope: from(afHost)}.Encode(), address, wire.UserName, e2.GlobalAccessID, id)
		wantMissing(afHost, e2.SNR{Envelope: from(afHost)}.Encode(), address, wire.UserName, id, e2.EventType)
		for _, on := range []ne.Interface{ne.Ne, ne.A2} {
			wantMissing(nacfHost, ne.Bind{Envelope: from(nacfHost), Interface: on}.Encode(), address, e2.LogicalAccessID)
			wantMissing(nacfHost, ne.Unbind{Envelope: from(nacfHost), Interface: on}.Encode(), address)
		}
	})
}

func TestABindReplacesTheWholeRecordAndAnUnbindRemovesIt(t *testing.T) {
	for _, on := range []ne.Interface{ne.Ne, ne.A2} {
		run(t, nil, func(f *fixture) {
			for _, binding := range []ne.Binding{
				{Address: public(home), LogicalAccessID: "x", PhysicalAccessID: "port-7", TerminalType: "cpe"},
				{Address: public(home), LogicalAccessID: "y"},
			} {
				f.ask(nacfHost, ne.Bind{Envelope: from(nacfHost), Interface: on, Binding: binding}.Encode(), wire.Success)
				if got := f.query(about(home), wire.Success); got.LogicalAccessID != binding.LogicalAccessID ||
					got.PhysicalAccessID != binding.PhysicalAccessID || got.TerminalType != binding.TerminalType {
					f.Errorf("on %v, %+v left %+v", on, binding, got)
				}
			}
			unbind := ne.Unbind{Envelope: from(nacfHost), Interface: on, Address: public(home)}
			f.ask(nacfHost, unbind.Encode(), wire.Success)
			f.query(about(home), wire.UserUnknown)
			vendor := map[ne.Interface]wire.Vendor{ne.Ne: wire.VendorETSI, ne.A2: wire.Vendor3GPP}[on]
			if got := f.ask(nacfHost, unbind.Encode(), wire.UserUnknown).Result(); got.Vendor() != vendor {
				f.Errorf("on %v, USER_UNKNOWN has the vendor %d", on, got.Vendor())
			}
		})
	}
}

func TestWhatTheCLFSendsKeepsNoSessionStateAndNamesItsDestination(t *testing.T) {
	const sessionTimeout, authorizationLifetime = 27, 291
	settings := func(o *options) { recovering(o); withStanding(o); o.Policy = &destination{Host: "pdp.core.example"} }
	run(t, settings, func(f *fixture) {
		answers := []wire.Frame{
			f.bind(home, "mobile"),
			f.ask(afHost, e2.UDR{Envelope: from(afHost), AF: "p-cscf", Address: public(home)}.Encode(), wire.Success),
			f.ask(afHost, e2.SNR{Envelope: from(afHost), AF: "p-cscf", Address: public(home), Unsubscribe: true}.Encode(), wire.Success),
			f.ask(nacfHost, ne.Unbind{Envelope: from(nacfHost), Address: public(home)}.Encode(), wire.Success),
			f.ask(afHost, e2.UDR{Envelope: from(afHost), AF: "p-cscf", Address: public(home)}.Encode(), wire.UserDataNotAvailable),
		}
		requests := f.taken()
		if len(requests) != 5 {
			f.Fatalf("sent %d, want a logon, mobility parameters, a logoff, a release and a bind query", len(requests))
		}
		for _, frame := range slices.Concat(requests, answers) {
			avps := codec.Reader(frame.AVPs())
			if state, _ := avps.Uint32(wire.AuthSessionState); state != 1 || avps.Has(sessionTimeout) || avps.Has(authorizationLifetime) {
				f.Errorf("session state in %x", frame)
			}
		}
		for _, frame := range requests {
			avps := codec.Reader(frame.AVPs())
			if !avps.Has(wire.DestinationHost) || !avps.Has(wire.DestinationRealm) || e2.ReadAddress(avps) != public(home) ||
				isNotification(frame) && avps.Text(e2.AFApplicationIdentifier) != "p-cscf" ||
				ne.IsMobility(frame) && (avps.Text(wire.UserName) != "max@isp.example" || avps.Text(e2.LogicalAccessID) != "mobile") {
				f.Errorf("%x is incomplete", frame)
			}
		}
	})
}

func TestValuesThatBreakTheirAVPsSyntaxAreWarnedOfOnce(t *testing.T) {
	for column, row := range map[string]struct{ good, bad []string }{
		"line_identifier": {
			[]string{"noc=FRA01;lac=12aF", "NOC=DEUDTAG12;lac=0000;line-code=0A1B2"},
			[]string{"olt1 1/2", "noc=fra01;lac=1234", "noc=FRA;lac=1234", "noc=FRA01;;lac=1234", "noc=FRA01;lac=123",
				"noc=FRA01;lac=1234;line-code=12"},
		},
		"emergency_uri": {[]string{"sip:112@[2001:db8::1];lr", "urn:service:sos", "tel:+33112"},
			[]string{"112", "psap.example", "sip:a b", "sip:"}},
		"policy_contact":     {[]string{"pdp.example", "192.0.2.1", "2001:db8::1"}, []string{"aaa://pdp.example", "pdp one"}},
		"sip_outbound_proxy": {[]string{"pcscf.ims.example"}, []string{"sip:pcscf.ims.example", "pcscf.ims.example:5060"}},
	} {
		for _, value := range slices.Concat(row.good, row.bad) {
			_, problems := load(t, "logical_access_id,"+column+"\na,\""+value+"\"\nb,\""+value+"\"\n", nil)
			var warned int
			for _, each := range problems.All() {
				if each.Warning && each.Line == 2 && strings.Contains(each.String(), column) {
					warned++
				} else if each.Line > 0 {
					t.Errorf("%s: %v", value, each)
				}
			}
			if (warned == 1) != slices.Contains(row.bad, value) {
				t.Errorf("%s %q: got %v", column, value, problems.All())
			}
		}
	}
}

func TestASubscriptionToAnEmptyUserIsRefused(t *testing.T) {
	run(t, nil, func(f *fixture) {
		withEmptyUser := func(at e2.Address) wire.Frame {
			snr := e2.SNR{Envelope: from(afHost), AF: "p-cscf", Address: at, Events: []e2.Event{e2.UserLogon}}
			return wire.AppendAVP(snr.Encode(), wire.UserName, wire.Mandatory, "").Seal()
		}
		f.wantBlamed(f.ask(afHost, withEmptyUser(e2.Address{}), wire.InvalidAVPValue), wire.UserName.Code())
		f.ask(afHost, withEmptyUser(public(home)), wire.Success)
	})
}

func TestAnExpiryInThePastEndsASubscription(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		snr := follow(home, e2.LocationChanged)
		f.register(snr, wire.Success)
		snr.Expiry = time.Now().Add(-time.Minute)
		if got := f.register(snr, wire.Success).Expiry; !got.Equal(snr.Expiry) {
			f.Errorf("granted until %v", got)
		}
		f.bind(home, "a2")
		f.notified()
	})
}

func TestABindOfBothFamiliesBindsBoth(t *testing.T) {
	run(t, nil, func(f *fixture) {
		members := wire.AppendAVP([]byte(nil), wire.FramedIPv6Prefix, wire.Mandatory, "\x00\x20\x20\x01\x0d\xb8")
		members = wire.AppendAVP(members, wire.FramedIPAddress, wire.Mandatory, "\xc0\x00\x02\x01")
		members = wire.AppendAVP(members, wire.AddressRealm, wire.Mandatory, "public")
		bind := ne.Bind{Envelope: from(nacfHost), Binding: ne.Binding{LogicalAccessID: "a"}}.Encode()
		f.ask(nacfHost, wire.AppendAVP(bind, wire.GloballyUniqueAddress, wire.Mandatory, members).Seal(), wire.Success)
		f.wantLine(about(home), "a")
		f.wantLine(about("2001:db8::1"), "a")
	})
}
