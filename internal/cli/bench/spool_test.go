package bench

import (
	"context"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/wire"
)

// A pipe holds nothing, so it is a socket that is always full. On the fake clock, any latency
// above the server's own millisecond for each thousand requests is the load's doing.
func TestFullSocketDoesNotSlowTheLoad(t *testing.T) {
	for inFlight, slowest := range map[int]time.Duration{
		maxUnspooled: 2*tick + 2*time.Millisecond, 20000: 21 * time.Millisecond,
	} {
		synctest.Test(t, func(t *testing.T) {
			options := DefaultLoadOptions()
			options.InFlight, options.Duration = inFlight, slowest
			count := 0
			report, err := loadAgainst(t, options, func(e *echo, request wire.Frame) {
				count++
				if count%1000 == 0 {
					time.Sleep(time.Millisecond)
				}
				e.answer(request)
			})
			if err != nil || report.Errors != 0 || report.Answered <= uint64(inFlight) ||
				report.Latency.Max > float64(slowest.Microseconds()) {
				t.Errorf("%d in flight: want every answer within %s, got %v\n%v", inFlight, slowest, err, report)
			}
		})
	}
}

func TestPeerThatStopsReadingCausesTimeouts(t *testing.T) {
	for _, inFlight := range []int{maxUnspooled, maxUnspooled + 1} {
		synctest.Test(t, func(t *testing.T) {
			options := DefaultLoadOptions()
			options.InFlight, options.Duration, options.Timeout = inFlight, 3*time.Second, 2*time.Second
			report, err := loadAgainst(t, options, func(*echo, wire.Frame) { <-t.Context().Done() })
			if want := uint64(2 * inFlight); err != nil || report.Sent != want || report.Causes[timedOut.String()] != want {
				t.Errorf("want %d timeouts, got %v\n%v", want, err, report)
			}
		})
	}
}

func TestSpooledDPAIsSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		defer far.Close()
		options := DefaultLoadOptions()
		options.Connections, options.InFlight = 1, maxUnspooled+1
		options.Dial = func(context.Context) (net.Conn, error) { return near, nil }
		go func() { _, _ = Load(t.Context(), options) }()

		peer := newLink(far, withRealm(DefaultServeOptions().Origin), applications[:])
		for probe := wire.Frame(nil); probe == nil && peer.flush() == nil && peer.fill() == nil; {
			probe, _ = peer.next()
		}
		peer.queue(base.DPR{Origin: peer.origin, Cause: base.DoNotWantToTalkToYou}.Encode())
		if err := peer.flush(); err != nil {
			t.Fatal(err)
		}
		synctest.Wait()
		if err := peer.fill(); err != nil {
			t.Fatalf("no DPA: %v", err)
		}
		if answer, _ := peer.next(); answer == nil || answer.Command() != wire.DisconnectPeer {
			t.Errorf("got %x, want a DPA", []byte(answer))
		}
	})
}
