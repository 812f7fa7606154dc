// Package base has the typed messages that peers exchange about their link (RFC 6733 section 5).
//
// Encode leaves a request's Hop-by-Hop and End-to-End ids zero, for the link to set.
package base

import (
	"net/netip"
	"slices"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

const (
	hostIPAddress     wire.AVPID = 257
	supportedVendorID wire.AVPID = 265
	firmwareRevision  wire.AVPID = 267
	productName       wire.AVPID = 269
	disconnectCause   wire.AVPID = 273
	inbandSecurityID  wire.AVPID = 299
)

// InbandSecurity is a value of Inband-Security-Id.
type InbandSecurity uint32

// NoInbandSecurity offers a link with no TLS handshake after the CEA.
const NoInbandSecurity InbandSecurity = 0

// VendorApplication is one Vendor-Specific-Application-Id.
type VendorApplication struct {
	Vendor      wire.Vendor
	Application wire.Application
	Accounting  bool
}

// Capabilities is what a node says of itself in a CER or CEA, apart from its origin.
type Capabilities struct {
	Addresses          []netip.Addr
	Vendor             wire.Vendor
	ProductName        string
	OriginStateID      uint32 // zero when absent
	SupportedVendors   []wire.Vendor
	AuthApplications   []wire.Application
	InbandSecurity     []InbandSecurity
	AcctApplications   []wire.Application
	VendorApplications []VendorApplication
	FirmwareRevision   uint32 // zero when absent
}

// NewCapabilities returns those of one of our own nodes. Vendor-Id is zero, since Secant has no enterprise number.
func NewCapabilities(product string, addresses []netip.Addr, applications []wire.Application) Capabilities {
	c := Capabilities{Addresses: addresses, ProductName: product}
	c.Advertise(applications...)
	return c
}

// Advertise adds applications, each in the form and with the Supported-Vendor-Id values that its
// specification asks for.
func (c *Capabilities) Advertise(applications ...wire.Application) {
	const baseAccounting = 3
	for _, application := range applications {
		switch vendor := application.Vendor(); {
		case application == baseAccounting:
			c.AcctApplications = appendNew(c.AcctApplications, application)
		case vendor == 0:
			c.AuthApplications = appendNew(c.AuthApplications, application)
		default:
			c.VendorApplications = appendNew(c.VendorApplications, VendorApplication{Vendor: vendor, Application: application})
			c.SupportedVendors = appendNew(c.SupportedVendors, wire.Vendor3GPP, vendor)
			if application == wire.AppNe {
				c.SupportedVendors = appendNew(c.SupportedVendors, wire.VendorETSI)
			}
		}
	}
}

// Applications returns each advertised application once, whatever form it had.
func (c Capabilities) Applications() []wire.Application {
	all := appendNew(appendNew(nil, c.AuthApplications...), c.AcctApplications...)
	for _, specific := range c.VendorApplications {
		all = appendNew(all, specific.Application)
	}
	return all
}

func appendNew[T comparable](list []T, values ...T) []T {
	for _, value := range values {
		if !slices.Contains(list, value) {
			list = append(list, value)
		}
	}
	return list
}

func (c Capabilities) addTo(b *codec.Builder) wire.Frame {
	for _, address := range c.Addresses {
		b.Address(hostIPAddress, address)
	}
	b.Uint32(wire.VendorID, uint32(c.Vendor)).Value(productName, []byte(c.ProductName))
	addNonZero(b, OriginStateID, c.OriginStateID)
	codec.AddNumbers(b, supportedVendorID, c.SupportedVendors)
	codec.AddNumbers(b, wire.AuthApplicationID, c.AuthApplications)
	codec.AddNumbers(b, inbandSecurityID, c.InbandSecurity)
	codec.AddNumbers(b, wire.AcctApplicationID, c.AcctApplications)
	for _, specific := range c.VendorApplications {
		id := wire.AuthApplicationID
		if specific.Accounting {
			id = wire.AcctApplicationID
		}
		b.Group(wire.VendorSpecificApplicationID, func() {
			b.Uint32(wire.VendorID, uint32(specific.Vendor)).Uint32(id, uint32(specific.Application))
		})
	}
	return addNonZero(b, firmwareRevision, c.FirmwareRevision).Frame()
}

func addNonZero(b *codec.Builder, id wire.AVPID, value uint32) *codec.Builder {
	if value == 0 {
		return b
	}
	return b.Uint32(id, value)
}

func readCapabilities(avps codec.Reader) Capabilities {
	vendor, _ := avps.Uint32(wire.VendorID)
	c := Capabilities{
		Vendor:           wire.Vendor(vendor),
		ProductName:      avps.Text(productName),
		SupportedVendors: codec.Numbers[wire.Vendor](avps, supportedVendorID),
		AuthApplications: codec.Numbers[wire.Application](avps, wire.AuthApplicationID),
		InbandSecurity:   codec.Numbers[InbandSecurity](avps, inbandSecurityID),
		AcctApplications: codec.Numbers[wire.Application](avps, wire.AcctApplicationID),
	}
	c.OriginStateID, _ = avps.Uint32(OriginStateID)
	c.FirmwareRevision, _ = avps.Uint32(firmwareRevision)
	for avp := range avps.All(hostIPAddress) {
		if address, ok := codec.ParseAddress(avp.Data()); ok {
			c.Addresses = append(c.Addresses, address)
		}
	}
	for group := range avps.All(wire.VendorSpecificApplicationID) {
		members := codec.Reader(group.Group())
		vendor, _ := members.Uint32(wire.VendorID)
		for _, id := range []wire.AVPID{wire.AuthApplicationID, wire.AcctApplicationID} {
			for _, application := range codec.Numbers[wire.Application](members, id) {
				c.VendorApplications = append(c.VendorApplications,
					VendorApplication{wire.Vendor(vendor), application, id == wire.AcctApplicationID})
			}
		}
	}
	return c
}

// CER is a Capabilities-Exchange-Request.
type CER struct {
	Origin wire.Origin
	Capabilities
}

// ParseCER checks and reads a CER.
func ParseCER(frame wire.Frame) (CER, *wire.Error) {
	avps, err := codec.Standard().Read(frame)
	return CER{avps.Origin(), readCapabilities(avps)}, err
}

// Encode writes the request.
func (m CER) Encode() wire.Frame { return m.addTo(begin(wire.CapabilitiesExchange, m.Origin)) }

// CEA is a Capabilities-Exchange-Answer.
type CEA struct {
	codec.Status
	Capabilities
}

// ParseCEA checks and reads a CEA.
func ParseCEA(frame wire.Frame) (CEA, *wire.Error) {
	status, avps, err := codec.ReadAnswer(frame)
	return CEA{status, readCapabilities(avps)}, err
}

// Encode writes the answer to the request. A refusal needs the capabilities too, to fit the grammar.
func (m CEA) Encode(request *wire.Request) wire.Frame { return m.addTo(m.Begin(request)) }

func begin(command wire.Command, origin wire.Origin) *codec.Builder {
	return codec.Standard().Begin(wire.Header{Flags: wire.FlagRequest, Command: command}).Origin(origin)
}
