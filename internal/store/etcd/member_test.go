package etcd

import (
	"bytes"
	"context"
	"log/slog"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// fakeMember has all its history, and counts sign-ins and keep-alive streams.
type fakeMember struct {
	pb.UnimplementedKVServer
	pb.UnimplementedAuthServer
	pb.UnimplementedLeaseServer
	outdatedTokens   int32
	signIns, streams atomic.Int32
}

func (f *fakeMember) Authenticate(context.Context, *pb.AuthenticateRequest) (*pb.AuthenticateResponse, error) {
	f.signIns.Add(1)
	return &pb.AuthenticateResponse{Token: "token"}, nil
}

func (f *fakeMember) Range(context.Context, *pb.RangeRequest) (*pb.RangeResponse, error) {
	if f.signIns.Load() <= f.outdatedTokens {
		return nil, status.Error(codes.Unknown, "auth: revision in header is old")
	}
	return &pb.RangeResponse{Header: &pb.ResponseHeader{}}, nil
}

func (f *fakeMember) LeaseKeepAlive(stream pb.Lease_LeaseKeepAliveServer) (err error) {
	f.streams.Add(1)
	for err == nil {
		_, err = stream.Recv()
		if err == nil {
			err = stream.Send(&pb.LeaseKeepAliveResponse{TTL: 3})
		}
	}
	return err
}

func (f *fakeMember) serve(t *testing.T) *client {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	server := grpc.NewServer()
	pb.RegisterKVServer(server, f)
	pb.RegisterAuthServer(server, f)
	pb.RegisterLeaseServer(server, f)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	c := newClient([]string{listener.Addr().String()}, access{user: "secant", timeout: 10 * time.Second})
	t.Cleanup(c.close)
	return c
}

func TestAnOutdatedTokenIsReplacedThoughItsErrorHasNoCode(t *testing.T) {
	t.Parallel()
	c := (&fakeMember{outdatedTokens: 1}).serve(t)
	_, err := c.get(t.Context(), c.timeout, &pb.RangeRequest{Key: []byte("any")})
	must(t, err)
}

func TestALeaseIsRenewedOverOneStreamUntilThatBreaks(t *testing.T) {
	t.Parallel()
	fake := new(fakeMember)
	c, streams := fake.serve(t), newKeepAlives(t.Context(), 1)
	for want := int32(1); want <= 2; want++ {
		for range 5 {
			_, err := call(t.Context(), c, c.timeout, streams.renew)
			must(t, err)
		}
		if got := fake.streams.Load(); got != want {
			t.Fatalf("%d streams were opened, want %d", got, want)
		}
		c.members[0].disconnect(false)
	}
}

func newMeter(t *testing.T) (*sizeMeter, *bytes.Buffer) {
	log := new(bytes.Buffer)
	s := &session{client: new(fakeMember).serve(t), logger: slog.New(slog.NewTextHandler(log, nil)), life: t.Context()}
	return &sizeMeter{monitor: newMonitor(s, 0)}, log
}

func TestASizeThatEtcdWithholdsIsUnknownAndLoggedOnce(t *testing.T) {
	t.Parallel()
	meter, log := newMeter(t)
	meter.note(&pb.StatusResponse{DbSize: 1 << 20}, nil)
	meter.note(nil, refusal{rpctypes.ErrGRPCPermissionDenied})
	meter.note(nil, refusal{rpctypes.ErrGRPCPermissionDenied})
	if size := meter.report().Bytes; size != 0 || strings.Count(log.String(), "does not tell its size") != 1 {
		t.Errorf("the size is %d, and the log has: %s", size, log)
	}
}

func TestAnEtcdThatNeverCompactsDrawsAWarningBySizeOrGrowth(t *testing.T) {
	t.Parallel()
	for megabytes, want := range map[[3]int64]int{{100, 101, 102}: 0, {1, 30, 60}: 1, {300, 300, 300}: 1} {
		meter, log := newMeter(t)
		for _, size := range megabytes {
			meter.note(&pb.StatusResponse{DbSize: size << 20}, nil)
		}
		if got := strings.Count(log.String(), "never compacted"); got != want {
			t.Errorf("sizes of %v MiB drew %d warnings, want %d", megabytes, got, want)
		}
	}
}
