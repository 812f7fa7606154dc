package routing

import (
	"slices"

	"github.com/secant-dra/secant/wire"
)

// Path leads a request to a candidate, on the candidate's own link or on a mate's.
type Path struct {
	// Server is a candidate, or else a mate that is to route the request itself.
	Server *Node
	// Mate, if set, carries the request to Server.
	Mate *Node
}

// Link returns the link that the request can take now, or nil.
func (p Path) Link() Link {
	if p.Mate != nil {
		return p.Mate.link()
	}
	return p.Server.link()
}

// Next returns the next path to try. Each candidate comes first on its own link. Then each mate stands in for
// the candidates whose link is down by then, and for no other: a busy or slow server would get the request twice.
func (d *Decision) Next() (Path, bool) {
	path, after, found := d.pathFrom(d.step)
	if found {
		d.step = after
	}
	return path, found
}

// pathFrom returns the first path from this step on, and the step after it. The steps run through the
// candidates once for their own links, and once more for each mate.
func (d *Decision) pathFrom(step int) (path Path, after int, found bool) {
	count := len(d.Candidates)
	if step < count {
		return Path{Server: d.Candidates[step]}, step + 1, true
	}
	for ; d.Action != Fanout && step < count*(1+len(d.mates)); step++ {
		pass, server := step/count, d.Candidates[step%count]
		switch mate := d.mates[pass-1]; {
		case mate.link() == nil || server.link() != nil || server.server.Mate:
		case d.Action != Relay || d.overrideFor(server).addressed:
			return Path{server, mate}, step + 1, true
		case !slices.ContainsFunc(d.Candidates, func(tried *Node) bool { return tried.hop == mate }):
			return Path{Server: mate}, (pass + 1) * count, true
		}
	}
	return Path{}, step, false
}

// TriedAll reports whether Next has returned every candidate.
func (d *Decision) TriedAll() bool { return d.step >= len(d.Candidates) }

// Remains reports whether a path that Next has yet to return has a link now.
func (d *Decision) Remains() bool {
	for path, step, found := d.pathFrom(d.step); found; path, step, found = d.pathFrom(step) {
		if path.Link() != nil {
			return true
		}
		if d.Action == Fanout {
			if _, found := d.ViaMate(path.Server, ""); found {
				return true
			}
		}
	}
	return false
}

// ViaMate returns the path to a fan-out's candidate through the first linked mate after the one that was tried.
func (d *Decision) ViaMate(server *Node, tried wire.Identity) (Path, bool) {
	for _, mate := range d.mates[indexOf(d.mates, tried)+1:] {
		if mate.link() != nil && !server.server.Mate {
			return Path{server, mate}, true
		}
	}
	return Path{}, false
}

// MateFailed reports whether an answer is from a mate that cannot reach the server either.
func (d *Decision) MateFailed(from wire.Identity, result wire.Result) bool {
	return (result == wire.UnableToDeliver || result == wire.RealmNotServed) && indexOf(d.mates, from) >= 0
}

func indexOf(nodes []*Node, identity wire.Identity) int {
	return slices.IndexFunc(nodes, func(node *Node) bool { return node != nil && node.server.Identity.Equal(identity) })
}

// findMates notes the mates that may get the request. A request that came from a mate goes to no other, so it
// crosses between mates at most once.
func (r *Router) findMates(q *query) {
	if indexOf(r.mates, q.Peer) >= 0 {
		q.decision.ask = askOfMate(q.Request, q.Peer)
		if q.why != nil {
			q.explain("the request came from a mate, so it is passed to no mate")
		}
		return
	}
	for _, mate := range r.mates {
		if reason := q.exclusion(mate); reason == eligible {
			q.decision.mates = append(q.decision.mates, mate)
		} else if q.why != nil {
			q.explain("the mate %s is left out: it %s", mate.server.Identity, reason)
		}
	}
}

// passToMates makes candidates of the mates that are linked, and reports whether there is one.
func (q *query) passToMates(because string) (passed bool) {
	d := q.decision
	for _, mate := range d.mates {
		if mate.link() == nil || !d.ask.mayGoTo(mate) {
			continue
		}
		if q.why != nil {
			q.explain("%s, so the mate %s is asked", because, mate.server.Identity)
		}
		d.Candidates, passed = append(d.Candidates, mate), true
		d.overrides = append(d.overrides, override{node: mate, reroutes: true})
	}
	return passed
}

// couldLink reports whether the host could be a peer of ours, and so of a mate's.
func (r *Router) couldLink(host []byte) bool {
	return r.nodes.find(host) != nil || wire.MatchesAny(r.setting.Admitted, host)
}
