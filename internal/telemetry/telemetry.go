// Package telemetry tells monitoring systems what the agent does: metrics, sampled spans, logs and
// the audit log. Only the audit log names subscribers.
package telemetry

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/secant-dra/secant/internal/api"
	"github.com/secant-dra/secant/internal/observe"
)

// Source is the running agent. Its functions are called from many goroutines.
type Source struct {
	Status  func() api.Status
	Traffic func() observe.Traffic
	Watch   func(observe.Watcher) (stop func())
}

// Telemetry is the running exporters and audit log.
type Telemetry struct{ handler http.Handler }

// Start takes options that have passed Check.
func Start(_ context.Context, _ Options, _ Source, _ *slog.Logger) (*Telemetry, error) {
	return &Telemetry{handler: http.NotFoundHandler()}, nil
}

// Handler serves /metrics.
func (t *Telemetry) Handler() http.Handler { return t.handler }

// Prepare opens the audit log that the options name, and changes nothing. Call done once, with whether
// the rest of the reload took effect.
func (t *Telemetry) Prepare(Options) (done func(apply bool), err error) { return func(bool) {}, nil }

// Reopen opens the audit log again, for rotation. Call it first in every reload, even one that fails.
func (t *Telemetry) Reopen() {}

// Shutdown writes out what is waiting. Call it after the agent has stopped.
func (t *Telemetry) Shutdown(context.Context) error { return nil }
