package diameter

import (
	"encoding/binary"

	"github.com/secant-dra/secant/wire"
)

// Destination says how forwarding changes the destination of a request. The zero value changes nothing.
type Destination struct {
	Host     wire.Identity // replaces or adds Destination-Host
	Realm    wire.Realm    // replaces Destination-Realm
	DropHost bool          // removes Destination-Host, if Host is empty
	// AddressRealm replaces or adds Address-Realm, if the request has a well-formed Globally-Unique-Address.
	AddressRealm string
}

// CheckForward reports why an agent may not pass the request on (RFC 6733 sections 3, 6.1 and 7.1.3).
func CheckForward(request *wire.Request) *wire.Error {
	if request.Frame.Flags()&wire.FlagProxiable == 0 {
		return &wire.Error{Result: wire.UnableToDeliver, Message: "a request without the P flag cannot be forwarded"}
	}
	if len(request.DestinationRealm()) > 0 {
		return nil
	}
	switch realm := request.Frame.AVPs().Find(wire.DestinationRealm); {
	case len(realm.Data()) > 0: // ADDRESS@ with no realm, which is for the routes to refuse
		return nil
	case realm != nil:
		return wire.Errorf(wire.InvalidAVPValue, "Destination-Realm is empty").Blame(realm)
	case request.DestinationHost() != nil:
		return &wire.Error{Result: wire.UnableToDeliver, Message: "Destination-Host was given without Destination-Realm"}
	default:
		example := wire.NewAVP(wire.DestinationRealm, wire.Mandatory, "\x00")
		return wire.Errorf(wire.MissingAVP, "Destination-Realm is missing").Blame(example)
	}
}

// Forward writes, in buffer's storage, the request as the next hop gets it (RFC 6733 section 6.1.9):
// with its destination changed as asked, and a last Route-Record that names the peer it came from.
// The request must have passed Scan and CheckForward.
func Forward(request *wire.Request, buffer []byte, to Destination, from wire.Identity) wire.Frame {
	frame, out, copied, end := request.Frame, wire.Frame(buffer[:0]), 0, wire.HeaderLength
	hasHost := request.DestinationHost() != nil
	host, realm, address := to.Host != "" || to.DropHost && hasHost, to.Realm != "", to.AddressRealm != ""
	// Scan has checked each length, so this loop avoids All, which would check it again.
	for (host || realm || address) && end < len(frame) {
		start, length := end, int(binary.BigEndian.Uint32(frame[end+4:])&wire.MaxLength)
		avp := wire.AVP(frame[start : start+length])
		end += (length + 3) &^ 3
		switch id := avp.ID(); {
		case id == wire.DestinationHost && host:
			out, copied, host = append(out, frame[copied:start]...), end, false
			if to.Host != "" {
				out = wire.AppendAVP(out, wire.DestinationHost, wire.Mandatory, to.Host)
			}
		case id == wire.DestinationRealm:
			out, copied = append(out, frame[copied:start]...), start
			if host && !hasHost { // grammars list it just before Destination-Realm
				out, host = wire.AppendAVP(out, wire.DestinationHost, wire.Mandatory, to.Host), false
			}
			if realm {
				out, copied, realm = wire.AppendAVP(out, wire.DestinationRealm, wire.Mandatory, to.Realm), end, false
			}
		case id == wire.GloballyUniqueAddress && address:
			address = false
			if avp.Group().Check() == nil {
				out, copied = appendInAddressRealm(append(out, frame[copied:start]...), avp, to.AddressRealm), end
			}
		}
	}
	return wire.AppendAVP(append(out, frame[copied:]...), wire.RouteRecord, wire.Mandatory, from).Seal()
}

// appendInAddressRealm appends a Globally-Unique-Address with its Address-Realm replaced or added.
func appendInAddressRealm(dst wire.Frame, address wire.AVP, realm string) wire.Frame {
	dst, start := wire.BeginGroup(dst, wire.GloballyUniqueAddress, address.Flags())
	replaced := false
	for member := range address.Group().All() {
		if member.ID() == wire.AddressRealm {
			dst, replaced = wire.AppendAVP(dst, wire.AddressRealm, member.Flags(), realm), true
		} else {
			dst = wire.AppendCopy(dst, member)
		}
	}
	if !replaced {
		dst = wire.AppendAVP(dst, wire.AddressRealm, address.Flags()&wire.Mandatory, realm)
	}
	wire.EndGroup(dst, start)
	return dst
}
