package secant

import (
	"cmp"
	"context"
	"log/slog"
	"sync"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/service"
)

// Options say what agent to start.
type Options struct {
	// File is the path of the configuration. SECANT_ variables override it, as for `secant run`.
	File string
	// Kinds are the kinds of backend that the file may name.
	Kinds []backend.Kind
	// Logger takes the place of the file's log.level and log.format. Nil means slog.Default().
	Logger *slog.Logger
}

// Agent is an agent that runs inside this program. It is safe for concurrent use.
type Agent struct {
	service  *service.Service
	stopOnce sync.Once
	stopErr  error
}

// Start does what `secant run` does, but leaves signals, the exit, systemd and OpenTelemetry's global
// handlers to the program. It returns once the agent listens and its backends are open; links to peers
// come up in the background, and so does a backend whose etcd is away.
// ctx bounds the start alone: the agent runs until Stop.
//
// If the configuration has faults, the error lists them all as `secant check` does. It may then quote a
// subscriber's row.
func Start(ctx context.Context, options Options) (*Agent, error) {
	running, err := service.Start(ctx, service.Options{
		File: options.File, Kinds: options.Kinds, Logger: cmp.Or(options.Logger, slog.Default()), Embedded: true,
	})
	if err != nil {
		return nil, err
	}
	return &Agent{service: running}, nil
}

// Addresses returns the URL of each Diameter listener, such as tcp://127.0.0.1:3868. Where the file
// says port 0, it has the port that the system chose.
func (a *Agent) Addresses() []string {
	var urls []string
	for _, address := range a.service.Agent().Addresses() {
		urls = append(urls, address.String())
	}
	return urls
}

// AdminURL returns where the admin API, the console and the metrics are served, or "" if they are off.
func (a *Agent) AdminURL() string { return a.service.AdminURL() }

// Reload reads the configuration and its files again, as SIGHUP does for `secant run`. After an error
// the agent goes on serving, and the error says whether anything has changed. A file that has lost more
// rows than its max_shrink allows is such an error.
func (a *Agent) Reload(ctx context.Context) error {
	_, err := a.service.Reload(ctx, false)
	return err
}

// Stop refuses new requests, answers those in flight, disconnects from each peer and closes the backends.
// ctx can cut the waiting short. A further call waits for the first, and returns its error.
func (a *Agent) Stop(ctx context.Context) error {
	a.stopOnce.Do(func() { a.stopErr = a.service.Stop(ctx) })
	return a.stopErr
}
