package client

import (
	"fmt"
	"strings"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
)

// ParseURI returns where the DiameterURI of a Redirect-Host points (RFC 6733 section 4.3.1).
func ParseURI(uri string) (transport.URL, error) {
	scheme, rest, _ := strings.Cut(strings.ToLower(uri), "://")
	parts := strings.Split(rest, ";")
	over, usable := transport.TCP, scheme == "aaa" || scheme == "aaas"
	for _, parameter := range parts[1:] {
		switch parameter {
		case "transport=sctp":
			over = transport.SCTP
		case "transport=tcp", "protocol=diameter":
		default:
			usable = false
		}
	}
	if scheme == "aaas" {
		over, usable = transport.TLS, usable && over == transport.TCP
	}
	url, err := transport.ParseURL(string(over) + "://" + parts[0])
	if !usable || err != nil || url.Hosts()[0] == "" || len(url.Hosts()) > 1 {
		return transport.URL{}, fmt.Errorf("cannot follow %q: expected aaa://HOST[:PORT][;transport=tcp|sctp] or "+
			"aaas://HOST[:PORT]", uri)
	}
	return url, nil
}

// Readdress returns a copy of a request with this Destination-Host and Destination-Realm.
func Readdress(request wire.Frame, to wire.Origin) wire.Frame {
	out := wire.Begin(nil, request.Header())
	for avp := range request.AVPs().All() {
		switch avp.ID() {
		case wire.DestinationHost:
		case wire.DestinationRealm:
			out = wire.AppendAVP(out, wire.DestinationHost, wire.Mandatory, to.Host)
			out = wire.AppendAVP(out, wire.DestinationRealm, wire.Mandatory, to.Realm)
		default:
			out = wire.AppendCopy(out, avp)
		}
	}
	return out.Seal()
}
