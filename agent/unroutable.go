package agent

import (
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// unroutable holds the time at which each result may next be logged. A misconfigured client repeats its request at
// full rate, so a refusal that is not logged must take no lock.
type unroutable struct{ realm, server, loop atomic.Int64 }

// logUnroutable logs a refusal by routing, unless a reject route asked for it.
func (t *transaction) logUnroutable(now time.Duration) {
	refusal, due := t.decision.Refusal, &t.agent.unroutable
	switch {
	case t.decision.Action == routing.Reject:
	case refusal.Result == wire.RealmNotServed:
		t.logIfDue(&due.realm, now, "correct the client's Destination-Realm, or add a route or a peer for that realm")
	case refusal.Result == wire.UnableToDeliver:
		t.logIfDue(&due.server, now, "`secant status` shows who is down, and `secant explain` who was left out")
	case refusal.Result == wire.LoopDetected:
		t.logIfDue(&due.loop, now, "check that no two agents route to each other, or share an identity")
	}
}

func (t *transaction) logIfDue(due *atomic.Int64, now time.Duration, advice string) {
	if at := due.Load(); int64(now) >= at && due.CompareAndSwap(at, int64(now)+int64(observe.LogWindow)) {
		refusal := t.decision.Refusal
		t.agent.logger.Warn("cannot route a request", "peer", t.source.origin.Host, "result", refusal.Result.String(),
			"detail", refusal.Message+"; "+advice)
	}
}
