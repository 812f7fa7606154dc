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

// Decision is what to do with one request. The zero value is ready.
type Decision struct {
	choice
	attempts
	scratch
}

// choice is what the rules chose. It does not change once Route has returned.
type choice struct {
	// Refusal, if set, is the answer, and only Route has a meaning beside it. Do not change it.
	Refusal *wire.Error
	Route   string // the route's name, or "" if none decided
	Action  Action
	Mode    Mode
	Cache   time.Duration
	// Follow is set if the candidates' answers are to be offered to Router.Redirected.
	Follow bool
	// ForeignRealm is set if the candidates are mates, and the answer would be 3003 without them.
	ForeignRealm bool
	// OtherKey is set if the server was chosen by something other than User-Name, such as an address. The user's other
	// requests may then have other servers.
	OtherKey bool

	namesAgent bool           // Destination-Host names this agent, and so must not travel on
	needsHost  bool           // its grammar requires Destination-Host
	ask        *ask           // nil for most requests
	route      *route         // nil if none decided
	row        uint64         // a hash of the best row's target, if the route follows redirects
	rewrite    *realm.Rewrite // that of the best row; it stays with the request through redirects
}

// attempts is the state that changes as the request is forwarded, failed over and redirected.
type attempts struct {
	// Candidates are the servers to try, best first. There is at least one, but their links may be down.
	Candidates []*Node

	step        int        // where Next goes on
	mates       []*Node    // those that may stand in for candidates that are down
	overrides   []override // if a candidate has several, the last counts
	redirectors []*Node    // the author of each redirect so far, or nil for one that is not a peer
}

// scratch is storage that is reused, so that routing allocates nothing.
type scratch struct {
	rows             []realm.Row
	keys             []wire.UserKey
	weights          []uint64
	scores           []score
	hosts, displaced []*Node
	index            *candidateIndex // nil until a request has many candidates
}

// Reset readies the decision for another request, and keeps its storage.
func (d *Decision) Reset() {
	d.choice, d.step = choice{}, 0
	d.dropIndex()
	d.Candidates, d.mates, d.overrides, d.redirectors = d.Candidates[:0], d.mates[:0], d.overrides[:0], d.redirectors[:0]
}

// Prefetch brings into the cache the storage that most decisions write to.
func (d *Decision) Prefetch() {
	prefetch.Slice(d.Candidates)
	prefetch.Slice(d.overrides)
	prefetch.Slice(d.rows)
}

// override is how the request changes for one candidate, beyond what the action does.
type override struct {
	node      *Node
	rewrite   *realm.Rewrite
	addressed bool // a redirect named it as the request's server
	reroutes  bool // it is a mate, which gets the request as we got it and routes it itself
}

func (d *Decision) overrideFor(candidate *Node) (own override) {
	for _, each := range slices.Backward(d.overrides) {
		if each.node == candidate {
			return each
		}
	}
	own.reroutes = candidate.server.Mate && !slices.Contains(d.Candidates, candidate)
	return own
}

// Destination returns how the request's destination changes on its way to a candidate.
func (d *Decision) Destination(candidate *Node) diameter.Destination {
	own := d.overrideFor(candidate)
	var to diameter.Destination
	switch {
	case own.reroutes && d.namesAgent:
		to.Host = candidate.Origin().Host // the mate must know that there was one, so that it too replaces it
	case own.reroutes:
	case own.addressed, d.Action != Relay && d.addresses(candidate):
		origin := candidate.Origin()
		to.Host, to.Realm = origin.Host, origin.Realm
	case !d.namesAgent:
	case candidate.isBackend(), d.needsHost && !candidate.relays(), d.ask != nil && d.addresses(candidate):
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

// addresses reports whether the candidate may be named as Destination-Host. A plain relay would refuse its own name,
// unless it is a host that an ask expects to answer.
func (d *Decision) addresses(candidate *Node) bool {
	return !candidate.onlyRelays() || d.ask != nil && wire.MatchesAny(d.ask.hosts, candidate.server.Identity)
}
