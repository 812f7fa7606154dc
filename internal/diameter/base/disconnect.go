package base

import (
	"fmt"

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

// UnmarshalText reads a cause's name in any case.
func (c *DisconnectCause) UnmarshalText(text []byte) error {
	value, ok := codec.Standard().LookupValue(disconnectCause, string(text))
	if !ok {
		return fmt.Errorf("%q is not a disconnect cause: expected rebooting, busy or do-not-want-to-talk-to-you", text)
	}
	*c = DisconnectCause(value)
	return nil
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

// ParseDPA checks and reads a DPA.
func ParseDPA(frame wire.Frame) (DPA, *wire.Error) {
	status, _, err := codec.ReadAnswer(frame)
	return DPA{status}, err
}

// Encode writes the answer to the request.
func (m DPA) Encode(request *wire.Request) wire.Frame { return m.Begin(request).Frame() }
