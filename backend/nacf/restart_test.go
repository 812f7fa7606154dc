package nacf

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/backend/internal/datatest"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/ne"
)

func queryFor(address string) wire.Frame {
	return ne.BindQuery{Envelope: envelope(), Address: public(address)}.Encode()
}

func (f *fixture) state() backend.StateID {
	return access.StateOf(f.ask(localCLF(), queryFor("192.0.2.99")))
}

func (f *fixture) restartCLF(state backend.StateID) {
	f.after(time.Minute)
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.clfState = state
}

func TestEveryMessageShowsAStateThatIsNewAtEachStartAndRestore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		settings, _ := following(t, "")
		f := start(t, settings, twoRows, always(wire.Success))
		f.after(0)
		backup, first := datatest.Backup(t, f.server), f.state()
		f.reread(header + "192.0.2.1,a,,\n")
		f.wantReported(0, "unbind 192.0.2.2")
		for _, frame := range append(f.frames, f.ask(localCLF(), queryFor("192.0.2.1"))) {
			if got := access.StateOf(frame); got != first || got == 0 {
				t.Errorf("%x has the state %d, want %d", frame, got, first)
			}
		}
		must(t, f.Close())
		f = start(t, settings, twoRows, always(wire.Success))
		second := f.state()
		datatest.Restore(t, f.server, backup)
		if third := f.state(); second <= first || third <= second {
			t.Errorf("the states were %d, %d and %d", first, second, third)
		}
	})
}

func TestACLFWithANewStateGetsEveryBindingAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(t, reporting(), header, always(wire.Success))
		f.LinkOpened(backend.Link{Name: ourCLF + "@dra.example", State: 1}) // so that silence alone causes no repeat
		f.restartCLF(7)
		f.reread(twoRows)
		f.wantReportedInAnyOrder(time.Minute, "bind 192.0.2.1 a", "bind 192.0.2.2 b")
		asks := func(host wire.Identity, state backend.StateID) {
			f.ask(backend.Sender{Host: host, Kind: clfKind}, access.WithState(queryFor("192.0.2.1"), state))
		}
		asks(ourCLF, 7)
		asks("clf7.access.example", 1)
		asks("clf7.access.example", 2)
		f.wantReported(time.Minute)

		f.restartCLF(8)
		asks(ourCLF, 8)
		f.wantReportedInAnyOrder(0, "bind 192.0.2.1 a", "bind 192.0.2.2 b")
		asks(ourCLF, 7) // late
		f.wantReported(time.Minute)

		f.restartCLF(9)
		f.reread(header + "192.0.2.1,a,,\n")
		f.wantReported(time.Minute, "unbind 192.0.2.2", "bind 192.0.2.1 a")
	})
}

func TestANewLinkFindsOutWhetherTheCLFHasRestarted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(t, reporting(), twoRows, always(wire.Success))
		f.after(0)
		f.LinkOpened(backend.Link{Name: ourCLF, State: 1}) // so that silence alone causes no repeat
		f.LinkOpened(backend.Link{Name: "dra2", State: 1})
		f.wantReported(time.Minute) // this CLF shows no state

		// Its first state is news, since an earlier life acknowledged the binds.
		f.restartCLF(7)
		f.reread(header + "192.0.2.1,a,,\n192.0.2.2,c,,\n")
		f.wantReportedInAnyOrder(time.Minute, "bind 192.0.2.1 a", "bind 192.0.2.2 c", "bind 192.0.2.2 c")

		f.LinkOpened(backend.Link{Name: "dra2", State: 1})
		f.wantReported(time.Minute)
		for state := range backend.StateID(10) {
			f.LinkOpened(backend.Link{Name: "dra2", State: 2 + state})
			time.Sleep(resendInterval / 20)
		}
		f.wantReported(time.Minute, "bind 192.0.2.1 a", "bind 192.0.2.1 a")

		f.restartCLF(8)
		f.LinkOpened(backend.Link{Name: "dra2", State: 20})
		f.wantReportedInAnyOrder(time.Minute, "bind 192.0.2.1 a", "bind 192.0.2.1 a", "bind 192.0.2.2 c")
	})
}

func TestARestartBehindARelayShowsWithinAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(t, reporting(), twoRows, always(wire.Success))
		f.restartCLF(7)
		f.reread(header + "192.0.2.1,a,,\n192.0.2.2,c,,\n")
		f.after(0)
		f.wantReported(probeInterval - time.Millisecond)
		f.wantReported(time.Millisecond, "bind 192.0.2.1 a")

		f.restartCLF(8)
		f.wantReportedInAnyOrder(probeInterval, "bind 192.0.2.1 a", "bind 192.0.2.1 a", "bind 192.0.2.2 c")
	})
}
