package telemetry

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	metricspb "go.opentelemetry.io/proto/otlp/collector/metrics/v1"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/wire"
)

type weighingCollector struct {
	metricspb.UnimplementedMetricsServiceServer
	bytes atomic.Int64
}

func (c *weighingCollector) Export(_ context.Context,
	request *metricspb.ExportMetricsServiceRequest) (*metricspb.ExportMetricsServiceResponse, error) {
	c.bytes.Add(int64(proto.Size(request)))
	return &metricspb.ExportMetricsServiceResponse{}, nil
}

func TestALargeNetworksMetricsFitACollectorsDefaultLimit(t *testing.T) {
	const defaultLimit = 4 << 20
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server, collector := grpc.NewServer(), new(weighingCollector)
	metricspb.RegisterMetricsServiceServer(server, collector)
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()

	agent := newFakeAgent()
	for i := range 1000 {
		identity := wire.Identity(fmt.Sprintf("hss%d.%sexample", i, strings.Repeat("long-name.", 22)))
		agent.state.Peers = append(agent.state.Peers, peers.Status{Identity: identity, Dialled: true, State: "open", Mode: "enabled"})
	}
	setEnvironment(t, "OTEL_EXPORTER_OTLP_METRICS_ENDPOINT=http://"+listener.Addr().String(), "OTEL_EXPORTER_OTLP_PROTOCOL=grpc")
	running, err := Start(t.Context(), DefaultOptions(), agent.source(), slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = running.Shutdown(t.Context()) }()
	if err := running.meters.ForceFlush(t.Context()); err != nil || collector.bytes.Load() <= defaultLimit {
		t.Errorf("%d bytes arrived (%v), want more than fit in one message", collector.bytes.Load(), err)
	}
}
