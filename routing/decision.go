package routing

import (
	"cmp"
	"slices"
	"time"

	"github.com/secant-dra/secant/internal/diameter"
	"github.com/secant-dra/secant/internal/flow/prefetch"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/wire"
)

// Decision is what to do with a request. Reuse one to route without allocating.
type Decision struct {
	// Refusal, if set, is the answer, and the fields after Route mean nothing. Do not change it.
	Refusal *wire.Error
	Route   string // the route's name, or "" if none decided
	Action  Action
	Mode    Mode
	Cache   time.Duration
	// Follow is set if the answers of the candidates are to be offered to Router.Redirected.
	Follow bool
	// Candidates are the servers to ask, best first. There is at least one, but their links may be down.
	Candidates []*Node
	// ForeignRealm is set if the candidates are mates, and the answer would be 3003 without them.
	ForeignRealm bool

	// mates may stand in for candidates that are down.
	mates []*Node
	// namesAgent is set when Destination-Host names this agent, and so must not travel on.
	namesAgent bool
	command    wire.Command

	route *route // that decided, if one did
	// legs has an item for each candidate that gets the request in a form of its own. The last counts.
	legs []leg
	// rewrite is that of the best row. It stays with the request through redirects.
	rewrite *realm.Rewrite
	// redirectors has the author of each redirect so far, or nil for one that is not a peer.
	redirectors []*Node

	// Scratch space.
	rows             []realm.Row
	keys             []wire.UserKey
	weights          []uint64
	scores           []score
	hosts, displaced []*Node
}

// Prefetch brings into the cache the storage that most decisions write to.
func (d *Decision) Prefetch() {
	prefetch.Slice(d.Candidates)
	prefetch.Slice(d.legs)
	prefetch.Slice(d.rows)
}

// leg is how the request changes for one candidate, beyond what the action does.
type leg struct {
	node      *Node
	rewrite   *realm.Rewrite
	addressed bool // a redirect named it as the request's server
	afresh    bool // it is a mate, which routes the request as we got it
}

func (d *Decision) legOf(candidate *Node) (own leg) {
	own.afresh = candidate.server.Mate && !slices.Contains(d.Candidates, candidate)
	for _, leg := range d.legs {
		if leg.node == candidate {
			own = leg
		}
	}
	return own
}

// Destination returns how the request's destination changes on its way to a candidate.
func (d *Decision) Destination(candidate *Node) diameter.Destination {
	own := d.legOf(candidate)
	var to diameter.Destination
	switch {
	case own.afresh && d.namesAgent:
		to.Host = candidate.Origin().Host // the mate must know that there was one, to replace it in turn
	case own.afresh:
	case d.Action != Relay || own.addressed:
		origin := candidate.Origin()
		to.Host, to.Realm = origin.Host, origin.Realm
	case !d.namesAgent:
	case candidate.isBackend(), d.command == wire.PushNotification && !candidate.relays():
		// Some grammars require Destination-Host, so a final server gets its own name.
		to.Host = candidate.Origin().Host
	default:
		to.DropHost = true
	}
	if own.rewrite != nil {
		to.AddressRealm = own.rewrite.AddressRealm
		if !own.addressed {
			to.Realm = cmp.Or(own.rewrite.DestinationRealm, to.Realm)
		}
	}
	return to
}

// Explanation is a decision with its reasons, for people.
type Explanation struct {
	Route      string          `json:"route,omitempty"`
	Action     Action          `json:"action,omitempty"`
	Mode       Mode            `json:"mode,omitempty"`
	Key        string          `json:"key,omitempty"` // the last key that was looked up
	Rows       []Row           `json:"rows,omitempty"`
	Candidates []wire.Identity `json:"candidates,omitempty"`
	// Result and Message are set when the agent refuses the request.
	Result  wire.Result `json:"result,omitempty"`
	Message string      `json:"message,omitempty"`
	// Reasons tells each step in order: routes that did not match, and servers that were left out.
	Reasons []string `json:"reasons"`
}

// Row is a row of a table that a lookup chose.
type Row struct {
	Table  string `json:"table"`
	File   string `json:"file"`
	Line   int    `json:"line"`
	Target string `json:"target"`
	// Source is "file", or "api" for a row that has no File and no Line.
	Source string `json:"source"`
}
