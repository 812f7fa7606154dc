package etcd

import (
	"context"
	"crypto/tls"
	"errors"
	"math"
	"net/url"
	"sync"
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

	"github.com/secant-dra/secant/internal/store/driver"
)

const (
	// retryPause is the wait after an attempt that fails at once.
	retryPause = 50 * time.Millisecond
	// signInPause follows a wrong password, since checking one costs etcd much.
	signInPause = 2 * time.Second
	// streamWindow is fixed, since gRPC otherwise pings after each answer to size it.
	streamWindow = 4 << 20
	// oldAuthRevision is how early versions of 3.4 refuse a JWT from before a change of users. It has no code of its own.
	oldAuthRevision = "auth: revision in header is old"
)

// member is the connection to one member of etcd.
type member struct {
	*access
	endpoint string
	// signingIn is a lock whose wait a context can cancel.
	signingIn chan struct{}
	refusedAt time.Time // when the password was last refused; signingIn guards it

	mutex  sync.Mutex
	conn   *grpc.ClientConn // nil until it is needed
	header metadata.MD      // nil until signed in
	closed bool
}

// access is how to connect and sign in.
type access struct {
	tls            *tls.Config // nil for plain text
	user, password string
	timeout        time.Duration
}

// disconnect closes the connection. The next request dials again, unless this is final.
func (m *member) disconnect(final bool) {
	m.mutex.Lock()
	conn := m.conn
	m.conn, m.closed = nil, m.closed || final
	m.mutex.Unlock()
	if conn != nil {
		_ = conn.Close()
	}
}

func (m *member) dial() (conn *grpc.ClientConn, header metadata.MD, err error) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if m.closed {
		return nil, nil, driver.ErrClosed
	}
	if m.conn == nil {
		security := insecure.NewCredentials()
		if m.tls != nil {
			security = credentials.NewTLS(m.tls)
		}
		target := url.URL{Scheme: "passthrough", Path: "/" + m.endpoint} // escapes an IPv6 zone
		m.conn, err = grpc.NewClient(target.String(),
			grpc.WithTransportCredentials(security), grpc.WithNoProxy(),
			grpc.WithInitialWindowSize(streamWindow), grpc.WithInitialConnWindowSize(streamWindow),
			grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
			grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 5 * time.Second}),
			grpc.WithConnectParams(grpc.ConnectParams{
				Backoff:           backoff.Config{BaseDelay: retryPause, Multiplier: 1.6, Jitter: 0.2, MaxDelay: 500 * time.Millisecond},
				MinConnectTimeout: 2 * m.timeout,
			}))
	}
	return m.conn, m.header, err
}

// connect returns the connection, and the context for requests on it.
func (m *member) connect(ctx context.Context) (context.Context, *grpc.ClientConn, error) {
	conn, header, err := m.dial()
	if err == nil && header == nil {
		header, err = m.signIn(ctx)
	}
	return metadata.NewOutgoingContext(ctx, header), conn, err
}

func (m *member) signIn(ctx context.Context) (metadata.MD, error) {
	select {
	case m.signingIn <- struct{}{}:
		defer func() { <-m.signingIn }()
	case <-ctx.Done():
		return nil, status.FromContextError(ctx.Err()).Err()
	}
	conn, header, err := m.dial()
	if err != nil || header != nil {
		return header, err
	}
	if time.Since(m.refusedAt) < signInPause {
		return nil, rpctypes.ErrGRPCAuthFailed
	}
	// With this header, a member that has lost its leader refuses at once, and ends its watches.
	header = metadata.Pairs(rpctypes.MetadataRequireLeaderKey, rpctypes.MetadataHasLeader)
	if m.user != "" {
		request := &pb.AuthenticateRequest{Name: m.user, Password: m.password}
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

// retryable reports whether another attempt could succeed. It also drops a token that has expired.
func (m *member) retryable(err error) bool {
	isOutdated := errors.Is(err, rpctypes.ErrGRPCAuthOldRevision) || status.Convert(err).Message() == oldAuthRevision
	if isOutdated || errors.Is(err, rpctypes.ErrGRPCInvalidAuthToken) || errors.Is(err, rpctypes.ErrGRPCUserEmpty) {
		m.mutex.Lock()
		defer m.mutex.Unlock()
		m.header = nil
		// A change of etcd's users or roles also fails requests in flight that are authenticated by certificate.
		return m.user != "" || isOutdated
	}
	switch status.Code(err) {
	case codes.Unavailable, codes.DeadlineExceeded, codes.Canceled, codes.Unknown, codes.Internal:
		return true
	default:
		// A member that is being replaced comes back as a learner, which serves nothing until it is promoted.
		return errors.Is(err, rpctypes.ErrGRPCRequestTooManyRequests) || errors.Is(err, rpctypes.ErrGRPCNotSupportedForLearner)
	}
}
