// Package hiding replaces the names of inner hosts by pseudonyms in the messages for chosen peers, and
// puts the names back in the messages from them. It keeps no state but a key.
package hiding

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
)

const (
	minKeyLength = 32
	maxKeyLength = 4096
	// maxDomainLength leaves room in a pseudonym for a name of ordinary length.
	maxDomainLength = 127

	keyAdvice = "make one with `openssl rand -hex 32`"
)

// Options are the value of a policy's `hide`.
type Options struct {
	// Peers are those who must not learn the names.
	Peers []wire.Pattern `koanf:"peers"`
	// Hosts are the inner hosts.
	Hosts []wire.Pattern `koanf:"hosts"`
	// Key names the file of the secret.
	Key string `koanf:"key"`
	// Domain is where pseudonyms lie. By default each stays in the domain of its entry in Hosts.
	Domain wire.Realm `koanf:"domain"`
}

// Load checks the options and reads the key. It returns nil if it reported an error. The agent's own
// name is never hidden: its peers have it from the capabilities exchange.
func (o Options) Load(agent wire.Identity, path func(string) string, problems input.Problems) *Hider {
	before := problems.Errors()
	o.check(problems)
	names, err := o.loadKey(path)
	if err != nil {
		problems.Errorf("key", "%v", err)
	}
	if problems.Errors() > before {
		return nil
	}
	hider := &Hider{agent: agent, peers: o.Peers, sealer: names}
	for _, pattern := range o.Hosts {
		hider.hosts = append(hider.hosts, innerHosts{pattern, o.domainOf(pattern)})
	}
	// Prefer the widest domain: it reveals the least, and the order in the file then changes no pseudonym.
	slices.SortStableFunc(hider.hosts, func(a, b innerHosts) int { return len(a.domain) - len(b.domain) })
	return hider
}

func (o Options) check(problems input.Problems) {
	if len(o.Peers) == 0 {
		problems.Errorf("peers", `missing: expected the peers to hide from, such as "*.partner.example"`)
	}
	if len(o.Hosts) == 0 {
		problems.Errorf("hosts", `missing: expected the inner hosts, such as "*.core.example"`)
	}
	if len(o.Domain) > maxDomainLength {
		problems.Errorf("domain", "too long to hold pseudonyms: expected at most %d characters", maxDomainLength)
	}
	if strings.HasSuffix(string(o.Domain), ".") {
		problems.Errorf("domain", "%q ends in a dot: expected the name without it", o.Domain)
	}
	for i, pattern := range o.Hosts {
		entry := problems.Under("hosts[%d]", i)
		switch {
		case pattern == "*":
			entry.Errorf("", `"*" would hide every word: expected a name, or a pattern such as "*.core.example"`)
		case strings.HasSuffix(string(pattern), "."):
			entry.Errorf("", "%q ends in a dot: expected the name without it", pattern)
		case slices.ContainsFunc(o.Peers, func(peer wire.Pattern) bool { return wire.EqualFold(peer, pattern) }):
			entry.Errorf("", "%q is also under `peers`: a host is either inside or outside", pattern)
		case o.Domain == "" && len(o.domainOf(pattern)) > maxDomainLength:
			entry.Errorf("", "its domain is too long to hold pseudonyms: give a shorter `domain`")
		}
	}
}

func (o Options) domainOf(pattern wire.Pattern) wire.Realm {
	if o.Domain != "" {
		return o.Domain.Fold()
	}
	return wire.Identity(pattern).Parent().Fold()
}

// loadKey ignores a byte order mark and outer white space, so that copies of a key on two nodes agree.
func (o Options) loadKey(resolve func(string) string) (*sealer, error) {
	if o.Key == "" {
		return nil, fmt.Errorf("missing: expected the file of a secret; %s", keyAdvice)
	}
	path := resolve(o.Key)
	file, err := os.Open(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("%s does not exist: %s", path, keyAdvice)
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxKeyLength+1))
	if err != nil {
		return nil, err
	}
	if len(content) > maxKeyLength {
		return nil, fmt.Errorf("%s is over %d bytes, too long for a key: %s", path, maxKeyLength, keyAdvice)
	}
	secret := bytes.Trim(bytes.TrimPrefix(content, []byte("\ufeff")), " \t\r\n")
	if len(secret) < minKeyLength {
		return nil, fmt.Errorf("%s holds %d bytes, and a key needs %d or more: %s", path, len(secret), minKeyLength, keyAdvice)
	}
	return newSealer(secret)
}
