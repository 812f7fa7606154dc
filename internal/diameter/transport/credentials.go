package transport

import (
	"crypto/tls"
	"crypto/x509"
	"slices"
	"sync/atomic"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
)

// TLSOptions name the PEM files that secure links.
type TLSOptions struct {
	// Cert holds our certificate, then any intermediate ones.
	Cert string `koanf:"cert"`
	// Key holds its private key. The default is the file of Cert.
	Key string `koanf:"key"`
	// CA holds the authorities that may vouch for a peer. No others are trusted.
	CA string `koanf:"ca"`
	// Mutual, unless it is false, demands a certificate of every peer that dials us.
	Mutual *bool `koanf:"mutual"`
}

// Credentials are loaded TLSOptions. They are safe for concurrent use.
type Credentials struct{ current atomic.Pointer[keyring] }

type keyring struct {
	own         tls.Certificate // empty for a client that has none
	authorities *x509.CertPool
	mutual      bool
}

// Load reads the files, whose names path resolves. It returns nil if the options are empty.
func (o TLSOptions) Load(path func(string) string, problems input.Problems) *Credentials {
	if o == (TLSOptions{}) {
		return nil
	}
	ring := &keyring{authorities: x509.NewCertPool(), mutual: o.Mutual == nil || *o.Mutual}
	if o.CA != "" {
		authorities := input.ReadCertificates(path(o.CA), problems.Under("ca"))
		for _, authority := range authorities {
			ring.authorities.AddCert(authority)
		}
	} else {
		problems.Errorf("ca", "is missing: expected a PEM file with the authorities that sign the peers' certificates")
	}
	switch {
	case o.Cert != "" && o.Key == "":
		ring.own = input.ReadKeyPair(path(o.Cert), path(o.Cert), problems)
	case o.Cert != "":
		ring.own = input.ReadKeyPair(path(o.Cert), path(o.Key), problems)
	case o.Key != "":
		problems.Errorf("cert", "is missing: expected a PEM file with the certificate of this key")
	}
	credentials := new(Credentials)
	credentials.current.Store(ring)
	if o.Cert != "" && ring.own.Leaf == nil {
		ring.own.Certificate = [][]byte{} // named but unreadable, which has been reported
	}
	return credentials
}

// Replace has new connections use what next holds. Those that are open stay as they are.
func (c *Credentials) Replace(next *Credentials) { c.current.Store(next.current.Load()) }

// CheckOwn reports why peers would refuse our certificate from a node of this identity.
func (c *Credentials) CheckOwn(identity wire.Identity, problems input.Problems) {
	switch own := c.current.Load().own; {
	case own.Certificate == nil:
		problems.Errorf("cert", "is missing: expected a PEM file with a certificate that names %s", identity)
	case own.Leaf != nil && identity != "" && !namesIdentity([]*x509.Certificate{own.Leaf}, identity):
		problems.Warnf("cert", "names %s, so peers will refuse it: expected a certificate with the DNS name %s",
			listNames(own.Leaf), identity)
	}
}

// CheckUsage warns if our certificate's extended key usage lacks a role that we need: server or client.
func (c *Credentials) CheckUsage(listens, dials bool, problems input.Problems) {
	leaf := c.current.Load().own.Leaf
	if leaf == nil || len(leaf.ExtKeyUsage)+len(leaf.UnknownExtKeyUsage) == 0 ||
		slices.Contains(leaf.ExtKeyUsage, x509.ExtKeyUsageAny) {
		return
	}
	const advice = "issue it for both serverAuth and clientAuth"
	if listens && !slices.Contains(leaf.ExtKeyUsage, x509.ExtKeyUsageServerAuth) {
		problems.Warnf("cert", "lacks serverAuth, so peers that dial us will refuse it; %s", advice)
	}
	if dials && !slices.Contains(leaf.ExtKeyUsage, x509.ExtKeyUsageClientAuth) {
		problems.Warnf("cert", "lacks clientAuth, so peers that we dial will refuse it; %s", advice)
	}
}
