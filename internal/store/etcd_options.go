package store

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

// EtcdOptions are the settings under `etcd`, beside a `store` that is in etcd.
type EtcdOptions struct {
	TLS          *EtcdTLS `koanf:"tls"`
	User         string   `koanf:"user"`
	PasswordFile string   `koanf:"password_file"`
	// StaleReads is how long queries are served from the last copy without a quorum. Zero is never.
	StaleReads *time.Duration `koanf:"stale_reads"`
	// Timeout bounds one operation.
	Timeout *time.Duration `koanf:"timeout"`
}

// EtcdTLS names the PEM files that secure the connections to etcd.
type EtcdTLS struct {
	CA   string `koanf:"ca"`
	Cert string `koanf:"cert"`
	Key  string `koanf:"key"` // the default is the file of Cert
}

// etcdPlan has its paths resolved, and holds no secret.
type etcdPlan struct {
	tls                 EtcdTLS
	user, passwordFile  string
	passwordDigest      [sha256.Size]byte // so that a reload sees a new password
	staleReads, timeout time.Duration
}

// etcdAccess is what the medium needs to reach its keys.
type etcdAccess struct {
	endpoints           []string // http:// or https://, then HOST:PORT
	prefix              string   // with a slash at each end
	tls                 *tls.Config
	user, password      string
	staleReads, timeout time.Duration
}

func (o *EtcdOptions) load(folder input.Folder, problems input.Problems) etcdPlan {
	o = cmp.Or(o, new(EtcdOptions))
	plan := etcdPlan{
		user: o.User, staleReads: *cmp.Or(o.StaleReads, new(defaultStaleReads)), timeout: *cmp.Or(o.Timeout, new(defaultTimeout)),
	}
	if plan.timeout <= 0 {
		problems.Errorf("timeout", "%s is not a time limit: expected more than zero, such as %s", plan.timeout, defaultTimeout)
	}
	if o.TLS != nil {
		plan.tls = o.TLS.resolved(folder)
		plan.tls.read(problems.Under("tls"))
	}
	switch {
	case o.User == "" && o.PasswordFile != "":
		problems.Errorf("user", "is missing: expected the etcd user whose password this is")
	case o.User != "" && o.PasswordFile == "":
		problems.Errorf("password_file", "is missing: expected a file that holds the password of %q", o.User)
	case o.User != "":
		plan.passwordFile = folder.Path(o.PasswordFile)
		password, err := readPassword(plan.passwordFile)
		if err != nil {
			problems.Errorf("password_file", "%v", err)
		}
		plan.passwordDigest = sha256.Sum256([]byte(password))
		if o.TLS == nil {
			problems.Warnf("password_file", "the password and the records cross the network in the clear: add `tls: {ca: FILE}`")
		}
	}
	return plan
}

// readPassword drops the line's end alone, since a password may hold spaces.
func readPassword(file string) (string, error) {
	source, err := os.Open(file)
	if err != nil {
		return "", fmt.Errorf("cannot read the password: %w", errors.Unwrap(err)) // the name may be the password, written in its place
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

func (p Plan) etcdAccess() (access etcdAccess, err error) {
	members, prefix := p.setting.cluster()
	access = etcdAccess{prefix: prefix, user: p.etcd.user, staleReads: p.etcd.staleReads, timeout: p.etcd.timeout}
	scheme := "http://"
	if p.etcd.tls != (EtcdTLS{}) {
		scheme = "https://"
		if access.tls, err = p.etcd.tls.config(members); err != nil {
			return access, err
		}
	}
	for _, member := range members {
		access.endpoints = append(access.endpoints, scheme+member)
	}
	if access.user != "" {
		access.password, err = readPassword(p.etcd.passwordFile)
	}
	return access, err
}

func (t EtcdTLS) resolved(folder input.Folder) EtcdTLS {
	t.Key = cmp.Or(t.Key, t.Cert)
	for _, file := range []*string{&t.CA, &t.Cert, &t.Key} {
		if *file != "" {
			*file = folder.Path(*file)
		}
	}
	return t
}

type etcdKeyring struct {
	authorities *x509.CertPool
	own         tls.Certificate // empty if etcd asks for none
}

func (t EtcdTLS) read(problems input.Problems) *etcdKeyring {
	ring := &etcdKeyring{authorities: x509.NewCertPool()}
	if t.CA == "" {
		problems.Errorf("ca", "is missing: expected a PEM file with the authorities that sign etcd's certificates")
	} else {
		for _, authority := range input.Certificates(t.CA, problems.Under("ca")) {
			ring.authorities.AddCert(authority)
		}
	}
	if t.Cert != "" {
		ring.own = input.KeyPair(t.Cert, t.Key, problems)
	} else if t.Key != "" {
		problems.Errorf("cert", "is missing: expected a PEM file with the certificate of this key")
	}
	return ring
}

// config reads the files again for each connection, so that renewed ones need no restart. While they
// are unsound, as between the writing of a certificate and of its key, the last sound ones serve.
func (t EtcdTLS) config(members []string) (*tls.Config, error) {
	var current atomic.Pointer[etcdKeyring]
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

// verify wants the name that was dialled. TLS does not tell which address was, so there any member's will do.
func (r *etcdKeyring) verify(state tls.ConnectionState, members []string) error {
	leaf := state.PeerCertificates[0]
	options := x509.VerifyOptions{Roots: r.authorities, Intermediates: x509.NewCertPool(), DNSName: state.ServerName}
	for _, intermediate := range state.PeerCertificates[1:] {
		options.Intermediates.AddCert(intermediate)
	}
	for _, member := range members {
		host, _, _ := net.SplitHostPort(member)
		address, err := netip.ParseAddr(host)
		if host = address.WithZone("").String(); state.ServerName == "" && err == nil && (options.DNSName == "" || leaf.VerifyHostname(host) == nil) {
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
