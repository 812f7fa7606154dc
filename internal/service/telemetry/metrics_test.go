package telemetry

import (
	"encoding/json"
	"fmt"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/wire"
)

func TestMetricsHoldTheCounts(t *testing.T) {
	agent := newFakeAgent()
	agent.relay("af.ims.example", wire.Success, time.Millisecond)
	agent.relay("af.ims.example", wire.UserUnknown, time.Minute)
	agent.relay("other.ims.example", wire.AVPUnsupported, 2*time.Millisecond)
	server := agent.counters.For("hss.example", "")
	server.Failure(timedOut)
	server.Failure("congested")
	server.Failure("link_lost")
	agent.state.Routes[0].Name = "caf\xe9"
	wantLines(t, scrape(t, agent.start(t, DefaultOptions())),
		`secant_requests_received_total{application="e2",command="UDR",peer="af.ims.example",route="main"} 2`,
		`secant_requests_sent_total{application="e2",command="UDR",peer="hss.example",route="main"} 3`,
		`secant_answers_received_total{application="e2",command="UDR",peer="hss.example",result="5001",route="main",vendor="10415"} 1`,
		`secant_answers_received_total{application="e2",command="UDR",peer="hss.example",result="5001",route="main",vendor="0"} 1`,
		`secant_transactions_total{answered_by="server",outcome="not_found"} 1`,
		`secant_transactions_total{answered_by="server",outcome="error"} 1`,
		`secant_request_duration_seconds_bucket{application="e2",command="UDR",route="main",le="0.001"} 1`,
		`secant_request_duration_seconds_bucket{application="e2",command="UDR",route="main",le="5"} 2`,
		`secant_request_duration_seconds_count{application="e2",command="UDR",route="main"} 3`,
		`secant_server_duration_seconds_sum{application="e2",command="UDR",peer="hss.example"} 60.003`,
		`secant_timeouts_total{peer="hss.example"} 1`,
		`secant_shed_requests_total{cause="congested",peer="hss.example"} 1`,
		`secant_undelivered_requests_total{cause="link_lost",peer="hss.example"} 1`,
		`secant_peer_state{peer="hss.example",state="connecting"} 1`,
		`secant_reloads_total{outcome="success"} 2`,
		`secant_table_rows{kind="address",table="ranges"} 7`,
		`secant_backend_records{backend="clf.example",dataset="notifications",kind="clf"} 5`,
		"secant_route_hits_total{action=\"relay\",route=\"caf\uFFFD\"} 0",
	)
}

func TestMetricsShowEachSourceAndDoubtfulSessions(t *testing.T) {
	text := scrape(t, newFakeAgent().start(t, DefaultOptions()))
	wantLines(t, text,
		`secant_source_state{file="4.csv",owner="nacf.example",source="kea",state="faulty"} 1`,
		`secant_source_state{file="4.csv",owner="nacf.example",source="kea",state="ok"} 0`,
		`secant_source_state{file="6.csv",owner="nacf.example",source="kea",state="unread"} 1`,
		`secant_source_last_news_timestamp_seconds{file="4.csv",owner="nacf.example",source="kea"} 90`,
		`secant_source_last_news_timestamp_seconds{file="6.csv",owner="nacf.example",source="kea"} 0`,
		`secant_source_records{file="4.csv",owner="nacf.example",source="kea"} 9`,
		`secant_source_skipped_rows{file="4.csv",owner="nacf.example",source="kea"} 2`,
		`secant_unconfirmed_sessions{backend="clf.example"} 1`,
		`secant_expired_sessions{backend="clf.example"} 2`,
		`secant_unknown_line_sessions{backend="clf.example"} 3`,
		`secant_late_reports_total{backend="clf.example",report="bind"} 4`,
		`secant_late_reports_total{backend="clf.example",report="unbind"} 5`,
		`secant_session_checks_total{backend="clf.example",finding="confirmed"} 6`,
		`secant_session_checks_total{backend="clf.example",finding="ended"} 7`,
		`secant_session_checks_total{backend="clf.example",finding="unconfirmed"} 8`,
	)
	if strings.Contains(text, `_sessions{backend="nacf.example"}`) {
		t.Error("a NACF is said to have sessions")
	}
}

func TestSeriesForAlertsExistBeforeAnyTraffic(t *testing.T) {
	agent := newFakeAgent()
	running := agent.start(t, DefaultOptions())
	wantLines(t, scrape(t, running),
		`secant_peer_up{peer="hss.example",role="server"} 0`,
		`secant_timeouts_total{peer="hss.example"} 0`,
		`secant_shed_requests_total{cause="max_pending",peer="hss.example"} 0`,
		`secant_transactions_total{answered_by="agent",outcome="error"} 0`,
		`secant_audit_lost_records_total 0`,
	)
	if len(agent.watchers) != 0 {
		t.Error("traffic is watched though neither spans nor an audit log are asked for")
	}
	agent.state.Peers = nil
	if strings.Contains(scrape(t, running), "hss.example") {
		t.Error("a removed peer is still reported")
	}
}

func TestPeersCannotGrowTheSeries(t *testing.T) {
	agent := newFakeAgent()
	running := agent.start(t, DefaultOptions())
	connect := func(count int) string {
		for range count {
			identity := wire.Identity(fmt.Sprintf("af%d.ims.example", len(agent.state.Peers)))
			agent.relay(identity, wire.Success, time.Millisecond)
			agent.state.Peers = append(agent.state.Peers, peers.Status{Identity: identity, State: "open", Mode: "enabled"})
		}
		return scrape(t, running)
	}
	before, after := connect(observe.MaxUnnamedPeers+1), connect(50)
	if was, is := strings.Count(before, "\n"), strings.Count(after, "\n"); was != is {
		t.Errorf("%d lines became %d", was, is)
	}
	wantLines(t, after, `secant_peer_up{peer="*.ims.example",role="client"} 51`)
	if strings.Contains(after, "otel_metric_overflow") {
		t.Error("the SDK merged series")
	}
}

// served maps the name of each series to its labels.
func served(t *testing.T) map[string][]string {
	agent := newFakeAgent()
	agent.relay("af.ims.example", wire.Success, time.Millisecond)
	series := map[string][]string{}
	if runtime.GOOS != "linux" {
		for _, each := range processInstruments() {
			series[each.name] = nil
		}
	}
	pattern := regexp.MustCompile(`(?m)^(\w+)(\{.*\})? `)
	for _, match := range pattern.FindAllStringSubmatch(scrape(t, agent.start(t, DefaultOptions())), -1) {
		series[match[1]] = captures(`(\w+)="`, match[2])
	}
	return series
}

func captures(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	slices.Sort(found)
	return found
}

func TestManualListsEveryMetric(t *testing.T) {
	listed := map[string][]string{}
	pattern := regexp.MustCompile("(?m)^\\| `(secant_\\w+)` \\|([^|]*)")
	for _, row := range pattern.FindAllStringSubmatch(readFile(t, "../../../docs/monitoring.md"), -1) {
		listed[row[1]] = captures(`(\w+)`, row[2])
	}
	series := served(t)
	for _, each := range instruments() {
		if _, ok := series[each.name]; !ok {
			t.Errorf("%s is not served under that name", each.name)
		}
	}
	for name, labels := range series {
		if strings.HasSuffix(name, "_bucket") || strings.HasSuffix(name, "_count") {
			continue
		}
		name = strings.TrimSuffix(name, "_sum")
		if documented, ok := listed[name]; !ok || !slices.Equal(documented, labels) {
			t.Errorf("the manual lacks %s with the labels %v", name, labels)
		}
		delete(listed, name)
	}
	for name := range listed {
		t.Errorf("the manual lists %s, which is not served", name)
	}
}

func TestAlertsAndDashboardNameWhatExists(t *testing.T) {
	series := served(t)
	dashboard := readFile(t, "../../../deploy/grafana/secant.json")
	if !json.Valid([]byte(dashboard)) {
		t.Error("the dashboard is not JSON")
	}
	for _, text := range []string{dashboard, readFile(t, "../../../deploy/prometheus/alerts.yaml")} {
		selectors := regexp.MustCompile(`(secant_\w+)(\{[^}]*\})?`).FindAllStringSubmatch(text, -1)
		if len(selectors) == 0 {
			t.Error("no metric is named")
		}
		for _, selector := range selectors {
			labels, ok := series[selector[1]]
			if !ok {
				t.Errorf("%s does not exist", selector[1])
			}
			for _, name := range captures(`(\w+)=`, selector[2]) {
				if name != "instance" && !slices.Contains(labels, name) {
					t.Errorf("%s has no label %s", selector[1], name)
				}
			}
		}
	}
}
