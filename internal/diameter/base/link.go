package base

import (
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// DisconnectCause is why a peer closes its link.
type DisconnectCause uint32

// The values of Disconnect-Cause.
const (
	Rebooting            DisconnectCause = 0
	Busy                 DisconnectCause = 1
	DoNotWantToTalkToYou DisconnectCause = 2
)

// String returns the cause's name, or its number.
func (c DisconnectCause) String() string {
	name, _ := codec.Standard().ValueName(disconnectCause, uint32(c))
	return name
}

// DPR is a Disconnect-Peer-Request.
type DPR struct {
	Origin wire.Origin
	Cause  DisconnectCause
}

// ParseDPR checks and reads a DPR.
func ParseDPR(frame wire.Frame) (DPR, *wire.Error) {
	avps, err := codec.Standard().Read(frame)
	cause, _ := avps.Uint32(disconnectCause)
	return DPR{avps.Origin(), DisconnectCause(cause)}, err
}

// Encode writes the request.
func (m DPR) Encode() wire.Frame {
	return begin(wire.DisconnectPeer, m.Origin).Uint32(disconnectCause, uint32(m.Cause)).Frame()
}

// DPA is a Disconnect-Peer-Answer.
type DPA struct{ codec.Status }

// Encode writes the answer to the request.
func (m DPA) Encode(request *wire.Request) wire.Frame { return m.Begin(request).Frame() }

// DWR is a Device-Watchdog-Request.
type DWR struct {
	Origin        wire.Origin
	OriginStateID uint32 // zero when absent
}

// ParseDWR checks and reads a DWR.
func ParseDWR(frame wire.Frame) (DWR, *wire.Error) {
	avps, err := codec.Standard().Read(frame)
	state, _ := avps.Uint32(OriginStateID)
	return DWR{avps.Origin(), state}, err
}

// Encode writes the request.
func (m DWR) Encode() wire.Frame {
	return addNonZero(begin(wire.DeviceWatchdog, m.Origin), OriginStateID, m.OriginStateID).Frame()
}

// DWA is a Device-Watchdog-Answer.
type DWA struct {
	codec.Status
	OriginStateID uint32 // zero when absent
}

// Encode writes the answer to the request.
func (m DWA) Encode(request *wire.Request) wire.Frame {
	return addNonZero(m.Begin(request), OriginStateID, m.OriginStateID).Frame()
}

// IsForLink reports whether a message is one of those that never travel beyond their link.
func IsForLink(frame wire.Frame) bool {
	command := frame.Command()
	return command == wire.CapabilitiesExchange || command == wire.DeviceWatchdog || command == wire.DisconnectPeer
}
