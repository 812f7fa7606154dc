// Package service runs an agent from a configuration file, with its admin port, telemetry, reloads and
// notifications to systemd.
package service

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/configs"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/service/admin"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/service/telemetry"
)

// flushTimeout keeps an unreachable collector from holding up the exit.
const flushTimeout = 5 * time.Second

// Options say what to run, and where to log.
type Options struct {
	File  string
	Kinds []backend.Kind
	// Logger takes the place of the file's log settings. If it is nil, the log goes to LogOutput as the file
	// says, and LogFlags override the file.
	Logger    *slog.Logger
	LogOutput *telemetry.LogQueue
	LogFlags  telemetry.LogOptions
	// Embedded is set when the process belongs to another program, which then keeps systemd's socket, the
	// garbage collector and OpenTelemetry's global handlers to itself.
	Embedded bool
}

// load reads the file. The Config is nil if the problems hold an error.
func (o Options) load() (*configs.Config, []input.Problem) {
	config, problems := configs.Load(o.File, o.Kinds)
	if config != nil {
		config.Telemetry.Log = o.LogFlags.Or(config.Telemetry.Log)
	}
	return config, problems
}

// Service is a running agent with its admin port and telemetry.
type Service struct {
	options    Options
	logger     *slog.Logger
	level      slog.LevelVar // follows the configuration
	version    string
	started    time.Time
	server     *admin.Server // nil if the admin API is off
	telemetry  *telemetry.Telemetry
	supervisor supervisor

	agent      atomic.Pointer[agent.Agent] // nil until the start is complete
	config     atomic.Pointer[configs.Config]
	lastReload atomic.Pointer[telemetry.LastReload]
	draining   atomic.Bool
	// changeMutex allows one reload at a time, so that an older version of the file never replaces a newer.
	changeMutex sync.Mutex
}

// Start loads the configuration, and returns once the agent serves. ctx bounds the start alone.
// If the configuration has faults, the error is an *api.Error that lists them.
func Start(ctx context.Context, options Options) (*Service, error) {
	config, problems := options.load()
	if config == nil {
		return nil, &api.Error{Message: "the configuration has errors", Problems: problems}
	}
	s := &Service{options: options, logger: options.Logger, version: Version(), started: time.Now()}
	s.setConfig(config)
	if s.logger == nil {
		s.logger = options.LogOutput.Logger(config.Telemetry.Log.Format, &s.level)
	}
	s.supervisor = supervisor{logger: s.logger, silent: options.Embedded}
	s.lastReload.Store(&telemetry.LastReload{At: s.started, OK: true})
	s.logProblems(problems)
	summary := config.Plan.Summary()
	if err := s.start(ctx, config); err != nil {
		s.closeAdminAndTelemetry(context.WithoutCancel(ctx))
		return nil, err
	}
	s.supervisor.ready()
	s.releaseMemorySoon()
	for _, address := range s.Agent().Addresses() {
		s.logger.Info("listening", "address", address)
	}
	state := "ready"
	if !s.Agent().Ready() {
		state = "started, and waiting for etcd"
	}
	s.logger.Info(state, "version", s.version,
		"peers", summary.Peers, "routes", summary.Routes, "rows", summary.Rows, "backends", summary.Backends)
	return s, nil
}

// start opens the admin port first, so that probes are answered while a large store opens.
func (s *Service) start(ctx context.Context, config *configs.Config) (err error) {
	if config.Admin != nil {
		s.server, err = admin.Listen(config.Admin, s, s.logger)
		if err != nil {
			return err
		}
		s.logger.Info("serving the admin API", "url", s.server.URL())
	}
	running, err := agent.Start(ctx, config.Plan, s.logger, func(starting *agent.Agent) (err error) {
		source := telemetry.Source{State: s.state, Traffic: starting.Traffic, Watch: starting.Watch, Embedded: s.options.Embedded}
		s.telemetry, err = telemetry.Start(ctx, config.Telemetry, source, s.logger)
		return err
	})
	if err == nil {
		s.agent.Store(running)
	}
	return err
}

func (s *Service) setConfig(config *configs.Config) {
	s.config.Store(config)
	s.level.Set(config.Telemetry.Log.Level.Level())
}

// Logger returns the logger that the service writes to.
func (s *Service) Logger() *slog.Logger { return s.logger }

// Agent returns nil until the agent has started.
func (s *Service) Agent() *agent.Agent { return s.agent.Load() }

// Metrics serves /metrics.
func (s *Service) Metrics() http.Handler { return s.telemetry.Handler() }

// AdminURL is empty if the admin API is off.
func (s *Service) AdminURL() string {
	if s.server == nil {
		return ""
	}
	return s.server.URL()
}

// Stop drains the agent. The admin port answers until that is done.
func (s *Service) Stop(ctx context.Context) error {
	s.draining.Store(true)
	s.supervisor.stopping()
	if s.server != nil {
		s.server.Drain()
	}
	err := s.Agent().Stop(ctx)
	s.changeMutex.Lock()
	defer s.changeMutex.Unlock()
	s.closeAdminAndTelemetry(ctx)
	return err
}

func (s *Service) closeAdminAndTelemetry(ctx context.Context) {
	if s.server != nil {
		s.server.Close()
	}
	if s.telemetry == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, flushTimeout)
	defer cancel()
	if err := s.telemetry.Shutdown(ctx); err != nil && !errors.Is(err, context.Canceled) {
		s.logger.Warn("some telemetry was not written out", "error", err)
	}
}

// releaseMemorySoon returns to the system the memory of the old tables, and what loading the new ones needed.
// The runtime would hold it for minutes, since a serving agent makes too little garbage to start a collection.
// The wait lets requests in flight finish with the old tables.
func (s *Service) releaseMemorySoon() {
	if !s.options.Embedded {
		time.AfterFunc(time.Second, debug.FreeOSMemory)
	}
}

// Version returns the version of Secant's module in this binary, or "devel".
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		// In a user's own program, Secant is one of the dependencies.
		for _, module := range append([]*debug.Module{&info.Main}, info.Deps...) {
			if module.Path == "github.com/secant-dra/secant" && module.Version != "" && module.Version != "(devel)" {
				return module.Version
			}
		}
	}
	return "devel"
}
