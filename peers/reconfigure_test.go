package peers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
)

func (r *rig) reconfigure(entries ...Entry) {
	r.Reconfigure(Options{Peers: entries, Timers: DefaultTimers()})
	synctest.Wait()
}

func (r *rig) setMode(identity wire.Identity, mode Mode) {
	r.t.Helper()
	if err := r.SetMode(identity, mode); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) expectStatus(identity wire.Identity, state State, mode Mode, last cause) Status {
	r.t.Helper()
	synctest.Wait()
	all := r.Peers()
	at := slices.IndexFunc(all, func(s Status) bool { return s.Identity == identity })
	if at < 0 || all[at].State != state || all[at].Mode != mode || all[at].LastCause != string(last) {
		r.t.Fatalf("want %s %s and %s after %q, got %+v", identity, state, mode, last, all)
	}
	return all[at]
}

func (r *rig) expectNoDial() {
	r.t.Helper()
	time.Sleep(time.Hour)
	if len(r.dials) > 0 {
		r.t.Fatal("the peer was dialled")
	}
}

func (p *remote) acceptDisconnect() {
	p.t.Helper()
	p.send(answerTo(p.expectRequest(wire.DisconnectPeer), "any.example", wire.Success))
	p.expectEOF()
}

func TestStatusListsNamedAndLinkedPeers(t *testing.T) {
	entries := []Entry{
		dialledEntry("clf.example"), {Identity: "*.example"}, {Identity: "idle.example"},
		{Identity: "far.example", Via: "clf.example"},
	}
	simulate(t, entries, func(t *testing.T, r *rig) {
		r.expectStatus("clf.example", StateConnecting, Enabled, "")
		r.nextDial().result <- nil
		r.expectStatus("clf.example", StateClosed, Enabled, causeDialFailed)
		r.expectStatus("far.example", StateIndirect, Enabled, "")
		_, link := r.serve()
		if err := link.QueueRequest(query(100), wire.DefaultPriority); err != nil {
			t.Fatal(err)
		}
		got := r.expectStatus("clf.example", StateOpen, Enabled, causeDialFailed)
		if got.Address != "192.0.2.9:40000" || got.Transport != "tcp" || got.QueuedBytes != 100 || got.LinksOpened != 1 ||
			!got.Since.Equal(time.Now()) || !slices.Equal(got.Applications, []wire.Application{wire.AppE2}) {
			t.Errorf("got %+v", got)
		}

		stranger := r.callFrom("198.51.100.1")
		stranger.send(cer("idle.example", app(wire.AppE2)))
		stranger.expectAnswer(wire.CapabilitiesExchange, wire.UnknownPeer)
		r.expectStatus("idle.example", StateClosed, Enabled, causeAddressNotAllowed)

		client, _ := r.join("af.example")
		r.expectStatus("af.example", StateOpen, Enabled, "")
		_ = client.Close()
		r.expectStatus("af.example", StateClosed, Enabled, causeClosedByPeer)
	})
}

func TestOnlyTheLatestCrashedClientsOfAPatternStayListed(t *testing.T) {
	simulate(t, []Entry{{Identity: "*.example"}}, func(t *testing.T, r *rig) {
		for i := range maxLost + 1 {
			client, _ := r.join(fmt.Sprintf("af%03d.example", i))
			_ = client.Close()
			synctest.Wait()
		}
		if all := r.Peers(); len(all) != maxLost || all[0].Identity != "af001.example" {
			t.Errorf("%d are listed, from %s", len(all), all[0].Identity)
		}
		time.Sleep(lostFor)
		if left := len(r.Peers()); left != 0 {
			t.Errorf("%d are listed a day later", left)
		}
	})
}

func TestStatusKeepsAnOutagesFirstCauseAndTheStatesAge(t *testing.T) {
	simulate(t, []Entry{dialledEntry("clf.example")}, func(t *testing.T, r *rig) {
		peer, _ := r.serve()
		time.Sleep(time.Second)
		r.setMode("clf.example", Draining)
		if got := r.expectStatus("clf.example", StateOpen, Draining, ""); !got.Since.Equal(time.Now()) {
			t.Errorf("it has been draining for %v", time.Since(got.Since))
		}
		time.Sleep(time.Second)
		_ = peer.Close()
		closedAt := time.Now()
		r.nextDial().result <- nil
		got := r.expectStatus("clf.example", StateClosed, Draining, causeDialFailed)
		if got.FirstCause != string(causeClosedByPeer) || !got.FirstCauseAt.Equal(closedAt) || !got.Since.Equal(closedAt) {
			t.Errorf("got %+v", got)
		}
		peer, _ = r.serve()
		time.Sleep(time.Second)
		for range reopenAnswers {
			peer.answerWatchdog()
		}
		got = r.expectStatus("clf.example", StateOpen, Draining, causeDialFailed)
		if got.FirstCause != "" || !got.Since.Equal(time.Now()) {
			t.Errorf("once it is no longer suspect, got %+v", got)
		}
	})
}

func TestDrainingKeepsTheLinkAndOutlastsAReload(t *testing.T) {
	simulate(t, []Entry{dialledEntry("clf.example")}, func(t *testing.T, r *rig) {
		peer, link := r.serve()
		r.setMode("CLF.example", Draining)
		r.reconfigure(dialledEntry("clf.example"))
		peer.ping()
		if link.Usable() {
			t.Error("a draining peer takes requests")
		}
		_ = peer.Close()
		peer, link = r.serve()
		for range reopenAnswers {
			peer.answerWatchdog()
		}
		r.expectStatus("clf.example", StateOpen, Draining, causeClosedByPeer)
		if link.Usable() {
			t.Error("its next link takes requests")
		}
		r.setMode("clf.example", Enabled)
		if !link.Usable() {
			t.Error("an enabled peer takes no requests")
		}
	})
}

func TestAPeerThatIsBlockedAndUnblockedAtOnceGetsANewLink(t *testing.T) {
	entries := []Entry{dialledEntry("clf.example")}
	for why, blockAndUnblock := range map[cause]func(*rig){
		causeRemoved: func(r *rig) {
			r.Reconfigure(Options{Timers: DefaultTimers()})
			r.Reconfigure(Options{Peers: entries, Timers: DefaultTimers()})
		},
		causeDisabled: func(r *rig) {
			r.setMode("clf.example", Disabled)
			r.setMode("clf.example", Enabled)
		},
	} {
		t.Run(string(why), func(t *testing.T) {
			simulate(t, entries, func(t *testing.T, r *rig) {
				peer, link := r.serve()
				synctest.Wait()
				blockAndUnblock(r)
				if link.Usable() {
					t.Fatal("the old link still takes requests")
				}
				peer.acceptDisconnect()
				r.serve()
				r.expectStatus("clf.example", StateOpen, Enabled, why)
			})
		})
	}
}

func TestADisabledPeerDrainsAndThenHasNoLink(t *testing.T) {
	simulate(t, []Entry{dialledEntry("clf.example")}, func(t *testing.T, r *rig) {
		peer, link := r.serve()
		link.busy.Store(true)
		r.setMode("clf.example", Disabled)
		time.Sleep(time.Second)
		peer.ping() // and no DPR before the answer
		r.expectStatus("clf.example", StateClosing, Disabled, "")
		link.busy.Store(false)
		peer.acceptDisconnect()

		r.reconfigure(dialledEntry("clf.example"))
		again := r.call()
		again.send(cer("clf.example", app(wire.AppE2)))
		again.expectAnswer(wire.CapabilitiesExchange, wire.TooBusy)
		r.expectNoDial()
		r.expectStatus("clf.example", StateClosed, Disabled, causeDisabled)

		r.setMode("clf.example", Enabled)
		enabledAt := time.Now()
		_, link = r.serve()
		if !link.Usable() || time.Since(enabledAt) > 0 {
			t.Error("it is not back at once")
		}
	})
}

func TestAModeIsForOnePeerWithALinkOfItsOwn(t *testing.T) {
	simulate(t, []Entry{{Identity: "*.example"}, {Identity: "far.example", Via: "edge.example"}}, func(t *testing.T, r *rig) {
		for _, name := range []wire.Identity{"other.test", "*.example", ourName, ""} {
			if err := r.SetMode(name, Disabled); !errors.Is(err, ErrUnknownPeer) {
				t.Errorf("%q: got %v", name, err)
			}
		}
		if r.SetMode("far.example", Draining) == nil || r.SetMode("af.example", "asleep") == nil {
			t.Error("a mode that cannot work was taken")
		}
		r.setMode("af.example", Disabled)
		peer := r.call()
		peer.send(cer("af.example", app(wire.AppE2)))
		peer.expectAnswer(wire.CapabilitiesExchange, wire.TooBusy)
		r.expectStatus("af.example", StateClosed, Disabled, "")
		r.join("other.example")
	})
}

func TestOnlyALinkThatItsNewEntryCouldNotOpenIsClosed(t *testing.T) {
	old, other := dialledEntry("").Connect[0], url("tcp://192.0.2.10:3868")
	for name, test := range map[string]struct {
		dialled bool
		entry   Entry
		want    cause // empty if the link stays
	}{
		"limits":          {true, Entry{Connect: []transport.URL{old}, MaxPending: 5, Realm: "x.example"}, ""},
		"another address": {true, Entry{Connect: []transport.URL{other, old}}, ""},
		"moved":           {true, Entry{Connect: []transport.URL{other}}, causeReconfigured},
		"advertise": {
			true, Entry{Connect: []transport.URL{old}, Advertise: []wire.Application{wire.AppE2}}, causeReconfigured,
		},
		"from, still in": {false, Entry{From: networks("127.0.0.0/8")}, ""},
		"from, now out":  {false, Entry{From: networks("192.0.2.0/24")}, causeReconfigured},
		"tls":            {false, Entry{TLS: tlsRequired}, causeReconfigured},
		"via":            {false, Entry{Via: "edge.example"}, causeRemoved},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, nil, func(t *testing.T, r *rig) {
				var peer *remote
				var link *session
				if test.dialled {
					r.reconfigure(dialledEntry("clf.example"))
					peer, link = r.serve()
				} else {
					r.reconfigure(Entry{Identity: "*.example"})
					peer, link = r.join("clf.example")
				}
				test.entry.Identity = "clf.example"
				r.reconfigure(test.entry)
				if link.Usable() != (test.want == "") {
					t.Fatalf("usable is %t", link.Usable())
				}
				if test.want == "" {
					time.Sleep(time.Second)
					peer.ping()
					return
				}
				peer.acceptDisconnect()
				r.expectLog("cause=" + string(test.want))
				if closedAt := time.Now(); test.dialled {
					if next := r.nextDial(); next.url != test.entry.Connect[0] || next.at.After(closedAt) {
						t.Errorf("dialled %s after %s", next.url, next.at.Sub(closedAt))
					}
				}
			})
		})
	}
}

func TestAChangeCutsADialShort(t *testing.T) {
	simulate(t, []Entry{dialledEntry("clf.example")}, func(t *testing.T, r *rig) {
		first := r.nextDial()
		moved := Entry{Identity: "clf.example", Connect: []transport.URL{url("tcp://192.0.2.10:3868")}}
		r.reconfigure(moved)
		if next := r.nextDial(); next.url != moved.Connect[0] || next.at.After(first.at) {
			t.Errorf("dialled %s after %s", next.url, next.at.Sub(first.at))
		}
		r.reconfigure()
		r.expectNoDial()
		if len(r.Peers()) != 0 {
			t.Errorf("a removed peer is listed: %+v", r.Peers())
		}
	})
}

func TestANewWatchdogPeriodAppliesToOpenLinks(t *testing.T) {
	simulate(t, anyPeer, func(t *testing.T, r *rig) {
		peer, _ := r.join("af.example")
		timers, began := DefaultTimers(), time.Now()
		timers.Watchdog = 6 * time.Second
		r.Reconfigure(Options{Peers: anyPeer, Timers: timers})
		peer.answerWatchdog()
		if time.Since(began) > 7*time.Second {
			t.Errorf("the DWR came after %s", time.Since(began))
		}
	})
}

func TestIntroduceWaitsForALinkOrAFailureOrItsContext(t *testing.T) {
	for name, test := range map[string]struct {
		act  func(*rig)
		want time.Duration
	}{
		"link":    {func(r *rig) { r.serve() }, time.Second},
		"failure": {func(r *rig) { r.nextDial().result <- nil }, time.Second},
		"silence": {func(*rig) {}, 3 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, nil, func(t *testing.T, r *rig) {
				ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
				defer cancel()
				began, took := time.Now(), make(chan time.Duration)
				go func() {
					r.Introduce(ctx, Options{Peers: []Entry{dialledEntry("clf.example")}})
					took <- time.Since(began)
				}()
				time.Sleep(time.Second)
				test.act(r)
				if got := <-took; got.Truncate(time.Second) != test.want {
					t.Errorf("it waited %s, want %s", got, test.want)
				}
			})
		})
	}
}
