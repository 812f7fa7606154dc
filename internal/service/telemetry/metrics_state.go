package telemetry

import (
	"runtime"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/wire"
)

func stateInstruments() []instrument {
	return []instrument{
		{"secant_build_info", "Always 1. Its labels name the agent and its build.", func(r *reading, emit emit) {
			emit(1, label("identity", r.Origin.Host), label("version", r.Version), label("go_version", runtime.Version()))
		}},
		{"secant_ready", "1 while the agent is ready for traffic.", func(r *reading, emit emit) { emit(oneIf(r.Ready)) }},
		{"secant_peer_up", "1 while the peer has an open link.", peerUp},
		{"secant_peer_state", "1 for the peer's state, and 0 for the others.",
			peerChoice("state", func(p *peers.Status) peers.State { return p.State },
				peers.StateClosed, peers.StateConnecting, peers.StateOpen, peers.StateSuspect, peers.StateClosing, peers.StateIndirect)},
		{"secant_peer_mode", "1 for the mode that the operator gave the peer, and 0 for the others.",
			peerChoice("mode", func(p *peers.Status) peers.Mode { return p.Mode }, peers.Enabled, peers.Draining, peers.Disabled)},
		{"secant_peer_queued_bytes", "Bytes that wait to be written to the peer.", func(r *reading, emit emit) {
			name, bytes := r.peerNamer(), map[string]int{}
			for _, peer := range r.Peers {
				bytes[name(&peer)] += peer.QueuedBytes
			}
			for name, count := range bytes {
				emit(float64(count), label("peer", name))
			}
		}},
		{"secant_route_hits_total", "Requests that the route decided.", func(r *reading, emit emit) {
			hits := r.traffic.RouteHits()
			for _, route := range r.Routes {
				emit(float64(hits[route.Name]), label("route", route.Name), label("action", route.Action))
			}
		}},
		{"secant_policy_hits_total", "Messages that the policy matched.", func(r *reading, emit emit) {
			for _, policy := range r.Policies {
				emit(float64(policy.Hits), label("policy", policy.Policy))
			}
		}},
		{"secant_policy_refusals_total", "Requests that the policy refused, as by a rate limit.", func(r *reading, emit emit) {
			for _, policy := range r.Policies {
				emit(float64(policy.Refusals), label("policy", policy.Policy))
			}
		}},
		{"secant_table_rows", "Rows in the lookup table.", func(r *reading, emit emit) {
			for _, table := range r.Tables {
				emit(float64(table.Count), label("table", table.Name), label("kind", table.Kind))
			}
		}},
		{"secant_backend_records", "Lines, sessions, subscriptions, unsent notifications, bindings or subscribers in the backend.",
			backendRecords},
		{"secant_reloads_total", "Reloads of the configuration.", func(r *reading, emit emit) {
			emit(float64(r.Reload.Count-r.Reload.Failures), label("outcome", "success"))
			emit(float64(r.Reload.Failures), label("outcome", "error"))
		}},
		{"secant_last_reload_successful", "0 if the last reload failed, and else 1.",
			func(r *reading, emit emit) { emit(oneIf(r.Reload.OK)) }},
		{"secant_last_reload_timestamp_seconds", "When the last reload was tried, or else the start.",
			func(r *reading, emit emit) { emit(unixSeconds(r.Reload.At)) }},
		{"secant_audit_records_total", "Records written to the audit log.", func(r *reading, emit emit) { emit(float64(r.audited)) }},
		{"secant_audit_lost_records_total", "Records that could not be written to the audit log.",
			func(r *reading, emit emit) { emit(float64(r.auditLost)) }},
		{"secant_dropped_traces_total", "Sampled transactions dropped because the exporter was behind.",
			func(r *reading, emit emit) { emit(float64(r.tracesLost)) }},
		{"secant_telemetry_errors_total", "Failures to collect or export metrics and spans.",
			func(r *reading, emit emit) { emit(float64(r.failures)) }},
	}
}

func unixSeconds(at time.Time) float64 { return float64(at.UnixMilli()) / 1000 }

// peerNamer gives the name that a peer's traffic is counted under. Using it for all of a peer's metrics bounds
// their number of series too.
func (r *reading) peerNamer() func(*peers.Status) string {
	counted, linked := map[string]bool{}, map[wire.Identity]string{}
	var shared []wire.Pattern
	for _, peer := range r.traffic.Peers {
		counted[peer.Name] = true
		if pattern := wire.Pattern(peer.Name); pattern.IsWildcard() {
			shared = append(shared, pattern)
		}
	}
	for _, queue := range r.traffic.Queues {
		linked[queue.Identity.Fold()] = queue.Name
	}
	return func(peer *peers.Status) string {
		identity := peer.Identity.Fold()
		if name, ok := linked[identity]; ok {
			return name
		}
		if !counted[string(identity)] && Role(*peer) == "client" {
			for _, pattern := range shared {
				if wire.Matches(pattern, identity) {
					return string(pattern)
				}
			}
		}
		return string(identity)
	}
}

func backendRecords(r *reading, emit emit) {
	for _, each := range r.Backends {
		for _, set := range each.Datasets {
			emit(float64(set.Count), label("backend", each.Identity.Fold()), label("kind", each.Kind), label("dataset", set.Name))
		}
	}
}

func peerUp(r *reading, emit emit) {
	name, open := r.peerNamer(), map[[2]string]float64{}
	for _, peer := range r.Peers {
		if peer.State != peers.StateIndirect {
			open[[2]string{name(&peer), Role(peer)}] += oneIf(peer.State == peers.StateOpen)
		}
	}
	for key, count := range open {
		emit(count, label("peer", key[0]), label("role", key[1]))
	}
}

func peerChoice[T ~string](key string, of func(*peers.Status) T, choices ...T) func(*reading, emit) {
	return func(r *reading, emit emit) {
		namer, counts := r.peerNamer(), map[string]map[T]int{}
		for _, peer := range r.Peers {
			name := namer(&peer)
			if counts[name] == nil {
				counts[name] = map[T]int{}
				for _, choice := range choices {
					counts[name][choice] = 0
				}
			}
			counts[name][of(&peer)]++
		}
		for name, choices := range counts {
			for choice, count := range choices {
				emit(float64(count), label("peer", name), label(key, choice))
			}
		}
	}
}

func storeInstruments() []instrument {
	return []instrument{
		{"secant_store_state", "1 for the store's state, and 0 for the others.", func(r *reading, emit emit) {
			for _, each := range r.Stores {
				for _, state := range []store.State{store.OK, store.ReadOnly, store.Stale, store.Unavailable} {
					emit(oneIf(each.State == state), storeLabel(each), label("medium", each.Driver), label("state", state))
				}
			}
		}},
		{"secant_store_fault", "1 while the store is not ok, by the kind of cause.", func(r *reading, emit emit) {
			for _, each := range r.Stores {
				if each.Fault != "" {
					emit(1, storeLabel(each), label("cause", each.Fault))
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
		{"secant_store_refused_writes_total", "Writes that etcd or the disk did not acknowledge.", func(r *reading, emit emit) {
			for _, each := range r.Stores {
				if each.Driver != store.Memory {
					emit(float64(each.RefusedWrites), storeLabel(each))
				}
			}
		}},
		{"secant_store_commits_total", "Groups of writes that this node committed to etcd.",
			ofEtcd(func(s Store) uint64 { return s.Commits })},
		{"secant_store_conflicts_total", "Groups that were run again after another node's commit.",
			ofEtcd(func(s Store) uint64 { return s.Conflicts })},
		{"secant_store_resyncs_total", "Times that all records were read again from etcd.",
			ofEtcd(func(s Store) uint64 { return s.Reloads })},
		{"secant_store_revision", "The revision of etcd at the last commit in this node's copy.",
			ofEtcd(func(s Store) int64 { return s.Revision })},
		{"secant_store_etcd_size_bytes", "The size of etcd's whole database, if etcd tells it.", func(r *reading, emit emit) {
			for _, each := range r.Stores {
				if each.Bytes > 0 {
					emit(float64(each.Bytes), storeLabel(each))
				}
			}
		}},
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
