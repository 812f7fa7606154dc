package e2

import (
	"cmp"
	"math"
	"net/netip"
	"slices"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// UDR is an information query (clause 5.2.1).
type UDR struct {
	codec.Envelope
	Address  Address
	UserName string
	Access   *AccessID
	AF       string // AF-Application-Identifier
	Items    []Item // none asks for all that the AF may have
	Port     *uint16
	IPv6     netip.Prefix // beside an IPv4 Address
}

// AccessID is a Global-Access-Id: a fixed line, a cell, or both.
type AccessID struct {
	RelayAgent       string
	LogicalAccessID  string
	PhysicalAccessID string
	UserLocation     []byte // 3GPP-User-Location-Info
}

// ParseUDR checks and reads a query, which must name its AF and hold a key. Reserved and unknown
// items are left out.
func ParseUDR(dictionary *codec.Dictionary, frame wire.Frame) (UDR, *wire.Error) {
	avps, err := readKeyed(dictionary, frame, []wire.AVPID{AFApplicationIdentifier},
		wire.GloballyUniqueAddress, wire.UserName, GlobalAccessID)
	m := UDR{
		Envelope: codec.EnvelopeOf(frame),
		UserName: avps.Text(wire.UserName),
		Access:   readAccessID(avps),
		AF:       avps.Text(AFApplicationIdentifier),
		Items: slices.DeleteFunc(codec.Numbers[Item](avps, RequestedInformation), func(item Item) bool {
			return !slices.Contains(Items(), item)
		}),
	}
	var addressErr, portErr *wire.Error
	m.Address, m.IPv6, addressErr = ReadAddresses(avps)
	m.Port, portErr = ReadPort(avps)
	return m, cmp.Or(err, addressErr, checkFixedAccess(dictionary, avps), portErr)
}

// checkFixedAccess follows clause 7.3.8: a relay agent alone names no line.
func checkFixedAccess(dictionary *codec.Dictionary, avps codec.Reader) *wire.Error {
	global := avps.AVP(GlobalAccessID)
	fixed := global.Group().Find(fixedAccessID)
	if members := codec.Reader(fixed.Group()); fixed == nil || members.Has(LogicalAccessID) || members.Has(PhysicalAccessID) {
		return nil
	}
	return dictionary.Missing(LogicalAccessID, PhysicalAccessID).Inside(fixed).Inside(global)
}

// readKeyed is Read for a request that needs any one of the keys.
func readKeyed(dictionary *codec.Dictionary, frame wire.Frame, required []wire.AVPID,
	keys ...wire.AVPID) (codec.Reader, *wire.Error) {
	if !slices.ContainsFunc(keys, codec.Reader(frame.AVPs()).Has) {
		required = slices.Concat(keys, required)
	}
	return dictionary.Read(frame, required...)
}

// ReadPort returns a message's first Port-Number, or nil.
func ReadPort(avps codec.Reader) (*uint16, *wire.Error) {
	avp := avps.AVP(PortNumber)
	port, ok := avp.Uint32()
	if port > math.MaxUint16 {
		return nil, wire.Errorf(wire.InvalidAVPValue, "Port-Number is over 65535").Blame(avp)
	}
	if !ok {
		return nil, nil
	}
	return new(uint16(port)), nil
}

// AddPort adds a Port-Number, unless port is nil.
func AddPort(b *codec.Builder, port *uint16) *codec.Builder {
	if port == nil {
		return b
	}
	return b.Uint32(PortNumber, uint32(*port))
}

// Encode writes the request.
func (m UDR) Encode() wire.Frame {
	b := codec.Standard().Request(wire.AppE2, wire.UserData, m.Envelope)
	m.Address.AddWith(b, m.IPv6)
	b.Text(wire.UserName, m.UserName)
	m.Access.addTo(b)
	b.Text(AFApplicationIdentifier, m.AF)
	codec.AddNumbers(b, RequestedInformation, m.Items)
	return AddPort(b, m.Port).Frame()
}

func readAccessID(avps codec.Reader) *AccessID {
	if !avps.Has(GlobalAccessID) {
		return nil
	}
	members := avps.Group(GlobalAccessID)
	fixed := members.Group(fixedAccessID)
	return &AccessID{
		RelayAgent:       fixed.Text(relayAgent),
		LogicalAccessID:  fixed.Text(LogicalAccessID),
		PhysicalAccessID: fixed.Text(PhysicalAccessID),
		UserLocation:     members.Bytes(UserLocationInfo),
	}
}

func (a *AccessID) addTo(b *codec.Builder) {
	if a == nil {
		return
	}
	b.Group(GlobalAccessID, func() {
		if a.RelayAgent != "" || a.LogicalAccessID != "" || a.PhysicalAccessID != "" {
			b.Group(fixedAccessID, func() {
				b.Value(relayAgent, []byte(a.RelayAgent)) // required, even when empty
				b.Text(LogicalAccessID, a.LogicalAccessID).Text(PhysicalAccessID, a.PhysicalAccessID)
			})
		}
		b.Bytes(UserLocationInfo, a.UserLocation)
	})
}

// UDA is the answer to a query.
type UDA struct {
	codec.Status
	Data
}

// ParseUDA checks and reads the answer.
func ParseUDA(frame wire.Frame) (UDA, *wire.Error) {
	status, avps, err := codec.ReadAnswer(frame)
	return UDA{status, readData(avps)}, err
}

// Encode writes the answer to the request.
func (m UDA) Encode(request *wire.Request) wire.Frame { return m.EncodeIn(nil, request) }

// EncodeIn is Encode in buffer's storage, which grows if it is too small.
func (m UDA) EncodeIn(buffer []byte, request *wire.Request) wire.Frame {
	b := m.BeginIn(buffer, request)
	m.addTo(b)
	return b.Frame()
}
