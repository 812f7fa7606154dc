package etcd

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/secant-dra/secant/internal/store/driver"
)

// client sends requests to etcd, and fails over between its members. It uses the gRPC API directly, because
// etcd's own client rotates among members, and so keeps losing requests to a silent one, and because it
// resumes watches unnoticed, even after etcd was restored from a snapshot.
type client struct {
	access
	members  []*member
	current  atomic.Int32 // the member that answered last
	switched func()       // called when current changes
}

func newClient(endpoints []string, access access) *client {
	c := &client{access: access, switched: func() {}}
	for _, endpoint := range endpoints {
		c.members = append(c.members, &member{access: &c.access, endpoint: endpoint, signingIn: make(chan struct{}, 1)})
	}
	return c
}

func (c *client) close() {
	for _, each := range c.members {
		each.disconnect(true)
	}
}

// call sends a request to the member that answered last and, whenever one fails or is slow, to the next as
// well. So send may run several times, even at once, and must be safe to repeat. The error is a refusal,
// or ErrUnavailable once limit has passed, or the cause of ctx.
func call[R any](
	ctx context.Context, c *client, limit time.Duration, send func(context.Context, *grpc.ClientConn) (R, error),
) (R, error) {
	type outcome struct {
		member int
		answer R
		err    error
	}
	bounded, cancel := context.WithCancel(ctx)
	defer cancel()
	var none R
	outcomes, first := make(chan outcome, 1), int(c.current.Load())
	causes, unanswered := make([]error, len(c.members)), make([]int, len(c.members))
	deadline, next := time.NewTimer(limit), time.NewTimer(limit/4)
	defer deadline.Stop()
	defer next.Stop()
	sent := 0
	sendToNext := func() {
		at := (first + sent) % len(c.members)
		sent++
		unanswered[at]++
		go func() {
			got := outcome{member: at}
			ctx, conn, err := c.members[at].connect(bounded)
			if err == nil {
				got.answer, err = send(ctx, conn)
			}
			got.err = err
			select {
			case outcomes <- got:
			case <-bounded.Done():
			}
		}()
	}
	sendToNext()
	for {
		select {
		case got := <-outcomes:
			if got.err == nil {
				if got.member != first && c.current.CompareAndSwap(int32(first), int32(got.member)) {
					c.switched()
				}
				return got.answer, nil
			}
			if !c.members[got.member].retryable(got.err) {
				return none, refusal{got.err}
			}
			causes[got.member] = got.err
			unanswered[got.member]--
			if sent < len(c.members) {
				next.Reset(0)
			} else {
				next.Reset(retryPause)
			}
		case <-next.C:
			sendToNext()
			next.Reset(limit / 4)
		case <-deadline.C:
			return none, c.giveUp(limit, causes, unanswered)
		case <-ctx.Done():
			return none, context.Cause(ctx)
		}
	}
}

// unary is call for one method of one of etcd's services.
func unary[Service, Request, Response any](
	ctx context.Context, c *client, limit time.Duration, service func(grpc.ClientConnInterface) Service,
	method func(Service, context.Context, Request, ...grpc.CallOption) (Response, error), request Request,
) (Response, error) {
	return call(ctx, c, limit, func(ctx context.Context, conn *grpc.ClientConn) (Response, error) {
		return method(service(conn), ctx, request)
	})
}

func (c *client) get(ctx context.Context, limit time.Duration, request *pb.RangeRequest) (*pb.RangeResponse, error) {
	return unary(ctx, c, limit, pb.NewKVClient, pb.KVClient.Range, request)
}

func (c *client) txn(ctx context.Context, limit time.Duration, request *pb.TxnRequest) (*pb.TxnResponse, error) {
	return unary(ctx, c, limit, pb.NewKVClient, pb.KVClient.Txn, request)
}

// remove works even while etcd is over its quota, when a transaction may not.
func (c *client) remove(ctx context.Context, key, end []byte) error {
	request := &pb.DeleteRangeRequest{Key: key, RangeEnd: end}
	_, err := unary(ctx, c, c.timeout, pb.NewKVClient, pb.KVClient.DeleteRange, request)
	return err
}

// giveUp reports how each member failed. It disconnects silent ones, since TCP is slow to notice that a path is back.
func (c *client) giveUp(limit time.Duration, causes []error, unanswered []int) error {
	var reports []string
	for i, each := range c.members {
		// A request is cancelled when another request times out and closes the connection.
		switch cancelled := status.Code(causes[i]) == codes.Canceled; {
		case causes[i] != nil && !cancelled:
			reports = append(reports, each.endpoint+": "+c.explain(causes[i]))
		case cancelled || unanswered[i] > 0:
			reports = append(reports, fmt.Sprintf("%s: no answer within %v", each.endpoint, limit))
			if !cancelled {
				each.disconnect(false)
			}
		}
	}
	return fmt.Errorf("%w (%s)", driver.ErrUnavailable, strings.Join(reports, "; "))
}

// explain adds a hint where one end may speak TLS and the other not, which shows only as a closed connection.
func (c *client) explain(failure error) string {
	cause := status.Convert(failure).Message()
	if inner, ok := strings.CutPrefix(cause, "connection error: desc = "); ok {
		cause = strings.TrimPrefix(strings.Trim(inner, `"`), "transport: ")
	}
	closed := strings.HasSuffix(cause, "EOF") || strings.HasSuffix(cause, "reset by peer")
	switch {
	case c.tls != nil && strings.Contains(cause, "handshake") && (closed || strings.Contains(cause, "does not look like")):
		return cause + ", so if this member has no TLS, remove `etcd.tls`"
	case c.tls == nil && strings.Contains(cause, "server preface") && closed:
		return cause + ", so if this member wants TLS, set `etcd.tls`"
	default:
		return cause
	}
}

// refusal is an answer from etcd that asking again would not change.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

func (r refusal) Error() string {
	switch {
	case errors.Is(r.error, rpctypes.ErrGRPCNoSpace):
		return "etcd has reached its space quota (NOSPACE): compact and defragment it, or raise the quota, and then disarm the alarm"
	case errors.Is(r.error, rpctypes.ErrGRPCAuthFailed):
		return "etcd refuses the user or the password"
	case errors.Is(r.error, rpctypes.ErrGRPCUserEmpty):
		return "etcd wants a user and a password"
	case errors.Is(r.error, rpctypes.ErrGRPCPermissionDenied):
		return "etcd denies permission: the user must be allowed to read and write all keys under the prefix"
	default:
		return "etcd refuses: " + status.Convert(r.error).Message()
	}
}

// txnIf returns a transaction with one condition.
func txnIf(condition *pb.Compare, then ...*pb.RequestOp) *pb.TxnRequest {
	return &pb.TxnRequest{Compare: []*pb.Compare{condition}, Success: then}
}

func opPut(key, value []byte, lease int64) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: &pb.PutRequest{Key: key, Value: value, Lease: lease}}}
}

func opDelete(key, end []byte) *pb.RequestOp {
	request := &pb.DeleteRangeRequest{Key: key, RangeEnd: end}
	return &pb.RequestOp{Request: &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: request}}
}

func opGet(key []byte) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestRange{RequestRange: &pb.RangeRequest{Key: key}}}
}

func ifHolds(key, value []byte) *pb.Compare {
	return &pb.Compare{Key: key, Target: pb.Compare_VALUE, TargetUnion: &pb.Compare_Value{Value: value}}
}

func ifCreated(key []byte, revision int64) *pb.Compare {
	return &pb.Compare{Key: key, Target: pb.Compare_CREATE, TargetUnion: &pb.Compare_CreateRevision{CreateRevision: revision}}
}

func ifModified(key []byte, revision int64) *pb.Compare {
	return &pb.Compare{Key: key, Target: pb.Compare_MOD, TargetUnion: &pb.Compare_ModRevision{ModRevision: revision}}
}

func ifNoneUnder(prefix []byte) *pb.Compare {
	absent := ifCreated(prefix, 0)
	absent.RangeEnd = endOf(prefix)
	return absent
}
