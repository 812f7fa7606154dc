package telemetry

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"os"
	"strconv"
	"strings"

	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetricgrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetrichttp"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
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

// protocol reads what the environment asks for. Unlike the SDK's default, no variable means no export,
// and a mistyped endpoint is an error, not a reason to send to localhost.
func (s signal) protocol() (protocol, error) {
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
				return "", fmt.Errorf("%s is %q: expected otlp or none", name, exporter)
			}
		}
	}
	if !wanted {
		return "", nil
	}
	name, value := s.setting("PROTOCOL")
	chosen := cmp.Or(protocol(strings.ToLower(value)), overHTTP)
	if chosen != overGRPC && chosen != overHTTP && (chosen != overHTTPJSON || s != tracesSignal) {
		return "", fmt.Errorf("%s is %q: expected %s or %s", name, value, overGRPC, overHTTP)
	}
	if endpoint != "" && !isEndpoint(endpoint, chosen) {
		// The value is not shown, since it may hold a password.
		return "", fmt.Errorf("%s is not a URL: expected http://HOST:PORT or https://HOST:PORT", endpointName)
	}
	return chosen, nil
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
func sampleShare(configured float64) (float64, error) {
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
		return 0, fmt.Errorf("OTEL_TRACES_SAMPLER_ARG is %q: expected 0 to 1", argument)
	}
	return 0, fmt.Errorf("OTEL_TRACES_SAMPLER is %q: "+
		"expected always_on, always_off or traceidratio, with or without parentbased_", sampler)
}
