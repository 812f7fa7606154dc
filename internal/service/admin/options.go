// Package admin serves the admin API, the console, the metrics and the health checks over HTTP.
package admin

import (
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"

	"github.com/secant-dra/secant/internal/input"
)

const (
	minTokenLength    = 16
	maxTokenLength    = 4096
	defaultMaxRestore = 8 << 30
)

// Options are the settings under `admin`. The server is off without Listen.
type Options struct {
	Listen     Address    `koanf:"listen,short"`
	TokenFile  string     `koanf:"token_file"`
	TLS        TLSOptions `koanf:"tls"`
	MaxRestore input.Size `koanf:"max_restore"`
	Profiling  bool       `koanf:"profiling"`
}

// TLSOptions name the PEM files of the server's certificate and key.
type TLSOptions struct {
	Cert string `koanf:"cert"`
	Key  string `koanf:"key"`
}

// Address is HOST:PORT. An empty host stands for every address of the machine.
type Address string

// UnmarshalText reads HOST:PORT, or a port alone, which is then on loopback.
func (a *Address) UnmarshalText(text []byte) error {
	host, port, err := net.SplitHostPort(string(text))
	if err != nil {
		host, port = "127.0.0.1", string(text)
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return fmt.Errorf("%q is not an address: expected HOST:PORT with no scheme, such as 127.0.0.1:9868", text)
	}
	*a = Address(net.JoinHostPort(host, port))
	return nil
}

func (a Address) isLoopback() bool { return isLoopback(hostOf(string(a))) }

func hostOf(authority string) string {
	if host, _, err := net.SplitHostPort(authority); err == nil {
		return host
	}
	return strings.Trim(authority, "[]")
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return err == nil && address.Unmap().IsLoopback() || strings.EqualFold(host, "localhost")
}

// Settings are options that have been checked, with their files read.
type Settings struct {
	listen      Address
	token       *[sha256.Size]byte // its digest, or nil if none is asked for
	certificate *tls.Certificate
	maxRestore  int64
	profiling   bool
}

// Load checks the options and reads their files. It returns nil if the server is off.
func (o Options) Load(folder input.Folder, problems input.Problems) *Settings {
	if o.Listen == "" {
		if o != (Options{}) {
			problems.Errorf("listen", "missing: expected HOST:PORT, such as 127.0.0.1:9868")
		}
		return nil
	}
	settings := &Settings{listen: o.Listen, maxRestore: cmp.Or(int64(o.MaxRestore), defaultMaxRestore), profiling: o.Profiling}
	switch {
	case o.TokenFile != "":
		token, err := ReadToken(folder.Path(o.TokenFile))
		if err != nil {
			problems.Errorf("token_file", "%v", err)
		}
		settings.token = new(sha256.Sum256([]byte(token)))
	case !o.Listen.isLoopback():
		problems.Errorf("token_file",
			"missing: %s is not on loopback, so it needs a token; make one with `openssl rand -hex 32 > admin.token`", o.Listen)
	}
	switch {
	case o.TLS.Cert != "":
		o.TLS.Key = cmp.Or(o.TLS.Key, o.TLS.Cert)
		certificate, err := tls.LoadX509KeyPair(folder.Path(o.TLS.Cert), folder.Path(o.TLS.Key))
		if err != nil {
			problems.Errorf("tls", "cannot use the certificate %s with the key %s: %v", o.TLS.Cert, o.TLS.Key, err)
		}
		settings.certificate = &certificate
	case o.TLS.Key != "":
		problems.Errorf("tls.cert", "missing: expected the PEM file of the certificate for this key")
	case o.TokenFile != "" && !o.Listen.isLoopback():
		problems.Warnf("listen", "the token and subscribers' data cross the network in the clear: add `tls: {cert: FILE, key: FILE}`")
	}
	return settings
}

// NeedsRestartFor names the changes that a running server cannot take. Either side may be nil.
func (s *Settings) NeedsRestartFor(next *Settings) error {
	switch {
	case s == nil && next == nil:
		return nil
	case s == nil || next == nil:
		return errors.New("`admin` has been added or removed, which needs a restart")
	}
	var failure error
	if s.listen != next.listen {
		failure = errors.New("`admin.listen` has changed, which needs a restart")
	}
	if (s.certificate == nil) != (next.certificate == nil) {
		failure = errors.Join(failure, errors.New("`admin.tls` has been added or removed, which needs a restart"))
	}
	return failure
}

// ReadToken returns the token in a file, without the white space around it.
func ReadToken(file string) (string, error) {
	source, err := os.Open(file)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return "", fmt.Errorf("cannot read the token: %w; correct the path, or make one there with `openssl rand -hex 32`", err)
	case errors.Is(err, os.ErrPermission):
		return "", fmt.Errorf("cannot read the token: %w; run this as a user who may read it, as with sudo", err)
	case err != nil:
		return "", fmt.Errorf("cannot read the token: %w", err)
	}
	defer source.Close()
	text, err := io.ReadAll(io.LimitReader(input.NewTextReader(source), maxTokenLength+1))
	if err != nil {
		return "", fmt.Errorf("cannot read the token: %w", err)
	}
	token := strings.TrimSpace(string(text))
	isWord := !strings.ContainsFunc(token, func(c rune) bool { return c <= ' ' || c > '~' })
	if len(token) < minTokenLength || len(text) > maxTokenLength || !isWord {
		return "", fmt.Errorf("%s holds no token: expected one word of %d to %d ASCII characters, as from `openssl rand -hex 32`",
			file, minTokenLength, maxTokenLength)
	}
	return token, nil
}

// CertifiedName returns a host that the first certificate in a PEM file is valid for, or else "".
func CertifiedName(file string) string {
	text, _ := os.ReadFile(file)
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		certificate, err := x509.ParseCertificate(block.Bytes)
		switch {
		case err != nil: // the key may come first
		case len(certificate.DNSNames) > 0:
			return strings.Replace(certificate.DNSNames[0], "*", "any", 1)
		case len(certificate.IPAddresses) > 0:
			return certificate.IPAddresses[0].String()
		default:
			return ""
		}
	}
	return ""
}
