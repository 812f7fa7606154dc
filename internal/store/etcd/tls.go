package etcd

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/secant-dra/secant/internal/input"
)

// TLS names the PEM files that secure the connections to etcd.
type TLS struct {
	CA   string `koanf:"ca"`
	Cert string `koanf:"cert"`
	Key  string `koanf:"key"` // the default is the file of Cert
}

func (t TLS) resolved(folder input.Folder) TLS {
	t.Key = cmp.Or(t.Key, t.Cert)
	for _, file := range []*string{&t.CA, &t.Cert, &t.Key} {
		if *file != "" {
			*file = folder.Path(*file)
		}
	}
	return t
}

type keyring struct {
	authorities *x509.CertPool
	own         tls.Certificate // empty if etcd asks for none
}

func (t TLS) read(problems input.Problems) *keyring {
	ring := &keyring{authorities: x509.NewCertPool()}
	if t.CA == "" {
		problems.Errorf("ca", "is missing: expected a PEM file with the authorities that sign etcd's certificates")
	} else {
		for _, authority := range input.ReadCertificates(t.CA, problems.Under("ca")) {
			ring.authorities.AddCert(authority)
		}
	}
	if t.Cert != "" {
		ring.own = input.ReadKeyPair(t.Cert, t.Key, problems)
	} else if t.Key != "" {
		problems.Errorf("cert", "is missing: expected a PEM file with the certificate of this key")
	}
	return ring
}

// config reads the files again for each connection, so that renewed ones need no restart. While they
// are invalid, as between the writing of a certificate and of its key, the last valid ones are used.
func (t TLS) config(members []string) (*tls.Config, error) {
	var current atomic.Pointer[keyring]
	renew := func() error {
		problems := input.NewProblems()
		ring := t.read(problems.Under("etcd.tls"))
		for _, each := range problems.All() {
			if !each.Warning {
				return errors.New(each.String())
			}
		}
		current.Store(ring)
		return nil
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		// The usual check cannot change its authorities, so VerifyConnection stands in for it.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			_ = renew() // check and reload report what is wrong with the files
			return current.Load().verify(state, members)
		},
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &current.Load().own, nil },
	}, renew()
}

// verify requires the certificate to have the host name that was dialled. If an IP address was dialled,
// TLS does not say which, so the address of any member is accepted.
func (r *keyring) verify(state tls.ConnectionState, members []string) error {
	leaf := state.PeerCertificates[0]
	options := x509.VerifyOptions{Roots: r.authorities, Intermediates: x509.NewCertPool(), DNSName: state.ServerName}
	for _, intermediate := range state.PeerCertificates[1:] {
		options.Intermediates.AddCert(intermediate)
	}
	for _, member := range members {
		host, _, _ := net.SplitHostPort(member)
		address, err := netip.ParseAddr(host)
		host = address.WithZone("").String()
		if state.ServerName == "" && err == nil && (options.DNSName == "" || leaf.VerifyHostname(host) == nil) {
			options.DNSName = host
		}
	}
	if options.DNSName == "" {
		return errors.New("etcd's certificate cannot be checked: the connection is to none of the store's members")
	}
	if _, err := leaf.Verify(options); err != nil {
		return &tls.CertificateVerificationError{UnverifiedCertificates: state.PeerCertificates, Err: err}
	}
	return nil
}
