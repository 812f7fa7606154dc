package clf

import (
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/backend/internal/datatest"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

const eve = "eve@isp.example"

// withPrivate returns the lines with these items private on bob's.
func withPrivate(items string) string { return edited("262-01-77,,", "262-01-77,"+items+",") }

func withoutRow(lines, logical string) string {
	before, rest, _ := strings.Cut(lines, "\n"+logical+",")
	_, after, _ := strings.Cut(rest, "\n")
	return before + "\n" + after
}

// queueMoveToBob leaves a change of location to bob's line waiting for an AF that is away.
func (f *fixture) queueMoveToBob(af string) {
	f.Helper()
	f.bind(home, "a")
	f.register(e2.SNR{AF: af, Address: public(home), Events: moved.members()}, wire.Success)
	f.replyWith(answering(wire.UnableToDeliver))
	f.bind(home, "b")
	if f.notified(moved)[0].Location.IsZero() {
		f.Error("the first attempt had no location")
	}
}

func (f *fixture) afReturns() {
	f.replyWith(answering(wire.Success))
	time.Sleep(defaults().Retry.After)
}

func TestRightsAndPrivacyApplyWhenANotificationIsSent(t *testing.T) {
	for name, row := range map[string]struct {
		af, lines      string
		change         func(*options)
		location, user bool
	}{
		"nothing changes":     {"p-cscf", testLines, nil, true, true},
		"a private location":  {"p-cscf", withPrivate("location"), nil, false, true},
		"a private name":      {"p-cscf", withPrivate("user"), nil, true, false},
		"an emergency AF":     {"e-cscf", withPrivate("all"), nil, true, true},
		"no longer one":       {"e-cscf", withPrivate("all"), func(o *options) { o.AFs[1].Emergency = false }, false, false},
		"the item is revoked": {"p-cscf", testLines, func(o *options) { o.AFs[0].Items = []itemSet{setOf(e2.ItemUser)} }, false, true},
		"a new user":          {"p-cscf", edited(bob, "carol@isp.example"), nil, false, true},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, nil, func(f *fixture) {
				f.queueMoveToBob(row.af)
				f.reload(row.lines, row.change)
				f.afReturns()
				if got := f.notified(moved)[0]; got.Location.IsZero() == row.location || (got.UserName != "") != row.user {
					f.Errorf("sent %+v", got)
				}
			})
		})
	}
}

func TestAQueuedEventThatTheAFHasLostTheRightToIsDropped(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.queueMoveToBob("p-cscf")
		f.reload(testLines, func(o *options) { o.AFs[0].Events = []eventSet{logoff} })
		f.afReturns()
		f.notified()
		f.set("notifications").Want(nil, "kind")
	})
}

func TestAQueuedLocationIsNotSentOnceItsSessionHasExpired(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.queueMoveToBob("p-cscf")
		binding := ne.Binding{Address: public(home), LogicalAccessID: "b"}
		f.ask(nacfHost, ne.Bind{Envelope: from(nacfHost), Binding: binding, Times: lease(time.Second)}.Encode(), wire.Success)
		f.afReturns()
		if got := f.notified(moved)[0]; !got.Location.IsZero() {
			f.Errorf("sent %+v", got)
		}
	})
}

func TestACopysLocationIsNotifiedOnlyIfItsNACFConfirmsIt(t *testing.T) {
	for _, result := range []wire.Result{wire.Success, wire.UserUnknown, wire.UnableToDeliver} {
		run(t, recovering, func(f *fixture) {
			_, nacf := f.withNACFs()
			nacf.holds("a", lease(time.Hour))
			f.register(follow(home, e2.LocationChanged), wire.Success)
			pass(time.Minute)
			f.taken()
			if result != wire.Success {
				nacf.says(result)
			}
			f.reload(edited("Smith & <Sons>", "Jones"), recovering)
			sent := f.taken()
			pnr, _ := e2.ParsePNR(codec.Standard(), sent[len(sent)-1])
			if setOf(pnr.Events...) != moved || pnr.Location.IsZero() == (result == wire.Success) {
				f.Errorf("after %s, sent %+v", result, pnr)
			}
		})
	}
}

func TestARestoredNotificationHasNoLocationThatItsNACFDenies(t *testing.T) {
	var backup []byte
	run(t, nil, func(f *fixture) {
		f.queueMoveToBob("p-cscf")
		backup = datatest.Backup(f.T, f.clf)
	})
	run(t, nil, func(f *fixture) {
		nacf, _ := f.withNACFs()
		nacf.says(wire.UserUnknown)
		datatest.Restore(f.T, f.clf, backup)
		if got := f.notified(moved)[0]; !got.Location.IsZero() {
			f.Errorf("sent %+v", got)
		}
	})
}

func TestAPrivateNameIsUnknownButToAnEmergencyAF(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.register(e2.SNR{UserName: eve, Events: logon.members()}, wire.Success) // as for any user with no session
		f.bind(home, "secret")
		f.bind("192.0.2.2", "secret")
		f.notified()
		f.query(e2.UDR{UserName: eve}, wire.UserUnknown)
		f.query(e2.UDR{UserName: eve, Items: []e2.Item{e2.ItemLogicalAccessID}}, wire.UserUnknown)
		f.register(e2.SNR{AF: "shop", UserName: eve, Events: moved.members()}, wire.UserUnknown)
		f.register(e2.SNR{AF: "shop", UserName: eve, Unsubscribe: true}, wire.UserUnknown)

		f.wantLine(e2.UDR{AF: "e-cscf", UserName: eve, Items: []e2.Item{e2.ItemLogicalAccessID}}, "secret")
		f.register(e2.SNR{AF: "e-cscf", UserName: eve, Events: logoff.members()}, wire.Success)
		f.unbind(home, wire.Success)
		f.notified(logoff)
	})
}

func TestASubscriptionToANameFallsSilentOnceThatIsPrivate(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.register(e2.SNR{UserName: bob, Events: []e2.Event{e2.UserLogon, e2.UserLogoff}}, wire.Success)
		f.replyWith(answering(wire.UnableToDeliver))
		f.bind(home, "b")
		f.notified(logon)
		f.reload(withPrivate("user"), nil)
		f.afReturns()
		f.unbind(home, wire.Success)
		f.notified()
	})
}

func TestWhatWasPrivateStaysSoWhenItsRowIsRemoved(t *testing.T) {
	private := withPrivate("all")
	run(t, withStanding, func(f *fixture) {
		f.reload(private, withStanding)
		f.bind(home, "b")
		f.notified(logon)
		f.reload(withoutRow(private, "b"), withStanding)
		removal := f.notified(logoff, logon)
		f.bind(home, "b")
		f.bind("192.0.2.2", "b")
		for _, sent := range append(removal, f.notified(logon)...) {
			if sent.UserName != "" || sent.LogicalAccessID != "" {
				f.Errorf("sent %+v", sent)
			}
		}
		f.wantLine(about(home), "")
		f.wantLine(about("192.0.2.2"), "")
		f.wantLine(e2.UDR{AF: "e-cscf", Address: public(home)}, "b")
	})
}

func TestASubscriberToAnAddressHearsTheOldUsersLogoffFirst(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		f.register(follow(home, e2.LocationChanged, e2.UserLogoff), wire.Success)
		f.bind(home, "b")
		if got := f.notified(logoff, moved); got[0].UserName != alice || got[1].UserName != bob {
			f.Errorf("sent %+v", got)
		}
		f.bind(home, "new")
		if got := f.notified(logoff, moved)[1]; !got.Location.IsZero() {
			f.Errorf("a line with no location gave %+v", got)
		}
	})
}

func TestAUsersSessionsOnOneLineAreOneAnswerIfTheyAgree(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		binding := ne.Binding{Address: public("2001:db8::/56"), LogicalAccessID: "a", TerminalType: "router"}
		f.ask(nacfHost, ne.Bind{Envelope: from(nacfHost), Binding: binding}.Encode(), wire.Success)
		asking := func(items ...e2.Item) e2.UDR { return e2.UDR{UserName: alice, Items: items} }
		if f.query(asking(e2.ItemLocation, e2.ItemUser), wire.Success).Location.IsZero() {
			f.Error("no location")
		}
		f.query(asking(), wire.UnableToComply)
		f.query(asking(e2.ItemLocation, e2.ItemTerminalType), wire.UnableToComply)
		f.bind("192.0.2.2", "a2")
		f.query(asking(e2.ItemUser), wire.UnableToComply)
	})
}
