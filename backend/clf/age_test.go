package clf

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/backend/internal/datatest"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

func TestAnExpiredSessionIsNotGivenAndItsLogoffWaitsForItsNACF(t *testing.T) {
	grace := func(o *options) { o.Sessions.Grace = 10 * time.Second }
	for name, end := range map[string]func(*fixture, *scriptedNACF){
		"unknown": func(_ *fixture, n *scriptedNACF) { n.says(wire.UserUnknown); pass(slowestRetry + 2*dueReview) },
		"unbind":  func(_ *fixture, n *scriptedNACF) { n.unbind(ne.Unbind{Address: public(home)}, wire.Success) },
		"hold":    func(*fixture, *scriptedNACF) { pass(2 * time.Minute) },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, together(withStanding, recovering, grace), func(f *fixture) {
				nacf, _ := f.withNACFs()
				nacf.bind(home, "a", lease(5*time.Second))
				f.notified(logon)
				pass(15*time.Second - time.Millisecond)
				f.wantLine(about(home), "a")
				nacf.wantAsked(0)
				pass(time.Millisecond)
				f.query(about(home), wire.UserUnknown)
				f.query(e2.UDR{UserName: alice}, wire.UserUnknown)
				f.register(follow(home, e2.LocationChanged), wire.UserUnknown)
				f.reload(edited("Smith", "Jones"), together(withStanding, recovering, grace))
				pass(59 * time.Minute)
				f.notified()
				if got := f.health(); got.Expired != 1 || got.Unconfirmed != 0 {
					f.Errorf("%+v", got)
				}
				end(f, nacf)
				f.notified(logoff)
				f.set("sessions").Want(nil, "address")
			})
		})
	}
}

func TestABindOrACheckRenewsAnExpiredSessionWithNoEvent(t *testing.T) {
	run(t, withStanding, func(f *fixture) {
		nacf, _ := f.withNACFs()
		nacf.bind(home, "a", lease(time.Minute))
		f.notified(logon)
		pass(2 * time.Minute)
		nacf.bind(home, "a", lease(time.Minute))
		f.wantLine(about(home), "a")
		pass(2 * time.Minute)
		f.query(about(home), wire.UserUnknown)
		nacf.holds("a", lease(time.Hour))
		f.wantLine(about(home), "a")
		f.notified()
		set := f.set("sessions")
		set.Want(nil, "since", "2000-01-01T00:00:00Z")
		set.Want(nil, "confirmed", "2000-01-01T00:04:00Z")
		set.Want(nil, "expires", "2000-01-01T01:04:00Z")
	})
}

func TestAChecksAnswerDecidesTheSessionsFate(t *testing.T) {
	const prefix, inside = "2001:db8:1:2::/64", "2001:db8:1:2::9"
	share := ne.Ports{First: 1000, Last: 1999}
	holding := func(at string, ports ne.Ports) func(*scriptedNACF) {
		return func(n *scriptedNACF) {
			n.answers(n.holding(ne.Binding{Address: public(at), Ports: ports, LogicalAccessID: "b"}, ne.Times{}))
		}
	}
	saying := func(result wire.Result) func(*scriptedNACF) { return func(n *scriptedNACF) { n.says(result) } }
	for name, row := range map[string]struct {
		answer func(*scriptedNACF)
		want   string
	}{
		"the same range":  {holding(prefix, share), "b"},
		"a wider prefix":  {holding("2001:db8:1::/48", share), ""},
		"wider ports":     {holding(prefix, ne.Ports{}), ""},
		"unknown":         {saying(wire.UserUnknown), ""},
		"fewer ports":     {holding(prefix, ne.Ports{First: 1000, Last: 1499}), "a"},
		"another address": {holding("2001:db8:9::/64", share), "a"},
		"not sure":        {saying(wire.UserDataNotAvailable), "a"},
		"refused":         {saying(wire.OperationNotAllowed), "a"},
		"away":            {saying(wire.UnableToDeliver), "a"},
		"unknown from another host": {func(n *scriptedNACF) {
			n.answers(func(request *wire.Request) wire.Frame {
				return codec.Status{Result: wire.UserUnknown, Origin: originOf(otherNACF)}.Begin(request).Frame()
			})
		}, "a"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, verifyingAfter(time.Minute), func(f *fixture) {
				nacf, _ := f.withNACFs()
				f.bindShare(prefix, share, "a")
				pass(time.Minute + dueReview)
				row.answer(nacf)
				nacf.asked()
				if query := (e2.UDR{Address: public(inside), Port: new(uint16(1700))}); row.want == "" {
					f.query(query, wire.UserUnknown)
				} else {
					f.wantLine(query, row.want)
				}
				if got := nacf.asked(); len(got) != 1 || got[0].Address != public(prefix) || *got[0].Port != share.First {
					f.Errorf("checked by %+v", got)
				}
				pass(2 * dueReview)
				if got := f.health().Unconfirmed; (got == 1) != (row.want == "a") {
					f.Errorf("%d are unconfirmed", got)
				}
			})
		})
	}
}

func TestQueriesShareACheckAndDoNotAllWaitForASilentNACF(t *testing.T) {
	run(t, recovering, func(f *fixture) {
		_, nacf := f.withNACFs()
		nacf.holds("a", ne.Times{})
		f.wantLine(about(home), "a")
		nacf.bind("192.0.2.2", "b", lease(time.Second))
		nacf.takes(100 * time.Millisecond)
		pass(time.Second + 200*time.Millisecond)
		nacf.asked()
		var askers sync.WaitGroup
		for range 5 {
			askers.Go(func() { f.wantLine(about(home), "a") })
		}
		askers.Wait()
		nacf.wantAsked(1)

		nacf.takes(time.Hour)
		pass(time.Second)
		if took := timed(func() { f.query(about(home), wire.UserDataNotAvailable) }); took != checkWait {
			f.Errorf("the first query took %s", took)
		}
		pass(0) // the NACF is found silent at the same instant
		if took := timed(func() { f.query(about(home), wire.UserDataNotAvailable) }); took > silentRecovery {
			f.Errorf("the next query took %s", took)
		}
		f.query(e2.UDR{UserName: alice}, wire.UserDataNotAvailable)
	})
}

func TestASessionThatIsNeverConfirmedEndsAtMaxAge(t *testing.T) {
	run(t, func(o *options) { o.Sessions.MaxAge = input.Period(time.Hour) }, func(f *fixture) {
		away, present := f.withNACFs()
		present.holds("b", ne.Times{})
		away.bind(home, "a", ne.Times{})
		present.bind("192.0.2.2", "b", ne.Times{})
		pass(time.Hour - time.Second)
		f.wantLine(about(home), "a")
		pass(3 * time.Second)
		f.set("sessions").Want(nil, "logical_access_id", "b")
	})
}

func TestARestartMakesOneNACFsSessionsDueAtABoundedRate(t *testing.T) {
	const count, perSecond = 400, 100
	for name, restart := range map[string]func(*fixture, *scriptedNACF){
		"its own state": func(_ *fixture, n *scriptedNACF) {
			n.startsAs(8)
			n.unbind(ne.Unbind{Address: public("192.0.2.200")}, wire.UserUnknown)
		},
		"its link's": func(f *fixture, _ *scriptedNACF) {
			f.clf.(backend.LinkWatcher).LinkOpened(backend.Link{Name: "relay.example", State: 2})
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(o *options) { o.Sessions.CheckRate = perSecond }, func(f *fixture) {
				nacf, other := f.withNACFs()
				nacf.state, nacf.link = 7, backend.Link{Name: "relay.example", State: 1}
				for i := range count {
					nacf.bind(fmt.Sprintf("10.0.%d.%d", i/256, i%256), "a", lease(time.Hour))
				}
				other.bind(home, "b", lease(time.Hour))
				nacf.says(wire.UserUnknown)
				f.clf.(backend.LinkWatcher).LinkOpened(nacf.link)
				pass(time.Minute)
				nacf.wantAsked(0)

				restart(f, nacf)
				pass(time.Second)
				if got := len(nacf.asked()); got < perSecond/2 || got > perSecond+perSecond/10 {
					f.Errorf("%d checks in the first second", got)
				}
				f.query(about("10.0.1.143"), wire.UserUnknown)
				pass(count / perSecond * time.Second)
				f.set("sessions").Want(nil, "logical_access_id", "b")
				other.wantAsked(0)
			})
		})
	}
}

func TestARestartShowsInAnAnswerThatHoldsNoSession(t *testing.T) {
	for _, result := range []wire.Result{wire.UserUnknown, wire.UserDataNotAvailable} {
		run(t, recovering, func(f *fixture) {
			_, nacf := f.withNACFs()
			nacf.startsAs(7)
			nacf.bind(home, "a", lease(time.Hour))
			nacf.startsAs(8)
			nacf.says(result)
			f.query(about("192.0.2.200"), result)
			nacf.says(wire.UserUnknown)
			f.query(about(home), wire.UserUnknown)
		})
	}
}

func TestAnAnswerFromBeforeARestartConfirmsNothing(t *testing.T) {
	run(t, verifyingAfter(time.Hour), func(f *fixture) {
		nacf, _ := f.withNACFs()
		nacf.link = backend.Link{Name: string(nacfHost), State: 1}
		nacf.bind(home, "a", ne.Times{})
		nacf.holds("a", ne.Times{})
		nacf.takes(300 * time.Millisecond)
		pass(time.Hour + 200*time.Millisecond)
		nacf.wantAsked(1)
		nacf.says(wire.UserUnknown)
		f.clf.(backend.LinkWatcher).LinkOpened(backend.Link{Name: string(nacfHost), State: 2})
		pass(5 * time.Second)
		f.set("sessions").Want(nil, "address")
	})
}

func TestARestoreIsCheckedAndTheAFsPictureGoesOn(t *testing.T) {
	const released, added, movedBack = "192.0.2.2", "192.0.2.3", "192.0.2.4"
	run(t, withStanding, func(f *fixture) {
		nacf, _ := f.withNACFs()
		nacf.state = 7
		before := access.StateOf(nacf.bind(home, "a", ne.Times{}))
		nacf.bind(released, "b", ne.Times{})
		nacf.bind(movedBack, "a", ne.Times{})
		f.taken()
		backup := datatest.Backup(f.T, f.clf)
		nacf.bind(home, "a2", ne.Times{})
		nacf.bind(movedBack, "a2", ne.Times{})
		nacf.unbind(ne.Unbind{Address: public(released)}, wire.Success)
		nacf.bind(added, "b", ne.Times{})
		f.taken()

		datatest.Restore(f.T, f.clf, backup)
		if got := f.notified(logoff)[0]; got.Address != public(added) {
			f.Errorf("a logoff for %v", got.Address)
		}
		nacf.answers(func(request *wire.Request) wire.Frame {
			key, _ := request.AddressKey()
			line := map[string]string{home: "a2", movedBack: "a"}[key.Prefix.Addr().String()]
			if line == "" {
				return codec.Status{Result: wire.UserUnknown, Origin: originOf(nacfHost)}.Begin(request).Frame()
			}
			return nacf.holding(ne.Binding{LogicalAccessID: line}, ne.Times{})(request)
		})
		f.wantLine(about(home), "a2")
		f.notified()
		f.wantLine(about(movedBack), "a")
		if sent := f.taken(); len(sent) != 2 || !isNotification(sent[1]) || access.StateOf(sent[0]) <= before {
			f.Errorf("sent %d messages, the first with state %d after %d", len(sent), access.StateOf(sent[0]), before)
		}
		pass(slowestRetry + 2*dueReview)
		f.set("sessions").Want(nil, "logical_access_id", "a2", "a")
	})
}

func TestASessionWithNoTimesCountsAsConfirmedAtTheUpgrade(t *testing.T) {
	run(t, verifyingAfter(time.Hour), func(f *fixture) {
		nacf, other := f.withNACFs()
		pass(24 * time.Hour)
		err := f.clf.(*state).records.Write(f.Context(), func(tx *store.Tx) error {
			putSession(tx, &session{Address: addressOf(public(home)), Ports: allPorts(), Line: "a", NACF: originOf(nacfHost)})
			putSession(tx, &session{Address: addressOf(public("::/0")), Ports: allPorts(), Line: "b", NACF: originOf(nacfHost)})
			nodes.Delete(tx, &node{})
			begin(tx, currentInstant())
			return nil
		})
		if err != nil {
			f.Fatal(err)
		}
		f.set("sessions").Want(nil, "confirmed", "2000-01-02T00:00:00Z")
		f.query(about("2001:db8::1"), wire.UserUnknown)
		nacf.says(wire.UserUnknown)
		watcher := f.clf.(backend.LinkWatcher)
		watcher.LinkOpened(backend.Link{Name: string(nacfHost), State: 1})
		pass(59 * time.Minute)
		f.wantLine(about(home), "a")
		nacf.wantAsked(0)
		watcher.LinkOpened(backend.Link{Name: string(nacfHost), State: 2})
		pass(time.Second)
		f.set("sessions").Want(nil, "address")
		other.wantAsked(0)
	})
}

func TestACopyIsShortLivedAndHidesNoNarrowerBinding(t *testing.T) {
	const wide, narrow = "2001:db8:1::/48", "2001:db8:1:2::/64"
	run(t, recovering, func(f *fixture) {
		_, nacf := f.withNACFs()
		bound := map[string]string{wide: "a", narrow: "b", home + "/32": "a"}
		nacf.answers(func(request *wire.Request) wire.Frame {
			key, _ := request.AddressKey()
			for _, at := range []string{narrow, wide, home + "/32"} {
				if held := public(at); bound[at] != "" && held.Prefix.Bits() <= key.Prefix.Bits() && held.Prefix.Overlaps(key.Prefix) {
					return nacf.holding(ne.Binding{Address: held, LogicalAccessID: bound[at]}, lease(time.Hour))(request)
				}
			}
			return codec.Status{Result: wire.UserUnknown, Origin: originOf(otherNACF)}.Begin(request).Frame()
		})
		f.wantLine(about("2001:db8:1::1"), "a")
		f.wantLine(about("2001:db8:1:2::1"), "b")
		f.wantLine(about("2001:db8:1::1"), "a")
		f.wantLine(about(home), "a")
		nacf.wantAsked(3)
		f.set("sessions").Want(dataset.Record{"address": home}, "learned_by", "query")

		bound[home+"/32"], bound[narrow] = "b", ""
		pass(time.Second)
		f.wantLine(about(home), "b")
		f.wantLine(about("2001:db8:1:2::1"), "a")
		bound[wide] = ""
		f.query(about("2001:db8:1:3::1"), wire.UserUnknown)
		f.set("sessions").Want(nil, "address", home)

		nacf.bind(home, "b", lease(time.Hour))
		pass(time.Minute)
		nacf.asked()
		f.wantLine(about(home), "b")
		nacf.wantAsked(0)
	})
}

func TestAnotherNACFsAnswerReplacesWhatADeadOneLeft(t *testing.T) {
	run(t, recovering, func(f *fixture) {
		dead, other := f.withNACFs()
		dead.bind(home, "a", lease(time.Minute))
		dead.bind("2001:db8:1:2::/64", "a", lease(time.Minute))
		other.bind("2001:db8:1::/48", "b", lease(time.Hour))
		pass(time.Minute)
		f.query(about("2001:db8:1:2::1"), wire.UserUnknown)
		other.holds("b", lease(time.Hour))
		f.wantLine(about(home), "b")
		f.set("sessions").Want(dataset.Record{"address": home}, "nacf", string(otherNACF))
	})
}

func TestSessionsOnNoKnownLineAreCounted(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		f.bind("192.0.2.2", "new")
		if got := f.health().NoLine; got != 1 {
			f.Errorf("%d on no line", got)
		}
		f.reload(edited("\nb,", "\nnew,"), nil)
		if got := f.health().NoLine; got != 0 {
			f.Errorf("%d on no line after its row came", got)
		}
	})
}
