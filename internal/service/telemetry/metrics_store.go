package telemetry

import (
	"strings"

	"go.opentelemetry.io/otel/attribute"

	"github.com/secant-dra/secant/internal/store"
)

func storeInstruments() []instrument {
	return []instrument{
		{"secant_store_state", "1 for the store's state, and 0 for the others.", func(r *reading, emit emit) {
			for _, each := range r.Stores {
				for _, state := range []store.State{store.OK, store.Stale, store.Unavailable} {
					emit(oneIf(each.State == state), storeLabel(each), label("medium", each.Driver), label("state", state))
				}
			}
		}},
		{"secant_store_state_timestamp_seconds", "When the store's state began.", func(r *reading, emit emit) {
			for _, each := range r.Stores {
				emit(unixSeconds(each.Since), storeLabel(each))
			}
		}},
		{"secant_store_stale_reads_total", "Reads that were served from the last copy.",
			ofEtcd(func(s Store) uint64 { return s.StaleReads })},
		{"secant_store_refused_reads_total", "Reads that failed for want of etcd.",
			ofEtcd(func(s Store) uint64 { return s.RefusedReads })},
		{"secant_store_refused_writes_total", "Writes that etcd did not acknowledge.",
			ofEtcd(func(s Store) uint64 { return s.RefusedWrites })},
		{"secant_store_commits_total", "Groups of writes that this node committed to etcd.",
			ofEtcd(func(s Store) uint64 { return s.Commits })},
		{"secant_store_conflicts_total", "Groups that were run again after another node's commit.",
			ofEtcd(func(s Store) uint64 { return s.Conflicts })},
		{"secant_store_resyncs_total", "Times that all records were read again from etcd.",
			ofEtcd(func(s Store) uint64 { return s.Reloads })},
		{"secant_store_revision", "The revision of etcd at the last commit in this node's copy.",
			ofEtcd(func(s Store) int64 { return s.Revision })},
		{"secant_store_etcd_size_bytes", "The size of etcd's whole database.",
			ofEtcd(func(s Store) int64 { return s.Bytes })},
		{"secant_store_etcd_quota_bytes", "The quota on that size, or 0 if etcd does not tell.",
			ofEtcd(func(s Store) int64 { return s.QuotaBytes })},
	}
}

func storeLabel(of Store) attribute.KeyValue { return label("store", strings.ToLower(of.Name)) }

func ofEtcd[N int64 | uint64](value func(Store) N) func(*reading, emit) {
	return func(r *reading, emit emit) {
		for _, each := range r.Stores {
			if each.Driver == store.Etcd {
				emit(float64(value(each)), storeLabel(each))
			}
		}
	}
}
