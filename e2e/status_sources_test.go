package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
)

func TestEverySourceIsShownAndAFaultyOneLeavesTheNodeInService(t *testing.T) {
	t.Parallel()
	agent, folder := startMonitored(t, "")
	described := newDescribedAPI(t, agent)
	healthy := mustAsk(t, agent, 0, "LAST NEWS", "status")
	for _, source := range []string{"file ranges", "lines clf1", "bindings nacf1", "subscribers hss1"} {
		row := regexp.MustCompile(`\n` + strings.ReplaceAll(source, " ", " +") + `\S* +ok +\w+ ago +1 +0 `)
		if !row.MatchString(healthy) {
			t.Errorf("status lacks the source %s:\n%s", source, healthy)
		}
	}

	path := filepath.Join(folder, "leases.csv")
	leases := harness.ReadFile(t, path)
	isFaulty := regexp.MustCompile(`\nsecant_source_state\{file=".*leases.csv",owner="nacf1.access.example",` +
		`source="kea",state="faulty"\} 1\n`)
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	harness.Eventually(t, "the fault in the metrics", func() bool { return isFaulty.MatchString(scrapeMetrics(t, agent)) })
	mustAsk(t, agent, 0, "\nThe source kea of nacf1.access.example is FAULTY: ", "status")
	described.call("status", "/api/v1/status", "", http.StatusOK, `"state":"faulty"`)
	described.call("health", "/healthz", "", http.StatusOK, "ok")
	described.call("readiness", "/readyz", "", http.StatusOK, "ready")

	harness.WriteFile(t, path, leases)
	harness.Eventually(t, "the fault's end", func() bool { return !isFaulty.MatchString(scrapeMetrics(t, agent)) })
	if printed := mustAsk(t, agent, 0, "", "status"); strings.Contains(printed, "The source") {
		t.Errorf("status still shows trouble:\n%s", printed)
	}
}
