package peers

import (
	"errors"
	"time"

	"github.com/secant-dra/secant/wire"
)

// State summarises a peer's state machine and watchdog for the operator.
type State string

// The states of a peer.
const (
	StateClosed     State = "closed"
	StateConnecting State = "connecting" // we are dialling it, or exchanging capabilities
	StateOpen       State = "open"
	StateSuspect    State = "suspect"  // it has a link whose watchdog is not in OKAY
	StateClosing    State = "closing"  // its link finishes what is in flight, or a DPR has passed
	StateIndirect   State = "indirect" // it is behind another agent, and never has a link
)

// Mode is what the operator wants of a peer.
type Mode string

// The modes of a peer.
const (
	Enabled Mode = "enabled"
	// Draining keeps the link, and gives the peer no new requests.
	Draining Mode = "draining"
	// Disabled closes the link once its requests are answered, and neither dials nor admits the peer.
	Disabled Mode = "disabled"
)

// Status is a snapshot of a peer.
type Status struct {
	Identity wire.Identity `json:"identity"`
	Realm    wire.Realm    `json:"realm,omitempty"`
	// Entry is the identity or pattern of its entry. It is empty while a removed peer's link closes.
	Entry wire.Pattern  `json:"entry,omitempty"`
	Via   wire.Identity `json:"via,omitempty"`
	Mate  bool          `json:"mate,omitempty"`
	// Dialled is set if its entry has addresses to connect to.
	Dialled bool  `json:"dialled"`
	State   State `json:"state"`
	Mode    Mode  `json:"mode"`
	// Since is when its state or mode last changed. Attempts to dial are all part of one outage, and do not count.
	Since time.Time `json:"since"`
	// Address and Transport (tcp, tls or sctp) are those of its link, or else of its first connect address.
	Address      string             `json:"address,omitempty"`
	Transport    string             `json:"transport,omitempty"`
	Applications []wire.Application `json:"applications,omitempty"`
	QueuedBytes  int                `json:"queued_bytes"`
	// LastCause is the log's code for why its last link closed, or why a later attempt at one failed.
	LastCause   string    `json:"last_cause,omitempty"`
	LastDetail  string    `json:"last_detail,omitempty"`
	LastCauseAt time.Time `json:"last_cause_at,omitzero"`
	// FirstCause is what began the present outage. It is empty while the peer has a link.
	FirstCause   string    `json:"first_cause,omitempty"`
	FirstDetail  string    `json:"first_detail,omitempty"`
	FirstCauseAt time.Time `json:"first_cause_at,omitzero"`
	LinksOpened  uint64    `json:"links_opened"`
}

// ErrUnknownPeer is returned for an identity that no entry matches.
var ErrUnknownPeer = errors.New("not a peer: no entry in peers matches it")
