// Package backend defines the servers that run inside the agent.
//
// A backend is a peer without a socket: it has its own identity, realm and applications, and
// routing cannot tell it from a remote server. A Kind makes Options, the configuration file fills
// them, they load into a Plan, and the Plan opens a Backend.
package backend

import (
	"context"
	"log/slog"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Kind is a sort of backend that a configuration file can name.
type Kind struct {
	// Name is the value of `kind` in the file.
	Name string
	// Options returns a pointer to a struct that holds the defaults. The keys of the backend's entry,
	// other than kind, identity and realm, fill the fields by their `koanf` tags.
	Options func() Options
}

// Options are one backend's settings.
type Options interface {
	// Load checks the settings and reads the files that they name. It reports every fault to
	// site.Problems, and its result is not used if there was one. It must change nothing and take no
	// lock, since `secant check` runs it beside a live agent.
	Load(site Site) Plan
}

// Site is what a backend's options are loaded against.
type Site struct {
	Origin     wire.Origin // the backend's own identity and realm
	Folder     string      // where the configuration file is
	Dictionary *codec.Dictionary
	Problems   Problems

	_ [0]func() // no comparing and no unkeyed literals, so that a field of any type can be added
}

// Path resolves a file name from the settings.
func (s Site) Path(name string) string { return input.Folder(s.Folder).Path(name) }

// Plan is a backend that has been checked and is ready to start.
type Plan interface {
	// Roles lists the requests that the backend serves.
	Roles() []Role
	// Open starts the backend. ctx bounds the start alone; background work lasts until Close.
	Open(ctx context.Context, host Host) (Backend, error)
}

// Role is a command that a backend serves. Other commands of its applications are answered 3001.
type Role struct {
	Application wire.Application
	Command     wire.Command
	// Ordered has requests about one address, or else one user, served one at a time as they arrived.
	// A retransmission gets the earlier answer, and is not served. Set it for commands that change state.
	Ordered bool
	// Serves, if set, tells this role's requests from others with the same command, as a NACF's bind
	// query from an AF's query. It only ranks backends when no route chooses, and must be quick.
	Serves func(*wire.Request) bool
	// Borrows promises that Serve keeps no part of a request once it has returned, other than in its answer
	// or error. The agent then uses the request's memory again.
	Borrows bool
}

// Host is the agent as a backend sees it.
type Host struct {
	Agent  wire.Origin // the agent's own identity and realm
	Logger *slog.Logger
	// Send routes a request like anyone's, and returns its one answer: a server's, or the agent's
	// error within the answer timer. It sets the Hop-by-Hop id, and an End-to-End id if that is zero.
	// It fails only when ctx ends or the agent is stopping. Until the agent has started, it waits.
	Send func(ctx context.Context, request wire.Frame) (wire.Frame, error)
	// Ask is Send for a query whose answer will be believed. Unless a route chooses its server, it goes only to a
	// backend in this process that serves it, or toward one of these hosts, and an answer from any other host is
	// replaced by 3002. It leaves with the chosen server as Destination-Host. A Host made for a test may leave it nil.
	Ask func(ctx context.Context, request wire.Frame, hosts []wire.Pattern) (wire.Frame, error)
	// Reaches reports whether Send would now hand the request to a usable link or a backend. It sends
	// nothing, counts in no metric and never waits; until the agent has started, it is false. A link to
	// another agent counts, whatever lies behind it. A Host made for a test may leave it nil, for always.
	Reaches func(request wire.Frame) bool
}

// Backend is a running server.
type Backend interface {
	// Serve answers one request. It is called from many goroutines, and may block. ctx ends when the
	// agent stops. A *wire.Error is answered as it says; any other error, or a panic, is logged and
	// answered 5012.
	Serve(ctx context.Context, request *Request) (wire.Frame, error)
	// Close stops background work and releases the backend's files. No Serve is running by then.
	Close() error
}

// Reloader is a Backend that can change its settings and files while it runs. Any other keeps its
// first Plan until the agent restarts.
type Reloader interface {
	// Prepare changes nothing. It takes a new Plan of the backend's own Kind, and fails, naming the key,
	// if a setting in it needs a restart. Once every part of the agent is prepared, apply is called,
	// beside running requests. A reload that is refused elsewhere never calls it.
	Prepare(next Plan) (apply func(context.Context) error, err error)
}

// Request is a request that has passed Scan, with what is known of its sender. It is the backend's to keep,
// unless its Role Borrows.
type Request struct {
	wire.Request
	Sender Sender
	Link   Link // by which it came
	// Buffer is memory in which Serve may build its answer, and may be nil. It alone is not the backend's
	// to keep: once the answer has been sent, it holds the next.
	Buffer []byte
}

// Sender is the part of a request's claimed origin that can be believed. Authorize by it, never by
// the Origin-Host and Origin-Realm in the message.
type Sender struct {
	// Host is Origin-Host if that is the link's own identity or among the peer's `origins`; else empty.
	Host wire.Identity
	// Realm is Origin-Realm if Host is under it or the peer's entry has that realm; else empty.
	Realm wire.Realm
	// Kind is the name of the sender's Kind, if it is a backend in this process; else empty.
	Kind string
}

// Link is a way by which requests reach the agent.
type Link struct {
	// Name is the peer's identity in lower case. For a backend in this process it is "BACKEND@AGENT".
	Name string
	// State is the Origin-State-Id of the peer's CER or CEA, or zero if it had none. A backend has a new one
	// each time it opens.
	State StateID
}

// StateID is an Origin-State-Id. A node takes a new one when it restarts (RFC 6733 section 8.16).
type StateID uint32

// LinkWatcher is a Backend that must know when a peer or another backend has restarted.
type LinkWatcher interface {
	// LinkOpened is called for each link that is open when the backend starts to serve, and for each that opens
	// later, before any of its requests is served. It must not block.
	LinkOpened(link Link)
}
