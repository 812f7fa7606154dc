//go:build unix

package e2e

import (
	"fmt"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

func wantDisconnect(t *testing.T, link *raw.Link) {
	t.Helper()
	dpr := link.NextRequest()
	if dpr.Command != raw.DPR || !dpr.Has(raw.DisconnectCause) || dpr.Number(raw.DisconnectCause) != causeRebooting {
		t.Errorf("want a DPR with cause REBOOTING, got %v", dpr)
	}
	link.AwaitClose()
}

// awaitStopping waits for the log line, since a probe of the freed port could reach another test's listener.
func (r *rig) awaitStopping() {
	r.t.Helper()
	r.Terminate()
	r.WaitLog("(?i)stopping|draining|shutting down")
}

func TestSIGTERMDrainsThenDisconnects(t *testing.T) {
	t.Parallel()
	r := layout{up: "a"}.start(t)
	request := r.client.Send(r.query())
	pending := r.links["a"].NextRequest()
	r.awaitStopping()
	r.links["a"].Ping()
	r.links["a"].Reply(pending, raw.Success)
	wantAnswer(t, r.client.AnswerTo(request), raw.Success, farmHost("a"))
	wantDisconnect(t, r.client)
	wantDisconnect(t, r.links["a"])
	r.Stop()
}

func TestSIGTERMAnswersWhatNoServerWill(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", timers: "{answer: 1s, attempt: 500ms}"}.start(t)
	request := r.client.Send(r.query())
	r.links["a"].NextRequest()
	r.Terminate()
	wantAnswer(t, r.client.AnswerTo(request), 3002, harness.Identity)
	wantDisconnect(t, r.client)
	r.Stop()
}

func TestSIGTERMDoesNotWaitForEverOnSilentPeers(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	r := layout{up: "a", down: "b", timers: "{handshake: 120s}"}.start(t)
	r.links["a"].Mute()
	raw.Connect(t, r.Address, raw.Node{})
	r.Stop()
	wantDisconnect(t, r.links["a"])
}

func TestSIGTERMRefusesNewRequestsWhileItFinishesTheOld(t *testing.T) {
	t.Parallel()
	r := startWithSpare(t, "")
	old := r.client.Send(r.query())
	r.links["main"].NextRequest()
	r.awaitStopping()
	// The log line comes just before the drain begins.
	r.links["main"].Serve(raw.Success)
	var refusal *raw.Message
	harness.Eventually(t, "a refusal", func() bool {
		refusal = r.client.Ask(r.query())
		return refusal.Result() != raw.Success
	})
	wantAnswer(t, refusal, 3002, harness.Identity)
	if !strings.Contains(refusal.Text(raw.ErrorMessage), "shutting down") {
		t.Errorf("the refusal does not give its cause: %v", refusal)
	}
	r.wantQuiet()

	r.links["main"].Reset()
	r.wantFailover(old, true)
	wantDisconnect(t, r.client)
	wantDisconnect(t, r.links["spare"])
	r.Stop()
}

func TestSIGTERMUnderLoadLosesNoAnswer(t *testing.T) {
	t.Parallel()
	r := layout{up: "a"}.start(t)
	var served, succeeded, refused atomic.Int64
	r.links["a"].Handle(func(request *raw.Message) *raw.Message {
		served.Add(1)
		return r.links["a"].Answer(request, raw.Success)
	})
	// Each answer sets off a new request, so the load never lets up.
	r.client.Handle(func(answer *raw.Message) *raw.Message {
		switch answer.Result() {
		case raw.Success:
			succeeded.Add(1)
		case 3002:
			refused.Add(1)
		default:
			t.Errorf("want success or 3002, got %v", answer)
		}
		return r.query()
	})
	flood(r.client, r.query(), 200)
	harness.Eventually(t, "traffic", func() bool { return succeeded.Load() > 1000 })
	r.Stop()
	wantDisconnect(t, r.client)
	wantDisconnect(t, r.links["a"])
	if served.Load() != succeeded.Load() {
		t.Errorf("the server served %d requests, but the client got %d successes and %d refusals",
			served.Load(), succeeded.Load(), refused.Load())
	}
}

func TestSIGTERMDoesNotWaitForEverOnPeersThatStoppedReading(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	r := layout{up: "stuck healthy", timers: "{answer: 1s, attempt: 500ms, handshake: 120s}"}.start(t)
	r.links["stuck"].Stall()
	flood(r.client, r.query(toHost(farmHost("stuck")), filler(64<<10)), 256)

	deaf := r.dial("deaf.ims.example")
	deaf.Stall()
	const requests = 256
	flood(deaf, deaf.Request(raw.E2, raw.UDR, farmRealm, toHost(farmHost("healthy"))), requests)
	for range requests {
		r.links["healthy"].Reply(r.links["healthy"].NextRequest(), raw.Success, filler(64<<10))
	}
	r.Stop()
	wantDisconnect(t, r.links["healthy"])
}

func TestASecondSignalEndsTheDrain(t *testing.T) {
	t.Parallel()
	server := raw.Listen(t, raw.Node{Host: farmHost("a")})
	config := fmt.Sprintf("timers: %s\npeers: [{identity: af.example}, {identity: %s, connect: %q}]",
		longTimers, server.Host, server.URL())
	agent := harness.Launch(t, "run", "-c", harness.WriteConfig(t, config, nil))
	client, link := raw.Dial(t, agent.WaitListening(), raw.Node{Host: "af.example"}), server.Accept()
	client.Send(client.Request(raw.E2, raw.UDR, farmRealm))
	link.NextRequest()
	agent.Signal(syscall.SIGINT)
	agent.WaitLog("stopping")
	link.Ping()
	agent.Signal(syscall.SIGTERM)
	if agent.Wait() == 0 {
		t.Error("the exit status is 0, though a request was dropped")
	}
}
