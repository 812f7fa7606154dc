package etcd

import (
	"context"
	"sync/atomic"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
)

// keepAlives renews a lease over one stream for as long as that answers. etcd counts each stream that is cancelled
// as a failed request, and its stock alerts fire on those.
type keepAlives struct {
	lease int64
	life  context.Context // of every stream
	close context.CancelFunc
	idle  atomic.Pointer[keepAliveStream] // it has no request outstanding
}

type keepAliveStream struct {
	pb.Lease_LeaseKeepAliveClient
	conn   *grpc.ClientConn
	cancel context.CancelFunc
	ctx    context.Context
}

func newKeepAlives(ctx context.Context, lease int64) *keepAlives {
	k := &keepAlives{lease: lease}
	k.life, k.close = context.WithCancel(ctx)
	return k
}

// renew is for call, so several may run at once. Each then has a stream of its own.
func (k *keepAlives) renew(ctx context.Context, conn *grpc.ClientConn) (got *pb.LeaseKeepAliveResponse, err error) {
	stream := k.idle.Swap(nil)
	if stream != nil && stream.conn != conn {
		stream.cancel()
		stream = nil
	}
	if stream == nil {
		header, _ := metadata.FromOutgoingContext(ctx)
		stream = &keepAliveStream{conn: conn}
		stream.ctx, stream.cancel = context.WithCancel(metadata.NewOutgoingContext(k.life, header))
	}
	keep := context.AfterFunc(ctx, stream.cancel)
	got, err = stream.exchange(k.lease)
	if !keep() || err != nil || !k.idle.CompareAndSwap(nil, stream) {
		stream.cancel()
	}
	return got, err
}

func (s *keepAliveStream) exchange(lease int64) (_ *pb.LeaseKeepAliveResponse, err error) {
	if s.Lease_LeaseKeepAliveClient == nil {
		s.Lease_LeaseKeepAliveClient, err = pb.NewLeaseClient(s.conn).LeaseKeepAlive(s.ctx)
		if err != nil {
			return nil, err
		}
	}
	_ = s.Send(&pb.LeaseKeepAliveRequest{ID: lease}) // Recv has the cause of a failure
	return s.Recv()
}
