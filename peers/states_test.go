package peers

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
)

// bothDial leaves each end with a CER that the other has not answered.
func bothDial(r *rig, identity string) (dialled, calling *remote, ourCER wire.Frame) {
	dialled = r.pickUp(r.nextDial())
	ourCER = dialled.expectRequest(wire.CapabilitiesExchange)
	calling = r.call()
	calling.send(cer(identity, app(wire.AppE2)))
	synctest.Wait()
	return dialled, calling, ourCER
}

func TestElection(t *testing.T) {
	t.Run("we win and drop what we dialled", func(t *testing.T) {
		simulate(t, []Entry{dialledEntry("clf.example")}, func(t *testing.T, r *rig) {
			dialled, calling, _ := bothDial(r, "clf.example")
			dialled.expectEOF()
			calling.expectAnswer(wire.CapabilitiesExchange, wire.Success)
			if r.link().dialled {
				t.Error("the wrong connection stayed")
			}
			r.expectLog("cause=election")
		})
	})
	// By bytes HSS sorts before dra; without case, after.
	t.Run("we lose and keep what we dialled", func(t *testing.T) {
		simulate(t, []Entry{dialledEntry("HSS.example")}, func(t *testing.T, r *rig) {
			dialled, calling, request := bothDial(r, "HSS.example")
			dialled.send(answerTo(request, "HSS.example", wire.Success, app(wire.AppE2)))
			calling.expectEOF()
			dialled.ping()
			if !r.link().dialled {
				t.Error("the wrong connection stayed")
			}
		})
	})
	t.Run("we lose but our connection fails", func(t *testing.T) {
		simulate(t, []Entry{dialledEntry("hss.example")}, func(t *testing.T, r *rig) {
			dialled, calling, _ := bothDial(r, "hss.example")
			calling.send(query(40))
			_ = dialled.Close()
			calling.expectAnswer(wire.CapabilitiesExchange, wire.Success)
			take(t, r.link().frames, "the request sent during the election")
		})
	})
	t.Run("the winner drops its connection first", func(t *testing.T) {
		simulate(t, []Entry{dialledEntry("hss.example")}, func(_ *testing.T, r *rig) {
			dialled, calling, request := bothDial(r, "hss.example")
			third := r.call()
			third.send(cer("hss.example", app(wire.AppE2)))
			third.expectAnswer(wire.CapabilitiesExchange, wire.UnableToComply)
			_ = calling.Close()
			r.expectLog("the peer dropped its connection")
			dialled.send(answerTo(request, "hss.example", wire.Success, app(wire.AppE2)))
			dialled.ping()
		})
	})
	t.Run("our dial is slow", func(t *testing.T) {
		simulate(t, []Entry{dialledEntry("hss.example")}, func(_ *testing.T, r *rig) {
			attempt, calling := r.nextDial(), r.call()
			calling.send(cer("hss.example", app(wire.AppE2)))
			synctest.Wait()
			dialled := r.pickUp(attempt)
			dialled.send(answerTo(dialled.expectRequest(wire.CapabilitiesExchange), "hss.example", wire.Success, app(wire.AppE2)))
			calling.expectEOF()
			dialled.ping()
		})
	})
	t.Run("our dial never ends", func(t *testing.T) {
		simulate(t, []Entry{dialledEntry("hss.example")}, func(t *testing.T, r *rig) {
			attempt := r.nextDial()
			r.join("hss.example")
			if time.Since(attempt.at) > electTimeout {
				t.Errorf("the peer waited %s", time.Since(attempt.at))
			}
		})
	})
}

func TestTwoManagersThatDialEachOtherKeepOneLink(t *testing.T) {
	for range 20 {
		a := listen(t, Options{Origin: wire.Origin{Host: "a.example", Realm: "example"}})
		b := listen(t, Options{Origin: wire.Origin{Host: "b.example", Realm: "example"}})
		a.options.Peers = []Entry{{Identity: "b.example", Connect: b.Addresses()}}
		b.options.Peers = []Entry{{Identity: "a.example", Connect: a.Addresses()}}
		a.Start()
		b.Start()
		atA, atB := a.link(), b.link()
		if atA.conn.LocalAddr().String() != atB.conn.RemoteAddr().String() {
			t.Fatal("the two ends kept different connections")
		}
		a.Close(t.Context())
		take(t, atB.closed, "the link to close")
		b.expectLog("cause=peer_rebooting")
		b.closeNow()
	}
}

func TestRedialBacksOffWithoutEndAndLogsOnce(t *testing.T) {
	simulate(t, []Entry{dialledEntry("clf.example")}, func(t *testing.T, r *rig) {
		peer, link := r.serve()
		_ = peer.Close()
		if take(t, link.closed, "Closed") {
			t.Error("usable in Closed")
		}
		r.expectLog("cause=closed_by_peer")
		last := time.Now()
		for _, seconds := range []int{1, 2, 4, 8, 16, 30, 30, 30, 30} {
			attempt, want := r.nextDial(), time.Duration(seconds)*time.Second
			if gap := attempt.at.Sub(last); gap > want || gap < want*3/4 {
				t.Errorf("waited %s, want about %s", gap, want)
			}
			last = attempt.at
			attempt.result <- nil
		}
		if got := r.logged("cause=dial_failed"); got != 1 {
			t.Errorf("%d log lines", got)
		}

		r.onReceive = echo
		peer, link = r.serve()
		reopened := time.Now()
		for range 3 {
			request := peer.expectRequest(wire.DeviceWatchdog)
			peer.send(query(40))
			peer.expect(wire.UserData, false)
			if link.Usable() {
				t.Fatal("usable before three DWAs")
			}
			peer.send(answerTo(request, "clf.example", wire.Success))
		}
		synctest.Wait()
		if !link.Usable() || time.Since(reopened) > 0 {
			t.Errorf("usable=%t after %s", link.Usable(), time.Since(reopened))
		}
		_ = peer.Close()
		if gap := r.nextDial().at.Sub(reopened); gap != time.Second {
			t.Errorf("waited %s after a good link", gap)
		}
	})
}

func TestAddressesAreTriedInOrder(t *testing.T) {
	urls := []transport.URL{url("tcp://192.0.2.9"), url("tcp://192.0.2.10")}
	simulate(t, []Entry{{Identity: "clf.example", Connect: urls}}, func(t *testing.T, r *rig) {
		started := time.Now()
		for i, want := range []time.Duration{0, 0, time.Second, time.Second} {
			attempt := r.nextDial()
			if attempt.url != urls[i%2] || attempt.at.Sub(started) != want {
				t.Errorf("attempt %d: %s after %s", i, attempt.url, attempt.at.Sub(started))
			}
			attempt.result <- nil
		}
	})
}

func TestPeerSendsDPR(t *testing.T) {
	for value, c := range []struct {
		cause cause
		wait  time.Duration
	}{{causePeerRebooting, time.Second}, {causePeerBusy, 5 * time.Minute}, {causePeerUnwilling, 5 * time.Minute}} {
		t.Run(string(c.cause), func(t *testing.T) {
			simulate(t, []Entry{dialledEntry("clf.example")}, func(t *testing.T, r *rig) {
				r.onReceive = echo
				peer, link := r.serve()
				peer.send(query(40), dpr(uint32(value)))
				peer.expect(wire.UserData, false)
				peer.expectAnswer(wire.DisconnectPeer, wire.Success)
				if link.Usable() || !errors.Is(link.QueueRequest(query(40), wire.DefaultPriority), errClosed) {
					t.Error("the link still takes requests")
				}
				peer.expectEOF()
				time.Sleep(c.wait - time.Millisecond)
				r.expectLog("cause=" + string(c.cause))
				if len(r.dials) > 0 {
					t.Error("dialled too soon")
				}
				_, link = r.serve()
				if !link.Usable() {
					t.Error("an orderly close led to REOPEN")
				}
			})
		})
	}
}

func TestPeerMayReturnDuringItsOwnClosing(t *testing.T) {
	simulate(t, anyPeer, func(_ *testing.T, r *rig) {
		old, _ := r.join("af.example")
		old.send(dpr(1))
		old.expectAnswer(wire.DisconnectPeer, wire.Success)
		synctest.Wait()
		r.join("af.example")
		old.expectEOF()
	})
}

func TestSecondCERFromAnOpenIdentity(t *testing.T) {
	stateID := func(value uint32) wire.AVP { return number(278, value) }
	t.Run("refused, and the link probed", func(t *testing.T) {
		simulate(t, anyPeer, func(t *testing.T, r *rig) {
			old, link := r.join("af.example", stateID(5))
			for _, avp := range []wire.AVP{stateID(5), stateID(4), nil} {
				second, started := r.call(), time.Now()
				second.send(cer("AF.example", app(wire.AppE2), avp))
				old.answerWatchdog()
				if time.Since(started) > 0 {
					t.Error("the probe was late")
				}
				second.expectAnswer(wire.CapabilitiesExchange, wire.UnableToComply)
				second.expectEOF()
			}
			r.expectLog("cause=duplicate_connection")
			if !link.Usable() {
				t.Error("the old link suffered")
			}
		})
	})
	t.Run("replaces the link after a restart", func(t *testing.T) {
		simulate(t, anyPeer, func(t *testing.T, r *rig) {
			old, link := r.join("af.example", stateID(5))
			r.onOpened = func(*Link) {
				if len(link.closed) == 0 {
					t.Error("Opened came before Closed")
				}
			}
			r.join("af.example", stateID(6))
			old.expectEOF()
			r.expectLog("cause=peer_restarted")
		})
	})
	t.Run("accepted if the link turns out closed", func(t *testing.T) {
		simulate(t, anyPeer, func(_ *testing.T, r *rig) {
			old, _ := r.join("af.example")
			second := r.call()
			second.send(cer("af.example", app(wire.AppE2)))
			old.expectRequest(wire.DeviceWatchdog)
			_ = old.Close()
			second.expectAnswer(wire.CapabilitiesExchange, wire.Success)
		})
	})
}

func TestWildcardPeersLeaveNothingBehind(t *testing.T) {
	simulate(t, anyPeer, func(t *testing.T, r *rig) {
		for i := range 100 {
			peer, link := r.join(fmt.Sprintf("af%d.example", i/2))
			if !link.Usable() {
				t.Fatal("a failure was remembered")
			}
			_ = peer.Close()
			synctest.Wait()
		}
		time.Sleep(lostFor)
		if len(r.Peers()) != 0 || len(r.peers) != 0 {
			t.Errorf("%d peers remain", len(r.peers))
		}
	})
}

func TestSilentPeerBecomesSuspectThenCloses(t *testing.T) {
	simulate(t, anyPeer, func(t *testing.T, r *rig) {
		peer, link := r.join("af.example")
		for range 10 {
			time.Sleep(20 * time.Second)
			peer.ping() // would read a DWR instead, had the traffic not put it off
		}
		last := time.Now()
		onePeriodPassed := func() {
			t.Helper()
			if gap := time.Since(last); gap < 28*time.Second || gap > 32*time.Second {
				t.Errorf("took %s", gap)
			}
			last = time.Now()
		}
		request := peer.expectRequest(wire.DeviceWatchdog)
		onePeriodPassed()
		if take(t, link.suspect, "Suspect") {
			t.Error("usable in Suspect")
		}
		onePeriodPassed()

		peer.send(answerTo(request, "af.example", wire.Success))
		synctest.Wait()
		if !link.Usable() {
			t.Error("no failback")
		}
		peer.expectRequest(wire.DeviceWatchdog)
		onePeriodPassed()
		take(t, link.suspect, "Suspect")
		onePeriodPassed()
		peer.expectEOF()
		onePeriodPassed()
		r.expectLog("cause=watchdog_timeout")
	})
}

func TestClose(t *testing.T) {
	t.Run("sends what is queued, then a DPR, and ends with the DPA", func(t *testing.T) {
		simulate(t, anyPeer, func(t *testing.T, r *rig) {
			peer, link := r.join("af.example")
			link.QueueAnswer(answerTo(query(40), "clf.example", wire.Success))
			closed, started := make(chan time.Duration), time.Now()
			go func() { r.Close(context.Background()); closed <- time.Since(started) }()
			peer.expectAnswer(wire.UserData, wire.Success)
			request := peer.expectRequest(wire.DisconnectPeer)
			if got := numbers(request.AVPs(), 273); len(got) != 1 || got[0] != 0 || link.Usable() {
				t.Errorf("cause %v, usable=%t", got, link.Usable())
			}
			peer.send(answerTo(query(40), "af.example", wire.Success), answerTo(request, "af.example", wire.Success))
			peer.expectEOF()
			if took := take(t, closed, "Close"); took > 0 || len(link.frames) != 1 || len(link.closed) != 1 {
				t.Errorf("took %s, with %d messages received", took, len(link.frames))
			}
			r.expectLog("cause=shutdown")
		})
	})
	t.Run("gives up with its context, whatever the state", func(t *testing.T) {
		entries := []Entry{{Identity: "*"}, dialledEntry("hss.example")}
		simulate(t, entries, func(t *testing.T, r *rig) {
			bothDial(r, "hss.example")
			r.join("af.example")
			r.call()
			ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
			defer cancel()
			started := time.Now()
			r.Close(ctx)
			if time.Since(started) != 3*time.Second {
				t.Errorf("took %s", time.Since(started))
			}
		})
	})
}
