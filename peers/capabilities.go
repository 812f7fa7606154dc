package peers

import (
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/secant-dra/secant/peers/transport"
	"github.com/secant-dra/secant/wire"
)

const (
	productName = "Secant"
	// noVendor is the Vendor-Id of a product whose maker has no enterprise number.
	noVendor         = 0
	noInbandSecurity = 0

	appAccounting wire.Application = 3
)

// capabilities are what a peer said in its CER or CEA.
type capabilities struct {
	origin       wire.Origin
	applications []wire.Application
	stateID      uint32 // zero if it gave none
	needsTLS     bool   // it offered in-band security, and no way without
}

func readCER(frame wire.Frame) (capabilities, *wire.Error) {
	return readCapabilities(frame), grammarCER.check(frame)
}

func readCEA(frame wire.Frame) (capabilities, *wire.Error) {
	return readCapabilities(frame), grammarCEA.check(frame)
}

// readCapabilities takes what is well formed and skips the rest.
func readCapabilities(frame wire.Frame) capabilities {
	var (
		found capabilities
		plain bool
	)
	_ = found.origin.Host.UnmarshalText(frame.AVPs().Find(wire.OriginHost).Data())
	_ = found.origin.Realm.UnmarshalText(frame.AVPs().Find(wire.OriginRealm).Data())
	found.stateID, _ = frame.AVPs().Find(avpOriginStateID).Uint32()
	for avp := range frame.AVPs().All() {
		switch avp.ID() {
		case wire.VendorSpecificApplicationID:
			for member := range avp.Group().All() {
				found.noteApplication(member)
			}
		case avpInbandSecurityID:
			security, _ := avp.Uint32()
			plain = plain || security == noInbandSecurity
			found.needsTLS = !plain
		default:
			found.noteApplication(avp)
		}
	}
	return found
}

func (c *capabilities) noteApplication(avp wire.AVP) {
	if avp.ID() != wire.AuthApplicationID && avp.ID() != wire.AcctApplicationID {
		return
	}
	if id, ok := avp.Uint32(); ok && !slices.Contains(c.applications, wire.Application(id)) {
		c.applications = append(c.applications, wire.Application(id))
	}
}

// agree checks that the peer has an application and a security mechanism in common with us
// (RFC 6733 section 5.3). If not, it says why: to our log, and to the peer.
func (c capabilities) agree(ours []wire.Application) (*ending, *wire.Error) {
	weRelay := slices.Contains(ours, wire.AppRelay)
	common := slices.ContainsFunc(c.applications, func(theirs wire.Application) bool {
		return weRelay || theirs == wire.AppRelay || slices.Contains(ours, theirs)
	})
	switch {
	case len(c.applications) == 0:
		return causeNoCommonApplication.because("it advertises no application; configure one on the peer"),
			wire.Errorf(wire.NoCommonApplication, "the CER names no application")
	case !common:
		return causeNoCommonApplication.because("it advertises %s, and we %s; change advertise in its entry", listApplications(c.applications), listApplications(ours)),
			wire.Errorf(wire.NoCommonApplication, "expected one of these applications: %s", listApplications(ours))
	case c.needsTLS:
		return causeNoCommonSecurity.because("it insists on TLS after the capabilities exchange; turn in-band security off on the peer"),
			wire.Errorf(wire.NoCommonSecurity, "in-band security is not supported")
	}
	return nil, nil
}

// restartedSince compares Origin-State-Id values (RFC 6733 section 8.16).
func (c capabilities) restartedSince(earlier capabilities) bool {
	return earlier.stateID != 0 && c.stateID > earlier.stateID
}

func listApplications(applications []wire.Application) string {
	names := make([]string, len(applications))
	for i, application := range applications {
		names[i] = application.String()
	}
	return strings.Join(names, ", ")
}

// advertised returns what we offer the entry's peers. A stranger has a nil entry.
func (e *Entry) advertised() []wire.Application {
	if e != nil && len(e.Advertise) > 0 {
		return e.Advertise
	}
	return []wire.Application{wire.AppRelay, wire.AppE2, wire.AppNe, wire.AppSLh}
}

// supportedVendors returns the Supported-Vendor-Id values that the applications' specifications ask for.
func supportedVendors(applications []wire.Application) []wire.Vendor {
	var vendors []wire.Vendor
	for _, application := range applications {
		switch {
		case application == wire.AppE2:
			vendors = append(vendors, wire.Vendor3GPP, wire.VendorETSI)
		case application == wire.AppNe:
			vendors = append(vendors, wire.Vendor3GPP, wire.VendorETSI, wire.VendorITU)
		case application.Vendor() != 0:
			vendors = append(vendors, application.Vendor())
		}
	}
	slices.Sort(vendors)
	return slices.Compact(vendors)
}

// capabilitiesRequest returns a CER (RFC 6733 section 5.3.1).
func (n *node) capabilitiesRequest(conn net.Conn, applications []wire.Application) wire.Frame {
	return n.appendCapabilities(n.beginRequest(wire.CapabilitiesExchange), conn, applications).Seal()
}

// capabilitiesAnswer returns a CEA (RFC 6733 section 5.3.2), which reports the refusal if there is one.
func (n *node) capabilitiesAnswer(request wire.Frame, conn net.Conn, applications []wire.Application, refusal *wire.Error) wire.Frame {
	return n.appendCapabilities(n.beginAnswer(request, refusal), conn, applications).Seal()
}

func (n *node) appendCapabilities(out wire.Frame, conn net.Conn, applications []wire.Application) wire.Frame {
	for _, address := range transport.IPs(conn.LocalAddr()) {
		out = wire.AppendAVP(out, avpHostIPAddress, wire.Mandatory, encodeAddress(address))
	}
	out = wire.AppendUint32(out, wire.VendorID, wire.Mandatory, noVendor)
	out = wire.AppendAVP(out, avpProductName, wire.Optional, productName)
	out = wire.AppendUint32(out, avpOriginStateID, wire.Mandatory, n.stateID)
	for _, vendor := range supportedVendors(applications) {
		out = wire.AppendUint32(out, avpSupportedVendorID, wire.Mandatory, uint32(vendor))
	}
	for _, application := range applications {
		out = appendApplication(out, application)
	}
	return out
}

func appendApplication(out wire.Frame, application wire.Application) wire.Frame {
	switch {
	case application == appAccounting:
		return wire.AppendUint32(out, wire.AcctApplicationID, wire.Mandatory, uint32(application))
	case application.Vendor() == 0:
		return wire.AppendUint32(out, wire.AuthApplicationID, wire.Mandatory, uint32(application))
	}
	out, start := wire.BeginGroup(out, wire.VendorSpecificApplicationID, wire.Mandatory)
	out = wire.AppendUint32(out, wire.VendorID, wire.Mandatory, uint32(application.Vendor()))
	out = wire.AppendUint32(out, wire.AuthApplicationID, wire.Mandatory, uint32(application))
	wire.EndGroup(out, start)
	return out
}

func encodeAddress(address netip.Addr) []byte {
	if address.Is4() {
		return append([]byte{0, familyIPv4}, address.AsSlice()...)
	}
	return append([]byte{0, familyIPv6}, address.AsSlice()...)
}
