package telemetry

import (
	"strings"

	"go.opentelemetry.io/otel/attribute"

	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/store"
)

func storeInstruments() []instrument {
	return []instrument{
		{"secant_store_state", "1 for the store's state, and 0 for the others.", func(r *reading, emit emit) {
			for _, each := range r.status.Stores {
				for _, state := range []store.State{store.OK, store.Stale, store.Unavailable} {
					emit(oneIf(each.State == string(state)), storeLabel(each), label("medium", each.Driver), label("state", state))
				}
			}
		}},
		{"secant_store_state_timestamp_seconds", "When the store's state began.", func(r *reading, emit emit) {
			for _, each := range r.status.Stores {
				emit(unixSeconds(each.Since), storeLabel(each))
			}
		}},
		{"secant_store_stale_reads_total", "Reads that were served from the last copy.", ofEtcd(func(e *api.Etcd) uint64 { return e.StaleReads })},
		{"secant_store_refused_reads_total", "Reads that failed for want of etcd.", ofEtcd(func(e *api.Etcd) uint64 { return e.RefusedReads })},
		{"secant_store_refused_writes_total", "Writes that etcd did not acknowledge.", ofEtcd(func(e *api.Etcd) uint64 { return e.RefusedWrites })},
		{"secant_store_commits_total", "Groups of writes that this node committed to etcd.", ofEtcd(func(e *api.Etcd) uint64 { return e.Commits })},
		{"secant_store_conflicts_total", "Groups that were run again after another node's commit.", ofEtcd(func(e *api.Etcd) uint64 { return e.Conflicts })},
		{"secant_store_resyncs_total", "Times that all records were read again from etcd.", ofEtcd(func(e *api.Etcd) uint64 { return e.Resyncs })},
		{"secant_store_revision", "The revision of etcd at the last commit in this node's copy.", ofEtcd(func(e *api.Etcd) int64 { return e.Revision })},
		{"secant_store_etcd_size_bytes", "The size of etcd's whole database.", ofEtcd(func(e *api.Etcd) int64 { return e.Bytes })},
		{"secant_store_etcd_quota_bytes", "The quota on that size, or 0 if etcd does not tell.", ofEtcd(func(e *api.Etcd) int64 { return e.QuotaBytes })},
	}
}

func storeLabel(of api.Store) attribute.KeyValue { return label("store", strings.ToLower(of.Name)) }

func ofEtcd[N int64 | uint64](value func(*api.Etcd) N) func(*reading, emit) {
	return func(r *reading, emit emit) {
		for _, each := range r.status.Stores {
			if each.Etcd != nil {
				emit(float64(value(each.Etcd)), storeLabel(each))
			}
		}
	}
}
