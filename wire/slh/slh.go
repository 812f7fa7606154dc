// Package slh has the typed messages between a GMLC and an HSS (3GPP TS 29.173).
//
// Parsing a request checks it first; after an error the result still holds all that could be read.
// An empty, zero or nil field is an absent AVP.
package slh

import (
	"net/netip"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// The AVPs of SLh that hold a number in TBCD, as wire.MSISDN does.
const (
	GMLCNumber = wire.Of3GPP + 1474
	SGSNNumber = wire.Of3GPP + 1489
	MSCNumber  = wire.Of3GPP + 2403
)

const (
	aaaServerName         = wire.Of3GPP + 318
	supportedFeatures     = wire.Of3GPP + 628
	featureListID         = wire.Of3GPP + 629
	featureList           = wire.Of3GPP + 630
	lmsi                  = wire.Of3GPP + 2400
	servingNode           = wire.Of3GPP + 2401
	mmeName               = wire.Of3GPP + 2402
	lcsCapabilitiesSets   = wire.Of3GPP + 2404
	gmlcAddress           = wire.Of3GPP + 2405
	additionalServingNode = wire.Of3GPP + 2406
	pprAddress            = wire.Of3GPP + 2407
	mmeRealm              = wire.Of3GPP + 2408
	sgsnName              = wire.Of3GPP + 2409
	sgsnRealm             = wire.Of3GPP + 2410
	riaFlags              = wire.Of3GPP + 2411
)

// RIR is an LCS-Routing-Info-Request (clause 6.2.3).
type RIR struct {
	codec.Envelope
	UserName   string // the IMSI as it was sent, perhaps with "@realm"
	MSISDN     wire.Digits
	GMLCNumber wire.Digits
	Features   []Features
}

// IMSI returns the IMSI in UserName, or zero.
func (m RIR) IMSI() wire.Digits { return wire.UserKeyOf([]byte(m.UserName)).IMSI }

// ParseRIR checks and reads the request, which must hold a User-Name or an MSISDN.
func ParseRIR(dictionary *codec.Dictionary, frame wire.Frame) (RIR, *wire.Error) {
	avps := codec.Reader(frame.AVPs())
	var required []wire.AVPID
	if !avps.Has(wire.UserName) && !avps.Has(wire.MSISDN) {
		required = []wire.AVPID{wire.UserName, wire.MSISDN}
	}
	return RIR{
		Envelope:   codec.EnvelopeOf(frame),
		UserName:   avps.Text(wire.UserName),
		MSISDN:     avps.Digits(wire.MSISDN),
		GMLCNumber: avps.Digits(GMLCNumber),
		Features:   readFeatures(avps),
	}, dictionary.Check(frame, required...)
}

// Encode writes the request.
func (m RIR) Encode() wire.Frame {
	b := codec.Standard().Request(wire.AppSLh, wire.RoutingInfo, m.Envelope)
	b.Text(wire.UserName, m.UserName).Digits(wire.MSISDN, m.MSISDN).Digits(GMLCNumber, m.GMLCNumber)
	return addFeatures(b, m.Features).Frame()
}

// RIA is an LCS-Routing-Info-Answer (clause 6.2.4).
type RIA struct {
	codec.Status
	Features     []Features
	IMSI         wire.Digits
	MSISDN       wire.Digits
	LMSI         []byte
	ServingNodes []ServingNode // the first is Serving-Node, the rest are Additional-Serving-Node
	GMLCAddress  netip.Addr    // the home GMLC
	PPRAddress   netip.Addr
	Flags        uint32 // RIA-Flags
}

// ParseRIA checks and reads the answer.
func ParseRIA(frame wire.Frame) (RIA, *wire.Error) {
	status, avps, err := codec.ReadAnswer(frame)
	m := RIA{
		Status:      status,
		Features:    readFeatures(avps),
		IMSI:        wire.UserKeyOf(avps.AVP(wire.UserName).Data()).IMSI,
		MSISDN:      avps.Digits(wire.MSISDN),
		LMSI:        avps.Bytes(lmsi),
		GMLCAddress: avps.Address(gmlcAddress),
		PPRAddress:  avps.Address(pprAddress),
	}
	m.Flags, _ = avps.Uint32(riaFlags)
	for _, id := range []wire.AVPID{servingNode, additionalServingNode} {
		for node := range avps.All(id) {
			m.ServingNodes = append(m.ServingNodes, readServingNode(codec.Reader(node.Group())))
		}
	}
	return m, err
}

// Encode writes the answer to the request.
func (m RIA) Encode(request *wire.Request) wire.Frame { return m.EncodeIn(nil, request) }

// EncodeIn is Encode in buffer's storage, which grows if it is too small.
func (m RIA) EncodeIn(buffer []byte, request *wire.Request) wire.Frame {
	b := addFeatures(m.BeginIn(buffer, request), m.Features)
	b.Text(wire.UserName, m.IMSI.String()).Digits(wire.MSISDN, m.MSISDN).Bytes(lmsi, m.LMSI)
	id := servingNode
	for _, node := range m.ServingNodes {
		b.Group(id, func() { node.addTo(b) })
		id = additionalServingNode
	}
	b.Address(gmlcAddress, m.GMLCAddress).Address(pprAddress, m.PPRAddress)
	if m.Flags != 0 {
		b.Uint32(riaFlags, m.Flags)
	}
	return b.Frame()
}

// CapabilitySets is LCS-Capabilities-Sets: a mask in which set 1 is bit 0.
type CapabilitySets uint32

// The capability sets of TS 29.002.
const (
	CapabilitySet1 CapabilitySets = 1 << iota
	CapabilitySet2
	CapabilitySet3
	CapabilitySet4
	CapabilitySet5
)

// ServingNode is a Serving-Node or an Additional-Serving-Node.
type ServingNode struct {
	SGSNNumber   wire.Digits
	SGSNName     wire.Identity
	SGSNRealm    wire.Realm
	MMEName      wire.Identity
	MMERealm     wire.Realm
	MSCNumber    wire.Digits
	AAAServer    wire.Identity
	Capabilities CapabilitySets
	GMLCAddress  netip.Addr // the visited GMLC
}

func readServingNode(members codec.Reader) ServingNode {
	capabilities, _ := members.Uint32(lcsCapabilitiesSets)
	return ServingNode{
		SGSNNumber:   members.Digits(SGSNNumber),
		SGSNName:     wire.Identity(members.Text(sgsnName)),
		SGSNRealm:    wire.Realm(members.Text(sgsnRealm)),
		MMEName:      wire.Identity(members.Text(mmeName)),
		MMERealm:     wire.Realm(members.Text(mmeRealm)),
		MSCNumber:    members.Digits(MSCNumber),
		AAAServer:    wire.Identity(members.Text(aaaServerName)),
		Capabilities: CapabilitySets(capabilities),
		GMLCAddress:  members.Address(gmlcAddress),
	}
}

func (n ServingNode) addTo(b *codec.Builder) {
	b.Digits(SGSNNumber, n.SGSNNumber).Text(sgsnName, string(n.SGSNName)).Text(sgsnRealm, string(n.SGSNRealm))
	b.Text(mmeName, string(n.MMEName)).Text(mmeRealm, string(n.MMERealm))
	b.Digits(MSCNumber, n.MSCNumber).Text(aaaServerName, string(n.AAAServer))
	if n.Capabilities != 0 {
		b.Uint32(lcsCapabilitiesSets, uint32(n.Capabilities))
	}
	b.Address(gmlcAddress, n.GMLCAddress)
}

// Features is one Supported-Features.
type Features struct {
	Vendor wire.Vendor
	ListID uint32
	List   uint32
}

func readFeatures(avps codec.Reader) []Features {
	var all []Features
	for group := range avps.All(supportedFeatures) {
		members := codec.Reader(group.Group())
		vendor, _ := members.Uint32(wire.VendorID)
		listID, _ := members.Uint32(featureListID)
		list, _ := members.Uint32(featureList)
		all = append(all, Features{wire.Vendor(vendor), listID, list})
	}
	return all
}

func addFeatures(b *codec.Builder, all []Features) *codec.Builder {
	for _, features := range all {
		b.Group(supportedFeatures, func() {
			b.Uint32(wire.VendorID, uint32(features.Vendor)).Uint32(featureListID, features.ListID).Uint32(featureList, features.List)
		})
	}
	return b
}
