package etcd

import (
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/internal/input"
)

const (
	// defaultStaleReads outlasts a restart of etcd's machines, and is short beside an address's lease.
	defaultStaleReads = 5 * time.Minute
	// defaultTimeout leaves an agent in front the time to try another node within its own attempt timer.
	defaultTimeout  = time.Second
	maxPasswordFile = 4096
)

// Options are the settings under `etcd`, beside a `store` that is in etcd.
type Options struct {
	TLS          *TLS   `koanf:"tls"`
	User         string `koanf:"user"`
	PasswordFile string `koanf:"password_file"`
	// StaleReads is how long queries are served from the last copy without a quorum. Zero is never.
	StaleReads *time.Duration `koanf:"stale_reads"`
	// Timeout bounds one operation.
	Timeout *time.Duration `koanf:"timeout"`
}

// Config is Options that have been checked. It has its paths resolved, holds no secret, and can be compared.
type Config struct {
	TLS                 TLS
	User, PasswordFile  string
	passwordDigest      [sha256.Size]byte // so that a reload sees a new password
	StaleReads, Timeout time.Duration
}

// Load checks the options, which may be nil, and the files that they name.
func (o *Options) Load(folder input.Folder, problems input.Problems) Config {
	o = cmp.Or(o, new(Options))
	config := Config{
		User:       o.User,
		StaleReads: *cmp.Or(o.StaleReads, new(defaultStaleReads)),
		Timeout:    *cmp.Or(o.Timeout, new(defaultTimeout)),
	}
	if config.Timeout <= 0 {
		problems.Errorf("timeout", "%s is not a time limit: expected more than zero, such as %s", config.Timeout, defaultTimeout)
	}
	if o.TLS != nil {
		config.TLS = o.TLS.resolved(folder)
		config.TLS.read(problems.Under("tls"))
	}
	switch {
	case o.User == "" && o.PasswordFile != "":
		problems.Errorf("user", "is missing: expected the etcd user whose password this is")
	case o.User != "" && o.PasswordFile == "":
		problems.Errorf("password_file", "is missing: expected a file that holds the password of %q", o.User)
	case o.User != "":
		config.PasswordFile = folder.Path(o.PasswordFile)
		password, err := readPassword(config.PasswordFile)
		if err != nil {
			problems.Errorf("password_file", "%v", err)
		}
		config.passwordDigest = sha256.Sum256([]byte(password))
		if o.TLS == nil {
			problems.Warnf("password_file", "the password and the records cross the network in the clear: add `tls: {ca: FILE}`")
		}
	}
	return config
}

// readPassword trims only line endings, since a password may hold spaces.
func readPassword(file string) (string, error) {
	source, err := os.Open(file)
	if err != nil {
		// Leave out the file's name, since the password may have been written in its place.
		return "", fmt.Errorf("cannot read the password: %w", errors.Unwrap(err))
	}
	defer source.Close()
	text, err := io.ReadAll(io.LimitReader(input.NewTextReader(source), maxPasswordFile+1))
	if err != nil {
		return "", fmt.Errorf("cannot read the password: %w", err)
	}
	password := strings.Trim(string(text), "\r\n")
	if password == "" || len(text) > maxPasswordFile || strings.ContainsAny(password, "\r\n") {
		return "", fmt.Errorf("%s holds no password: expected one line with nothing else on it", file)
	}
	return password, nil
}

// access reads the files that hold the credentials.
func (c Config) access(members []string) (a access, err error) {
	a = access{user: c.User, timeout: c.Timeout}
	if c.TLS != (TLS{}) {
		a.tls, err = c.TLS.config(members)
	}
	if err == nil && c.User != "" {
		a.password, err = readPassword(c.PasswordFile)
	}
	return a, err
}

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
