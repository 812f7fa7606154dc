package e2

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Version is the version of e2 that a subscription follows. They differ in the vendor of
// Subs-Req-Type and Expiry-Time.
type Version uint8

// The versions of ES 283 035.
const (
	V3 Version = iota // v3.1.1: the vendor is 3GPP
	V2                // v2.5.0: the vendor is ETSI
)

// The codes of the two AVPs, and the values of the first.
const (
	subsReqType = 705
	expiryTime  = 709

	subscribe   = 0
	unsubscribe = 1
)

func (v Version) id(code uint32) wire.AVPID {
	if v == V2 {
		return wire.NewAVPID(code, wire.VendorETSI)
	}
	return wire.NewAVPID(code, wire.Vendor3GPP)
}

// versionOf goes by Expiry-Time if there is one, since that is the AVP that an answer repeats.
func versionOf(avps codec.Reader) Version {
	if avps.Has(V2.id(expiryTime)) || avps.Has(V2.id(subsReqType)) && !avps.Has(V3.id(expiryTime)) {
		return V2
	}
	return V3
}

// SNR is an event registration or deregistration (clause 5.2.2).
type SNR struct {
	codec.Envelope
	Version     Version
	Unsubscribe bool
	Expiry      time.Time // zero for no end
	Address     Address
	UserName    string
	AF          string  // AF-Application-Identifier
	Events      []Event // to unsubscribe, none means all
	Port        *uint16
	IPv6        netip.Prefix // beside an IPv4 Address
}

// ParseSNR checks and reads the request. It must name its AF and hold a key, and to subscribe, an event.
func ParseSNR(dictionary *codec.Dictionary, frame wire.Frame) (SNR, *wire.Error) {
	avps := codec.Reader(frame.AVPs())
	kind, hasKind := avps.Uint32(V3.id(subsReqType))
	if !hasKind {
		kind, hasKind = avps.Uint32(V2.id(subsReqType))
	}
	required := []wire.AVPID{AFApplicationIdentifier}
	if hasKind && kind == subscribe {
		required = append(required, EventType)
	}
	_, err := readKeyed(dictionary, frame, required, wire.GloballyUniqueAddress, wire.UserName)
	version := versionOf(avps)
	address, ipv6, addressErr := ReadAddresses(avps)
	port, portErr := ReadPort(avps)
	return SNR{
		Envelope:    codec.EnvelopeOf(frame),
		Version:     version,
		Unsubscribe: kind == unsubscribe,
		Expiry:      avps.Time(version.id(expiryTime)),
		Address:     address,
		UserName:    avps.Text(wire.UserName),
		AF:          avps.Text(AFApplicationIdentifier),
		Events:      codec.Numbers[Event](avps, EventType),
		Port:        port,
		IPv6:        ipv6,
	}, cmp.Or(err, addressErr, checkUserKey(avps), portErr)
}

// checkUserKey refuses an empty User-Name as the only key, since no event can be about it.
func checkUserKey(avps codec.Reader) *wire.Error {
	if user := avps.AVP(wire.UserName); user != nil && len(user.Data()) == 0 && !avps.Has(wire.GloballyUniqueAddress) {
		return wire.Errorf(wire.InvalidAVPValue, "User-Name is empty, and there is no address").Blame(user)
	}
	return nil
}

// Encode writes the request.
func (m SNR) Encode() wire.Frame {
	kind := uint32(subscribe)
	if m.Unsubscribe {
		kind = unsubscribe
	}
	b := codec.Standard().Request(wire.AppE2, wire.SubscribeNotifications, m.Envelope)
	b.Uint32(m.Version.id(subsReqType), kind).Time(m.Version.id(expiryTime), m.Expiry)
	m.Address.AddWith(b, m.IPv6)
	b.Text(wire.UserName, m.UserName).Text(AFApplicationIdentifier, m.AF)
	codec.AddNumbers(b, EventType, m.Events)
	return AddPort(b, m.Port).Frame()
}

// SNA is the answer to an SNR.
type SNA struct {
	codec.Status
	Expiry time.Time // zero for no end
}

// ParseSNA checks and reads the answer, of either version.
func ParseSNA(frame wire.Frame) (SNA, *wire.Error) {
	status, avps, err := codec.ReadAnswer(frame)
	return SNA{status, avps.Time(versionOf(avps).id(expiryTime))}, err
}

// Encode writes the answer to the request, in the version that the request used.
func (m SNA) Encode(request *wire.Request) wire.Frame {
	version := versionOf(codec.Reader(request.Frame.AVPs()))
	return m.Begin(request).Time(version.id(expiryTime), m.Expiry).Frame()
}
