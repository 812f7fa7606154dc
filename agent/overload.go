package agent

import (
	"github.com/secant-dra/secant/policy/overload"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// The steps of RFC 7683 that a request takes when a policy says `overload: doic`.

// react has the agent stand in for a client without DOIC (section 5.1.3), and obeys a realm's report.
func (t *transaction) react(b *batch) *wire.Error {
	t.reacts = !overload.Capable(t.request.Frame)
	if !t.reacts || t.namesHost() || len(t.decision.Candidates) == 0 {
		return nil
	}
	// Reports are about the realm that the servers see, which the route may have changed.
	realm := t.request.DestinationRealm()
	if sent := t.decision.Destination(t.decision.Candidates[0]); sent.Realm != "" {
		realm = []byte(sent.Realm)
	}
	if t.agent.reactor.AbatesRealm(t.request.Frame.Application(), realm, t.verdict.Priority, b.now()) {
		return &refusals[throttled]
	}
	return nil
}

// abates reports whether a host's report keeps the request from this candidate. A client that knows
// DOIC has already obeyed the reports of a host that it named, but cannot know which host we choose.
func (t *transaction) abates(candidate *routing.Node, b *batch) bool {
	application, now, reactor := t.request.Frame.Application(), b.now(), &t.agent.reactor
	host := candidate.Origin().Host
	if !t.namesHost() {
		return reactor.AbatesHost(application, host, t.verdict.Priority, now)
	}
	named := t.request.DestinationHost()
	if t.reacts && reactor.AbatesDestination(application, named, t.verdict.Priority, now) {
		return true
	}
	return !wire.EqualFold(named, host) && reactor.AbatesHost(application, host, t.verdict.Priority, now)
}

// learn takes the reports in an answer, and returns the answer without those that must go no further.
func (t *transaction) learn(answer wire.Frame, candidate *routing.Node, from *endpoint, b *batch) wire.Frame {
	reporters := overload.Reporters{Server: from.origin, Relays: from.relays || !candidate.Origin().Host.Equal(from.origin.Host)}
	sent := t.decision.Destination(candidate)
	reporters.Host, reporters.Realm = t.request.DestinationHost(), t.request.DestinationRealm()
	if sent.Host != "" || sent.DropHost {
		reporters.Host = []byte(sent.Host)
	}
	if sent.Realm != "" {
		reporters.Realm = []byte(sent.Realm)
	}
	trusted := t.agent.reactor.Learn(answer, reporters, b.now())
	if !trusted || t.reacts {
		return overload.Strip(answer)
	}
	return answer
}

func (t *transaction) namesHost() bool {
	host := t.request.DestinationHost()
	return len(host) > 0 && !wire.EqualFold(host, t.agent.origin.Host)
}
