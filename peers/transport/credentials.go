package transport

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/internal/problem"
	"github.com/secant-dra/secant/wire"
)

// expiryNotice is how long before a certificate's end the warnings begin.
const expiryNotice = 14 * 24 * time.Hour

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
func (o TLSOptions) Load(path func(string) string, problems problem.List) *Credentials {
	if o == (TLSOptions{}) {
		return nil
	}
	ring := &keyring{authorities: x509.NewCertPool(), mutual: o.Mutual == nil || *o.Mutual}
	if o.CA != "" {
		_, authorities := readCertificates(path(o.CA), problems.Under("ca"))
		for _, authority := range authorities {
			ring.authorities.AddCert(authority)
		}
	} else {
		problems.Errorf("ca", "is missing: expected a PEM file with the authorities that sign the peers' certificates")
	}
	switch {
	case o.Cert != "" && o.Key == "":
		ring.own = readKeyPair(path(o.Cert), path(o.Cert), problems)
	case o.Cert != "":
		ring.own = readKeyPair(path(o.Cert), path(o.Key), problems)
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
func (c *Credentials) CheckOwn(identity wire.Identity, problems problem.List) {
	switch own := c.current.Load().own; {
	case own.Certificate == nil:
		problems.Errorf("cert", "is missing: expected a PEM file with a certificate that names %s", identity)
	case own.Leaf != nil && identity != "" && !names([]*x509.Certificate{own.Leaf}, identity):
		problems.Warnf("cert", "names %s, so peers will refuse it: expected a certificate with the DNS name %s", listNames(own.Leaf), identity)
	}
}

// CheckUsage warns if our certificate's extended key usage leaves out an end that we take.
func (c *Credentials) CheckUsage(listens, dials bool, problems problem.List) {
	leaf := c.current.Load().own.Leaf
	if leaf == nil || len(leaf.ExtKeyUsage)+len(leaf.UnknownExtKeyUsage) == 0 || slices.Contains(leaf.ExtKeyUsage, x509.ExtKeyUsageAny) {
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

// readPEM drops the byte order mark that some editors add, which would hide the first block.
func readPEM(file string, problems problem.List) (text []byte, ok bool) {
	text, err := os.ReadFile(file)
	if err != nil {
		problems.Errorf("", "%v: expected a readable PEM file", err)
	}
	return bytes.ReplaceAll(text, []byte("\ufeff"), nil), err == nil
}

func readCertificates(file string, problems problem.List) (text []byte, found []*x509.Certificate) {
	text, ok := readPEM(file, problems)
	if !ok {
		return nil, nil
	}
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			problems.Errorf("", "certificate %d in %s cannot be read: %v", len(found)+1, file, err)
			return nil, nil
		}
		found = append(found, certificate)
	}
	switch begun := bytes.Count(text, []byte("-----BEGIN CERTIFICATE-----")); {
	case begun > len(found):
		problems.Errorf("", "a certificate in %s is cut short or damaged: expected whole PEM blocks", file)
		return nil, nil
	case len(found) == 0:
		problems.Errorf("", `%s holds no certificate: expected PEM, with a line "-----BEGIN CERTIFICATE-----" (openssl x509 -inform der converts DER)`, file)
	}
	return text, found
}

func readKeyPair(certFile, keyFile string, problems problem.List) tls.Certificate {
	chain, certificates := readCertificates(certFile, problems.Under("cert"))
	if len(certificates) == 0 && keyFile == certFile {
		return tls.Certificate{}
	}
	key, ok := readPEM(keyFile, problems.Under("key"))
	if !ok || len(certificates) == 0 {
		return tls.Certificate{}
	}
	pair, err := tls.X509KeyPair(chain, key)
	switch {
	case err == nil:
		pair.Leaf = certificates[0]
		checkValidity(pair.Leaf, "", problems.Under("cert"))
		for _, authority := range certificates[1:] {
			checkValidity(authority, fmt.Sprintf("its authority %.200q ", authority.Subject.String()), problems.Under("cert"))
		}
	case !bytes.Contains(key, []byte("PRIVATE KEY-----")):
		problems.Errorf("key", "%s holds no private key: expected a PEM file with the certificate's key", keyFile)
	case bytes.Contains(key, []byte("ENCRYPTED")):
		problems.Errorf("key", "%s has a passphrase: expected a key without one (openssl pkey removes it)", keyFile)
	default:
		problems.Errorf("key", "%s: expected %s to hold the key of the first certificate in %s", strings.TrimPrefix(err.Error(), "tls: "), keyFile, certFile)
	}
	return pair
}

// checkValidity only warns, so that a lapsed certificate does not keep the other links down too.
func checkValidity(own *x509.Certificate, which string, problems problem.List) {
	switch now := time.Now(); {
	case now.After(own.NotAfter):
		problems.Warnf("", "%sexpired on %s, so peers will refuse it; renew it", which, date(own.NotAfter))
	case now.Before(own.NotBefore):
		problems.Warnf("", "%sis not valid before %s, so peers will refuse it; check this machine's clock", which, date(own.NotBefore))
	case own.NotAfter.Sub(now) < min(expiryNotice, own.NotAfter.Sub(own.NotBefore)/4):
		problems.Warnf("", "%sexpires on %s; renew it", which, date(own.NotAfter))
	}
}

func date(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 MST") }
