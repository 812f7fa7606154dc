package telemetry

import (
	"strings"

	"go.opentelemetry.io/otel/attribute"

	"github.com/secant-dra/secant/internal/store/dataset"
)

func sourceInstruments() []instrument {
	return []instrument{
		{"secant_source_state", "1 for the state of the file or feed, and 0 for the others.", func(r *reading, emit emit) {
			for _, each := range r.Sources {
				for _, state := range []dataset.SourceState{dataset.SourceOK, dataset.SourceUnread, dataset.SourceFaulty} {
					emit(oneIf(each.State == state), append(each.labels(), label("state", state))...)
				}
			}
		}},
		{"secant_source_last_news_timestamp_seconds", "When the source last had news, or 0 if it has had none.",
			ofSources(func(s RecordSource) float64 { return max(unixSeconds(s.LastNews), 0) })},
		{"secant_source_records", "Records that the source gives.",
			ofSources(func(s RecordSource) float64 { return float64(s.Records) })},
		{"secant_source_skipped_rows", "Rows of the source that gave no record.",
			ofSources(func(s RecordSource) float64 { return float64(s.Skipped) })},
	}
}

// labels include the file, since one key may name several.
func (s RecordSource) labels() []attribute.KeyValue {
	return []attribute.KeyValue{label("owner", strings.ToLower(s.Owner)), label("source", s.Name), label("file", s.File)}
}

func ofSources(value func(RecordSource) float64) func(*reading, emit) {
	return func(r *reading, emit emit) {
		for _, each := range r.Sources {
			emit(value(each), each.labels()...)
		}
	}
}

func sessionInstruments() []instrument {
	return []instrument{
		{"secant_unconfirmed_sessions", "Sessions that are due for a check which has not confirmed them.",
			ofSessions(func(h *dataset.SessionHealth, emit emit) { emit(float64(h.Unconfirmed)) })},
		{"secant_expired_sessions", "Sessions that are no longer given out, and wait for their NACF's word.",
			ofSessions(func(h *dataset.SessionHealth, emit emit) { emit(float64(h.Expired)) })},
		{"secant_unknown_line_sessions", "Sessions on no known line, which have no location.",
			ofSessions(func(h *dataset.SessionHealth, emit emit) { emit(float64(h.NoLine)) })},
		{"secant_late_reports_total", "Binds and unbinds that were refused as being about an earlier session.",
			ofSessions(func(h *dataset.SessionHealth, emit emit) {
				emit(float64(h.LateBinds), label("report", "bind"))
				emit(float64(h.LateUnbinds), label("report", "unbind"))
			})},
		{"secant_session_checks_total", "Checks of a session with its NACF.",
			ofSessions(func(h *dataset.SessionHealth, emit emit) {
				emit(float64(h.ChecksConfirmed), label("finding", "confirmed"))
				emit(float64(h.ChecksEnded), label("finding", "ended"))
				emit(float64(h.ChecksUnconfirmed), label("finding", "unconfirmed"))
			})},
	}
}

// ofSessions reads each backend that has sessions, and adds its name to the labels.
func ofSessions(read func(*dataset.SessionHealth, emit)) func(*reading, emit) {
	return func(r *reading, emit emit) {
		for _, each := range r.Backends {
			if each.Sessions != nil {
				read(each.Sessions, func(value float64, labels ...attribute.KeyValue) {
					emit(value, append(labels, label("backend", each.Identity.Fold()))...)
				})
			}
		}
	}
}
