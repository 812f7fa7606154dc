package etcd

import (
	"context"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"

	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestASilentMemberIsCalledSilentAlsoAfterAnotherRequestHangsUp(t *testing.T) {
	t.Parallel()
	gate := etcdtest.Start(t, etcdtest.Options{}).Gate()
	m, request := newClient(gate.Endpoints(), access{timeout: 10 * time.Second}), &pb.RangeRequest{Key: []byte("any")}
	defer m.close()
	_, err := m.get(t.Context(), m.timeout, request)
	must(t, err)

	gate.Cut()
	var once sync.Once
	_, err = call(t.Context(), m, 500*time.Millisecond, func(ctx context.Context, conn *grpc.ClientConn) (*pb.RangeResponse, error) {
		once.Do(func() { m.members[0].disconnect(false) })
		return pb.NewKVClient(conn).Range(ctx, request)
	})
	if err == nil || !strings.Contains(err.Error(), "no answer within") {
		t.Errorf("got %v, want no answer", err)
	}
}

// refusingOnce is a member that fails its first request.
type refusingOnce struct {
	pb.UnimplementedKVServer
	refusal error
	asked   atomic.Bool
}

func (r *refusingOnce) Range(context.Context, *pb.RangeRequest) (*pb.RangeResponse, error) {
	if !r.asked.Swap(true) && r.refusal != nil {
		return nil, r.refusal
	}
	return &pb.RangeResponse{}, nil
}

func (r *refusingOnce) ask(t *testing.T, listener net.Listener, endpoint string) error {
	server := grpc.NewServer()
	pb.RegisterKVServer(server, r)
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()
	m := newClient([]string{endpoint}, access{timeout: 10 * time.Second})
	defer m.close()
	_, err := m.get(t.Context(), m.timeout, &pb.RangeRequest{Key: []byte("any")})
	return err
}

func TestWhatEtcdsOwnClientRetriesIsRetried(t *testing.T) {
	t.Parallel()
	for refusal, retried := range map[error]bool{
		rpctypes.ErrGRPCNotSupportedForLearner: true, rpctypes.ErrGRPCAuthOldRevision: true,
		rpctypes.ErrGRPCNoLeader: true, rpctypes.ErrGRPCLeaderChanged: true,
		rpctypes.ErrGRPCPermissionDenied: false, rpctypes.ErrGRPCUserEmpty: false,
	} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		if err := (&refusingOnce{refusal: refusal}).ask(t, listener, listener.Addr().String()); (err == nil) != retried {
			t.Errorf("after %v: got %v, want a retry to be %t", refusal, err, retried)
		}
	}
}

func TestAMembersAddressMayHaveAZone(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		t.Skipf("no IPv6 on loopback: %v", err)
	}
	must(t, new(refusingOnce).ask(t, listener, strings.Replace(listener.Addr().String(), "]", "%lo]", 1)))
}
