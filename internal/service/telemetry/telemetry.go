// Package telemetry tells monitoring systems what the agent does: metrics, sampled spans, logs and
// the audit log. Only the audit log names subscribers.
package telemetry

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-logr/logr"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.opentelemetry.io/otel"
	otelprometheus "go.opentelemetry.io/otel/exporters/prometheus"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/resource"

	"github.com/secant-dra/secant/internal/observe"
)

const scope = "github.com/secant-dra/secant"

// flushTimeout keeps a dead collector or disk from holding up the exit.
const flushTimeout = 3 * time.Second

// Telemetry is the running exporters and audit log.
type Telemetry struct {
	source   Source
	logger   *slog.Logger
	handler  http.Handler
	meters   *sdkmetric.MeterProvider
	auditor  *auditor
	tracer   *tracer // nil unless spans are exported
	failures atomic.Uint64
	cancel   context.CancelFunc

	mutex        sync.Mutex
	auditPath    string
	stopAuditing func() // nil while there is no audit log
	stopTracing  func()
}

// Start takes options that have passed Check. It sends nothing anywhere unless OTEL_ variables ask.
func Start(ctx context.Context, options Options, source Source, logger *slog.Logger) (*Telemetry, error) {
	t := &Telemetry{source: source, logger: observe.LimitedLogger(logger)}
	t.auditor = newAuditor(observe.SparseLogger(logger))
	t.auditor.midLine = endsMidLine(options.Audit.File)
	ctx, t.cancel = context.WithCancel(context.WithoutCancel(ctx))
	go t.auditor.run()
	if err := t.start(ctx, options); err != nil {
		return nil, errors.Join(err, t.Shutdown(ctx))
	}
	return t, nil
}

func (t *Telemetry) start(ctx context.Context, options Options) error {
	// The SDK reports only through these globals, and by default writes lines in a format of its own.
	if !t.source.Embedded {
		otel.SetLogger(logr.FromSlogHandler(t.logger.Handler()))
		otel.SetErrorHandler(otel.ErrorHandlerFunc(t.failed))
	}

	// Options.Check has warned of what is wrong in the variables.
	metricsProtocol, _ := metricsSignal.protocol()
	spansProtocol, _ := tracesSignal.protocol()
	state := t.source.State()
	res, err := resource.New(ctx, resource.WithTelemetrySDK(), resource.WithAttributes(
		label("service.name", "secant"), label("service.version", state.Version), label("service.instance.id", state.Origin.Host),
	), resource.WithFromEnv())
	if err != nil && !errors.Is(err, resource.ErrPartialResource) {
		return fmt.Errorf("OTEL_RESOURCE_ATTRIBUTES: %w", err)
	}
	if spansProtocol != "" {
		exporter, err := newSpanExporter(ctx, spansProtocol)
		if err != nil {
			return fmt.Errorf("exporting spans: %w", err)
		}
		t.tracer = newTracer(exporter, res)
		go t.tracer.run(ctx)
		t.stopTracing = t.source.Watch(t.tracer)
		t.logger.Info("exporting spans by OTLP", "protocol", spansProtocol)
	}
	done, err := t.Prepare(options)
	if err != nil {
		return err
	}
	done(true)
	return t.startMetrics(ctx, metricsProtocol, res)
}

func (t *Telemetry) startMetrics(ctx context.Context, over protocol, res *resource.Resource) error {
	histograms := latencies{t.source.Traffic, time.Now()}
	registry := prometheus.NewRegistry()
	scraped, err := otelprometheus.New(otelprometheus.WithRegisterer(registry), otelprometheus.WithProducer(histograms),
		otelprometheus.WithoutTargetInfo(), otelprometheus.WithoutScopeInfo())
	if err != nil {
		return err
	}
	t.handler = promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	// The counters bound their own labels. The SDK's limit would merge the series of a large network at random.
	options := []sdkmetric.Option{sdkmetric.WithResource(res), sdkmetric.WithReader(scraped), sdkmetric.WithCardinalityLimit(0)}
	if over != "" {
		exporter, err := newMetricExporter(ctx, over)
		if err != nil {
			return fmt.Errorf("exporting metrics: %w", err)
		}
		options = append(options, sdkmetric.WithReader(newPeriodicReader(exporter, histograms)))
		t.logger.Info("exporting metrics by OTLP", "protocol", over)
	}
	t.meters = sdkmetric.NewMeterProvider(options...)

	process := prometheus.NewRegistry()
	if err := process.Register(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{})); err != nil {
		return err
	}
	return register(t.meters.Meter(scope), instruments(), func() *reading {
		now := &reading{
			State: t.source.State(), traffic: t.source.Traffic(), process: readProcess(process),
			audited: t.auditor.written.Load(), auditLost: t.auditor.lost.Load(), failures: t.failures.Load(),
		}
		if t.tracer != nil {
			now.tracesLost = t.tracer.lost.Load()
		}
		return now
	})
}

func instruments() []instrument {
	return slices.Concat(
		trafficInstruments(), stateInstruments(), storeInstruments(), sourceInstruments(), sessionInstruments(),
		queueInstruments(), processInstruments())
}

func (t *Telemetry) failed(err error) {
	if err != nil && !errors.Is(err, resource.ErrPartialResource) {
		t.failures.Add(1)
		t.logger.Warn("telemetry failed", "error", err)
	}
}

// Handler serves /metrics.
func (t *Telemetry) Handler() http.Handler { return t.handler }

// Prepare opens the audit log that the options name, and changes nothing. Call done once, with whether
// the rest of the reload took effect.
func (t *Telemetry) Prepare(options Options) (done func(apply bool), err error) {
	share, _ := sampleShare(options.Tracing.Sample) // Options.Check has warned
	var file auditFile
	if options.Audit.File != "" {
		file, err = openAuditFile(options.Audit.File)
		if err != nil {
			return nil, err
		}
	}
	return func(apply bool) {
		if !apply {
			if file != nil {
				_ = file.Close() // nothing was written to it
			}
			return
		}
		if t.tracer != nil {
			t.tracer.setShare(share)
		}
		t.auditTo(options.Audit.File, file)
	}, nil
}

func (t *Telemetry) auditTo(path string, file auditFile) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.auditPath = path
	t.auditor.use(file)
	if file != nil && t.stopAuditing == nil {
		t.stopAuditing = t.source.Watch(t.auditor)
	} else if file == nil && t.stopAuditing != nil {
		t.stopAuditing()
		t.stopAuditing = nil
	}
}

// Reopen opens the audit log again, for rotation. Call it first in every reload, even one that fails.
func (t *Telemetry) Reopen() {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if t.auditPath == "" {
		return
	}
	if file, err := openAuditFile(t.auditPath); err != nil {
		t.logger.Error("cannot reopen the audit log, so the old file stays in use", "error", err)
	} else {
		t.auditor.use(file)
	}
}

// Shutdown writes out what is waiting. Call it once, after the agent has stopped. It fails only if the
// audit log is incomplete and does not say so; an unreachable collector is logged.
func (t *Telemetry) Shutdown(ctx context.Context) error {
	defer t.cancel()
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.auditPath = ""
	if t.stopAuditing != nil {
		t.stopAuditing()
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
	defer cancel()
	var flushing sync.WaitGroup
	defer flushing.Wait()
	if t.tracer != nil {
		t.stopTracing()
		flushing.Go(func() { t.failed(t.tracer.shutdown(ctx)) })
	}
	if t.meters != nil {
		flushing.Go(func() { t.failed(t.meters.Shutdown(ctx)) })
	}
	return t.auditor.shutdown(ctx)
}
