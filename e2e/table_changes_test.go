package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
)

func TestChangedRowsRouteAtOnceAndOutlastAReloadAndAKill(t *testing.T) {
	t.Parallel()
	config := harness.WriteConfig(t, harness.AdminConfig(`
store: file:changes
peers: [{identity: a.access.example}, {identity: b.access.example}, {identity: af.ims.example}]
tables: {ranges: {kind: address, file: ranges.csv}}
routes: [{lookup: ranges, action: redirect}]
`), harness.Files{"ranges.csv": "range,target\n192.0.2.0/24,a.access.example\n192.0.2.7,a.access.example\n"})
	agent := harness.Launch(t, "run", "-c", config)
	call := func(method, path, body string, status int, want string) {
		t.Helper()
		agent.WaitLog(`msg=ready`)
		if got, text := agent.HTTP(method, "/api/v1/"+path, body); got != status || !strings.Contains(text, want) {
			t.Fatalf("%s %s gives %d %s, want %d and %q", method, path, got, text, status, want)
		}
	}
	expectRow := func(want string) {
		t.Helper()
		call("POST", "explain", `{"peer": "af.ims.example", "request": "udr", "flags": {"address": "192.0.2.7"}}`, http.StatusOK, want)
	}
	const changed = "through the API sends 192.0.2.7 in no address realm to b.access.example"
	call("POST", "tables/ranges/rows", `{"put": [{"range": "192.0.2.0/25", "target": "c.access.example"}]}`,
		http.StatusUnprocessableEntity, "is not a peer")
	call("POST", "tables/ranges/rows",
		`{"remove": [{"range": "192.0.2.7"}], "put": [{"range": "192.0.2.0/25", "target": "b.access.example"}]}`, http.StatusOK, "")
	expectRow(changed)
	call("POST", "reload", "", http.StatusOK, "")
	expectRow(changed)
	agent.Kill()
	agent.Wait()
	agent = harness.Launch(t, "run", "-c", config)
	expectRow(changed)
	call("GET", "tables/ranges/coverage?address=192.0.2.7", "", http.StatusOK, "192.0.2.127")
	call("POST", "tables/ranges/rows", `{"remove": [{"range": "192.0.2.7", "revert": "true"}]}`, http.StatusOK, "")
	expectRow("ranges.csv:3 sends")
}
