//go:build unix

package e2e

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

func TestAdminAnswersWhileTheAgentDrains(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", config: harness.AdminConfig("")}.start(t)
	trace, err := http.Get(r.AdminURL() + "/api/v1/trace")
	if err != nil {
		t.Fatal(err)
	}
	defer trace.Body.Close()
	request := r.client.Send(r.query())
	pending := r.links["a"].NextRequest()
	r.Terminate()
	harness.Eventually(t, "the agent to be unready", func() bool {
		status, text := r.HTTP("GET", "/readyz", "")
		return status == http.StatusServiceUnavailable && text == "draining\n"
	})
	if status, _ := r.HTTP("GET", "/healthz", ""); status != http.StatusOK {
		t.Errorf("/healthz: got %d", status)
	}
	_, text := r.HTTP("GET", "/api/v1/status", "")
	if !strings.Contains(text, `"draining":true`) || !strings.Contains(text, `"pending":1`) {
		t.Errorf("got %s", text)
	}
	if status, text := r.HTTP("POST", "/api/v1/reload", ""); status != http.StatusServiceUnavailable {
		t.Errorf("reload: got %d %s", status, text)
	}
	r.links["a"].Reply(pending, raw.Success)
	wantAnswer(t, r.client.AnswerTo(request), raw.Success, farmHost("a"))
	wantDisconnect(t, r.client)
	wantDisconnect(t, r.links["a"])
	r.Stop()
	if _, err := io.ReadAll(trace.Body); err != nil {
		t.Errorf("the trace did not end cleanly: %v", err)
	}
}
