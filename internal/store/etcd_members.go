package store

import (
	"context"
	"errors"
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
