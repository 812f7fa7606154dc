package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"google.golang.org/grpc"

	"google.golang.org/grpc/codes"

	"google.golang.org/grpc/status"
)

// call asks the member that answered last and, whenever one fails or is slow, the next as well. So ask
// may run several times, also at once, and must be safe to repeat. The error is an etcdRefusal, or
// ErrUnavailable once limit has passed, or the cause of ctx.
func call[R any](ctx context.Context, m *members, limit time.Duration, ask func(context.Context, *grpc.ClientConn) (R, error)) (R, error) {
	type outcome struct {
		member int
		answer R
		err    error
	}
	bounded, cancel := context.WithCancel(ctx)
	defer cancel()
	var none R
	outcomes, first := make(chan outcome, 1), int(m.current.Load())
	causes, unanswered := make([]error, len(m.all)), make([]int, len(m.all))
	deadline, next := time.NewTimer(limit), time.NewTimer(limit/4)
	defer deadline.Stop()
	defer next.Stop()
	asked := 0
	askNext := func() {
		at := (first + asked) % len(m.all)
		asked++
		unanswered[at]++
		go func() {
			got := outcome{member: at}
			ctx, conn, err := m.all[at].connect(bounded, &m.access)
			if got.err = err; err == nil {
				got.answer, got.err = ask(ctx, conn)
			}
			select {
			case outcomes <- got:
			case <-bounded.Done():
			}
		}()
	}
	askNext()
	for {
		select {
		case got := <-outcomes:
			if got.err == nil {
				if got.member != first && m.current.CompareAndSwap(int32(first), int32(got.member)) {
					m.switched()
				}
				return got.answer, nil
			}
			if !m.all[got.member].mayPass(got.err, &m.access) {
				return none, etcdRefusal{got.err}
			}
			causes[got.member] = got.err
			unanswered[got.member]--
			if asked < len(m.all) {
				next.Reset(0)
			} else {
				next.Reset(retryPause)
			}
		case <-next.C:
			askNext()
			next.Reset(limit / 4)
		case <-deadline.C:
			return none, m.giveUp(limit, causes, unanswered)
		case <-ctx.Done():
			return none, context.Cause(ctx)
		}
	}
}

func (m *members) get(ctx context.Context, limit time.Duration, request *pb.RangeRequest) (*pb.RangeResponse, error) {
	return call(ctx, m, limit, func(ctx context.Context, conn *grpc.ClientConn) (*pb.RangeResponse, error) {
		return pb.NewKVClient(conn).Range(ctx, request)
	})
}

func (m *members) txn(ctx context.Context, limit time.Duration, request *pb.TxnRequest) (*pb.TxnResponse, error) {
	return call(ctx, m, limit, func(ctx context.Context, conn *grpc.ClientConn) (*pb.TxnResponse, error) {
		return pb.NewKVClient(conn).Txn(ctx, request)
	})
}

// remove works also while etcd is over its quota, which a transaction may not.
func (m *members) remove(ctx context.Context, key, end []byte) error {
	_, err := call(ctx, m, m.access.timeout, func(ctx context.Context, conn *grpc.ClientConn) (*pb.DeleteRangeResponse, error) {
		return pb.NewKVClient(conn).DeleteRange(ctx, &pb.DeleteRangeRequest{Key: key, RangeEnd: end})
	})
	return err
}

// provided is the transaction that does all this on one condition.
func provided(condition *pb.Compare, then ...*pb.RequestOp) *pb.TxnRequest {
	return &pb.TxnRequest{Compare: []*pb.Compare{condition}, Success: then}
}

func opPut(key, value []byte, lease int64) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: &pb.PutRequest{Key: key, Value: value, Lease: lease}}}
}

func opDelete(key, end []byte) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: &pb.DeleteRangeRequest{Key: key, RangeEnd: end}}}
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

// giveUp tells how each member failed. It hangs up on the silent, since TCP is slow to notice a path that is back.
func (m *members) giveUp(limit time.Duration, causes []error, unanswered []int) error {
	var told []string
	for i, each := range m.all {
		// A request is cancelled when another, which has waited in vain, hangs up.
		switch cancelled := status.Code(causes[i]) == codes.Canceled; {
		case causes[i] != nil && !cancelled:
			told = append(told, each.endpoint+": "+m.explain(causes[i]))
		case cancelled || unanswered[i] > 0:
			told = append(told, fmt.Sprintf("%s: no answer within %v", each.endpoint, limit))
			if !cancelled {
				each.hangUp()
			}
		}
	}
	return fmt.Errorf("%w (%s)", ErrUnavailable, strings.Join(told, "; "))
}

// explain adds a hint where one end may speak TLS and the other not, which shows only as a closed connection.
func (m *members) explain(failure error) string {
	cause := status.Convert(failure).Message()
	if inner, ok := strings.CutPrefix(cause, "connection error: desc = "); ok {
		cause = strings.TrimPrefix(strings.Trim(inner, `"`), "transport: ")
	}
	closed := strings.HasSuffix(cause, "EOF") || strings.HasSuffix(cause, "reset by peer")
	switch {
	case m.access.tls != nil && strings.Contains(cause, "handshake") && (closed || strings.Contains(cause, "does not look like")):
		return cause + ", so if this member has no TLS, remove `etcd.tls`"
	case m.access.tls == nil && strings.Contains(cause, "server preface") && closed:
		return cause + ", so if this member wants TLS, set `etcd.tls`"
	default:
		return cause
	}
}

// etcdRefusal is an answer from etcd that asking again would not change.
type etcdRefusal struct{ error }

func (r etcdRefusal) Unwrap() error { return r.error }

func (r etcdRefusal) Error() string {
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
