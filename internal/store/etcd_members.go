package store

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

const (
	// retryPause lies between attempts that fail at once.
	retryPause = 50 * time.Millisecond
	// signInPause follows a wrong password, since checking one costs etcd much.
	signInPause = 2 * time.Second
	// streamWindow is fixed, since gRPC otherwise pings after each answer to size it.
	streamWindow = 4 << 20
)

// members are the connections to etcd. They use its gRPC API directly: its client takes members in turn,
// and so goes on losing requests to a silent one, and it resumes watches unseen, also in another history.
// What else that client does is done here: signing in, renewing the token, keep-alives, and retries (mayPass).
type members struct {
	access   etcdAccess
	all      []*member
	current  atomic.Int32 // the one that answered last
	switched func()
}

type member struct {
	endpoint string
	// signingIn is a lock that a context can give up on.
	signingIn chan struct{}
	refusedAt time.Time // when the password last was; signingIn guards it

	mutex  sync.Mutex
	conn   *grpc.ClientConn // nil until it is needed
	header metadata.MD      // nil until signed in
	closed bool
}

func newMembers(access etcdAccess, switched func()) *members {
	m := &members{access: access, switched: switched}
	for _, endpoint := range access.endpoints {
		_, endpoint, _ = strings.Cut(endpoint, "://")
		m.all = append(m.all, &member{endpoint: endpoint, signingIn: make(chan struct{}, 1)})
	}
	return m
}

func (m *members) close() {
	for _, each := range m.all {
		each.mutex.Lock()
		each.closed = true
		each.mutex.Unlock()
		each.hangUp()
	}
}

func (m *member) hangUp() {
	m.mutex.Lock()
	conn := m.conn
	m.conn = nil
	m.mutex.Unlock()
	if conn != nil {
		_ = conn.Close()
	}
}

func (m *member) dial(access *etcdAccess) (conn *grpc.ClientConn, header metadata.MD, err error) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if m.closed {
		return nil, nil, errClosed
	}
	if m.conn == nil {
		security := insecure.NewCredentials()
		if access.tls != nil {
			security = credentials.NewTLS(access.tls)
		}
		target := url.URL{Scheme: "passthrough", Path: "/" + m.endpoint} // escapes an IPv6 zone
		m.conn, err = grpc.NewClient(target.String(),
			grpc.WithTransportCredentials(security), grpc.WithNoProxy(),
			grpc.WithInitialWindowSize(streamWindow), grpc.WithInitialConnWindowSize(streamWindow),
			grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
			grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 5 * time.Second}),
			grpc.WithConnectParams(grpc.ConnectParams{
				Backoff:           backoff.Config{BaseDelay: retryPause, Multiplier: 1.6, Jitter: 0.2, MaxDelay: 500 * time.Millisecond},
				MinConnectTimeout: 2 * access.timeout,
			}))
	}
	return m.conn, m.header, err
}

// connect returns the connection, and the context for requests on it.
func (m *member) connect(ctx context.Context, access *etcdAccess) (context.Context, *grpc.ClientConn, error) {
	conn, header, err := m.dial(access)
	if err == nil && header == nil {
		header, err = m.signIn(ctx, access)
	}
	return metadata.NewOutgoingContext(ctx, header), conn, err
}

func (m *member) signIn(ctx context.Context, access *etcdAccess) (metadata.MD, error) {
	select {
	case m.signingIn <- struct{}{}:
		defer func() { <-m.signingIn }()
	case <-ctx.Done():
		return nil, status.FromContextError(ctx.Err()).Err()
	}
	conn, header, err := m.dial(access)
	if err != nil || header != nil {
		return header, err
	}
	if time.Since(m.refusedAt) < signInPause {
		return nil, rpctypes.ErrGRPCAuthFailed
	}
	// A member that has lost its leader then refuses at once, and ends its watches.
	header = metadata.Pairs(rpctypes.MetadataRequireLeaderKey, rpctypes.MetadataHasLeader)
	if access.user != "" {
		request := &pb.AuthenticateRequest{Name: access.user, Password: access.password}
		granted, err := pb.NewAuthClient(conn).Authenticate(metadata.NewOutgoingContext(ctx, header.Copy()), request)
		switch {
		case err == nil:
			header.Set(rpctypes.TokenFieldNameGRPC, granted.Token)
		case errors.Is(err, rpctypes.ErrGRPCAuthFailed):
			m.refusedAt = time.Now()
			return nil, err
		case !errors.Is(err, rpctypes.ErrGRPCAuthNotEnabled):
			return nil, err
		}
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.header = header
	return header, nil
}

// mayPass reports whether another attempt could fare better, and forgets a token that has lapsed.
func (m *member) mayPass(err error, access *etcdAccess) bool {
	if errors.Is(err, rpctypes.ErrGRPCInvalidAuthToken) || errors.Is(err, rpctypes.ErrGRPCAuthOldRevision) || errors.Is(err, rpctypes.ErrGRPCUserEmpty) {
		m.mutex.Lock()
		defer m.mutex.Unlock()
		m.header = nil
		// A change of etcd's users or roles also fails the requests under way that a certificate vouches for.
		return access.user != "" || errors.Is(err, rpctypes.ErrGRPCAuthOldRevision)
	}
	switch status.Code(err) {
	case codes.Unavailable, codes.DeadlineExceeded, codes.Canceled, codes.Unknown, codes.Internal:
		return true
	default:
		// A member that is being replaced comes back as a learner, which serves nothing until it is promoted.
		return errors.Is(err, rpctypes.ErrGRPCRequestTooManyRequests) || errors.Is(err, rpctypes.ErrGRPCNotSupportedForLearner)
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
