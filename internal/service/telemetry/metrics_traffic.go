package telemetry

import (
	"slices"
	"strconv"

	"go.opentelemetry.io/otel/attribute"

	"github.com/secant-dra/secant/internal/observe"
)

func answeredBy(own bool) string {
	if own {
		return "agent"
	}
	return "server"
}

const timedOut observe.Failure = "timed_out"

// undeliveredCauses are the failures that are not due to load. All others, except timedOut, count as shed requests.
var undeliveredCauses = []observe.Failure{"link_down", "link_lost", "too_large"}

// sheddingCauses get a series from the start, before any request is shed.
var sheddingCauses = []observe.Failure{
	"throttled", "congested", "max_pending", "backend_requests", "pending_requests", "pending_bytes", "queued_bytes",
}

func asClient(peer *observe.Peer) []observe.Flow { return peer.AsClient }
func asServer(peer *observe.Peer) []observe.Flow { return peer.AsServer }

func trafficInstruments() []instrument {
	return []instrument{
		{"secant_requests_received_total", "Requests from peers and backends.", requests(asClient)},
		{"secant_answers_sent_total", "Answers to those requests, the agent's own included.", answers(asClient, true)},
		{"secant_requests_sent_total", "Requests to servers: one for each attempt or fan-out leg.", requests(asServer)},
		{"secant_answers_received_total", "Answers from servers.", answers(asServer, false)},
		{"secant_transactions_total", "Answered requests, by class of result.", transactions},
		{"secant_failovers_total", "Requests that went on to another server after this one was asked.",
			perPeer(func(p observe.Peer) uint64 { return p.Failovers })},
		{"secant_timeouts_total", "Requests that the server did not answer in time.",
			perPeer(func(p observe.Peer) uint64 { return p.Failures[timedOut] })},
		{"secant_undelivered_requests_total", "Requests for the server that its link lost or could not carry.", notDelivered},
		{"secant_shed_requests_total", "Requests kept from the server because of its load or a limit.", shed},
		{"secant_dropped_answers_total", "Answers that came too late, or match no request.", func(r *reading, emit emit) {
			emit(float64(r.traffic.LateAnswers), label("cause", "late"))
			emit(float64(r.traffic.StrayAnswers), label("cause", "stray"))
		}},
		{"secant_pending_requests", "Requests that await the peer's answers.", queued(func(q observe.Queue) int { return q.Pending })},
		{"secant_in_flight_requests", "The peer's own requests that await ours.",
			queued(func(q observe.Queue) int { return q.InFlight })},
	}
}

// everyPeer returns the counted peers, and with zero counts those that have never had a link.
func (r *reading) everyPeer() []observe.Peer {
	all, name := slices.Clone(r.present()), r.peerNamer()
	seen := map[string]bool{}
	for _, peer := range all {
		seen[peer.Name] = true
	}
	for _, peer := range r.Peers {
		if name := name(&peer); !seen[name] {
			seen[name], all = true, append(all, observe.Peer{Name: name})
		}
	}
	return all
}

// present leaves out the departed peers, which count only in totals.
func (r *reading) present() []observe.Peer {
	if all := r.traffic.Peers; len(all) > 0 && all[0].Name == observe.Departed {
		return all[1:]
	}
	return r.traffic.Peers
}

func commandLabels(flow *observe.Flow) []attribute.KeyValue {
	if flow.Other {
		return []attribute.KeyValue{label("application", "other"), label("command", "other")}
	}
	return []attribute.KeyValue{label("application", flow.Application.String()), label("command", flow.Command.String())}
}

func flowLabels(peer *observe.Peer, flow *observe.Flow) []attribute.KeyValue {
	return append(commandLabels(flow), label("peer", peer.Name), label("route", flow.Route))
}

func requests(role func(*observe.Peer) []observe.Flow) func(*reading, emit) {
	return func(r *reading, emit emit) {
		for _, peer := range r.present() {
			for _, flow := range role(&peer) {
				emit(float64(flow.Requests), flowLabels(&peer, &flow)...)
			}
		}
	}
}

func answers(role func(*observe.Peer) []observe.Flow, mayBeOwn bool) func(*reading, emit) {
	return func(r *reading, emit emit) {
		for _, peer := range r.present() {
			for _, flow := range role(&peer) {
				for answer, count := range flow.Answers {
					labels := append(flowLabels(&peer, &flow),
						label("result", strconv.FormatUint(uint64(answer.Result.Code()), 10)),
						label("vendor", strconv.FormatUint(uint64(answer.Result.Vendor()), 10)))
					if mayBeOwn {
						labels = append(labels, label("answered_by", answeredBy(answer.Own)))
					}
					emit(float64(count), labels...)
				}
			}
		}
	}
}

func transactions(r *reading, emit emit) {
	for _, own := range []bool{false, true} {
		counts := map[observe.Class]uint64{observe.Succeeded: 0, observe.Redirected: 0, observe.NotFound: 0, observe.Failed: 0}
		for _, peer := range r.traffic.Peers {
			for _, flow := range peer.AsClient {
				for answer, count := range flow.Answers {
					if answer.Own == own {
						counts[observe.ClassOf(answer.Result)] += count
					}
				}
			}
		}
		for class, count := range counts {
			emit(float64(count), label("outcome", class), label("answered_by", answeredBy(own)))
		}
	}
}

func notDelivered(r *reading, emit emit) {
	for _, peer := range r.everyPeer() {
		for _, cause := range undeliveredCauses {
			emit(float64(peer.Failures[cause]), label("peer", peer.Name), label("cause", cause))
		}
	}
}

func shed(r *reading, emit emit) {
	for _, peer := range r.everyPeer() {
		for _, cause := range sheddingCauses {
			emit(0, label("peer", peer.Name), label("cause", cause))
		}
		for cause, count := range peer.Failures {
			if cause != timedOut && !slices.Contains(undeliveredCauses, cause) {
				emit(float64(count), label("peer", peer.Name), label("cause", cause))
			}
		}
	}
}

func perPeer(value func(observe.Peer) uint64) func(*reading, emit) {
	return func(r *reading, emit emit) {
		for _, peer := range r.everyPeer() {
			emit(float64(value(peer)), label("peer", peer.Name))
		}
	}
}

func queued(depth func(observe.Queue) int) func(*reading, emit) {
	return func(r *reading, emit emit) {
		depths := map[string]uint64{}
		for _, queue := range r.traffic.Queues {
			depths[queue.Name] += uint64(depth(queue))
		}
		perPeer(func(p observe.Peer) uint64 { return depths[p.Name] })(r, emit)
	}
}
