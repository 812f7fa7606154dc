package telemetry

import (
	"go.opentelemetry.io/otel/attribute"

	"github.com/secant-dra/secant/internal/observe"
)

func queueInstruments() []instrument {
	return []instrument{
		{"secant_queue_length", "What a backend's queue holds. For notifications, it is that of the fullest recipient.",
			ofBacklogs(func(b observe.Backlog, emit emit) { emit(float64(b.Length)) })},
		{"secant_queue_limit", "What the queue may hold, if a number bounds it.",
			ofBacklogs(func(b observe.Backlog, emit emit) {
				if b.Limit > 0 {
					emit(float64(b.Limit))
				}
			})},
		{"secant_queue_dropped_total", "Items that a full queue dropped.",
			ofBacklogs(func(b observe.Backlog, emit emit) {
				if b.Limit > 0 {
					emit(float64(b.Dropped), label("cause", "full"))
					emit(float64(b.Superseded), label("cause", "superseded"))
				}
			})},
		{"secant_dropped_log_lines_total", "Log lines that the output did not take.",
			func(r *reading, emit emit) { emit(float64(r.DroppedLogLines)) }},
	}
}

// ofBacklogs reads each backend's backlogs, and adds their names to the labels.
func ofBacklogs(read func(observe.Backlog, emit)) func(*reading, emit) {
	return func(r *reading, emit emit) {
		for _, owner := range r.Backends {
			for _, each := range owner.Backlogs {
				read(each, func(value float64, labels ...attribute.KeyValue) {
					emit(value, append(labels, label("backend", owner.Identity.Fold()), label("queue", each.Name))...)
				})
			}
		}
	}
}
