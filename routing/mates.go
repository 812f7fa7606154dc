package routing

import (
	"slices"

	"github.com/secant-dra/secant/wire"
)

// Way is one chance for a request: a candidate on its own link, or on a mate's.
type Way struct {
	// Server is a candidate, or else a mate that is to route the request afresh.
	Server *Node
	// Mate, if set, carries the request to Server.
	Mate *Node
}

// Link returns the link that the request can take now, or nil.
func (w Way) Link() Link {
	if w.Mate != nil {
		return w.Mate.Link()
	}
	return w.Server.Link()
}

// Next returns the first way from this step on, and the step after it. The steps start at zero. Each
// candidate comes first on its own link. Then each mate stands in for those whose link is down by then,
// and for no other: a server that is busy or slow would only get the request twice.
func (d *Decision) Next(step int) (way Way, after int, found bool) {
	count := len(d.Candidates)
	if step < count {
		return Way{Server: d.Candidates[step]}, step + 1, true
	}
	for ; d.Action != Fanout && step < count*(1+len(d.mates)); step++ {
		round, server := step/count, d.Candidates[step%count]
		switch mate := d.mates[round-1]; {
		case mate.Link() == nil || server.Link() != nil || server.server.Mate:
		case d.Action != Relay || d.legOf(server).addressed:
			return Way{server, mate}, step + 1, true
		case !slices.ContainsFunc(d.Candidates, func(asked *Node) bool { return asked.hop == mate }):
			return Way{Server: mate}, (round + 1) * count, true
		}
	}
	return Way{}, step, false
}

// Remains reports whether a way from this step on has a link now.
func (d *Decision) Remains(step int) bool {
	for {
		way, after, found := d.Next(step)
		if !found {
			return false
		}
		if way.Link() != nil {
			return true
		}
		if d.Action == Fanout {
			if _, found := d.Detour(way.Server, ""); found {
				return true
			}
		}
		step = after
	}
}

// Detour returns the way to a fan-out's candidate through the first linked mate, or the first after the one named.
func (d *Decision) Detour(server *Node, tried wire.Identity) (Way, bool) {
	for _, mate := range d.mates[indexOf(d.mates, tried)+1:] {
		if mate.Link() != nil && !server.server.Mate {
			return Way{server, mate}, true
		}
	}
	return Way{}, false
}

// Stranded reports whether an answer from this peer says that it is a mate, and has no way to the server either.
func (d *Decision) Stranded(from wire.Identity, result wire.Result) bool {
	return (result == wire.UnableToDeliver || result == wire.RealmNotServed) && indexOf(d.mates, from) >= 0
}

func indexOf(nodes []*Node, identity wire.Identity) int {
	return slices.IndexFunc(nodes, func(node *Node) bool { return node.server.Identity.Equal(identity) })
}

// findMates notes the mates that may have the request. What came from one goes to none, so a request
// crosses between mates at most once, however many there are.
func (r *Router) findMates(q *query) {
	if indexOf(r.mates, q.Peer) >= 0 {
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
		if mate.Link() == nil {
			continue
		}
		if q.why != nil {
			q.explain("%s, so the mate %s is asked", because, mate.server.Identity)
		}
		d.Candidates, d.legs, passed = append(d.Candidates, mate), append(d.legs, leg{node: mate, afresh: true}), true
	}
	return passed
}

// couldLink reports whether the host could be a peer of ours, and so of a mate's.
func (r *Router) couldLink(host []byte) bool {
	return r.nodes.find(host) != nil || wire.MatchesAny(r.admitted, host)
}

// explainMates adds the mates that would stand in for candidates that are down now.
func (d *Decision) explainMates(why *Explanation) {
	note := func(mate *Node, reason string) {
		host := mate.Origin().Host
		why.Reasons = append(why.Reasons, "the mate "+string(host)+" is asked "+reason)
		if !slices.Contains(why.Candidates, host) {
			why.Candidates = append(why.Candidates, host)
		}
	}
	if d.Action == Redirect {
		return
	}
	for _, server := range d.Candidates {
		if d.Action != Fanout || server.Link() != nil {
			continue
		}
		for way, found := d.Detour(server, ""); found; way, found = d.Detour(server, way.Mate.server.Identity) {
			note(way.Mate, "for "+string(server.server.Identity))
		}
	}
	for way, step, found := d.Next(len(d.Candidates)); found; way, step, found = d.Next(step) {
		if way.Mate == nil {
			note(way.Server, "last, to route the request itself")
		} else {
			note(way.Mate, "last, for "+string(way.Server.server.Identity))
		}
	}
}
