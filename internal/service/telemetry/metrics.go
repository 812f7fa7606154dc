package telemetry

import (
	"context"
	"runtime/metrics"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/secant-dra/secant/internal/observe"
)

// reading is all that one collection reports.
type reading struct {
	State
	traffic                                  observe.Traffic
	process                                  map[string]float64
	audited, auditLost, tracesLost, failures uint64
}

// emit reports one series. A counter's series with the same labels add up.
type emit func(value float64, labels ...attribute.KeyValue)

// instrument is a counter if its name ends in _total, and else a gauge. Prometheus and OTLP get the same name.
type instrument struct {
	name, help string
	read       func(*reading, emit)
}

func (i instrument) create(meter metric.Meter) (metric.Float64Observable, error) {
	unit := ""
	if stem := strings.TrimSuffix(i.name, "_total"); strings.HasSuffix(stem, "_seconds") {
		unit = "s"
	} else if strings.HasSuffix(stem, "_bytes") {
		unit = "By"
	}
	if strings.HasSuffix(i.name, "_total") {
		return meter.Float64ObservableCounter(i.name, metric.WithDescription(i.help), metric.WithUnit(unit))
	}
	return meter.Float64ObservableGauge(i.name, metric.WithDescription(i.help), metric.WithUnit(unit))
}

// register creates the instruments. Each collection calls read once, and reports all of them from the result.
func register(meter metric.Meter, instruments []instrument, read func() *reading) error {
	created := make([]metric.Float64Observable, len(instruments))
	all := make([]metric.Observable, len(instruments))
	for i, each := range instruments {
		observable, err := each.create(meter)
		if err != nil {
			return err
		}
		created[i], all[i] = observable, observable
	}
	_, err := meter.RegisterCallback(func(_ context.Context, observer metric.Observer) error {
		now := read()
		for i, each := range instruments {
			each.read(now, func(value float64, labels ...attribute.KeyValue) {
				observer.ObserveFloat64(created[i], value, metric.WithAttributes(labels...))
			})
		}
		return nil
	}, all...)
	return err
}

// label replaces bytes that are not UTF-8, for which a whole scrape or export would be refused.
func label[T ~string](key string, value T) attribute.KeyValue {
	return attribute.String(key, strings.ToValidUTF8(string(value), "\uFFFD"))
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func processInstruments() []instrument {
	ofSystem := func(name, help string) instrument {
		return instrument{name, help, func(r *reading, emit emit) {
			if value, known := r.process[strings.TrimPrefix(name, "secant_")]; known {
				emit(value)
			}
		}}
	}
	ofRuntime := func(name, help, key string) instrument {
		return instrument{name, help, func(_ *reading, emit emit) {
			sample := []metrics.Sample{{Name: key}}
			metrics.Read(sample)
			if sample[0].Value.Kind() == metrics.KindUint64 {
				emit(float64(sample[0].Value.Uint64()))
			}
		}}
	}
	return []instrument{
		{"secant_process_start_time_seconds", "When the agent started.", func(r *reading, emit emit) { emit(unixSeconds(r.Started)) }},
		ofSystem("secant_process_cpu_seconds_total", "Processor time, user and system."),
		ofSystem("secant_process_resident_memory_bytes", "Resident memory."),
		ofSystem("secant_process_open_fds", "Open files and sockets."),
		ofSystem("secant_process_max_fds", "The limit on open files and sockets."),
		ofRuntime("secant_process_goroutines", "Goroutines.", "/sched/goroutines:goroutines"),
		ofRuntime("secant_process_heap_bytes", "Heap objects, live or not yet freed.", "/memory/classes/heap/objects:bytes"),
		ofRuntime("secant_process_gc_cycles_total", "Garbage collections.", "/gc/cycles/total:gc-cycles"),
	}
}

// readProcess uses Prometheus's collector, which knows each system, so that OTLP gets these figures too.
func readProcess(collector prometheus.Gatherer) map[string]float64 {
	figures := map[string]float64{}
	families, _ := collector.Gather() // figures that a system lacks are left out
	for _, family := range families {
		for _, series := range family.GetMetric() {
			figures[family.GetName()] = series.GetCounter().GetValue() + series.GetGauge().GetValue()
		}
	}
	return figures
}
