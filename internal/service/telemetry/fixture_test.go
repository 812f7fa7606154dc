package telemetry

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/wire"
)

// fakeAgent has one of everything that metrics report.
type fakeAgent struct {
	state    State
	counters observe.Counters
	watchers map[observe.Watcher]bool
}

func newFakeAgent() *fakeAgent {
	return &fakeAgent{watchers: map[observe.Watcher]bool{}, state: State{
		Origin: wire.Origin{Host: "dra.example"}, Version: "1.2.3", Ready: true, Reload: LastReload{Count: 3, Failures: 1},
		Peers:    []peers.Status{{Identity: "HSS.example", Dialled: true, State: "connecting", Mode: "enabled"}},
		Routes:   []Route{{Name: "main", Action: "relay"}},
		Policies: []policy.Count{{Policy: "limit"}},
		Tables:   []Table{{Description: dataset.Description{Name: "ranges", Count: 7}, Kind: "address"}},
		Stores: []Store{{Name: "clf.example", Health: store.Health{
			Driver: "etcd", State: "stale", Fault: "etcd_unreachable", StaleReads: 4, Bytes: 20480,
		}}},
		Backends: []Backend{{Identity: "nacf.example", Kind: "nacf"}, {
			Identity: "clf.example", Kind: "clf", Datasets: []dataset.Description{{Name: "notifications", Count: 5}},
			Backlogs: []observe.Backlog{{Name: "notifications", Length: 5, Limit: 5, Dropped: 2}},
			Sessions: &dataset.SessionHealth{
				Unconfirmed: 1, Expired: 2, NoLine: 3, LateBinds: 4, LateUnbinds: 5, ChecksConfirmed: 6, ChecksEnded: 7, ChecksUnconfirmed: 8,
			},
		}},
		Sources: []RecordSource{
			{"NACF.example", dataset.Source{
				Name: "kea", File: "4.csv", State: "faulty", LastNews: time.Unix(90, 0), Records: 9, Skipped: 2,
			}},
			{"NACF.example", dataset.Source{Name: "kea", File: "6.csv", State: "unread"}},
		},
	}}
}

// setEnvironment clears the OTEL_ variables of whoever runs the tests, and sets NAME=VALUE pairs.
func setEnvironment(t *testing.T, pairs ...string) {
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "OTEL_") {
			t.Setenv(name, "")
		}
	}
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		t.Setenv(name, value)
	}
}

func (f *fakeAgent) source() Source {
	return Source{
		State:   func() State { return f.state },
		Traffic: func() observe.Traffic { return observe.Traffic{Peers: f.counters.Read()} },
		Watch: func(watcher observe.Watcher) func() {
			f.watchers[watcher] = true
			return func() { delete(f.watchers, watcher) }
		},
	}
}

func (f *fakeAgent) start(t *testing.T, options Options) *Telemetry {
	t.Helper()
	setEnvironment(t)
	running, err := Start(t.Context(), options, f.source(), slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := running.Shutdown(t.Context()); err != nil {
			t.Error(err)
		}
	})
	return running
}

// relay counts a request that the server answered.
func (f *fakeAgent) relay(client wire.Identity, result wire.Result, took time.Duration) {
	for _, flows := range []*observe.Flows{
		&f.counters.For(client, "*.ims.example").AsClient, &f.counters.For("hss.example", "").AsServer,
	} {
		flow := flows.For(query("").Request.Frame, "main")
		flow.Requests.Add(1)
		flow.Answered(observe.Outcome{Result: result}, took)
	}
}

func query(user string, avps ...wire.AVP) *observe.Transaction {
	header := wire.Header{Command: wire.UserData, Application: wire.AppE2}
	answer := wire.AppendUint32(wire.Begin(nil, header), wire.ResultCode, wire.Mandatory, 2001).Seal()
	header.Flags = wire.FlagRequest
	request := wire.AppendAVP(wire.Begin(nil, header), wire.UserName, wire.Mandatory, user)
	for _, avp := range avps {
		request = wire.AppendCopy(request, avp)
	}
	return &observe.Transaction{
		Client: "af.ims.example", Request: observe.Message{Frame: request.Seal()}, Answer: observe.Message{Frame: answer},
	}
}

func scrape(t *testing.T, running *Telemetry) string {
	t.Helper()
	response := httptest.NewRecorder()
	running.Handler().ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	if response.Code != http.StatusOK {
		t.Fatalf("status %d: %s", response.Code, response.Body)
	}
	return response.Body.String()
}

func wantLines(t *testing.T, text string, lines ...string) {
	t.Helper()
	for _, line := range lines {
		if !strings.Contains(text, "\n"+line+"\n") {
			t.Errorf("no line %s", line)
		}
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}
