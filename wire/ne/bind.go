package ne

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
)

// Binding ties an address to the access that uses it.
type Binding struct {
	Address          e2.Address        `cbor:"1,keyasint,omitzero"`
	Ports            Ports             `cbor:"2,keyasint,omitzero"`
	LogicalAccessID  string            `cbor:"3,keyasint,omitzero"`
	PhysicalAccessID string            `cbor:"4,keyasint,omitzero"`
	TerminalType     string            `cbor:"5,keyasint,omitzero"`
	AccessNetwork    *e2.AccessNetwork `cbor:"6,keyasint,omitzero"` // sent on a2 only
}

// readBinding also returns the IPv6 prefix that stands beside an IPv4 address.
func readBinding(avps codec.Reader) (Binding, netip.Prefix, *wire.Error) {
	address, ipv6, addressErr := e2.ReadAddresses(avps)
	ports, portsErr := readPorts(avps)
	return Binding{
		Address:          address,
		Ports:            ports,
		LogicalAccessID:  avps.Text(e2.LogicalAccessID),
		PhysicalAccessID: avps.Text(e2.PhysicalAccessID),
		TerminalType:     avps.Text(e2.TerminalType),
		AccessNetwork:    e2.ReadAccessNetwork(avps),
	}, ipv6, cmp.Or(addressErr, portsErr)
}

func (n Binding) addTo(b *codec.Builder, on Interface, ipv6 netip.Prefix) *codec.Builder {
	n.Address.AddWith(b, ipv6)
	b.Text(e2.PhysicalAccessID, n.PhysicalAccessID).Text(e2.LogicalAccessID, n.LogicalAccessID)
	b.Text(e2.TerminalType, n.TerminalType)
	if on == A2 {
		n.AccessNetwork.AddTo(b)
	}
	return n.Ports.addTo(b)
}

// Bind is a bind indication, from a NACF to a CLF (clause 8.2.1).
type Bind struct {
	codec.Envelope
	Interface Interface
	Binding
	Times Times
	IPv6  netip.Prefix // beside an IPv4 Address; it is bound too, with all of its ports
}

// ParseBind checks and reads a bind, which must hold an address and a logical access id.
func ParseBind(dictionary *codec.Dictionary, frame wire.Frame) (Bind, *wire.Error) {
	avps, err := dictionary.Read(frame, wire.GloballyUniqueAddress, e2.LogicalAccessID)
	binding, ipv6, bindingErr := readBinding(avps)
	times, timesErr := readTimes(avps)
	if err == nil && binding.LogicalAccessID == "" {
		err = wire.Errorf(wire.InvalidAVPValue, "Logical-Access-Id is empty").Blame(avps.AVP(e2.LogicalAccessID))
	}
	return Bind{codec.EnvelopeOf(frame), InterfaceOf(frame), binding, times, ipv6}, cmp.Or(err, bindingErr, timesErr)
}

// Encode writes the request.
func (m Bind) Encode() wire.Frame {
	return m.Times.addTo(m.addTo(beginPush(m.Interface, m.Envelope), m.Interface, m.IPv6)).Frame()
}

func beginPush(on Interface, envelope codec.Envelope) *codec.Builder {
	return codec.Standard().Request(on.Application(), wire.PushNotification, envelope)
}

// BindAnswer is a bind acknowledgement, with what the user's equipment is to be told.
type BindAnswer struct {
	codec.Status
	TFTPServer       string
	ACSServer        string
	LocationData     []byte // RFC 5580 section 4.3
	SIPOutboundProxy string
	SADSID           string // sent on Ne only
}

// ParseBindAnswer checks and reads the answer.
func ParseBindAnswer(frame wire.Frame) (BindAnswer, *wire.Error) {
	status, avps, err := codec.ReadAnswer(frame)
	servers := avps.Group(cngcfAddress)
	return BindAnswer{
		Status:           status,
		TFTPServer:       servers.Text(tftpServer),
		ACSServer:        servers.Text(acsServer),
		LocationData:     avps.Bytes(LocationData),
		SIPOutboundProxy: avps.Text(sipOutboundProxy),
		SADSID:           avps.Text(sadsID),
	}, err
}

// Encode writes the answer to the request.
func (m BindAnswer) Encode(request *wire.Request) wire.Frame {
	b := m.Begin(request)
	if m.TFTPServer != "" || m.ACSServer != "" {
		b.Group(cngcfAddress, func() { b.Text(tftpServer, m.TFTPServer).Text(acsServer, m.ACSServer) })
	}
	b.Bytes(LocationData, m.LocationData).Text(sipOutboundProxy, m.SIPOutboundProxy)
	if InterfaceOf(request.Frame) == Ne {
		b.Text(sadsID, m.SADSID)
	}
	return b.Frame()
}

// Unbind is an unbind indication, from a NACF to a CLF (clause 8.2.2).
type Unbind struct {
	codec.Envelope
	Interface Interface
	Address   e2.Address
	Ports     Ports
	IPv6      netip.Prefix // beside an IPv4 Address; it is unbound too

	// These tell a CLF whether the unbind is about an earlier session than the one that it holds.
	LogicalAccessID string
	Sent            time.Time // Event-Timestamp, with M clear
}

// ParseUnbind checks and reads a PNR for which IsUnbind holds. It must hold an address.
func ParseUnbind(dictionary *codec.Dictionary, frame wire.Frame) (Unbind, *wire.Error) {
	avps, err := dictionary.Read(frame, wire.GloballyUniqueAddress, e2.IPConnectivityStatus)
	ended, ipv6, bindingErr := readBinding(avps)
	sent, timeErr := readTime(avps, eventTimestamp)
	return Unbind{codec.EnvelopeOf(frame), InterfaceOf(frame), ended.Address, ended.Ports, ipv6, ended.LogicalAccessID, sent},
		cmp.Or(err, bindingErr, timeErr)
}

// Encode writes the request.
func (m Unbind) Encode() wire.Frame {
	b := beginPush(m.Interface, m.Envelope)
	m.Address.AddWith(b, m.IPv6)
	b.Text(e2.LogicalAccessID, m.LogicalAccessID).Uint32(e2.IPConnectivityStatus, uint32(e2.ConnectivityLost))
	return m.Ports.addTo(b).IgnorableTime(eventTimestamp, m.Sent).Frame()
}

// Answer is the acknowledgement of an Unbind, a Mobility or a Release.
type Answer struct{ codec.Status }

// ParseAnswer checks and reads the answer.
func ParseAnswer(frame wire.Frame) (Answer, *wire.Error) {
	status, _, err := codec.ReadAnswer(frame)
	return Answer{status}, err
}

// Encode writes the answer to the request.
func (m Answer) Encode(request *wire.Request) wire.Frame { return m.Begin(request).Frame() }
