package telemetry

import (
	"context"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/sdk/instrumentation"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"

	"github.com/secant-dra/secant/internal/observe"
)

// latencies is a metric.Producer, since OpenTelemetry has no instrument that observes a histogram.
type latencies struct {
	traffic func() observe.Traffic
	started time.Time
}

func (l latencies) Produce(context.Context) ([]metricdata.ScopeMetrics, error) {
	peers := l.traffic().Peers
	var produced []metricdata.Metrics
	add := func(name, help string, role func(*observe.Peer) []observe.Flow,
		by func(*observe.Peer, *observe.Flow) attribute.KeyValue) {
		merged := map[attribute.Distinct]*labelledHistogram{}
		for _, peer := range peers {
			for _, flow := range role(&peer) {
				labels := attribute.NewSet(append(commandLabels(&flow), by(&peer, &flow))...)
				if merged[labels.Equivalent()] == nil {
					merged[labels.Equivalent()] = &labelledHistogram{labels: labels}
				}
				merged[labels.Equivalent()].Add(flow.Latency)
			}
		}
		data := metricdata.Histogram[float64]{Temporality: metricdata.CumulativeTemporality}
		for _, each := range merged {
			data.DataPoints = append(data.DataPoints, each.point(l.started))
		}
		if len(merged) > 0 {
			produced = append(produced, metricdata.Metrics{Name: name, Description: help, Unit: "s", Data: data})
		}
	}
	add("secant_request_duration_seconds", "From a request's arrival to its answer.", asClient,
		func(_ *observe.Peer, flow *observe.Flow) attribute.KeyValue { return label("route", flow.Route) })
	add("secant_server_duration_seconds", "From sending a request to a server to its answer.", asServer,
		func(peer *observe.Peer, _ *observe.Flow) attribute.KeyValue { return label("peer", peer.Name) })
	if produced == nil {
		return nil, nil
	}
	return []metricdata.ScopeMetrics{{Scope: instrumentation.Scope{Name: scope}, Metrics: produced}}, nil
}

type labelledHistogram struct {
	labels attribute.Set
	observe.Histogram
}

func (h *labelledHistogram) point(started time.Time) metricdata.HistogramDataPoint[float64] {
	point := metricdata.HistogramDataPoint[float64]{
		Attributes: h.labels, StartTime: started, Time: time.Now(),
		Bounds: observe.LatencyBoundsInSeconds(), BucketCounts: h.Counts[:], Sum: h.Sum.Seconds(),
	}
	for _, count := range h.Counts {
		point.Count += count
	}
	return point
}
