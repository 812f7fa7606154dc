package ne

import (
	"cmp"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
)

// Mobility is a mobility service parameters indication, from a CLF to a NACF, on Ne only (clause 8.2.4).
type Mobility struct {
	codec.Envelope
	UserName        string
	Address         e2.Address
	LogicalAccessID string
	Parameters      []byte // the encoded members of Mobility-Service-Parameters; they hold keys
}

// ParseMobility checks and reads the request, which must hold a user and an address.
func ParseMobility(dictionary *codec.Dictionary, frame wire.Frame) (Mobility, *wire.Error) {
	avps, err := dictionary.Read(frame, wire.UserName, wire.GloballyUniqueAddress)
	if err != nil && err.Result == wire.MissingAVP && !avps.Has(wire.GloballyUniqueAddress) {
		err.Result = wire.InvalidAVPValue // clause 8.2.4.3
	}
	return Mobility{
		Envelope:        codec.EnvelopeOf(frame),
		UserName:        avps.Text(wire.UserName),
		Address:         e2.ReadAddress(avps),
		LogicalAccessID: avps.Text(e2.LogicalAccessID),
		Parameters:      avps.Bytes(MobilityServiceParameters),
	}, err
}

// Encode writes the request.
func (m Mobility) Encode() wire.Frame {
	b := beginPush(Ne, m.Envelope).Text(wire.UserName, m.UserName)
	m.Address.AddTo(b)
	return b.Bytes(MobilityServiceParameters, m.Parameters).Text(e2.LogicalAccessID, m.LogicalAccessID).Frame()
}

// Release is e4's report, from a CLF to policy control, that a session has lost its connectivity.
type Release struct {
	codec.Envelope
	Address         e2.Address
	LogicalAccessID string
	UserName        string
	Ports           Ports
}

// ParseRelease checks and reads the request, which must hold an address and a connectivity status.
func ParseRelease(dictionary *codec.Dictionary, frame wire.Frame) (Release, *wire.Error) {
	avps, err := dictionary.Read(frame, wire.GloballyUniqueAddress, e2.IPConnectivityStatus)
	ports, portsErr := readPorts(avps)
	return Release{
		codec.EnvelopeOf(frame), e2.ReadAddress(avps), avps.Text(e2.LogicalAccessID), avps.Text(wire.UserName), ports,
	}, cmp.Or(err, portsErr)
}

// Encode writes the request.
func (m Release) Encode() wire.Frame {
	b := codec.Standard().Request(wire.AppE2, wire.PushNotification, m.Envelope)
	m.Address.AddTo(b)
	b.Text(e2.LogicalAccessID, m.LogicalAccessID).Text(wire.UserName, m.UserName)
	return m.Ports.addTo(b.Uint32(e2.IPConnectivityStatus, uint32(e2.ConnectivityLost))).Frame()
}
