package base

import (
	"time"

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
	return uint32(stateEpoch + now.Sub(time.Unix(stateEpoch, 0))/stateTick)
}
