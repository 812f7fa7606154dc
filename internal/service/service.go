// Package service runs an agent with what surrounds it: the admin port, telemetry, reloads and the service manager.
package service

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/service/admin"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/service/telemetry"
)

// flushTimeout keeps a collector that is away from holding up the exit.
const flushTimeout = 5 * time.Second

// Config has the fields of configs.Config, which only the command layer may import.
type Config struct {
	Plan      *agent.Plan
	Admin     *admin.Settings
	Telemetry telemetry.Options
}

// Options are what a service keeps for its whole life.
type Options struct {
	File, Version string
	// Load reads File again. Its Config is nil if the problems hold an error.
	Load   func() (*Config, []input.Problem)
	Logger *slog.Logger
	// Level, if it is set, follows the configuration's log level.
	Level *slog.LevelVar
	// Embedded says that the process is another program's, and so are its service manager and its globals.
	Embedded bool
}

// Service is a running agent and its surroundings.
type Service struct {
	options    Options
	started    time.Time
	server     *admin.Server // nil if the admin API is off
	telemetry  *telemetry.Telemetry
	supervisor supervisor

	agent      atomic.Pointer[agent.Agent] // nil until all has started
	config     atomic.Pointer[Config]
	lastReload atomic.Pointer[api.LastReload]
	draining   atomic.Bool
	// changeMutex makes reloads take turns, so that an older reading of the file never follows a newer.
	changeMutex sync.Mutex
}

// Start returns once the agent is ready. ctx bounds the start alone.
func Start(ctx context.Context, options Options, config *Config) (*Service, error) {
	s := &Service{options: options, started: time.Now(), supervisor: supervisor{logger: options.Logger, silent: options.Embedded}}
	s.config.Store(config)
	s.lastReload.Store(&api.LastReload{At: s.started, OK: true})
	// The admin port comes first, so that probes are answered while a large store opens.
	if config.Admin != nil {
		var err error
		if s.server, err = admin.Listen(config.Admin, s, options.Logger); err != nil {
			return nil, err
		}
		options.Logger.Info("serving the admin API", "url", s.server.URL())
	}
	running, err := agent.Start(ctx, config.Plan, options.Logger, func(starting *agent.Agent) (err error) {
		source := telemetry.Source{Status: s.Status, Traffic: starting.Traffic, Watch: starting.Watch, Embedded: options.Embedded}
		s.telemetry, err = telemetry.Start(ctx, config.Telemetry, source, options.Logger)
		return err
	})
	if err != nil {
		s.closeSurroundings(context.WithoutCancel(ctx))
		return nil, err
	}
	s.agent.Store(running)
	s.supervisor.ready()
	releaseMemorySoon()
	return s, nil
}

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
	s.closeSurroundings(ctx)
	return err
}

func (s *Service) closeSurroundings(ctx context.Context) {
	if s.server != nil {
		s.server.Close()
	}
	if s.telemetry == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, flushTimeout)
	defer cancel()
	if err := s.telemetry.Shutdown(ctx); err != nil && !errors.Is(err, context.Canceled) {
		s.options.Logger.Warn("some telemetry was not written out", "error", err)
	}
}
