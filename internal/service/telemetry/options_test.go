package telemetry

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
)

func TestEnvironmentChoosesTheExports(t *testing.T) {
	const endpoint = "OTEL_EXPORTER_OTLP_ENDPOINT=http://127.0.0.1:4318 "
	for variables, want := range map[string][2]protocol{
		"":                                  {},
		"OTEL_EXPORTER_OTLP_PROTOCOL=grpc":  {},
		endpoint:                            {overHTTP, overHTTP},
		endpoint + "OTEL_SDK_DISABLED=True": {},
		endpoint + "OTEL_METRICS_EXPORTER=prometheus":            {"", overHTTP},
		endpoint + "OTEL_EXPORTER_OTLP_TRACES_PROTOCOL=grpc":     {overHTTP, overGRPC},
		"OTEL_EXPORTER_OTLP_METRICS_ENDPOINT=http://127.0.0.1/m": {overHTTP, ""},
		endpoint + "OTEL_TRACES_EXPORTER=none":                   {overHTTP, ""},
		"OTEL_TRACES_EXPORTER=otlp":                              {"", overHTTP},
	} {
		setEnvironment(t, strings.Fields(variables)...)
		for i, each := range []signal{metricsSignal, tracesSignal} {
			if got, err := each.protocol(); got != want[i] || err != nil {
				t.Errorf("%s: %s go over %q, %v", variables, each, got, err)
			}
		}
	}
}

func TestWrongVariablesAreNamed(t *testing.T) {
	for _, variable := range []string{
		"OTEL_EXPORTER_OTLP_ENDPOINT=127.0.0.1:4317", "OTEL_EXPORTER_OTLP_PROTOCOL=udp", "OTEL_METRICS_EXPORTER=statsd",
		"OTEL_TRACES_EXPORTER=otlp,zipkin", "OTEL_RESOURCE_ATTRIBUTES=a=b,", "OTEL_TRACES_SAMPLER=xray",
	} {
		setEnvironment(t, "OTEL_EXPORTER_OTLP_ENDPOINT=http://127.0.0.1:4318", variable)
		name, _, _ := strings.Cut(variable, "=")
		problems := input.NewProblems()
		new(DefaultOptions()).Check("", problems)
		if all := problems.All(); len(all) != 1 || all[0].File != name || !all[0].Warning {
			t.Errorf("%s: got %v", variable, all)
		}
	}
}

func TestSampleShare(t *testing.T) {
	const refused = -1
	for variables, want := range map[string]float64{
		"": 0.1, "OTEL_TRACES_SAMPLER=parentbased_always_on": 1, "OTEL_TRACES_SAMPLER=always_off": 0,
		"OTEL_TRACES_SAMPLER=xray":                                      refused,
		"OTEL_TRACES_SAMPLER=traceidratio OTEL_TRACES_SAMPLER_ARG=0.25": 0.25,
		"OTEL_TRACES_SAMPLER=traceidratio OTEL_TRACES_SAMPLER_ARG=25":   refused,
	} {
		setEnvironment(t, strings.Fields(variables)...)
		share, err := sampleShare(0.1)
		if (err != nil) != (want == refused) || err == nil && share != want || err != nil && share != 0.1 {
			t.Errorf("%s: got %v, %v", variables, share, err)
		}
		var sampler tracer
		sampler.setShare(share)
		const tries = 100_000 // the margin below is over twelve standard deviations
		sampled := 0.0
		for range tries {
			sampled += oneIf(sampler.Wants(nil, ""))
		}
		if got := sampled / tries; got < share-0.02 || got > share+0.02 {
			t.Errorf("sampled %v, want %v", got, share)
		}
	}
}

func TestCheckNamesTheKey(t *testing.T) {
	for key, options := range map[string]Options{
		"tracing.sample": {Tracing: TracingOptions{Sample: 10}},
		"audit.file":     {Audit: AuditOptions{File: "missing/audit"}},
	} {
		problems := input.NewProblems()
		options.Check(input.Folder(t.TempDir()), problems)
		if problems.Errors() != 1 || problems.All()[0].Key != key {
			t.Errorf("%s: got %v", key, problems.All())
		}
	}
}

func TestJSONLogSpellsValuesAsTextDoes(t *testing.T) {
	var log strings.Builder
	logger := NewLogger(&log, "json", LogLevel("warn"))
	logger.Info("left out")
	logger.Warn("kept", "command", wire.UserData, slog.Duration("wait", 30*time.Second), "count", 2)
	_, got, _ := strings.Cut(log.String(), ",")
	if got != `"level":"WARN","msg":"kept","command":"UDR","wait":"30s","count":2}`+"\n" {
		t.Errorf("got %s", &log)
	}
}
