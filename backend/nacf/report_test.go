package nacf

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

func TestABindingIsReportedAndEndsAtItsExpiry(t *testing.T) {
	for _, on := range []ne.Interface{ne.Ne, ne.A2} {
		synctest.Test(t, func(t *testing.T) {
			settings := reporting()
			settings.Interface = on
			time.Sleep(sweepInterval / 2) // so that the expiry falls between two sweeps
			f := start(t, settings, header+"192.0.2.1,line-1,,"+in(time.Minute)+"\n", always(wire.Success))
			f.wantReported(0, "bind 192.0.2.1 line-1")
			if sent := codec.EnvelopeOf(f.last); f.last.Application() != on.Application() ||
				sent.DestinationHost != ourCLF || sent.DestinationRealm != realm || sent.Origin.Host != ourNACF {
				t.Errorf("on %v the report went as %v, %+v", on, f.last.Application(), sent)
			}
			query := ne.BindQuery{Interface: on, Address: public("192.0.2.1")}
			f.wantReported(59 * time.Second)
			if got := f.query(localCLF(), query).Result; got != wire.Success {
				t.Errorf("before the expiry: %v", got)
			}
			f.wantReported(sweepInterval / 2)
			if got := f.query(localCLF(), query).Result; !got.Is(wire.UserUnknown) {
				t.Errorf("at the expiry: %v", got)
			}
			f.answerWith(wire.UserUnknown) // which acknowledges an unbind
			f.wantReported(time.Minute, "unbind 192.0.2.1")
		})
	}
}

func TestAReportIsRepeatedUntilItIsAcknowledged(t *testing.T) {
	for _, failure := range []wire.Result{wire.UnableToDeliver, wire.UnableToComply, wire.OperationNotAllowed, wire.UserUnknown} {
		synctest.Test(t, func(t *testing.T) {
			f := start(t, reporting(), header+"192.0.2.1,line-1,,\n", always(failure))
			if tries := len(f.after(50 * time.Second)); tries < 10 || tries > 20 {
				t.Errorf("%v: %d attempts", failure, tries)
			}
			if log := f.log.String(); strings.Count(log, "\n") != 1 || !strings.Contains(log, failure.Name()) {
				t.Errorf("%v: want one line with the cause, got %s", failure, log)
			}
			f.answerWith(wire.Success)
			f.wantReported(time.Minute, "bind 192.0.2.1 line-1")
		})
	}
}

func TestARefusedReportDelaysNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(t, reporting(), header+"192.0.2.1,bad,,\n", func(reported string) wire.Result {
			if strings.Contains(reported, "bad") {
				return wire.InvalidAVPValue
			}
			return wire.Success
		})
		f.after(time.Minute)
		f.reread(header + "192.0.2.1,bad,,\n192.0.2.2,good,,\n")
		f.wantReported(0, "bind 192.0.2.2 good")
	})
}

func TestOnlyChangesAreReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(t, reporting(), header+"192.0.2.1,line-1,,"+in(time.Minute)+"\n", always(wire.Success))
		f.after(0)
		f.reread(header + "192.0.2.1,line-1,," + in(time.Hour) + "\n")
		f.wantReported(2*time.Minute, "bind 192.0.2.1 line-1")
		f.reread(header + "192.0.2.1,line-1,," + in(58*time.Minute) + "\n")
		f.wantReported(0)
		f.reread(header + "192.0.2.1,line-2,,\n")
		f.wantReported(2*time.Hour, "bind 192.0.2.1 line-2")
		f.reread(header + "192.0.2.1,line-2,1-9,\n")
		f.wantReported(0, "unbind 192.0.2.1", "bind 192.0.2.1 line-2 1-9")
	})
}

func TestAReturningCLFLearnsTheLatestStateInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(t, reporting(), header+"192.0.2.1,line-1,1-9,\n", always(wire.UnableToDeliver))
		f.after(time.Minute)
		f.reread(header + "192.0.2.1,line-2,5-20,\n")
		f.reread(header + "192.0.2.1,line-3,5-20,\n")
		f.after(time.Minute)
		f.answerWith(wire.Success)
		f.wantReported(time.Minute, "unbind 192.0.2.1 1-9", "bind 192.0.2.1 line-3 5-20")
	})
}

func TestALateAcknowledgementDoesNotSettleANewerReport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(t, reporting(), header+"192.0.2.1,line-1,,\n", func(string) wire.Result {
			time.Sleep(time.Second)
			return wire.Success
		})
		f.wantReported(0, "bind 192.0.2.1 line-1")
		f.reread(header + "192.0.2.1,line-2,,\n")
		f.wantReported(0)
		f.wantReported(time.Minute, "bind 192.0.2.1 line-2")
	})
}

func TestALongBacklogIsPacedAndArrivesWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const count = 1000
		var rows strings.Builder
		for i := range count {
			fmt.Fprintf(&rows, "2001:db8:%x::/48,line-%d,,\n", i, i)
		}
		f := start(t, reporting(), header+rows.String(), always(wire.UnableToDeliver))
		if tries := len(f.after(0)); tries != window {
			t.Errorf("%d reports went at once to a CLF that is away, want %d", tries, window)
		}
		f.answerWith(wire.Success)
		reported := f.after(time.Minute)
		if len(reported) != count || len(slices.Compact(slices.Sorted(slices.Values(reported)))) != count {
			t.Errorf("got %d reports, want each of %d once", len(reported), count)
		}
	})
}

func TestASlowReportDelaysNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(t, reporting(), header+"192.0.2.1,slow,,\n", func(reported string) wire.Result {
			if strings.Contains(reported, "slow") {
				time.Sleep(time.Second)
			}
			return wire.Success
		})
		f.after(0)
		f.reread(header + "192.0.2.1,slow,,\n192.0.2.2,quick,,\n")
		f.wantReported(0, "bind 192.0.2.2 quick")
	})
}

func TestWhatTheNACFSendsIsCompleteAndKeepsNoSessionState(t *testing.T) {
	const sessionTimeout, authorizationLifetime = 27, 291
	for _, on := range []ne.Interface{ne.Ne, ne.A2} {
		synctest.Test(t, func(t *testing.T) {
			settings, address := reporting(), public("192.0.2.1")
			settings.Interface = on
			f := start(t, settings, header+"192.0.2.1,line-1,,\n", always(wire.Success))
			f.wantReported(0, "bind 192.0.2.1 line-1")
			bind := f.last
			answer := f.ask(localCLF(), ne.BindQuery{Envelope: envelope(), Interface: on, Address: address}.Encode())
			f.reread(header)
			f.wantReported(time.Second, "unbind 192.0.2.1")
			for _, frame := range []wire.Frame{bind, answer, f.last} {
				avps := codec.Reader(frame.AVPs())
				if state, _ := avps.Uint32(wire.AuthSessionState); state != 1 || avps.Has(sessionTimeout) || avps.Has(authorizationLifetime) {
					t.Errorf("on %v, session state in %x", on, frame)
				}
				if frame.Application() != on.Application() || e2.ReadAddress(avps) != address ||
					frame.IsRequest() != avps.Has(wire.DestinationRealm) {
					t.Errorf("on %v, %x is incomplete", on, frame)
				}
			}
		})
	}
}
