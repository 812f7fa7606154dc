package clf

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

func (f *fixture) planOf(csv string, change func(*options)) *plan {
	f.Helper()
	planned, problems := load(f.T, csv, change)
	if problems.Errors() > 0 {
		f.Fatal(problems.All())
	}
	return planned.(*plan)
}

func (f *fixture) reload(csv string, change func(*options)) {
	f.Helper()
	apply, err := f.clf.(backend.Reloader).Prepare(f.planOf(csv, change))
	if err == nil {
		err = apply(f.Context())
	}
	if err != nil {
		f.Fatal(err)
	}
}

func edited(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(testLines) }

func withStanding(o *options) { o.AFs[0].Notify = []destination{{Host: afHost}} }

func TestEachEventComesAloneWithItsAVP(t *testing.T) {
	editing := func(old, fresh string) func(*fixture) { return func(f *fixture) { f.reload(edited(old, fresh), nil) } }
	second := func(f *fixture) { f.bind("192.0.2.2", "a") }
	rows := map[e2.Event]struct {
		cause func(*fixture)
		avp   wire.AVPID
		holds string
	}{
		e2.UserLogon:               {second, e2.IPConnectivityStatus, "\x00\x00\x00\x00"},
		e2.LocationChanged:         {editing("Smith & <Sons>", "New Road"), e2.LocationInformation, "New Road"},
		e2.PolicyContactChanged:    {editing("pdp-1", "pdp-9"), e2.PolicyControlContactPoint, "pdp-9"},
		e2.AccessNetworkChanged:    {editing("gpon", "xdsl"), e2.AccessNetworkType, "\x00\x00\x00\x10"},
		e2.TerminalTypeChanged:     {editing("phone", "fax"), e2.TerminalType, "fax"},
		e2.LogicalAccessIDChanged:  {func(f *fixture) { f.bind(home, "a2") }, e2.LogicalAccessID, "a2"},
		e2.PhysicalAccessIDChanged: {editing("port-1", "port-9"), e2.PhysicalAccessID, "port-9"},
		e2.AddressChanged:          {second, wire.GloballyUniqueAddress, "\xc0\x00\x02\x02"},
		e2.GateSettingChanged:      {editing("permit in", "permit out"), e2.InitialGateSetting, "permit out"},
		e2.QoSProfileChanged:       {editing(",1,sip", ",7,sip"), e2.QoSProfile, "\x00\x00\x00\x07"},
		e2.UserLogoff:              {func(f *fixture) { f.unbind(home, wire.Success) }, e2.IPConnectivityStatus, "\x00\x00\x00\x01"},
	}
	for _, event := range e2.Events() {
		t.Run(event.String(), func(t *testing.T) {
			run(t, nil, func(f *fixture) {
				row, events := rows[event], e2.Events()
				if event == e2.UserLogon || event == e2.AddressChanged || event == e2.LogicalAccessIDChanged {
					events = []e2.Event{event} // their cause raises others too
				}
				f.bind(home, "a")
				f.register(e2.SNR{UserName: alice, Events: events}, wire.Success)
				row.cause(f)
				sent := f.taken()
				if len(sent) != 1 {
					f.Fatalf("sent %d notifications", len(sent))
				}
				pnr, err := e2.ParsePNR(codec.Standard(), sent[0])
				if err != nil || setOf(pnr.Events...) != setOf(event) {
					f.Errorf("notified of %v, %v", pnr.Events, err)
				}
				if avp := sent[0].AVPs().Find(row.avp); avp == nil || !strings.Contains(string(avp.Data()), row.holds) {
					f.Errorf("the AVP is %q, want %q in it", avp, row.holds)
				}
			})
		})
	}
}

func TestAReloadIsSilentAboutWhatHasNotChanged(t *testing.T) {
	run(t, withStanding, func(f *fixture) {
		binding := ne.Binding{Address: public(home), LogicalAccessID: "a", TerminalType: "own"}
		f.ask(nacfHost, ne.Bind{Envelope: from(nacfHost), Binding: binding}.Encode(), wire.Success)
		f.bind("192.0.2.2", "mobile")
		f.taken()
		f.reload(testLines, withStanding)
		f.reload(edited("phone", "fax", "Bergweg", "Talweg", "sip:112@a", "sip:112@b"), withStanding)
		f.notified()
		if got := f.query(about(home), wire.Success); got.EmergencyURI != "sip:112@b" || got.TerminalType != "own" {
			f.Errorf("answered %+v", got)
		}
	})
}

func TestALineThatChangesHands(t *testing.T) {
	const carol = "carol@isp.example"
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		f.register(e2.SNR{UserName: alice, Events: e2.Events()}, wire.Success)
		f.register(e2.SNR{UserName: carol, Events: e2.Events()}, wire.Success)
		f.reload(edited(alice, carol, "Smith", "Jones"), nil)
		if got := f.notified(logoff, logon); got[0].UserName != alice || !got[0].Location.IsZero() || got[1].UserName != carol {
			f.Errorf("notified %+v", got)
		}
		f.query(e2.UDR{UserName: alice}, wire.UserUnknown)
		f.wantLine(e2.UDR{UserName: carol}, "a")
	})
}

func TestAFormerUserStaysPrivate(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "secret")
		f.register(follow(home, e2.UserLogon, e2.UserLogoff), wire.Success)
		f.reload(edited("eve@", "zoe@", "location user", ""), nil)
		if got := f.notified(logoff, logon); got[0].UserName != "" || got[1].UserName != "zoe@isp.example" {
			f.Errorf("notified %+v", got)
		}
		f.unbind(home, wire.Success)
		f.notified(logoff)
	})
}

func TestARemovedLineHasNoLocation(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		f.register(follow(home, e2.LocationChanged), wire.Success)
		f.reload("logical_access_id\nother\n", nil)
		heard, answered := f.notified(moved)[0], f.query(about(home), wire.Success)
		if !heard.Location.IsZero() || !answered.Location.IsZero() || answered.UserName != "" {
			f.Errorf("told %+v, answered %+v", heard, answered)
		}
	})
}

func TestAnInterruptedRevisionMisleadsNobodyAndIsFinished(t *testing.T) {
	run(t, withStanding, func(f *fixture) {
		f.bind(home, "a")
		f.notified(logon)
		running := f.clf.(*state)
		running.latest.Store(&server{f.planOf(edited(alice, bob), withStanding), running})
		running.unrevised.Store(true)
		f.query(e2.UDR{UserName: alice}, wire.UserUnknown)
		if got := f.query(about(home), wire.Success).UserName; got != bob {
			f.Errorf("the user is %q", got)
		}
		time.Sleep(2 * sweepInterval)
		f.notified(logoff, logon)
	})
}

func TestEverySessionOfALineIsNotifiedOnce(t *testing.T) {
	run(t, withStanding, func(f *fixture) {
		const count = lookahead + sweep.MaxBatch + 1
		for i := range count {
			f.bind(fmt.Sprintf("10.0.%d.%d", i/256, i%256), "a")
		}
		f.taken()
		var binds sync.WaitGroup
		binds.Go(func() {
			for i := range 100 {
				f.bind(fmt.Sprintf("10.0.1.%d", i), "a")
			}
		})
		f.reload(edited("Smith", "Jones"), withStanding)
		binds.Wait()
		sent, addresses := f.taken(), map[e2.Address]bool{}
		for _, frame := range sent {
			if pnr, _ := e2.ParsePNR(codec.Standard(), frame); strings.Contains(string(pnr.Location.Civic), "Jones") {
				addresses[pnr.Address] = true
			}
		}
		if len(sent) != count || len(addresses) != count {
			f.Errorf("sent %d notifications about %d addresses, want %d", len(sent), len(addresses), count)
		}
	})
}

func TestChangedMobilityParametersAreSentAgain(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "mobile")
		f.taken()
		f.reload(edited("6b657973", "6e657773"), nil)
		if sent := f.taken(); len(sent) != 1 || !ne.IsMobility(sent[0]) || !strings.Contains(string(sent[0]), "news") {
			f.Errorf("sent %q", sent)
		}
	})
}

func TestAReloadChangesEverySettingButTheStore(t *testing.T) {
	run(t, withStanding, func(f *fixture) {
		f.replyWith(answering(wire.UnableToDeliver))
		f.register(follow(home, e2.UserLogon), wire.Success)
		f.bind(home, "a")
		f.notified(logon)
		f.reload(testLines, func(o *options) { o.AFs, o.NACFs = o.AFs[1:], nil })
		f.query(about(home), wire.OperationNotAllowed)
		f.unbind(home, wire.OperationNotAllowed)
		time.Sleep(time.Minute)
		f.notified()

		next := f.planOf(testLines, func(o *options) {
			if err := o.Store.UnmarshalText([]byte("file:elsewhere")); err != nil {
				f.Fatal(err)
			}
		})
		if _, err := f.clf.(backend.Reloader).Prepare(next); err == nil || !strings.Contains(err.Error(), "`store`") {
			f.Errorf("a change of store gave %v", err)
		}
	})
}

func keptIn(t *testing.T) func(*options) {
	folder := t.TempDir()
	return func(o *options) {
		if err := o.Store.UnmarshalText([]byte("file:" + folder)); err != nil {
			t.Fatal(err)
		}
	}
}

func TestARestartRaisesWhatChangedMeanwhileOnce(t *testing.T) {
	onDisk := keptIn(t)
	run(t, onDisk, func(f *fixture) {
		restart := func(csv string) {
			f.taken()
			host := f.clf.(*state).host
			err := f.clf.Close()
			if err == nil {
				f.clf, err = f.planOf(csv, onDisk).Open(f.Context(), host)
			}
			if err != nil {
				f.Fatal(err)
			}
		}
		f.bind(home, "a")
		f.bind("192.0.2.2", "mobile")
		f.register(e2.SNR{UserName: alice, Events: e2.Events()}, wire.Success)
		restart(testLines)
		f.notified()
		restart(edited("Smith", "Jones"))
		if got := f.notified(moved)[0]; !strings.Contains(string(got.Location.Civic), "Jones") {
			f.Errorf("notified %+v", got)
		}
		restart(edited("Smith", "Jones", "6b657973", "6e657773"))
		if sent := f.taken(); len(sent) != 1 || !ne.IsMobility(sent[0]) {
			f.Errorf("sent %q", sent)
		}
		restart(edited(alice, bob, "6b657973", "6e657773"))
		f.notified(logoff)
	})
}
