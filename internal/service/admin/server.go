package admin

import (
	"context"
	"crypto/tls"
	_ "embed"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/service/console"
)

const (
	headerTimeout = 10 * time.Second
	// stallTimeout bounds the transfer of a body, and each pause in that of a backup.
	stallTimeout   = time.Minute
	idleTimeout    = 2 * time.Minute
	closeTimeout   = time.Second
	maxHeaderBytes = 64 << 10
)

//go:embed openapi.yaml
var openAPI []byte

// Service is what the server shows and operates.
type Service interface {
	// Agent returns nil until the agent has started.
	Agent() *agent.Agent
	// Metrics is only called once the agent has started.
	Metrics() http.Handler
	Status() api.Status
	Reload(ctx context.Context, force bool) (api.Reloaded, error)
}

// Server is a listening admin port.
type Server struct {
	service  Service
	logger   *slog.Logger
	settings atomic.Pointer[Settings]
	url      string
	http     *http.Server

	// working ends when the agent begins to drain, and lifetime when the server closes.
	working, lifetime context.Context
	drain, end        context.CancelFunc
}

// Listen starts to serve. The service need not have started.
func Listen(settings *Settings, service Service, logger *slog.Logger) (*Server, error) {
	listener, err := net.Listen("tcp", string(settings.listen))
	if err != nil {
		return nil, fmt.Errorf("admin.listen: %w", transport.ExplainListen(string(settings.listen), err))
	}
	s := &Server{service: service, logger: logger, url: "http://" + listener.Addr().String()}
	s.settings.Store(settings)
	s.lifetime, s.end = context.WithCancel(context.Background())
	s.working, s.drain = context.WithCancel(s.lifetime)
	s.http = &http.Server{
		Handler:           s.handler(),
		BaseContext:       func(net.Listener) context.Context { return s.lifetime },
		ErrorLog:          slog.NewLogLogger(observe.LimitedLogger(logger).Handler(), slog.LevelDebug),
		ReadHeaderTimeout: headerTimeout, ReadTimeout: stallTimeout, WriteTimeout: stallTimeout,
		IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
	}
	if settings.certificate != nil {
		s.url = "https://" + listener.Addr().String()
		listener = tls.NewListener(listener, &tls.Config{
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.settings.Load().certificate, nil },
			// A resumed session would go on under the certificate that a reload replaced.
			SessionTicketsDisabled: true,
		})
	}
	go func() {
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			logger.Error("the admin port has failed", "error", err)
		}
	}()
	return s, nil
}

// URL returns where the server listens.
func (s *Server) URL() string { return s.url }

// Apply replaces the settings. The caller has checked that they need no restart.
func (s *Server) Apply(settings *Settings) { s.settings.Store(settings) }

// Drain ends all use of the stores, which are about to close. The state can still be read.
func (s *Server) Drain() { s.drain() }

// Close ends the streams, and gives other responses closeTimeout to finish.
func (s *Server) Close() {
	s.end()
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	if err := s.http.Shutdown(ctx); err != nil {
		_ = s.http.Close() // only the listener could fail it, and that is closed
	}
}

// handlerFunc writes a response, or returns the error to send in its place.
type handlerFunc func(http.ResponseWriter, *http.Request) error

// methods are the handlers of one path.
type methods map[string]handlerFunc

// routes are the paths of openapi.yaml.
func (s *Server) routes() map[string]methods {
	const get, post, put = http.MethodGet, http.MethodPost, http.MethodPut
	return map[string]methods{
		"/healthz":                              {get: s.health},
		"/readyz":                               {get: s.readiness},
		"/metrics":                              {get: s.onceStarted(s.metrics)},
		"/api/v1/openapi.yaml":                  {get: serveOpenAPI},
		"/api/v1/status":                        {get: s.status},
		"/api/v1/reload":                        {post: s.whileReady(s.reload)},
		"/api/v1/peers/{identity}/{action}":     {post: s.whileReady(s.actOnPeer)},
		"/api/v1/explain":                       {post: s.onceStarted(s.explain)},
		"/api/v1/trace":                         {get: s.onceStarted(atMost(maxTraces, "traces", s.trace))},
		"/api/v1/tables/{name}/rows":            {get: s.whileReady(s.list), post: s.whileReady(s.change)},
		"/api/v1/tables/{name}/coverage":        {get: s.whileReady(s.coverage)},
		"/api/v1/backends/{identity}/{dataset}": {get: s.whileReady(s.list), post: s.whileReady(s.change)},
		"/api/v1/backends/{identity}/backup":    {get: s.whileReady(s.backup), put: s.whileReady(s.restore)},
	}
}

func (s *Server) handler() http.Handler {
	mux := http.NewServeMux()
	for path, handlers := range s.routes() {
		serve := handlers.serve
		if path != "/healthz" && path != "/readyz" { // probes carry no token
			serve = s.private(serve)
		}
		mux.Handle(path, s.withErrors(serve))
	}
	// The profiles are Go's, and so no part of the API that openapi.yaml promises.
	mux.Handle(profilePath, s.withErrors(s.private(methods{http.MethodGet: s.profile}.serve)))
	mux.Handle("/api/", s.withErrors(s.private(func(_ http.ResponseWriter, r *http.Request) error {
		return refuse(api.CodeNotFound, "there is no path %s: /api/v1/openapi.yaml lists them", r.URL.Path)
	})))
	// The console's files hold no data, and must load before they can ask for a token.
	mux.Handle("/", console.Handler())
	return s.withErrors(func(w http.ResponseWriter, r *http.Request) error {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("X-Frame-Options", "DENY")
		if err := s.checkSite(r); err != nil {
			return err
		}
		mux.ServeHTTP(w, r)
		return nil
	})
}

func (m methods) serve(w http.ResponseWriter, r *http.Request) error {
	method := r.Method
	if method == http.MethodHead {
		method = http.MethodGet
	}
	if m[method] == nil {
		allowed := slices.Sorted(maps.Keys(m))
		w.Header().Set("Allow", strings.Join(allowed, ", "))
		return refuse(api.CodeMethodNotAllowed, "%s does not take %s: expected %s", r.URL.Path, r.Method, strings.Join(allowed, " or "))
	}
	w.Header().Set("Cache-Control", "no-store")
	return m[method](w, r)
}

var (
	errStarting = refuse(api.CodeUnavailable,
		"the agent is starting, and still opens its stores: try again when /readyz answers 200")
	errDraining = refuse(api.CodeUnavailable, "the agent is draining, and will then stop")
)

func (s *Server) onceStarted(next handlerFunc) handlerFunc {
	return func(w http.ResponseWriter, r *http.Request) error {
		if s.service.Agent() == nil {
			return errStarting
		}
		return next(w, r)
	}
}

// whileReady also ends the request's context when the agent begins to drain.
func (s *Server) whileReady(next handlerFunc) handlerFunc {
	return s.onceStarted(func(w http.ResponseWriter, r *http.Request) error {
		if s.working.Err() != nil {
			return errDraining
		}
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		defer context.AfterFunc(s.working, cancel)()
		err := next(w, r.WithContext(ctx))
		if errors.Is(err, context.Canceled) && s.working.Err() != nil {
			return errDraining
		}
		return err
	})
}
