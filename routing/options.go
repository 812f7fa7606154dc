// Package routing decides where a request goes: a request in, a decision with its reasons out.
// It opens no socket and sends nothing.
//
// It is a part of the program, and is not offered as a library: its names may change in any release.
package routing

import (
	"time"

	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/wire"
)

// Options are the routing sections of the configuration.
type Options struct {
	Groups map[string]Group `koanf:"groups"`
	Tables map[string]Table `koanf:"tables"`
	Routes []Route          `koanf:"routes"`
}

// Group is a set of servers that can stand in for each other. It may be written as its members alone.
type Group struct {
	Balance Balance  `koanf:"balance"`
	Members []Member `koanf:"members,short"`
}

// Balance says how a group chooses among the members of one priority.
type Balance string

// The ways to balance. RoundRobin is the default.
const (
	RoundRobin Balance = "turns"
	BySession  Balance = "session"
	ByUser     Balance = "user"
)

// UnmarshalText reads the setting in any case.
func (b *Balance) UnmarshalText(text []byte) error {
	return input.ParseEnum(b, text, "a way to balance", RoundRobin, BySession, ByUser)
}

// Member is a peer or backend in a group. It may be written as its name alone.
type Member struct {
	Peer     wire.Identity `koanf:"peer"`
	Priority *int          `koanf:"priority"` // lowest first; 1 if absent
	Weight   *int          `koanf:"weight"`   // its share among those of one priority; 1 if absent
}

// UnmarshalText reads a member that is just a name.
func (m *Member) UnmarshalText(text []byte) error { return m.Peer.UnmarshalText(text) }

// Table is a lookup table in a CSV file.
type Table struct {
	Kind TableKind    `koanf:"kind"`
	File csvfile.File `koanf:"file"`
	// MaxShrink may stand here too, since a table is a mapping with `file` already.
	MaxShrink *csvfile.MaxShrink `koanf:"max_shrink"`
}

// TableKind says what a table is keyed by.
type TableKind string

// The kinds of table.
const (
	AddressTable  TableKind = "address"
	IdentityTable TableKind = "identity"
)

// UnmarshalText reads a kind in any case.
func (k *TableKind) UnmarshalText(text []byte) error {
	return input.ParseEnum(k, text, "a kind of table", AddressTable, IdentityTable)
}

// Route is one rule. The first that matches a request decides.
type Route struct {
	Name   string           `koanf:"name"`
	Match  match.Conditions `koanf:"match"`
	Lookup string           `koanf:"lookup"`
	Miss   Miss             `koanf:"miss"`
	To     []string         `koanf:"to"`
	Action Action           `koanf:"action"`
	Mode   Mode             `koanf:"mode"`
	Cache  time.Duration    `koanf:"cache"`
	Result wire.Result      `koanf:"result"`

	FollowRedirects bool `koanf:"follow_redirects"`
}

// Action is what a route does with a request.
type Action string

// The actions. Relay is the default.
const (
	Relay    Action = "relay"
	Proxy    Action = "proxy"
	Redirect Action = "redirect"
	Fanout   Action = "fanout"
	Reject   Action = "reject"
)

// UnmarshalText reads an action in any case.
func (a *Action) UnmarshalText(text []byte) error {
	return input.ParseEnum(a, text, "an action", Relay, Proxy, Redirect, Fanout, Reject)
}

// Mode says how a fan-out asks its servers and joins their answers.
type Mode string

// The modes. Parallel is the default.
const (
	Parallel   Mode = "parallel"
	Sequential Mode = "sequential"
	Unique     Mode = "unique"
	All        Mode = "all"
)

// UnmarshalText reads a mode in any case.
func (m *Mode) UnmarshalText(text []byte) error {
	return input.ParseEnum(m, text, "a fan-out mode", Parallel, Sequential, Unique, All)
}

// Miss says what becomes of a request whose key has no row.
type Miss string

// A miss is answered USER_UNKNOWN by default.
const (
	MissUnknown Miss = "unknown"
	MissNext    Miss = "next"
)

// UnmarshalText reads the setting in any case.
func (m *Miss) UnmarshalText(text []byte) error {
	return input.ParseEnum(m, text, "a way to treat a miss", MissUnknown, MissNext)
}
