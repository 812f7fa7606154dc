package etcd

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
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
