package base

import (
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// DWR is a Device-Watchdog-Request.
type DWR struct {
	Origin        wire.Origin
	OriginStateID uint32 // zero when absent
}

// ParseDWR checks and reads a DWR.
func ParseDWR(frame wire.Frame) (DWR, *wire.Error) {
	avps, err := codec.Standard().Read(frame)
	state, _ := avps.Uint32(originStateID)
	return DWR{avps.Origin(), state}, err
}

// Encode writes the request.
func (m DWR) Encode() wire.Frame {
	return addNonZero(begin(wire.DeviceWatchdog, m.Origin), originStateID, m.OriginStateID).Frame()
}

// DWA is a Device-Watchdog-Answer.
type DWA struct {
	codec.Status
	OriginStateID uint32 // zero when absent
}

// ParseDWA checks and reads a DWA.
func ParseDWA(frame wire.Frame) (DWA, *wire.Error) {
	status, avps, err := codec.ReadAnswer(frame)
	state, _ := avps.Uint32(originStateID)
	return DWA{status, state}, err
}

// Encode writes the answer to the request.
func (m DWA) Encode(request *wire.Request) wire.Frame {
	return addNonZero(m.Begin(request), originStateID, m.OriginStateID).Frame()
}
