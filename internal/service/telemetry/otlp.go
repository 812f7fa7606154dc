package telemetry

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"

	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetricgrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetrichttp"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"

	"github.com/secant-dra/secant/internal/input"
)

// signal is a kind of telemetry, as the OTEL_ variables spell it.
type signal string

const (
	metricsSignal signal = "METRICS"
	tracesSignal  signal = "TRACES"
)

// protocol is how a signal is exported. The zero value exports nothing.
type protocol string

const (
	overGRPC     protocol = "grpc"
	overHTTP     protocol = "http/protobuf"
	overHTTPJSON protocol = "http/json"
)

func environment(name string) string { return strings.TrimSpace(os.Getenv(name)) }

// setting returns the signal's own variable if it is set, or else the one for all signals.
func (s signal) setting(suffix string) (name, value string) {
	name = "OTEL_EXPORTER_OTLP_" + string(s) + "_" + suffix
	if environment(name) == "" {
		name = "OTEL_EXPORTER_OTLP_" + suffix
	}
	return name, environment(name)
}

// warning is about a variable that is ignored: OpenTelemetry specifies that a wrong one must not stop the program.
func warning(variable, format string, args ...any) []input.Problem {
	return []input.Problem{{File: variable, Warning: true, Message: fmt.Sprintf(format, args...)}}
}

// checkEnvironment warns of the OTEL_ variables that Start ignores.
func checkEnvironment(problems input.Problems) {
	_, ofMetrics := metricsSignal.protocol()
	spans, ofSpans := tracesSignal.protocol()
	if spans != "" {
		_, ofSampler := sampleShare(0)
		ofSpans = append(ofSpans, ofSampler...)
	}
	ofSpans = slices.DeleteFunc(ofSpans, func(p input.Problem) bool { return slices.Contains(ofMetrics, p) })
	for _, each := range slices.Concat(ofMetrics, ofSpans, checkAttributes()) {
		problems.Add(each)
	}
}

func checkAttributes() []input.Problem {
	const name = "OTEL_RESOURCE_ATTRIBUTES"
	for i, pair := range strings.Split(environment(name), ",") {
		if environment(name) != "" && !strings.Contains(pair, "=") {
			return warning(name, "item %d is ignored: expected KEY=VALUE, with one comma between items", i+1)
		}
	}
	return nil
}

// protocol reads what the environment asks for. Unlike the SDK's default, no variable means no export,
// and so does a mistyped endpoint, which is no reason to send to localhost.
func (s signal) protocol() (chosen protocol, warnings []input.Problem) {
	if strings.EqualFold(environment("OTEL_SDK_DISABLED"), "true") {
		return "", nil
	}
	endpointName, endpoint := s.setting("ENDPOINT")
	wanted := endpoint != ""
	if name := "OTEL_" + string(s) + "_EXPORTER"; environment(name) != "" {
		wanted = false
		for exporter := range strings.SplitSeq(strings.ToLower(environment(name)), ",") {
			switch exporter := strings.TrimSpace(exporter); {
			case exporter == "otlp":
				wanted = true
			case exporter == "none", exporter == "prometheus" && s == metricsSignal:
			default:
				warnings = append(warnings, warning(name, "the exporter %q is ignored: expected otlp or none", exporter)...)
			}
		}
	}
	if !wanted {
		return "", warnings
	}
	name, value := s.setting("PROTOCOL")
	chosen = cmp.Or(protocol(strings.ToLower(value)), overHTTP)
	if chosen != overGRPC && chosen != overHTTP && (chosen != overHTTPJSON || s != tracesSignal) {
		chosen = overHTTP
		warnings = append(warnings, warning(name, "%q is ignored: expected %s or %s, the default", value, overGRPC, overHTTP)...)
	}
	if endpoint != "" && !isEndpoint(endpoint, chosen) {
		// The value is not shown, since it may hold a password.
		return "", append(warnings,
			warning(endpointName, "is not a URL, so nothing is sent to it: expected http://HOST:PORT or https://HOST:PORT")...)
	}
	return chosen, warnings
}

func isEndpoint(text string, over protocol) bool {
	parsed, err := url.Parse(text)
	if err != nil {
		return false
	}
	return (parsed.Scheme == "http" || parsed.Scheme == "https") && parsed.Hostname() != "" ||
		parsed.Scheme == "unix" && over == overGRPC
}

// The exporters read the rest themselves: endpoint, headers, certificates, compression and timeout.

func newMetricExporter(ctx context.Context, over protocol) (sdkmetric.Exporter, error) {
	if over == overGRPC {
		return otlpmetricgrpc.New(ctx)
	}
	return otlpmetrichttp.New(ctx)
}

// pointsPerExport keeps a large network's metrics within the 4 MiB that a collector takes in a gRPC message.
const pointsPerExport = 4096

func newPeriodicReader(exporter sdkmetric.Exporter, producer sdkmetric.Producer) sdkmetric.Reader {
	options := []sdkmetric.PeriodicReaderOption{sdkmetric.WithProducer(producer)}
	if environment("OTEL_METRIC_EXPORT_MAX_BATCH_SIZE") == "" {
		options = append(options, sdkmetric.WithMaxExportBatchSize(pointsPerExport))
	}
	return sdkmetric.NewPeriodicReader(exporter, options...)
}

func newSpanExporter(ctx context.Context, over protocol) (sdktrace.SpanExporter, error) {
	if over == overGRPC {
		return otlptracegrpc.New(ctx)
	}
	return otlptracehttp.New(ctx)
}

// sampleShare lets OTEL_TRACES_SAMPLER override the configured share. Diameter carries no parent
// span, so a parent-based sampler acts as its root does.
func sampleShare(configured float64) (float64, []input.Problem) {
	sampler := strings.ToLower(environment("OTEL_TRACES_SAMPLER"))
	switch strings.TrimPrefix(sampler, "parentbased_") {
	case "":
		return configured, nil
	case "always_on":
		return 1, nil
	case "always_off":
		return 0, nil
	case "traceidratio":
		argument := cmp.Or(environment("OTEL_TRACES_SAMPLER_ARG"), "1")
		if share, err := strconv.ParseFloat(argument, 64); err == nil && share >= 0 && share <= 1 {
			return share, nil
		}
		return configured, warning("OTEL_TRACES_SAMPLER_ARG", "%q is ignored, and `tracing.sample` applies: expected 0 to 1", argument)
	}
	return configured, warning("OTEL_TRACES_SAMPLER", "%q is ignored, and `tracing.sample` applies: "+
		"expected always_on, always_off or traceidratio, with or without parentbased_", sampler)
}
