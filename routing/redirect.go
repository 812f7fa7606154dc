package routing

import (
	"bytes"
	"slices"
	"time"

	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/wire"
)

// maxRedirects ends a chain of redirects, even among servers that never give their true names.
const maxRedirects = 4

// Redirected reports whether a candidate's answer is a redirect to follow (RFC 6733 section 6.1.8).
// If so, the configured peers that it names have replaced the decision's candidates, and are
// remembered for as long as it says. If not, the decision is as it was.
func (r *Router) Redirected(request *wire.Request, from wire.Identity, answer wire.Frame, d *Decision) bool {
	if !d.Follow || answer.Result() != wire.RedirectIndication || len(d.redirectors) == maxRedirects {
		return false
	}
	q := &query{Subject: match.NewSubject(request, from, r.setting.Agent.Host), decision: d}
	author := answer.AVPs().Find(wire.OriginHost).Data()
	redirector := r.peer(author)
	d.redirectors = append(d.redirectors, redirector)
	wasCandidate := includes(d.Candidates, redirector)

	d.hosts = d.hosts[:0]
	for avp := range answer.AVPs().All() {
		if avp.ID() != wire.RedirectHost {
			continue
		}
		node := r.peer(hostOfURI(avp.Data()))
		if node != nil && !includes(d.redirectors, node) && !includes(d.hosts, node) {
			d.hosts = append(d.hosts, node)
		}
	}
	// Only the host that a request names can hand it to another host. A redirect from any other node only names an
	// agent that leads to that host.
	isForOneHost := q.Host != nil
	if !isForOneHost && indexOf(r.mates, from) >= 0 && !slices.ContainsFunc(d.hosts, (*Node).isReachable) {
		return false // the request cannot go back to the mate, but the redirect can, and the mate may reach its hosts
	}
	if wire.EqualFold(q.Host, author) {
		q.Host = nil
	}
	if !q.redirectTo(d.hosts) {
		return false
	}
	d.step = 0

	code, _ := answer.AVPs().Find(wire.RedirectHostUsage).Uint32()
	seconds, _ := answer.AVPs().Find(wire.RedirectMaxCacheTime).Uint32()
	// A server may send ALL_HOST only about itself, so it must have been a candidate.
	if scope := usage(code); !isForOneHost && seconds > 0 && (scope != allHost || wasCandidate) {
		if key, ok := q.cacheKey(r.redirects, scope, redirector); ok {
			r.redirects.remember(key, d.hosts, time.Duration(seconds)*time.Second)
			d.route.cachedUsages.Or(1 << scope)
		}
	}
	return true
}

// includes compares names, since a peer that a pattern puts behind an agent has a new node each time.
func includes(nodes []*Node, node *Node) bool {
	return node != nil && indexOf(nodes, node.server.Identity) >= 0
}

// hostOfURI returns the host in a DiameterURI (RFC 6733 section 4.3.1), or nil if it is for another
// protocol. The port and transport do not matter, since a peer has one link. Some servers send a bare
// host name.
func hostOfURI(uri []byte) []byte {
	if scheme, rest, found := bytes.Cut(uri, []byte("://")); found {
		if !wire.EqualFold(scheme, "aaa") && !wire.EqualFold(scheme, "aaas") {
			return nil
		}
		uri = rest
	}
	authority, parameters, _ := bytes.Cut(uri, []byte(";"))
	for len(parameters) > 0 {
		var parameter []byte
		parameter, parameters, _ = bytes.Cut(parameters, []byte(";"))
		name, value, _ := bytes.Cut(parameter, []byte("="))
		if wire.EqualFold(name, "protocol") && !wire.EqualFold(value, "diameter") {
			return nil
		}
	}
	host, _, _ := bytes.Cut(authority, []byte(":"))
	return host
}

// redirectTo makes the eligible hosts the candidates, and leaves the earlier ones in displaced.
// With none eligible, it changes nothing and returns false.
func (q *query) redirectTo(hosts []*Node) bool {
	d := q.decision
	d.Candidates, d.displaced = d.displaced[:0], d.Candidates
	d.dropIndex()
	for _, node := range hosts {
		if !d.ask.mayGoTo(node) {
			continue
		}
		// An agent routes the request itself. A server gets its own name as Destination-Host, or an agent in front of it
		// would pass the request to the redirector again.
		q.addWithOverride(override{node: node, rewrite: d.rewrite, addressed: q.Host == nil && !node.relays()})
	}
	if len(d.Candidates) == 0 {
		d.Candidates, d.displaced = d.displaced, d.Candidates
		return false
	}
	return true
}

// recallRedirect puts the hosts of a remembered redirect ahead of the route's own candidates.
func (q *query) recallRedirect(cache *redirectCache) {
	for _, scope := range usagesByPrecedence {
		if q.recall(cache, scope, nil) {
			return
		}
	}
	// ALL_HOST comes last. The host that it leads to may have sent one too.
	for range maxRedirects {
		candidates := q.decision.Candidates
		next := slices.IndexFunc(candidates, (*Node).isReachable)
		if !q.recall(cache, allHost, candidates[max(next, 0)]) {
			return
		}
	}
}

func (q *query) recall(cache *redirectCache, scope usage, host *Node) bool {
	d := q.decision
	if d.route.cachedUsages.Load()&(1<<scope) == 0 {
		return false
	}
	key, ok := q.cacheKey(cache, scope, host)
	if !ok {
		return false
	}
	var left time.Duration
	d.hosts, left = cache.find(key, d.hosts[:0])
	if len(d.hosts) == 0 {
		return false
	}
	if !slices.ContainsFunc(d.hosts, (*Node).isReachable) {
		// RFC 6733 section 6.14 drops an entry when its host is unreachable.
		if q.why == nil {
			cache.forget(key)
		}
		return false
	}
	if !q.redirectTo(d.hosts) {
		return false
	}
	if q.why != nil {
		q.explain("a redirect for %s, cached for another %s, puts %s first",
			scope, left.Round(time.Second), d.Candidates[0].server.Identity)
	}
	redirected := d.Candidates
	for _, node := range d.displaced {
		if !includes(redirected, node) {
			d.Candidates = append(d.Candidates, node)
		}
	}
	return true
}
