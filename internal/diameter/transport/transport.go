// Package transport opens the byte streams that carry Diameter, given a URL.
package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/secant-dra/secant/wire"
)

// Settings are what the transports need besides a URL. The zero value serves tcp:// and sctp://.
// Every connection supports deadlines.
type Settings struct {
	TLS  *Credentials
	SCTP SCTPOptions
	// Source is the local address to dial from over TCP and TLS. If it is not valid, the routing table chooses.
	Source netip.Addr
}

// Supports says why the URL cannot be used with these settings on this machine, if it cannot.
func (s Settings) Supports(url URL) error {
	switch {
	case url.scheme == "":
		return errors.New("the URL is empty: expected tcp://HOST[:PORT]")
	case url.scheme == TLS && s.TLS == nil:
		return fmt.Errorf("%q needs certificates: expected a section such as tls: {cert: dra.pem, key: dra.key, ca: ca.pem}", url)
	case url.scheme == SCTP:
		return SCTPAvailable()
	default:
		return nil
	}
}

// Dial connects to the URL. Over TLS it verifies the server's certificate, except for the name:
// call Authenticate for that.
func (s Settings) Dial(ctx context.Context, url URL) (net.Conn, error) {
	return s.DialPeer(ctx, url, "")
}

// DialPeer is Dial for a known peer, whose identity a TLS server may need to choose its certificate.
func (s Settings) DialPeer(ctx context.Context, url URL, peer wire.Identity) (net.Conn, error) {
	if url.scheme == SCTP {
		return dialSCTP(ctx, url, s.SCTP)
	}
	if err := s.Supports(url); err != nil {
		return nil, err
	}
	if url.scheme == TLS {
		return dialTLS(ctx, url, s.Source, s.TLS.current.Load(), peer)
	}
	return dialTCP(ctx, url, s.Source)
}

// Listen binds the URL. Call Handshake on each connection that it accepts.
func (s Settings) Listen(ctx context.Context, url URL) (net.Listener, error) {
	if url.scheme == SCTP {
		return listenSCTP(ctx, url, s.SCTP)
	}
	if err := s.Supports(url); err != nil {
		return nil, err
	}
	listener, err := listenTCP(ctx, url)
	if err == nil && url.scheme == TLS {
		listener = secureListener{listener, s.TLS}
	}
	return listener, err
}

// IPs returns the IP addresses of one end of a connection, without zones, and IPv4 ones unmapped.
func IPs(end net.Addr) []netip.Addr {
	if multihomed, ok := end.(interface{ IPs() []netip.Addr }); ok {
		return multihomed.IPs()
	}
	address, ok := end.(*net.TCPAddr)
	if !ok {
		return nil
	}
	return []netip.Addr{address.AddrPort().Addr().Unmap().WithZone("")}
}

// noKeepAlive turns TCP's own probes off: the Diameter watchdog does their job.
const noKeepAlive = -1

func dialTCP(ctx context.Context, url URL, source netip.Addr) (net.Conn, error) {
	dialer := net.Dialer{KeepAlive: noKeepAlive}
	if source.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(source, 0))
	}
	conn, err := dialer.DialContext(ctx, "tcp", url.Address())
	if err != nil && source.IsValid() {
		return nil, explainDialFrom(source, url, err)
	}
	return conn, explainDial(url, err)
}

func listenTCP(ctx context.Context, url URL) (net.Listener, error) {
	config := net.ListenConfig{KeepAlive: noKeepAlive}
	config.SetMultipathTCP(false)
	// Given "tcp", package net would take 0.0.0.0 to mean IPv6 as well.
	network := "tcp"
	if url.hosts == "0.0.0.0" {
		network = "tcp4"
	}
	listener, err := config.Listen(ctx, network, url.Address())
	return listener, explainListen(url, err)
}
