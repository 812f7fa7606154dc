package base

import (
	"context"
	"time"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/wire"
)

// OriginStateID is the AVP that carries a StateID.
const OriginStateID wire.AVPID = 278

const (
	stateEpoch = 1767225600 // 2026, in Unix seconds
	stateTick  = 250 * time.Millisecond
)

// StateID returns the Origin-State-Id of a node that starts now (RFC 6733 section 8.16). It counts quarters of a second,
// so that a quick restart shows. It is above the Unix time, which many nodes use, from 2026 until it wraps in 2046.
func StateID(now time.Time) uint32 {
	return uint32(stateEpoch + now.Truncate(stateTick).Sub(time.Unix(stateEpoch, 0))/stateTick)
}

// AwaitNextStateID waits until StateID has grown, or ctx ends. A node that shows its id only after this cannot share it
// with its next life, however soon it is killed and whatever it has stored.
func AwaitNextStateID(ctx context.Context) {
	now := time.Now()
	flow.Sleep(ctx, now.Truncate(stateTick).Add(stateTick).Sub(now))
}
