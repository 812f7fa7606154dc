package console_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/internal/diameter/render"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/service/console"
	"github.com/secant-dra/secant/internal/service/trace"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

const markup = `<img id="made" src="x">&amp;/../?#`

// mock is an admin API that reports states that a real agent would be slow to reach.
type mock struct {
	*httptest.Server
	isDown atomic.Bool
	edit   atomic.Pointer[func(reading uint64, status *api.Status)]
	posts  chan string // their paths
}

// change edits every later status.
func (m *mock) change(edit func(reading uint64, status *api.Status)) { m.edit.Store(&edit) }

// newMock serves a status in which each reading is a second later, with 50 more requests and 5 more errors.
func newMock(t *testing.T, token string, status api.Status, replies map[string]any) *mock {
	m := &mock{posts: make(chan string, 10)}
	var readings atomic.Uint64
	mux := http.NewServeMux()
	mux.Handle("/", console.Handler())
	mux.HandleFunc("/api/v1/", func(w http.ResponseWriter, r *http.Request) {
		reply := replies[r.URL.Path]
		switch {
		case m.isDown.Load():
			panic(http.ErrAbortHandler)
		case token != "" && r.Header.Get("Authorization") != "Bearer "+token:
			w.WriteHeader(http.StatusUnauthorized)
			reply = api.Error{Code: api.CodeUnauthorized, Message: "no token"}
		case r.URL.Path == "/api/v1/status":
			n, reading := readings.Add(1), status
			reading.Now = status.Started.Add(time.Duration(n) * time.Second)
			reading.Totals = api.Totals{
				Counts:  api.Counts{Requests: 50 * n, Errors: 5 * n},
				Latency: api.Histogram{Bounds: []float64{0.001, 0.003}, Counts: []uint64{0, 50 * n, 0}},
			}
			reading.Peers = slices.Clone(status.Peers)
			if edit := m.edit.Load(); edit != nil {
				(*edit)(n, &reading)
			}
			reply = reading
		case r.Method == http.MethodPost:
			m.posts <- r.URL.Path
		}
		_ = json.NewEncoder(w).Encode(reply)
	})
	m.Server = httptest.NewServer(mux)
	t.Cleanup(m.Close)
	return m
}

func plainStatus() api.Status {
	return api.Status{
		Identity: "dra.example", Started: time.Now(), Ready: true, Reload: api.LastReload{OK: true},
		Peers: []api.Peer{}, Routes: []api.Route{}, Tables: []api.Table{}, Backends: []api.Backend{}, Stores: []api.Store{},
		Sources: []api.Source{},
	}
}

func TestAsksForTheTokenAndShowsAnOutage(t *testing.T) {
	const token = "0123456789abcdef"
	m := newMock(t, token, plainStatus(), nil)
	p := openTab(t, m.URL)
	p.sees("#health", "Needs a token")
	p.enter("#sign-in input", "wrong"+kb.Enter)
	p.sees("#sign-in", "refused that token")
	p.fits("token")
	p.enter("#sign-in input", token+kb.Enter)
	p.sees("[data-series=requests]", "50/s")
	p.sees("[data-series=errors]", "5/s")
	p.sees("[data-series=median]", "2 ms")
	p.sees("[data-series=tail]", "2.98 ms")

	m.isDown.Store(true)
	p.sees("#alarm", "The agent is unreachable", "What you see is from")
	p.sees("#health", "Unreachable")
	p.fits("unreachable")
	m.isDown.Store(false)
	p.sees("#health", "Ready")
	p.await(`document.getElementById("alarm").innerText === ""`)

	p.evaluate("sessionStorage.clear()")
	p.sees("#health", "Needs a token")
}

func TestTroubleStandsOutAmongHundredsOfPeers(t *testing.T) {
	status := plainStatus()
	for i := range 600 {
		peer := api.Peer{Identity: wire.Identity(fmt.Sprintf("mme%d.epc.mnc001.mcc001.3gppnetwork.org", i)), Role: "client",
			State: "open", Mode: "enabled"}
		if i >= 560 {
			peer.Identity, peer.Role = wire.Identity(fmt.Sprintf("hss%d.core.example", i)), "server"
		}
		status.Peers = append(status.Peers, peer)
	}
	status.Peers[599].State, status.Peers[598].Mode = "closed", "draining"
	status.Peers[300].State, status.Peers[300].LastClose = "closed", &api.Closing{Cause: "watchdog_timeout"}
	p := openTab(t, newMock(t, "", status, nil).URL)
	p.sees(".clients .node.bad:first-child", "mme300.epc", "closed")
	p.sees(".servers .node.bad", "hss599.core.example", "closed")
	p.sees(".servers .node.warn", "hss598.core.example", "draining")
	p.sees(".clients", "560", "546 more")
	p.fits("crowd")
	p.enter(".network input", "MME417")
	p.sees(".clients .node", "mme417.epc")

	p.press(`nav a[href="#/peers"]`)
	p.sees("#peers tbody tr:first-child", "hss599.core.example", "closed")
	p.sees("#peers", "100 more")
}

func TestAStoreInTroubleStandsOut(t *testing.T) {
	status := plainStatus()
	status.Backends = []api.Backend{{Identity: "clf1.access.example", Kind: "clf", Datasets: []dataset.Description{}}}
	status.Stores = []api.Store{
		{Name: api.TablesStore, Driver: "etcd", State: "unavailable", Since: status.Started, Cause: "no leader", Etcd: new(api.Etcd)},
		{Name: "clf1.access.example", Driver: "etcd", State: "stale", Since: status.Started, Cause: markup, Etcd: new(api.Etcd)},
	}
	m := newMock(t, "", status, nil)
	p := openTab(t, m.URL)
	p.sees("#overview", "tables", "unavailable", "no leader")
	p.sees("#health.bad", "Store unavailable")
	p.sees(".servers .node.warn", "clf1.access.example", "store stale")
	p.fits("stores")
	p.press(".node.warn")
	p.sees("#details .facts", "in etcd, for", markup)

	m.change(func(_ uint64, s *api.Status) {
		s.Stores = []api.Store{{Name: "clf1.access.example", Driver: "file", State: "read_only", Since: s.Started, Cause: "disk full"}}
	})
	p.sees("#health.bad", "Store takes no writes")
	p.sees("#overview .source", "takes no writes in file", "disk full")

	m.change(func(_ uint64, s *api.Status) {
		s.Ready = false
		s.Stores = []api.Store{{Name: "clf1.access.example", Driver: "etcd", State: "unavailable", Cause: "not yet open"}}
	})
	p.sees("#health", "Waiting for etcd")
	p.evaluate("location.hash = '#/search?text=alice'")
	p.sees("#search .problem", "Could not search clf1.access.example: not yet open")
}

func TestAFaultySourceAndDoubtfulSessionsStandOut(t *testing.T) {
	status := plainStatus()
	status.Backends = []api.Backend{{Identity: "nacf1.access.example", Kind: "nacf", Datasets: []dataset.Description{}}, {
		Identity: "clf1.access.example", Kind: "clf", Sessions: &dataset.SessionHealth{Unconfirmed: 1200, Expired: 1, LateBinds: 2},
		Datasets: []dataset.Description{
			{Name: "sessions", Columns: []string{"address", "state"}, Key: []string{"address"}, Filters: []string{"address"}},
		},
	}}
	status.Sources = []api.Source{
		{Owner: "nacf1.access.example", Source: dataset.Source{Name: "bindings", State: dataset.SourceOK, Records: 4}},
		{Owner: "nacf1.access.example", Source: dataset.Source{
			Name: "kea", State: dataset.SourceFaulty, Cause: markup, LastNews: status.Started.Add(-time.Hour), Records: 9, Skipped: 2,
		}},
	}
	p := openTab(t, newMock(t, "", status, map[string]any{
		"/api/v1/backends/clf1.access.example/sessions": dataset.Page{
			Records: []dataset.Record{{"address": "192.0.2.1", "state": "expired"}},
		},
	}).URL)
	p.sees("#health.bad", "Source faulty")
	p.sees("#overview .panel", "kea faulty", markup, "9 records, 2 rows skipped, last news 1 h", "1 other source is ok")
	p.sees("#overview .panel", "1,200 unconfirmed", "1 expired", "2 reports refused as late")
	p.sees(".servers .node.bad", "nacf1.access.example", "source faulty")
	p.fits("sources")
	p.press(".node.bad")
	p.sees("#details .facts", "bindings ok", "no news yet", "kea faulty")
	p.press("#details .quiet")
	p.press(`nav a[href="#/search"]`)
	p.enter("#search [name=text]", "192.0.2.1"+kb.Enter)
	p.sees(".records .state.bad", "expired")
	p.await(`!/live|place/.test(document.querySelector(".records").innerText)`)
	p.fits("expired")
}

func TestOthersTextStaysText(t *testing.T) {
	status := plainStatus()
	status.Identity, status.Reload = markup, api.LastReload{Error: markup}
	status.Peers = []api.Peer{
		{Identity: markup, State: "closed", Mode: "enabled", LastClose: &api.Closing{Cause: "refused", Detail: markup}},
	}
	status.Backends = []api.Backend{{Identity: "clf", Kind: "clf", Datasets: []dataset.Description{
		{Name: "lines", Columns: []string{"user_name"}, Filters: []string{"user_name"}},
	}}}
	message := trace.Message{
		Time: time.Now(), Message: render.Message{Command: "UDR", Flags: "R", AVPs: []render.AVP{{Name: "User-Name", Value: markup}}},
	}
	p := openTab(t, newMock(t, "", status, map[string]any{
		"/api/v1/backends/clf/lines": dataset.Page{Records: []dataset.Record{{"user_name": markup}}},
		"/api/v1/explain":            agent.Explanation{Explanation: routing.Explanation{Result: wire.UserUnknown, Message: markup}},
		"/api/v1/trace": trace.Event{Agent: "dra", Client: markup, Request: message, Answer: message,
			Dropped: 7, Attempts: []trace.Attempt{
				{Server: "slow.example", Request: &message, Failure: "timed_out"},
			}},
	}).URL)
	p.sees("#identity", markup)
	p.sees("#overview .facts", markup)
	p.press(".node.bad")
	p.sees("#details .facts", markup)
	p.press("#details .quiet")

	p.press(`nav a[href="#/explain"]`)
	p.enter("#explain [name=user]", "x"+kb.Enter)
	p.sees(".verdict", "5001 USER_UNKNOWN", markup)
	p.press(`nav a[href="#/search"]`)
	p.enter("#search [name=text]", "x"+kb.Enter)
	p.sees(".records", markup)
	p.press(`nav a[href="#/trace"]`)
	p.press("#trace .primary")
	p.sees(".avps", markup)
	p.sees(".ladder", "slow.example", "timed out")
	p.sees("#trace", "7 dropped", "The agent ended the trace")
	if p.evaluate(`document.getElementById("made")`) != "null" {
		t.Error("text became an element")
	}
}

func TestReadsAddressesAndTimesExactly(t *testing.T) {
	p := openTab(t, newMock(t, "", plainStatus(), nil).URL)
	const address, format = `(await import("./js/address.js")).addressNumber`, `(await import("./js/format.js"))`
	for expression, want := range map[string]string{
		address + `("192.0.2.10").toString(16)`:      "c000020a",
		address + `("2001:db8::/48").toString(16)`:   "20010db8000000000000000000000000",
		address + `("1:2:3:4:5:6:7:8").toString(16)`: "10002000300040005000600070008",
		address + `("::")`:                           "0",
		format + `.duration(` + format + `.secondsBetween("2030-01-01T00:59:59.99995+01:00", "2030-01-01T00:00:00Z"))`: "50 µs",
	} {
		if got := p.evaluate(expression); got != want {
			t.Errorf("%s is %s, want %s", expression, got, want)
		}
	}
}
