package etcd

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// selfSigned writes a certificate for etcd.example and 192.0.2.1, and its key, to one file.
func selfSigned(t *testing.T, file string) *x509.Certificate {
	t.Helper()
	public, private, err := ed25519.GenerateKey(rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		NotAfter: time.Now().Add(time.Hour), DNSNames: []string{"etcd.example"}, IPAddresses: []net.IP{{192, 0, 2, 1}},
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})
	text = append(text, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	must(t, os.WriteFile(file, text, 0o600))
	certificate, err := x509.ParseCertificate(signed)
	must(t, err)
	return certificate
}

func shownAs(name string, certificate *x509.Certificate) tls.ConnectionState {
	return tls.ConnectionState{ServerName: name, PeerCertificates: []*x509.Certificate{certificate}}
}

func TestEtcdsCertificateMustNameAMember(t *testing.T) {
	file := filepath.Join(t.TempDir(), "ca.pem")
	certificate := selfSigned(t, file)
	for _, each := range []struct {
		dialled string // empty for an address
		members []string
		trusted bool
	}{
		{"etcd.example", []string{"etcd.example:1"}, true},
		{"other.example", []string{"etcd.example:1", "other.example:1", "192.0.2.1:1"}, false},
		{"", []string{"192.0.2.0:1", "192.0.2.1:1", "192.0.2.2:1"}, true},
		{"", []string{"192.0.2.2:1", "etcd.example:1"}, false},
		{"", []string{"etcd.example:1"}, false},
	} {
		config, err := TLS{CA: file}.config(each.members)
		must(t, err)
		if err := config.VerifyConnection(shownAs(each.dialled, certificate)); (err == nil) != each.trusted {
			t.Errorf("%+v: %v", each, err)
		}
	}
}

func TestRenewedCertificatesServeTheNextConnection(t *testing.T) {
	file := filepath.Join(t.TempDir(), "all.pem")
	old := selfSigned(t, file)
	config, err := TLS{CA: file, Cert: file, Key: file}.config([]string{"etcd.example:1"})
	must(t, err)
	wantInUse := func(want *x509.Certificate) {
		t.Helper()
		must(t, config.VerifyConnection(shownAs("etcd.example", want)))
		if own, err := config.GetClientCertificate(nil); err != nil || !own.Leaf.Equal(want) {
			t.Errorf("another certificate is shown: %v", err)
		}
	}
	must(t, os.WriteFile(file, []byte("half written"), 0o600))
	wantInUse(old)
	wantInUse(selfSigned(t, file))
	if config.VerifyConnection(shownAs("etcd.example", old)) == nil {
		t.Error("an authority that was withdrawn is still trusted")
	}
}
