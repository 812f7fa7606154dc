package telemetry

import (
	"runtime/metrics"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
)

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
