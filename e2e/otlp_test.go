package e2e

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	metricspb "go.opentelemetry.io/proto/otlp/collector/metrics/v1"
	spanspb "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// collector receives OTLP on loopback.
type collector struct {
	url     string
	mutex   sync.Mutex
	spans   []*tracepb.Span
	metrics []string
	text    string // everything received
}

type spanService struct {
	spanspb.UnimplementedTraceServiceServer
	*collector
}

func (s spanService) Export(
	_ context.Context, request *spanspb.ExportTraceServiceRequest,
) (*spanspb.ExportTraceServiceResponse, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.text += request.String()
	for _, resource := range request.GetResourceSpans() {
		for _, scope := range resource.GetScopeSpans() {
			s.spans = append(s.spans, scope.GetSpans()...)
		}
	}
	return &spanspb.ExportTraceServiceResponse{}, nil
}

type metricService struct {
	metricspb.UnimplementedMetricsServiceServer
	*collector
}

func (s metricService) Export(
	_ context.Context, request *metricspb.ExportMetricsServiceRequest,
) (*metricspb.ExportMetricsServiceResponse, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.text += request.String()
	for _, resource := range request.GetResourceMetrics() {
		for _, scope := range resource.GetScopeMetrics() {
			for _, metric := range scope.GetMetrics() {
				s.metrics = append(s.metrics, metric.GetName())
			}
		}
	}
	return &metricspb.ExportMetricsServiceResponse{}, nil
}

func startCollector(t *testing.T, protocol string) *collector {
	t.Helper()
	c := &collector{}
	spans, metrics := spanService{collector: c}, metricService{collector: c}
	if protocol == "grpc" {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		server := grpc.NewServer()
		spanspb.RegisterTraceServiceServer(server, spans)
		metricspb.RegisterMetricsServiceServer(server, metrics)
		go func() { _ = server.Serve(listener) }()
		t.Cleanup(server.Stop)
		c.url = "http://" + listener.Addr().String()
		return c
	}
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		var someSpans spanspb.ExportTraceServiceRequest
		var someMetrics metricspb.ExportMetricsServiceRequest
		switch {
		case request.URL.Path == "/v1/traces" && proto.Unmarshal(body, &someSpans) == nil:
			_, _ = spans.Export(request.Context(), &someSpans)
		case request.URL.Path == "/v1/metrics" && proto.Unmarshal(body, &someMetrics) == nil:
			_, _ = metrics.Export(request.Context(), &someMetrics)
		default:
			t.Errorf("not OTLP: %s %q", request.URL, body)
		}
	}))
	t.Cleanup(server.Close)
	c.url = server.URL
	return c
}

// traces describes each trace as "NAME PEER RESULT", with its children's peers and results.
func (c *collector) traces() (traces []string) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	summarize := func(span *tracepb.Span) string {
		values := map[string]string{}
		for _, each := range span.GetAttributes() {
			values[each.GetKey()] = cmp.Or(each.GetValue().GetStringValue(), fmt.Sprint(each.GetValue().GetIntValue()))
		}
		summary := values["diameter.peer"] + " " + values["diameter.result"] + values["error.type"]
		if span.GetStatus().GetCode() == tracepb.Status_STATUS_CODE_ERROR {
			summary += "!"
		}
		if span.GetStartTimeUnixNano() == 0 || span.GetEndTimeUnixNano() < span.GetStartTimeUnixNano() {
			summary += " at no time"
		}
		return summary
	}
	for _, root := range c.spans {
		if len(root.GetParentSpanId()) > 0 {
			continue
		}
		var children []string
		for _, span := range c.spans {
			if bytes.Equal(span.GetParentSpanId(), root.GetSpanId()) && bytes.Equal(span.GetTraceId(), root.GetTraceId()) {
				children = append(children, summarize(span))
			}
		}
		slices.Sort(children)
		traces = append(traces, fmt.Sprint(root.GetName(), " ", summarize(root), " ", children))
	}
	return traces
}

func (c *collector) awaitTraces(t *testing.T, traces ...string) {
	t.Helper()
	defer func() {
		if t.Failed() {
			t.Logf("the collector has:\n%s", strings.Join(c.traces(), "\n"))
		}
	}()
	for _, summary := range traces {
		harness.Eventually(t, summary, func() bool { return slices.Contains(c.traces(), summary) })
	}
}

func TestMetricsAndSpansReachACollector(t *testing.T) {
	t.Parallel()
	for _, protocol := range []string{"grpc", "http/protobuf"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			c := startCollector(t, protocol)
			agent, _ := startMonitored(t, "tracing: {sample: 1}", "OTEL_EXPORTER_OTLP_ENDPOINT="+c.url,
				"OTEL_EXPORTER_OTLP_PROTOCOL="+protocol,
				"OTEL_BSP_SCHEDULE_DELAY=20", "OTEL_METRIC_EXPORT_INTERVAL=500", "OTEL_SERVICE_NAME=edge-dra")
			visitMonitored(t, agent)
			c.awaitTraces(t,
				"e2 UDR af.ims.example 2001 [clf1.access.example 2001]",
				"e2 UDR af.ims.example 2001 [clf1.access.example 2001 clf2.access.example 5001]",
				"e2 UDR af.ims.example 5101! [clf1.access.example 5101!]",
				"SLh RIR gmlc.lcs.example 3003! []",
			)
			for _, name := range []string{"secant_answers_sent_total", "secant_request_duration_seconds", "secant_process_goroutines"} {
				harness.Eventually(t, name, func() bool {
					c.mutex.Lock()
					defer c.mutex.Unlock()
					return slices.Contains(c.metrics, name)
				})
			}
			agent.Stop()
			c.mutex.Lock()
			defer c.mutex.Unlock()
			wantNoSecrets(t, "an export", c.text)
			if !strings.Contains(c.text, `"edge-dra"`) {
				t.Error("OTEL_SERVICE_NAME was ignored")
			}
		})
	}
}

func TestAFailoverHasASpanForEachAttempt(t *testing.T) {
	t.Parallel()
	c := startCollector(t, "http/protobuf")
	first, second := raw.Listen(t, raw.Node{Host: farmHost("a")}), raw.Listen(t, raw.Node{Host: farmHost("b")})
	command := harness.Command("run", "-c", harness.WriteConfig(t, expandLabels(fmt.Sprintf(`
timers: %s
peers: [{identity: af.ims.example}, {identity: $a, connect: %q}, {identity: $b, connect: %q}]
groups: {both: [$a, {peer: $b, priority: 2}]}
routes: [{to: both}]
`, longTimers, first.URL(), second.URL())), nil))
	command.Env = append(command.Env, "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT="+c.url+"/v1/traces",
		"OTEL_TRACES_SAMPLER=always_on", "OTEL_BSP_SCHEDULE_DELAY=20")
	agent := harness.StartCommand(t, command)
	a := first.Accept()
	second.Accept().Serve(raw.Success)
	af := dialAs(t, agent, "af.ims.example")
	request := af.Send(af.Request(raw.E2, raw.UDR, farmRealm))
	a.NextRequest()
	a.Close()
	wantResult(t, af.AnswerTo(request), raw.Success)
	c.awaitTraces(t, "e2 UDR af.ims.example 2001 [a.farm.example link_lost! b.farm.example 2001]")
}

func TestACollectorThatHangsStopsNeitherTrafficNorTheExit(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	agent, _ := startMonitored(t, "tracing: {sample: 1}", "OTEL_EXPORTER_OTLP_ENDPOINT=http://"+silent.Addr().String(),
		"OTEL_EXPORTER_OTLP_TIMEOUT=600000", "OTEL_BSP_EXPORT_TIMEOUT=600000",
		"OTEL_BSP_MAX_QUEUE_SIZE=1", "OTEL_BSP_MAX_EXPORT_BATCH_SIZE=1")
	visitMonitored(t, agent)
	agent.Stop()
}
