package etcdtest

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// With Options.Auth, this user may read and write every key, and do nothing else.
const (
	User     = "secant"
	Password = "secant-password"
)

const root, rootPassword = "root", "root-password"

func (c *Cluster) enableAuth() (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), maxWait)
	defer cancel()
	err = errors.Join(
		failure(c.client.UserAdd(ctx, root, rootPassword)),
		failure(c.client.RoleAdd(ctx, root)),
		failure(c.client.UserGrantRole(ctx, root, root)),
		failure(c.client.UserAdd(ctx, User, Password)),
		failure(c.client.RoleAdd(ctx, User)),
		failure(c.client.RoleGrantPermission(ctx, User, "\x00", "\x00", clientv3.PermissionType(clientv3.PermReadWrite))),
		failure(c.client.UserGrantRole(ctx, User, User)),
		failure(c.client.AuthEnable(ctx)),
	)
	if err != nil {
		return err
	}
	_ = c.client.Close() // it reports its own cancellation
	c.access.Username, c.access.Password = root, rootPassword
	c.client, err = clientv3.New(c.access)
	return err
}

func failure[Response any](_ Response, err error) error { return err }

// issueCertificates makes an authority, and one certificate for members and clients. It returns the members' flags.
func (c *Cluster) issueCertificates() ([]string, error) {
	c.CA, c.Cert, c.Key = filepath.Join(c.folder, "ca.pem"), filepath.Join(c.folder, "cert.pem"), filepath.Join(c.folder, "key.pem")
	authority, err := issue(&x509.Certificate{
		Subject: pkix.Name{CommonName: "etcd test authority"},
		IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}, nil, c.CA, filepath.Join(c.folder, "ca-key.pem"))
	if err != nil {
		return nil, err
	}
	leaf, err := issue(&x509.Certificate{
		Subject:  pkix.Name{CommonName: "etcd test"},
		DNSNames: []string{"localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}, &authority, c.Cert, c.Key)
	if err != nil {
		return nil, err
	}
	c.access.TLS = &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{leaf}}
	c.access.TLS.RootCAs.AddCert(authority.Leaf)
	return []string{"--cert-file", c.Cert, "--key-file", c.Key, "--trusted-ca-file", c.CA, "--client-cert-auth"}, nil
}

// issue writes a certificate and its key. Without an authority it signs itself.
func issue(template *x509.Certificate, authority *tls.Certificate, certPath, keyPath string) (tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return tls.Certificate{}, err
	}
	if authority == nil {
		authority = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	certificate, certErr := x509.CreateCertificate(rand.Reader, template, authority.Leaf, key.Public(), authority.PrivateKey)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	err = errors.Join(certErr, keyErr,
		os.WriteFile(certPath, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o600),
		os.WriteFile(keyPath, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.LoadX509KeyPair(certPath, keyPath)
}
