// Package api holds the admin API's JSON types, and the client that every command uses.
package api

import (
	"time"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/wire"
)

// Status is a snapshot of a running agent. Its counts run from the start, and its lists are never null.
type Status struct {
	Identity wire.Identity  `json:"identity"`
	Realm    wire.Realm     `json:"realm"`
	Version  string         `json:"version"`
	Started  time.Time      `json:"started"`
	Now      time.Time      `json:"now"`
	Ready    bool           `json:"ready"`
	Draining bool           `json:"draining"`
	Reload   LastReload     `json:"reload"`
	Totals   Totals         `json:"totals"`
	Peers    []Peer         `json:"peers"`
	Routes   []Route        `json:"routes"`
	Policies []policy.Count `json:"policies"`
	Tables   []Table        `json:"tables"`
	Backends []Backend      `json:"backends"`
	Stores   []Store        `json:"stores"`
	Sources  []Source       `json:"sources"`
}

// LastReload describes the latest reload. Before the first, At is the start and OK is true.
type LastReload struct {
	At       time.Time `json:"at"`
	OK       bool      `json:"ok"`
	Error    string    `json:"error,omitempty"` // with a line for each problem
	Count    int       `json:"count"`           // of all reloads
	Failures int       `json:"failures"`        // those among them that failed
}

// Counts are requests and their answers.
type Counts struct {
	Requests uint64 `json:"requests"`
	Answers  uint64 `json:"answers"`
	Errors   uint64 `json:"errors"` // answers other than a success, a redirect or "no such subscriber"
}

// Totals count the requests that the agent received, from peers and backends alike.
type Totals struct {
	Counts
	Latency Histogram `json:"latency"`
}

// Histogram counts latencies. Counts is not cumulative, and has one more bucket than there are bounds.
type Histogram struct {
	Bounds []float64 `json:"bounds_seconds"`
	Counts []uint64  `json:"counts"`
	Sum    float64   `json:"sum_seconds"`
}

// Load is the traffic of a peer or backend.
type Load struct {
	Pending  int    `json:"pending"`   // requests that await its answers
	InFlight int    `json:"in_flight"` // its own requests that await ours
	AsClient Counts `json:"as_client"` // what it asked of us
	AsServer Counts `json:"as_server"` // what we asked of it
	Timeouts uint64 `json:"timeouts"`  // our requests that it did not answer in time
	// TimingOut is set for half a minute after a timeout. The watchdog takes longer to find a frozen server.
	TimingOut bool `json:"timing_out,omitempty"`
}

// Peer is a configured peer, or one that a wildcard entry has admitted.
type Peer struct {
	Identity     wire.Identity `json:"identity"`
	Realm        wire.Realm    `json:"realm,omitempty"`
	Entry        wire.Pattern  `json:"entry,omitempty"` // the identity or pattern that admits it
	Via          wire.Identity `json:"via,omitempty"`
	Mate         bool          `json:"mate,omitempty"`
	Role         string        `json:"role"` // server if we dial it or the agent in front of it, else client
	State        string        `json:"state"`
	Mode         string        `json:"mode"`
	Since        time.Time     `json:"since,omitzero"` // when its state or mode last changed
	Address      string        `json:"address,omitempty"`
	Transport    string        `json:"transport,omitempty"`
	Applications []string      `json:"applications"`
	LastClose    *Closing      `json:"last_close,omitempty"`
	FirstClose   *Closing      `json:"first_close,omitempty"` // what began the present outage
	LinksOpened  uint64        `json:"links_opened"`
	QueuedBytes  int           `json:"queued_bytes"`
	Load
}

// Closing is why a link closed, or failed to open.
type Closing struct {
	At     time.Time `json:"at,omitzero"`
	Cause  string    `json:"cause"`
	Detail string    `json:"detail,omitempty"`
}

// Route is a route, with the number of requests that it decided.
type Route struct {
	Name   string `json:"name"`
	Action string `json:"action"`
	Hits   uint64 `json:"hits"`
}

// Table is a lookup table.
type Table struct {
	Name    string              `json:"name"`
	Kind    string              `json:"kind"`
	Rows    int                 `json:"rows"`
	Dataset dataset.Description `json:"dataset"`
}

// Backend is a CLF, NACF or HSS inside the agent.
type Backend struct {
	Identity wire.Identity          `json:"identity"`
	Realm    wire.Realm             `json:"realm"`
	Kind     string                 `json:"kind"`
	Store    string                 `json:"store"` // memory or durable
	Datasets []dataset.Description  `json:"datasets"`
	Sessions *dataset.SessionHealth `json:"sessions,omitempty"` // of a CLF
	Load
}

// Source is a file or feed from which a backend or table takes records.
type Source struct {
	Owner string `json:"owner"` // the backend's identity, or the table's name
	dataset.Source
}

// TablesStore names the store of the rows that were changed through the API.
const TablesStore = "tables"

// Store is where a backend's records, or the tables' changes, are kept.
type Store struct {
	Name   string    `json:"name"`   // the backend's identity, or TablesStore
	Driver string    `json:"medium"` // memory, file or etcd
	State  string    `json:"state"`  // ok, read_only, stale or unavailable
	Since  time.Time `json:"since"`
	Cause  string    `json:"cause,omitempty"` // why the state is not ok
	Etcd   *Etcd     `json:"etcd,omitempty"`
}

// Etcd has the figures of a store in etcd.
type Etcd struct {
	Revision      int64  `json:"revision"`
	Bytes         int64  `json:"bytes"` // zero if it is unknown
	QuotaBytes    int64  `json:"quota_bytes,omitempty"`
	StaleReads    uint64 `json:"stale_reads"`
	RefusedReads  uint64 `json:"refused_reads"`
	RefusedWrites uint64 `json:"refused_writes"`
	Commits       uint64 `json:"commits"`
	Conflicts     uint64 `json:"conflicts"`
	Resyncs       uint64 `json:"resyncs"`
}

// Reloaded is the outcome of a reload that took effect.
type Reloaded struct {
	File     string          `json:"file"`
	Warnings []input.Problem `json:"warnings"`
}
