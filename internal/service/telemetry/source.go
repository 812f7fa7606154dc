package telemetry

import (
	"time"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/wire"
)

// Source is the running agent. Its functions are called from many goroutines, and State already during Start.
type Source struct {
	State   func() State
	Traffic func() observe.Traffic
	Watch   func(observe.Watcher) (stop func())
	// Embedded leaves OpenTelemetry's global logger and error handler to the program that owns the process.
	Embedded bool
}

// State is a snapshot of the agent, apart from its traffic.
type State struct {
	Origin          wire.Origin
	Version         string
	Started         time.Time
	Ready, Draining bool
	Reload          LastReload
	Peers           []peers.Status
	Routes          []Route
	Policies        []policy.Count
	Tables          []Table
	Backends        []Backend
	Stores          []Store
	Sources         []RecordSource
	DroppedLogLines uint64
}

// LastReload describes the latest reload, and counts all of them.
type LastReload struct {
	At              time.Time
	OK              bool
	Error           string
	Count, Failures int
}

// Route is a configured route.
type Route struct{ Name, Action string }

// Table is a lookup table.
type Table struct {
	dataset.Description
	Kind string
}

// Backend is a running backend.
type Backend struct {
	IsUnopened bool // it waits for etcd
	Identity   wire.Identity
	Realm      wire.Realm
	Kind       string
	Datasets   []dataset.Description
	Sessions   *dataset.SessionHealth // of a CLF
	Backlogs   []observe.Backlog
}

// RecordSource is a file or feed of a backend or table.
type RecordSource struct {
	Owner string
	dataset.Source
}

// Store is the store of a backend, or of the tables.
type Store struct {
	store.Health
	Name string
}

// Role returns "server" for a peer that we dial, directly or through another agent, and else "client".
func Role(peer peers.Status) string {
	if peer.Dialled || peer.Via != "" {
		return "server"
	}
	return "client"
}
