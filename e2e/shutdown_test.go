//go:build unix

package e2e

import (
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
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
	t.Parallel()
	r := layout{up: "a", down: "b", timers: "{handshake: 120s}"}.start(t)
	r.links["a"].Mute()
	raw.Connect(t, r.Address, raw.Node{})
	r.Stop()
	wantDisconnect(t, r.links["a"])
}
