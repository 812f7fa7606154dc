package e2

import (
	"net/netip"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Address is a Globally-Unique-Address. The zero value is an absent one.
type Address struct {
	Prefix netip.Prefix `cbor:"1,keyasint,omitzero"` // a single address has the full length; IPv4 is always a single address
	Realm  string       `cbor:"2,keyasint,omitzero"`
}

// IsValid reports whether there is an address.
func (a Address) IsValid() bool { return a.Prefix.IsValid() }

// ReadAddress returns a message's Globally-Unique-Address, or the zero value. Of both families, it returns IPv4.
func ReadAddress(avps codec.Reader) Address {
	address, _, _ := ReadAddresses(avps)
	return address
}

// ReadAddresses is ReadAddress, and also returns the IPv6 prefix that stands beside an IPv4 address, if one does.
func ReadAddresses(avps codec.Reader) (Address, netip.Prefix, *wire.Error) {
	group := avps.AVP(wire.GloballyUniqueAddress)
	if group == nil {
		return Address{}, netip.Prefix{}, nil
	}
	key, err := wire.ParseUniqueAddress(group)
	address := Address{key.Prefix, string(key.Realm)}
	member := group.Group().Find(wire.FramedIPv6Prefix)
	if member == nil || !key.Prefix.Addr().Is4() {
		return address, netip.Prefix{}, err
	}
	ipv6, ok := wire.ParseFramedIPv6(member.Data())
	if !ok {
		err = wire.Errorf(wire.InvalidAVPValue, "Framed-IPv6-Prefix is not an IPv6 prefix").Blame(member).Inside(group)
	}
	if ipv6.Addr().IsUnspecified() {
		ipv6 = netip.Prefix{}
	}
	return address, ipv6, err
}

// AddTo adds the Globally-Unique-Address, if there is one.
func (a Address) AddTo(b *codec.Builder) { a.AddWith(b, netip.Prefix{}) }

// AddWith is AddTo, with an IPv6 prefix beside an IPv4 address. The prefix may be zero.
func (a Address) AddWith(b *codec.Builder, ipv6 netip.Prefix) {
	if !a.IsValid() {
		return
	}
	b.Group(wire.GloballyUniqueAddress, func() {
		if a.Prefix.Addr().Is4() {
			b.Bytes(wire.FramedIPAddress, a.Prefix.Masked().Addr().AsSlice())
		} else {
			ipv6 = a.Prefix
		}
		if ipv6.IsValid() {
			// Send all 16 bytes, since some stacks read no shorter form.
			b.Bytes(wire.FramedIPv6Prefix, append([]byte{0, byte(ipv6.Bits())}, ipv6.Masked().Addr().AsSlice()...))
		}
		b.Text(wire.AddressRealm, a.Realm)
	})
}

// AccessNetwork is an Access-Network-Type.
type AccessNetwork struct {
	PortType    PortType     `cbor:"1,keyasint,omitzero"`
	Aggregation *Aggregation `cbor:"2,keyasint,omitzero"`
}

// ReadAccessNetwork returns a message's Access-Network-Type, or nil.
func ReadAccessNetwork(avps codec.Reader) *AccessNetwork {
	members := avps.Group(AccessNetworkType)
	portType, ok := members.Uint32(nasPortType)
	if !ok {
		return nil
	}
	return &AccessNetwork{PortType(portType), codec.Optional[Aggregation](members, aggregationNetworkType)}
}

// AddTo adds the Access-Network-Type, unless n is nil.
func (n *AccessNetwork) AddTo(b *codec.Builder) {
	if n != nil {
		b.Group(AccessNetworkType, func() {
			b.Uint32(nasPortType, uint32(n.PortType)).Optional(aggregationNetworkType, (*uint32)(n.Aggregation))
		})
	}
}

// Location is a Location-Information, with its members as package location encodes them.
type Location struct {
	LineIdentifier   string
	Civic            []byte
	Geospatial       []byte
	OperatorSpecific string
	PIDF             []byte
}

// IsZero reports whether the location has no member.
func (l Location) IsZero() bool {
	return len(l.LineIdentifier)+len(l.Civic)+len(l.Geospatial)+len(l.OperatorSpecific)+len(l.PIDF) == 0
}

func readLocation(members codec.Reader) Location {
	return Location{
		LineIdentifier:   members.Text(lineIdentifier),
		Civic:            members.Bytes(CivicLocation),
		Geospatial:       members.Bytes(GeospatialLocation),
		OperatorSpecific: members.Text(operatorSpecificGI),
		PIDF:             members.Bytes(pidfLocationObject),
	}
}

func (l Location) addTo(b *codec.Builder) {
	if !l.IsZero() {
		b.Group(LocationInformation, func() {
			b.Text(lineIdentifier, l.LineIdentifier).Bytes(CivicLocation, l.Civic).Bytes(GeospatialLocation, l.Geospatial)
			b.Text(operatorSpecificGI, l.OperatorSpecific).Bytes(pidfLocationObject, l.PIDF)
		})
	}
}

// Data is what a CLF reports about a session or an access: one field for each Item.
type Data struct {
	UserName         string
	LogicalAccessID  string
	PhysicalAccessID string
	AccessNetwork    *AccessNetwork
	Location         Location
	PolicyContact    string
	TerminalType     string
	EmergencyURI     string
}

func readData(avps codec.Reader) Data {
	return Data{
		UserName:         avps.Text(wire.UserName),
		LogicalAccessID:  avps.Text(LogicalAccessID),
		PhysicalAccessID: avps.Text(PhysicalAccessID),
		AccessNetwork:    ReadAccessNetwork(avps),
		Location:         readLocation(avps.Group(LocationInformation)),
		PolicyContact:    avps.Text(PolicyControlContactPoint),
		TerminalType:     avps.Text(TerminalType),
		EmergencyURI:     avps.Text(EmergencyCallRoutingInfo),
	}
}

func (d Data) addTo(b *codec.Builder) {
	b.Text(wire.UserName, d.UserName).Text(LogicalAccessID, d.LogicalAccessID).Text(PhysicalAccessID, d.PhysicalAccessID)
	d.AccessNetwork.AddTo(b)
	d.Location.addTo(b)
	b.Text(PolicyControlContactPoint, d.PolicyContact).Text(TerminalType, d.TerminalType)
	b.Text(EmergencyCallRoutingInfo, d.EmergencyURI)
}

// GateSetting is an Initial-Gate-Setting. Bandwidths are in kbit/s.
type GateSetting struct {
	FilterRules                []string
	BandwidthUp, BandwidthDown *uint32
}

func readGateSetting(avps codec.Reader) *GateSetting {
	if !avps.Has(InitialGateSetting) {
		return nil
	}
	members := avps.Group(InitialGateSetting)
	return &GateSetting{
		FilterRules:   members.Texts(nasFilterRule),
		BandwidthUp:   codec.Optional[uint32](members, bandwidthUp),
		BandwidthDown: codec.Optional[uint32](members, bandwidthDown),
	}
}

func (g *GateSetting) addTo(b *codec.Builder) {
	if g == nil {
		return
	}
	b.Group(InitialGateSetting, func() {
		for _, filter := range g.FilterRules {
			b.Text(nasFilterRule, filter)
		}
		b.Optional(bandwidthUp, g.BandwidthUp).Optional(bandwidthDown, g.BandwidthDown)
	})
}

// QoS is a QoS-Profile. Bandwidths are in kbit/s.
type QoS struct {
	ApplicationClasses         []string
	MediaTypes                 []MediaType
	Priority                   *uint32
	BandwidthUp, BandwidthDown *uint32
	TransportClass             *uint32
}

func readQoS(members codec.Reader) QoS {
	return QoS{
		ApplicationClasses: members.Texts(applicationClassID),
		MediaTypes:         codec.Numbers[MediaType](members, mediaType),
		Priority:           codec.Optional[uint32](members, reservationPriority),
		BandwidthUp:        codec.Optional[uint32](members, bandwidthUp),
		BandwidthDown:      codec.Optional[uint32](members, bandwidthDown),
		TransportClass:     codec.Optional[uint32](members, transportClass),
	}
}

func (q QoS) addTo(b *codec.Builder) {
	b.Group(QoSProfile, func() {
		for _, class := range q.ApplicationClasses {
			b.Text(applicationClassID, class)
		}
		codec.AddNumbers(b, mediaType, q.MediaTypes)
		b.Optional(reservationPriority, q.Priority).Optional(bandwidthUp, q.BandwidthUp)
		b.Optional(bandwidthDown, q.BandwidthDown).Optional(transportClass, q.TransportClass)
	})
}
