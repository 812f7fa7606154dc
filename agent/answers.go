package agent

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// failure is why a candidate gave no answer. Of several, the client is told the one that is last in this list.
type failure uint8

const (
	none failure = iota
	linkDown
	tooLarge
	throttled
	congested
	peerFull
	backendFull
	pendingFull
	pendingBytesFull
	queueFull
	linkLost
	timedOut
)

// failureNames are the labels of metrics, and so must not change.
var failureNames = [...]observe.Failure{
	linkDown: "link_down", tooLarge: "too_large", throttled: "throttled", congested: "congested", peerFull: "max_pending",
	backendFull: "backend_requests", pendingFull: "pending_requests", pendingBytesFull: "pending_bytes",
	queueFull: "queued_bytes", linkLost: "link_lost", timedOut: observe.TimedOut,
}

// refusals holds what the client is told of each failure. It is never changed.
var refusals = [...]wire.Error{
	linkDown: undeliverable("the link to the server is down"),
	tooLarge: undeliverable("once forwarded, the request would be too long for limits.message_size, or for SCTP's send buffer"),
	// RFC 7683 section 8: 3004 would invite the client to try the same server by another path.
	throttled:        {Result: wire.UnableToComply, Message: "the request was throttled, as the server's overload report asks"},
	congested:        tooBusy("the server is too far behind to answer a request of this priority in time"),
	peerFull:         tooBusy("too many requests await the server's answers (its max_pending)"),
	backendFull:      tooBusy("the server has too many requests waiting (limits.backend_requests)"),
	pendingFull:      tooBusy("too many requests await the server's answers (limits.pending_requests)"),
	pendingBytesFull: tooBusy("too many bytes await the server's answers (limits.pending_bytes)"),
	queueFull:        tooBusy("the server is not reading its requests fast enough (limits.queued_bytes)"),
	linkLost:         undeliverable("the link to the server failed before it answered"),
	timedOut:         undeliverable("the server did not answer in time"),
}

var (
	shuttingDown = undeliverable("the agent is shutting down")
	linkClosing  = undeliverable("the agent is closing this link: the peer has been disabled, removed or changed")
)

var serverDraining = undeliverable("the server is draining, and takes no new requests")

// refusalFor returns the answer to a request that no candidate answered.
func refusalFor(cause failure, decision *routing.Decision) *wire.Error {
	if cause <= linkDown && slices.ContainsFunc(decision.Candidates, (*routing.Node).Draining) {
		return &serverDraining
	}
	return &refusals[max(cause, linkDown)]
}

func undeliverable(why string) wire.Error {
	return wire.Error{Result: wire.UnableToDeliver, Message: why}
}
func tooBusy(why string) wire.Error { return wire.Error{Result: wire.TooBusy, Message: why} }

// response is an answer, with what has been read of it.
type response struct {
	frame wire.Frame
	observe.Outcome
}

// own wraps an answer that the agent made itself.
func (t *transaction) own(answer wire.Frame, result wire.Result) response {
	return response{answer, observe.Outcome{Result: result.For(t.request.Frame.Application()), Own: true}}
}

// refusalResponse builds the error that the agent gives in place of its servers' answers.
func (t *transaction) refusalResponse(refusal *wire.Error, b *batch) response {
	answer := refusal.AppendTo(t.request.BeginAnswer(b.buffer, t.agent.origin, refusal.Result))
	answer = wire.AppendAVP(answer, wire.ErrorReportingHost, wire.Optional, t.agent.origin.Host)
	b.buffer = t.request.EndAnswer(answer)
	return t.own(b.buffer, refusal.Result)
}

// The values of Redirect-Host-Usage that a route's `cache` sends.
const (
	allSession = 1
	allUser    = 6
)

// redirection builds the answer of RFC 6733 section 6.1.8.
func (t *transaction) redirection(b *batch) response {
	answer := t.request.BeginAnswer(b.buffer, t.agent.origin, wire.RedirectIndication)
	for _, candidate := range t.decision.Candidates {
		answer = wire.AppendAVP(answer, wire.RedirectHost, wire.Mandatory, candidate.URI())
	}
	if t.decision.Cache > 0 {
		usage := uint32(allSession)
		if len(t.request.UserName()) > 0 && !t.decision.OtherKey {
			usage = allUser
		}
		answer = wire.AppendUint32(answer, wire.RedirectHostUsage, wire.Mandatory, usage)
		answer = wire.AppendUint32(answer, wire.RedirectMaxCacheTime, wire.Mandatory, uint32(t.decision.Cache/time.Second))
	}
	b.buffer = t.request.EndAnswer(answer)
	return t.own(b.buffer, wire.RedirectIndication)
}

// unroutable holds the time at which each result may next be logged. A misconfigured client repeats its request at
// full rate, so a refusal that is not logged must take no lock.
type unroutable struct{ realm, server, loop atomic.Int64 }

// logUnroutable logs a refusal by routing, unless a reject route asked for it.
func (t *transaction) logUnroutable() {
	refusal, now := t.decision.Refusal, int64(t.began)
	log := func(due *atomic.Int64, advice string) {
		if at := due.Load(); now >= at && due.CompareAndSwap(at, now+int64(observe.LogWindow)) {
			t.agent.logger.Warn("cannot route a request", "peer", t.source.origin.Host, "result", refusal.Result.String(),
				"detail", refusal.Message+"; "+advice)
		}
	}
	switch due := &t.agent.unroutable; {
	case t.decision.Action == routing.Reject:
	case refusal.Result == wire.RealmNotServed:
		log(&due.realm, "correct the client's Destination-Realm, or add a route or a peer for that realm")
	case refusal.Result == wire.UnableToDeliver:
		log(&due.server, "`secant status` shows who is down, and `secant explain` who was left out")
	case refusal.Result == wire.LoopDetected:
		log(&due.loop, "check that no two agents route to each other, or share an identity")
	}
}
