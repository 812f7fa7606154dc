package peers

import (
	"cmp"
	"net"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
)

const productName = "Secant"

// capabilities are what a peer said in its CER or CEA.
type capabilities struct {
	origin       wire.Origin // a part that is not a domain name is left empty
	applications []wire.Application
	stateID      uint32 // zero if it gave none
	needsTLS     bool   // its Inband-Security-Id offers only TLS
}

func readCER(frame wire.Frame) (capabilities, *wire.Error) {
	cer, malformed := base.ParseCER(frame)
	found, misnamed := newCapabilities(frame, cer.Capabilities)
	return found, cmp.Or(malformed, checkApplication(frame), misnamed)
}

func readCEA(frame wire.Frame) (capabilities, *wire.Error) {
	cea, malformed := base.ParseCEA(frame)
	found, misnamed := newCapabilities(frame, cea.Capabilities)
	return found, cmp.Or(malformed, misnamed)
}

func newCapabilities(frame wire.Frame, advertised base.Capabilities) (capabilities, *wire.Error) {
	found := capabilities{
		applications: advertised.Applications(),
		stateID:      advertised.OriginStateID,
		needsTLS:     len(advertised.InbandSecurity) > 0 && !slices.Contains(advertised.InbandSecurity, base.NoInbandSecurity),
	}
	// These two names go into routes, Route-Record and the log.
	host, realm := frame.AVPs().Find(wire.OriginHost), frame.AVPs().Find(wire.OriginRealm)
	if found.origin.Host.UnmarshalText(host.Data()) != nil {
		return found, wire.Errorf(wire.InvalidAVPValue, "Origin-Host is not a host name").Blame(host)
	}
	if found.origin.Realm.UnmarshalText(realm.Data()) != nil {
		return found, wire.Errorf(wire.InvalidAVPValue, "Origin-Realm is not a domain name").Blame(realm)
	}
	return found, nil
}

// agree returns why the peer has no application or no security mechanism in common with us (RFC 6733 section 5.3).
func (c capabilities) agree(ours []wire.Application, conn net.Conn) *reason {
	common := slices.ContainsFunc(c.applications, func(theirs wire.Application) bool {
		return slices.Contains(ours, wire.AppRelay) || theirs == wire.AppRelay || slices.Contains(ours, theirs)
	})
	switch {
	case len(c.applications) == 0:
		return causeNoCommonApplication.because("it advertises no application; configure one on the peer").
			answering(wire.NoCommonApplication, "the CER names no application")
	case !common:
		theirs, ours := listApplications(c.applications), listApplications(ours)
		return causeNoCommonApplication.because("it advertises %s, and we %s; change advertise in its entry", theirs, ours).
			answering(wire.NoCommonApplication, "expected one of these applications: %s", ours)
	case c.needsTLS && transport.TLSVersion(conn) == "":
		return causeNoCommonSecurity.because("it insists on TLS after the capabilities exchange; "+
			"turn in-band security off on the peer, and use tls:// for TLS from the first byte").
			answering(wire.NoCommonSecurity, "in-band security is not supported")
	}
	return nil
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

// advertised returns the applications that we offer the entry's peers. An unknown peer has a nil entry.
func (e *Entry) advertised() []wire.Application {
	if e != nil && len(e.Advertise) > 0 {
		return e.Advertise
	}
	return []wire.Application{wire.AppRelay, wire.AppE2, wire.AppNe, wire.AppSLh}
}

// capabilitiesRequest returns a CER (RFC 6733 section 5.3.1).
func (n *node) capabilitiesRequest(conn net.Conn, entry *Entry) wire.Frame {
	return n.number(base.CER{Origin: n.origin, Capabilities: n.capabilities(conn, entry)}.Encode())
}

// capabilitiesAnswer returns a CEA (RFC 6733 section 5.3.2), which reports the refusal if there is one.
func (n *node) capabilitiesAnswer(cer wire.Frame, conn net.Conn, entry *Entry, refusal *wire.Error) wire.Frame {
	cea := base.CEA{Status: n.status(refusal), Capabilities: n.capabilities(conn, entry)}
	return cea.Encode(&wire.Request{Frame: cer})
}

func (n *node) capabilities(conn net.Conn, entry *Entry) base.Capabilities {
	ours := base.NewCapabilities(productName, n.hostIPAddress(conn, entry), entry.advertised())
	ours.OriginStateID = n.stateID
	return ours
}
