package transport

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/secant-dra/secant/wire"
)

// closeNotifyTimeout bounds the wait to tell a peer that we close. Package tls would wait five seconds.
const closeNotifyTimeout = 100 * time.Millisecond

// secureConn is TLS over TCP from the first byte (RFC 6733 section 2.1).
type secureConn struct {
	*tls.Conn
	chain []*x509.Certificate // the peer's, verified; empty if it showed none
}

func newTLSConfig() *tls.Config {
	// A resumed session would skip the authorities that a reload has put in place.
	return &tls.Config{MinVersion: tls.VersionTLS12, SessionTicketsDisabled: true, DynamicRecordSizingDisabled: true}
}

func dialTLS(ctx context.Context, url URL, source netip.Addr, ring *keyring, peer wire.Identity) (net.Conn, error) {
	socket, err := dialTCP(ctx, url, source)
	if err != nil {
		return nil, err
	}
	conn, config := new(secureConn), newTLSConfig()
	config.ServerName = string(peer)
	if peer == "" {
		config.ServerName = url.Hosts()[0]
	}
	// Our certificate is sent even if the server lists other authorities, so that the server can say what is wrong.
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &ring.own, nil }
	// The usual check is replaced: the name that counts is the Origin-Host, not the host dialled.
	config.InsecureSkipVerify = true
	config.VerifyConnection = func(state tls.ConnectionState) (err error) {
		conn.chain, err = ring.verifyServer(state.PeerCertificates)
		return err
	}
	conn.Conn = tls.Client(socket, config)
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = socket.Close()
		return nil, fmt.Errorf("cannot connect to %s: %w", url, explainHandshake(err, true))
	}
	return conn, nil
}

func (r *keyring) verifyServer(presented []*x509.Certificate) ([]*x509.Certificate, error) {
	options := x509.VerifyOptions{Roots: r.authorities, Intermediates: x509.NewCertPool()}
	for _, intermediate := range presented[1:] {
		options.Intermediates.AddCert(intermediate)
	}
	chains, err := presented[0].Verify(options)
	if err != nil {
		return nil, &tls.CertificateVerificationError{UnverifiedCertificates: presented, Err: err}
	}
	return chains[0], nil
}

// secureListener leaves each handshake to the connection's own goroutine.
type secureListener struct {
	net.Listener
	credentials *Credentials
}

func (l secureListener) Accept() (net.Conn, error) {
	socket, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	ring, conn, config := l.credentials.current.Load(), new(secureConn), newTLSConfig()
	config.Certificates, config.ClientCAs = []tls.Certificate{ring.own}, ring.authorities
	config.ClientAuth = tls.VerifyClientCertIfGiven
	if ring.mutual {
		config.ClientAuth = tls.RequireAndVerifyClientCert
	}
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if len(state.VerifiedChains) > 0 {
			conn.chain = state.VerifiedChains[0]
		}
		return nil
	}
	conn.Conn = tls.Server(socket, config)
	return conn, nil
}

// Read explains an alert. Under TLS 1.3 that is how a client learns that its certificate was refused.
func (c *secureConn) Read(buffer []byte) (int, error) {
	count, err := c.Conn.Read(buffer)
	if err != nil {
		err = explainAlert(err)
	}
	return count, err
}

// CloseWrite ends our half of the socket too, even after a handshake that failed.
func (c *secureConn) CloseWrite() error {
	_ = c.Conn.CloseWrite()
	if socket, ok := c.NetConn().(*net.TCPConn); ok {
		return socket.CloseWrite()
	}
	return errors.ErrUnsupported
}

func (c *secureConn) Close() error {
	defer time.AfterFunc(closeNotifyTimeout, func() { _ = c.NetConn().Close() }).Stop()
	return c.Conn.Close()
}

// Handshake completes the TLS handshake of an accepted connection, within the connection's deadline. It does nothing
// on other transports. If the peer closes or times out, the error is not a TLSError.
func Handshake(conn net.Conn) error {
	if secure, ok := conn.(*secureConn); ok {
		return explainHandshake(secure.Handshake(), false)
	}
	return nil
}

// TLSVersion returns the version that a connection agreed on, such as "TLS 1.3", or "" without TLS.
func TLSVersion(conn net.Conn) string {
	if secure, ok := conn.(*secureConn); ok {
		return tls.VersionName(secure.ConnectionState().Version)
	}
	return ""
}

// Authenticate reports whether the peer proved the identity with a certificate. It is an error if
// the peer's certificate names another.
func Authenticate(conn net.Conn, identity wire.Identity) (authenticated bool, err error) {
	secure, ok := conn.(*secureConn)
	if !ok || len(secure.chain) == 0 {
		return false, nil
	}
	if len(secure.chain[0].DNSNames) == 0 && hasNameConstraints(secure.chain) {
		return false, fmt.Errorf("the peer's certificate names only %s, "+
			"which does not count under an authority with name constraints; issue one with the DNS name %s",
			listNames(secure.chain[0]), identity)
	}
	if !namesIdentity(secure.chain, identity) {
		return false, fmt.Errorf("the peer's certificate names %s, not %s; "+
			"correct the identity, or issue a certificate with that DNS name",
			listNames(secure.chain[0]), identity)
	}
	return true, nil
}

// namesIdentity reports whether a certificate names the identity (RFC 6125 section 6.4). The common name counts only
// if there is no DNS name and no authority has name constraints, since verification does not apply those to it.
func namesIdentity(chain []*x509.Certificate, identity wire.Identity) bool {
	leaf := chain[0]
	if len(leaf.DNSNames) > 0 {
		return leaf.VerifyHostname(string(identity)) == nil
	}
	if identity == "" || hasNameConstraints(chain) {
		return false
	}
	common := x509.Certificate{DNSNames: []string{leaf.Subject.CommonName}} // for its wildcard
	return identity.Equal(wire.Identity(leaf.Subject.CommonName)) || common.VerifyHostname(string(identity)) == nil
}

func hasNameConstraints(chain []*x509.Certificate) bool {
	return slices.ContainsFunc(chain, func(c *x509.Certificate) bool {
		return len(c.PermittedDNSDomains)+len(c.ExcludedDNSDomains) > 0
	})
}

func listNames(certificate *x509.Certificate) string {
	if len(certificate.DNSNames) == 0 {
		return fmt.Sprintf("%.200q (as its common name)", certificate.Subject.CommonName)
	}
	return fmt.Sprintf("%.200q", strings.Join(certificate.DNSNames, ", "))
}
