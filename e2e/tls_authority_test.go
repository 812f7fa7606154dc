package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
)

// certified is a certificate with its key. Its folder has cert.pem, key.pem, and its root as ca.pem.
type certified struct {
	t           *testing.T
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
	chain, root []byte
	folder      string
}

type certificateEdit func(*x509.Certificate)

func asAuthority(c *x509.Certificate) {
	c.IsCA, c.DNSNames, c.KeyUsage = true, nil, x509.KeyUsageCertSign
}
func asExpired(c *x509.Certificate)      { c.NotAfter = time.Now().Add(-time.Minute) }
func withoutDNSName(c *x509.Certificate) { c.DNSNames = nil }

func newAuthority(t *testing.T, name string) *certified {
	return (&certified{t: t}).issue(name, asAuthority)
}

func (ca *certified) issue(name string, edits ...certificateEdit) *certified {
	t := ca.t
	t.Helper()
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{name}, BasicConstraintsValid: true,
		KeyUsage:  x509.KeyUsageDigitalSignature,
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(1, 0, 0),
	}
	for _, edit := range edits {
		edit(template)
	}
	parent, signer := ca.certificate, ca.key
	if parent == nil {
		parent, signer = template, key
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	must(err)
	issued := &certified{t: t, key: key, root: ca.root, folder: t.TempDir()}
	issued.certificate, err = x509.ParseCertificate(signed)
	must(err)
	if own := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}); ca.root == nil {
		issued.root = own
	} else {
		issued.chain = slices.Concat(own, ca.chain)
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	must(err)
	issued.write("key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}))
	issued.write("cert.pem", issued.chain)
	issued.write("ca.pem", issued.root)
	return issued
}

func (ca *certified) path(name string) string { return filepath.Join(ca.folder, name) }

func (ca *certified) write(name string, content []byte) {
	harness.WriteFile(ca.t, ca.path(name), content)
}

func (ca *certified) read(name string) []byte {
	return harness.ReadFile(ca.t, ca.path(name))
}

// trusting replaces ca.pem.
func (ca *certified) trusting(other *certified) *certified {
	ca.write("ca.pem", other.root)
	return ca
}

func (ca *certified) flags() []string {
	return []string{"--cert", ca.path("cert.pem"), "--key", ca.path("key.pem"), "--ca", ca.path("ca.pem")}
}

// section leaves the mapping open for more keys.
func (ca *certified) section() string {
	return "tls:\n  cert: " + ca.path("cert.pem") + "\n  key: " + ca.path("key.pem") + "\n  ca: " + ca.path("ca.pem") + "\n"
}

func (ca *certified) clientConfig() *tls.Config {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(ca.root)
	own := tls.Certificate{Certificate: [][]byte{ca.certificate.Raw}, PrivateKey: ca.key}
	return &tls.Config{RootCAs: roots, ServerName: harness.Identity, Certificates: []tls.Certificate{own}}
}
