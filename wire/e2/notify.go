package e2

import (
	"cmp"
	"math"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// PNR is a notification of events, from a CLF to an AF (clause 5.2.3).
type PNR struct {
	codec.Envelope
	AF      string // AF-Application-Identifier
	Events  []Event
	Address Address
	// Ports tells the users of a shared address apart, as Port-Number AVPs: the port that the AF
	// subscribed with, or else the first and last of the session.
	Ports []uint16
	Data
	GateSetting  *GateSetting
	QoS          []QoS
	Connectivity *Connectivity
}

// ParsePNR checks and reads a notification, which must hold an event, and an address or a user.
func ParsePNR(dictionary *codec.Dictionary, frame wire.Frame) (PNR, *wire.Error) {
	avps, err := readKeyed(dictionary, frame, []wire.AVPID{EventType}, wire.GloballyUniqueAddress, wire.UserName)
	m := PNR{
		Envelope:     codec.EnvelopeOf(frame),
		AF:           avps.Text(AFApplicationIdentifier),
		Events:       codec.Numbers[Event](avps, EventType),
		Address:      ReadAddress(avps),
		Data:         readData(avps),
		GateSetting:  readGateSetting(avps),
		Connectivity: codec.Optional[Connectivity](avps, IPConnectivityStatus),
	}
	for _, port := range codec.Numbers[uint32](avps, PortNumber) {
		if port <= math.MaxUint16 {
			m.Ports = append(m.Ports, uint16(port))
		}
	}
	for profile := range avps.All(QoSProfile) {
		m.QoS = append(m.QoS, readQoS(codec.Reader(profile.Group())))
	}
	return m, cmp.Or(err, checkUserKey(avps))
}

// Encode writes the request.
func (m PNR) Encode() wire.Frame {
	b := codec.Standard().Request(wire.AppE2, wire.PushNotification, m.Envelope)
	codec.AddNumbers(b, EventType, m.Events)
	m.Address.AddTo(b)
	m.addTo(b)
	m.GateSetting.addTo(b)
	for _, profile := range m.QoS {
		profile.addTo(b)
	}
	b.Optional(IPConnectivityStatus, (*uint32)(m.Connectivity)).Text(AFApplicationIdentifier, m.AF)
	for _, port := range m.Ports {
		AddPort(b, &port)
	}
	return b.Frame()
}

// PNA is the answer to a notification.
type PNA struct{ codec.Status }

// ParsePNA checks and reads the answer. Clause 5.2.3.3 has an AF put USER_UNKNOWN and
// NO_SUBSCRIPTION_TO_DATA in Result-Code, so they are read from either place.
func ParsePNA(frame wire.Frame) (PNA, *wire.Error) {
	status, _, err := codec.ReadAnswer(frame)
	// With a Failed-AVP, 5001 is the base protocol's AVP_UNSUPPORTED.
	for _, meant := range []wire.Result{wire.UserUnknown, wire.NoSubscriptionToData} {
		if status.Result == wire.Result(meant.Code()) && (meant != wire.UserUnknown || !blamesUnsupported(status.Failed)) {
			status.Result = meant
		}
	}
	return PNA{status}, err
}

// blamesUnsupported reports whether Failed-AVP holds anything other than an address or user that the AF did not know.
func blamesUnsupported(failed []wire.AVP) bool {
	for _, avp := range failed {
		if avp.ID() != wire.GloballyUniqueAddress && avp.ID() != wire.UserName {
			return true
		}
	}
	return false
}

// Encode writes the answer to the request.
func (m PNA) Encode(request *wire.Request) wire.Frame { return m.Begin(request).Frame() }
