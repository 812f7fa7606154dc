package clf

import (
	"net/netip"
	"testing"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

func TestAnotherNACFsOlderBindWaitsForUnknown(t *testing.T) {
	run(t, nil, func(f *fixture) {
		old, owner := f.withNACFs()
		owner.bind(home, "b", lease(time.Hour))
		owner.holds("b", lease(time.Hour))
		old.bind(home, "a", grantedAgo(3*time.Second))
		f.wantLine(about(home), "b")
		owner.wantAsked(1)
		owner.unbind(ne.Unbind{Address: public(home)}, wire.Success)
		f.query(about(home), wire.UserUnknown)

		owner.bind(home, "b", lease(time.Hour))
		owner.says(wire.UnableToDeliver)
		old.bind(home, "a", grantedAgo(time.Minute))
		pass(time.Minute)
		f.wantLine(about(home), "b")
		owner.says(wire.UserUnknown)
		pass(slowestRetry + 2*dueReview)
		f.set("sessions").Want(nil, "logical_access_id", "a")
		if got := f.health().LateBinds; got != 2 {
			f.Errorf("%d late binds", got)
		}
	})
}

func TestAWaitingBindIsCheckedIfItsNACFHasRestarted(t *testing.T) {
	run(t, nil, func(f *fixture) {
		old, owner := f.withNACFs()
		owner.bind(home, "b", lease(time.Hour))
		old.link = backend.Link{Name: string(nacfHost), State: 1}
		old.bind(home, "a", grantedAgo(time.Minute))
		f.clf.(backend.LinkWatcher).LinkOpened(backend.Link{Name: string(nacfHost), State: 2})
		old.says(wire.UserUnknown)
		owner.says(wire.UserUnknown)
		pass(2 * slowestRetry)
		f.set("sessions").Want(nil, "address")
	})
}

func TestALateRenewalThatItsNACFDeniesEndsTheSessionToo(t *testing.T) {
	run(t, nil, func(f *fixture) {
		nacf, _ := f.withNACFs()
		nacf.state = 7
		nacf.bind(home, "a", lease(time.Hour))
		nacf.says(wire.UserUnknown)
		nacf.bind(home, "a", lease(time.Minute))
		f.set("sessions").Want(nil, "address")
	})
}

func TestAWaitingBindEndsWithItsUnbind(t *testing.T) {
	run(t, nil, func(f *fixture) {
		old, owner := f.withNACFs()
		owner.bind(home, "b", lease(time.Hour))
		old.bind(home, "a", grantedAgo(time.Minute))
		old.unbind(ne.Unbind{Address: public(home), LogicalAccessID: "a"}, wire.UserUnknown)
		f.wantLine(about(home), "b")
		owner.says(wire.UserUnknown)
		pass(time.Hour)
		f.query(about(home), wire.UserUnknown)
	})
}

func TestEveryOtherBindReplacesTheSession(t *testing.T) {
	run(t, nil, func(f *fixture) {
		first, second := f.withNACFs()
		first.bind(home, "a", lease(time.Hour))
		second.bind(home, "b", grantedAgo(clockSkew))
		f.wantLine(about(home), "b")
		second.bind(home, "a", grantedAgo(time.Hour))
		f.wantLine(about(home), "a")
		first.bind(home, "b", ne.Times{})
		f.wantLine(about(home), "b")
		first.bind(home, "a", grantedAgo(-time.Hour)) // a time to come counts as the arrival
		second.bind(home, "b", grantedAgo(0))
		f.wantLine(about(home), "b")
		first.wantAsked(0)
		second.wantAsked(0)
	})
}

func TestAnotherMakersNACFIsBelievedInTheOrderOfArrival(t *testing.T) {
	run(t, nil, func(f *fixture) {
		nacf, _ := f.withNACFs()
		send := func(report wire.Frame) {
			nacf.send(wire.AppendUint32(report, base.OriginStateID, wire.Mandatory, 7).Seal(), wire.Success)
		}
		send(nacf.bindOf(home, "a", lease(time.Hour)).Encode())
		send(nacf.bindOf(home, "b", grantedAgo(time.Minute)).Encode())
		f.wantLine(about(home), "b")
		send(ne.Unbind{Envelope: from(nacfHost), Address: public(home), Sent: time.Now().Add(-time.Hour)}.Encode())
		f.query(about(home), wire.UserUnknown)
		nacf.wantAsked(0)
	})
}

func TestAnUnbindOfAnEarlierSessionIsRefused(t *testing.T) {
	run(t, nil, func(f *fixture) {
		nacf, _ := f.withNACFs()
		f.bindShare(home, ne.Ports{First: 1000, Last: 1999}, "a")
		nacf.unbind(ne.Unbind{Address: public(home), LogicalAccessID: "b"}, wire.UserUnknown)
		nacf.unbind(ne.Unbind{Address: public(home), Ports: ne.Ports{First: 1000, Last: 1499}}, wire.UserUnknown)
		f.wantLine(e2.UDR{Address: public(home), Port: new(uint16(1000))}, "a")
		if got := f.health().LateUnbinds; got != 2 {
			f.Errorf("%d late unbinds", got)
		}
		nacf.unbind(ne.Unbind{Address: public(home), LogicalAccessID: "a"}, wire.Success)
		nacf.wantAsked(0)
		f.set("sessions").Want(nil, "address")
	})
}

func TestAnotherNACFsUnbindEndsASessionUnlessItsOwnConfirmsIt(t *testing.T) {
	run(t, nil, func(f *fixture) {
		old, owner := f.withNACFs()
		owner.bind(home, "b", lease(time.Hour))
		owner.holds("b", lease(time.Hour))
		old.unbind(ne.Unbind{Address: public(home)}, wire.UserUnknown)
		f.wantLine(about(home), "b")
		owner.says(wire.UnableToDeliver)
		old.unbind(ne.Unbind{Address: public(home)}, wire.Success)
		f.query(about(home), wire.UserUnknown)

		owner.bind(home, "b", lease(time.Hour))
		owner.holds("a", lease(time.Hour))
		old.unbind(ne.Unbind{Address: public(home)}, wire.Success)
		f.wantLine(about(home), "a")
	})
}

func TestAReportThatItsNACFsLaterWordHasOvertakenChangesNothing(t *testing.T) {
	run(t, withStanding, func(f *fixture) {
		nacf, _ := f.withNACFs()
		nacf.state = 7
		delayedBind := nacf.bindOf(home, "a", lease(time.Hour))
		nacf.send(delayedBind.Encode(), wire.Success)
		pass(10 * time.Second)
		delayedUnbind := ne.Unbind{Address: public(home), LogicalAccessID: "a", Sent: time.Now()}
		nacf.unbind(delayedUnbind, wire.Success)
		f.notified(logon, logoff)

		nacf.send(delayedBind.Encode(), wire.UserDataNotAvailable)
		nacf.says(wire.UserUnknown)
		nacf.send(delayedBind.Encode(), wire.Success)
		f.query(about(home), wire.UserUnknown)
		f.notified()

		pass(10 * time.Second)
		nacf.bind(home, "a", lease(time.Hour))
		nacf.holds("a", lease(time.Hour))
		nacf.unbind(delayedUnbind, wire.UserUnknown)
		f.wantLine(about(home), "a")

		pass(unbindLifetime + 2*sweepInterval)
		nacf.bind(home, "b", lease(time.Hour))
		nacf.holds("b", lease(time.Hour))
		nacf.send(delayedBind.Encode(), wire.Success)
		f.wantLine(about(home), "b")
		if left := pastUnbinds.Count(f.clf.(*state).records).Value(); left != 0 {
			f.Errorf("%d unbinds are still remembered", left)
		}
	})
}

func TestABindThatMayBeLateIsCheckedOnceItsNACFAnswers(t *testing.T) {
	run(t, nil, func(f *fixture) {
		nacf, _ := f.withNACFs()
		nacf.state = 7
		nacf.bind(home, "b", grantedAgo(0))
		nacf.bind(home, "a", grantedAgo(0))
		f.wantLine(about(home), "a")
		nacf.holds("b", grantedAgo(0))
		pass(slowestRetry + 2*dueReview)
		f.set("sessions").Want(nil, "logical_access_id", "b")
		nacf.asked()
		pass(time.Minute)
		nacf.wantAsked(0)
	})
}

func TestASessionThatEndedWhileItsNACFWasAwayComesBackIfItStillHolds(t *testing.T) {
	run(t, withStanding, func(f *fixture) {
		old, owner := f.withNACFs()
		owner.state = 7
		owner.bind(home, "a", lease(time.Hour))
		old.unbind(ne.Unbind{Address: public(home), LogicalAccessID: "a"}, wire.Success)
		pass(time.Minute)
		f.query(about(home), wire.UserUnknown)
		f.notified(logon, logoff)
		owner.holds("a", lease(time.Hour))
		pass(2 * probeInterval)
		f.notified(logon)
		f.wantLine(about(home), "a")
		owner.asked()
		pass(time.Minute)
		owner.wantAsked(0)
	})
}

func TestALaterUnbindOfAnotherLineFromItsOwnNACFHasASessionChecked(t *testing.T) {
	run(t, nil, func(f *fixture) {
		nacf, _ := f.withNACFs()
		nacf.state = 7
		nacf.bind(home, "a", grantedAgo(time.Minute))
		nacf.says(wire.UserUnknown)
		nacf.unbind(ne.Unbind{Address: public(home), LogicalAccessID: "b", Sent: time.Now()}, wire.UserUnknown)
		f.query(about(home), wire.UserUnknown)
	})
}

func TestABindFromBeforeARestartDoesNotUndoALaterOne(t *testing.T) {
	run(t, nil, func(f *fixture) {
		nacf, _ := f.withNACFs()
		nacf.state = 8
		nacf.bind(home, "b", grantedAgo(0))
		nacf.startsAs(7)
		nacf.send(nacf.bindOf(home, "a", grantedAgo(time.Minute)).Encode(), wire.UserDataNotAvailable)
		f.wantLine(about(home), "b")
	})
}

func TestALateUnbindOfTheWholeAddressSparesAShareThatItsNACFHolds(t *testing.T) {
	run(t, nil, func(f *fixture) {
		nacf, _ := f.withNACFs()
		nacf.state = 7
		share := nacf.bindOf(home, "a", grantedAgo(time.Minute))
		share.Ports = ne.Ports{First: 1000, Last: 1999}
		nacf.send(share.Encode(), wire.Success)
		nacf.answers(nacf.holding(share.Binding, share.Times))
		nacf.unbind(ne.Unbind{Address: public(home), LogicalAccessID: "a", Sent: time.Now()}, wire.UserUnknown)
		f.wantLine(e2.UDR{Address: public(home), Port: new(uint16(1000))}, "a")
	})
}

func TestALateBindDoesNotUndoItsRenewal(t *testing.T) {
	run(t, nil, func(f *fixture) {
		nacf, _ := f.withNACFs()
		nacf.state = 7
		delayed := nacf.bindOf(home, "a", lease(time.Hour))
		pass(10 * time.Second)
		nacf.bind(home, "a", lease(time.Minute))
		nacf.holds("a", lease(time.Minute))
		nacf.send(delayed.Encode(), wire.Success)
		f.set("sessions").Want(nil, "expires", "2000-01-01T00:01:10Z")
	})
}

func TestABindThatArrivesLongExpiredIsCheckedBeforeItEnds(t *testing.T) {
	run(t, withStanding, func(f *fixture) {
		nacf, _ := f.withNACFs()
		pass(3 * time.Hour)
		nacf.holds("a", lease(time.Hour))
		nacf.bind(home, "a", lease(-2*time.Hour))
		pass(time.Minute)
		f.notified(logon)
		f.wantLine(about(home), "a")
	})
}

func TestAChangeOfPortsIsALogoffAndALogon(t *testing.T) {
	run(t, withStanding, func(f *fixture) {
		f.bind(home, "a")
		f.notified(logon)
		f.bindShare(home, ne.Ports{First: 1000, Last: 1999}, "a")
		if sent := f.notified(logoff, logon); len(sent[0].Ports) != 0 || len(sent[1].Ports) != 2 {
			f.Errorf("a logoff for the ports %v, and a logon for %v", sent[0].Ports, sent[1].Ports)
		}
	})
}

func TestARequestWithBothFamiliesIsAboutBoth(t *testing.T) {
	ipv6 := netip.MustParsePrefix("2001:db8:1::/48")
	run(t, nil, func(f *fixture) {
		nacf, _ := f.withNACFs()
		bind := nacf.bindOf(home, "a", ne.Times{})
		bind.IPv6, bind.Ports = ipv6, ne.Ports{First: 1000, Last: 1999}
		nacf.send(bind.Encode(), wire.Success)
		f.set("sessions").Want(nil, "ports", "1000-1999", "")
		f.wantLine(e2.UDR{Address: public(home), Port: new(uint16(1000)), IPv6: ipv6}, "a")
		f.wantLine(e2.UDR{Address: public("192.0.2.9"), IPv6: ipv6}, "a")
		f.wantLine(e2.UDR{Address: public("0.0.0.0"), IPv6: ipv6}, "a")
		f.bind("192.0.2.9", "b")
		f.query(e2.UDR{Address: public("192.0.2.9"), IPv6: ipv6}, wire.UnableToComply)
		f.wantLine(e2.UDR{Address: public("192.0.2.9"), IPv6: netip.MustParsePrefix("::/0")}, "b")

		f.register(e2.SNR{Address: public(home), Port: new(uint16(1000)), IPv6: ipv6, Events: logoff.members()}, wire.Success)
		nacf.unbind(ne.Unbind{Address: public(home), Ports: bind.Ports, IPv6: ipv6}, wire.Success)
		f.notified(logoff, logoff)
		f.set("sessions").Want(nil, "logical_access_id", "b")
	})
}

func TestAnUnspecifiedAddressAloneIsInvalid(t *testing.T) {
	run(t, nil, func(f *fixture) {
		nacf, _ := f.withNACFs()
		for _, at := range []string{"::/0", "::", "0.0.0.0"} {
			nacf.send(nacf.bindOf(at, "a", ne.Times{}).Encode(), wire.InvalidAVPValue)
			nacf.unbind(ne.Unbind{Address: public(at)}, wire.InvalidAVPValue)
			f.query(about(at), wire.InvalidAVPValue)
			f.register(follow(at, e2.UserLogon), wire.InvalidAVPValue)
		}
		f.query(about("2001:db8::1"), wire.UserUnknown)
	})
}

func TestAMalformedExpiryIsRefusedOnBothInterfaces(t *testing.T) {
	run(t, nil, func(f *fixture) {
		nacf, _ := f.withNACFs()
		for _, on := range []ne.Interface{ne.Ne, ne.A2} {
			bind := nacf.bindOf(home, "a", ne.Times{})
			bind.Interface = on
			nacf.send(wire.AppendAVP(bind.Encode(), wire.Of3GPP+709, 0, "12345678").Seal(), wire.InvalidAVPLength)
		}
	})
}

func TestOnlyTextRealmsAreComparedWithoutCase(t *testing.T) {
	in := func(realm string) e2.Address { return e2.Address{Prefix: public(home).Prefix, Realm: realm} }
	run(t, nil, func(f *fixture) {
		for realm, line := range map[string]string{"\x00\x00\x00A": "a", "\x00\x00\x00a": "b", "VPN": "a2"} {
			f.ask(nacfHost, ne.Bind{Envelope: from(nacfHost), Binding: ne.Binding{Address: in(realm), LogicalAccessID: line}}.Encode(),
				wire.Success)
		}
		f.register(e2.SNR{Address: in("\x00\x00\x00A"), Events: logoff.members()}, wire.Success)
		f.wantLine(e2.UDR{Address: in("\x00\x00\x00a")}, "b")
		f.ask(nacfHost, ne.Unbind{Envelope: from(nacfHost), Address: in("\x00\x00\x00a")}.Encode(), wire.Success)
		f.notified()
		f.wantLine(e2.UDR{Address: in("\x00\x00\x00A")}, "a")
		f.wantLine(e2.UDR{Address: in("vpn")}, "a2")
	})
}
