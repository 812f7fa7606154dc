// Package transport opens the byte streams that carry Diameter, given a URL.
package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
)

// Transport dials and listens. Its connections must support deadlines.
type Transport interface {
	Dial(ctx context.Context, url URL) (net.Conn, error)
	Listen(ctx context.Context, url URL) (net.Listener, error)
}

// For returns the transport that serves the URL's scheme, or says why there is none.
func For(url URL) (Transport, error) {
	switch url.scheme {
	case TCP:
		return tcp{}, nil
	case TLS, SCTP:
		return nil, fmt.Errorf("%q needs a transport that this version lacks: expected tcp://HOST[:PORT]", url)
	default:
		return nil, errors.New("the URL is empty: expected tcp://HOST[:PORT]")
	}
}

// Dial connects to the URL over its scheme's transport.
func Dial(ctx context.Context, url URL) (net.Conn, error) {
	transport, err := For(url)
	if err != nil {
		return nil, err
	}
	return transport.Dial(ctx, url)
}

// Listen binds the URL on its scheme's transport.
func Listen(ctx context.Context, url URL) (net.Listener, error) {
	transport, err := For(url)
	if err != nil {
		return nil, err
	}
	return transport.Listen(ctx, url)
}

// IPs returns the IP addresses of one end of a connection, without zones, and IPv4 ones unmapped.
func IPs(end net.Addr) []netip.Addr {
	address, ok := end.(*net.TCPAddr)
	if !ok {
		return nil
	}
	return []netip.Addr{address.AddrPort().Addr().Unmap().WithZone("")}
}
