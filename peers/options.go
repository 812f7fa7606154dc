package peers

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
)

// Options say who we are, where we listen, and who our peers are.
type Options struct {
	Origin    wire.Origin
	Listen    []transport.URL
	Peers     []Entry
	Timers    Timers
	Limits    Limits
	Transport transport.Settings
	// HostIPAddress is what our CERs and CEAs give. The default is each connection's local addresses.
	HostIPAddress []netip.Addr
	// Hosted names the nodes inside this process. No peer may take one's name, whatever entry matches it.
	Hosted []wire.Identity
}

// Entry describes one peer, or with a wildcard every peer that it matches.
type Entry struct {
	Identity wire.Pattern `koanf:"identity"`
	Realm    wire.Realm   `koanf:"realm"`
	// Connect lists where to dial the peer, in order of preference. Without it, the peer dials us.
	Connect []transport.URL `koanf:"connect"`
	// Source is the local address to dial from over TCP and TLS. By default the routing table chooses.
	Source netip.Addr `koanf:"source"`
	// HostIPAddress takes the place of that in Options, for this peer.
	HostIPAddress []netip.Addr `koanf:"host_ip_address"`
	// Via names the agent behind which the peer is. Such a peer never has a link of its own.
	Via wire.Identity `koanf:"via"`
	// Mate makes the peer an agent that takes the requests whose server we cannot reach.
	Mate bool `koanf:"mate"`
	// From lists where the peer may dial from. The default is loopback and the hosts of Connect.
	From []network `koanf:"from"`
	// Origins lists the Origin-Host values that the peer may send.
	Origins []wire.Pattern `koanf:"origins"`
	// Advertise lists the applications that we offer it. The default is Relay, e2, Ne and SLh.
	Advertise []wire.Application `koanf:"advertise"`
	// TLS says whether the peer must use TLS. By default it must if we dial it only over TLS.
	TLS tlsUse `koanf:"tls"`
	// MaxPending bounds the requests that await the peer's answers. Zero sets no bound of its own.
	MaxPending int `koanf:"max_pending"`
}

// tlsUse says whether a peer may do without TLS.
type tlsUse string

// The values of a peer's tls key.
const (
	tlsRequired tlsUse = "required"
	tlsOptional tlsUse = "optional"
)

// UnmarshalText reads "required" or "optional".
func (u *tlsUse) UnmarshalText(text []byte) error {
	use := tlsUse(strings.ToLower(string(text)))
	if use != tlsRequired && use != tlsOptional {
		return fmt.Errorf("found %q: expected required or optional", text)
	}
	*u = use
	return nil
}

func (e Entry) needsTLS() bool {
	if e.TLS != "" {
		return e.TLS == tlsRequired
	}
	return len(e.Connect) > 0 && !slices.ContainsFunc(e.Connect, isPlain)
}

func isTLS(url transport.URL) bool   { return url.Scheme() == transport.TLS }
func isPlain(url transport.URL) bool { return !isTLS(url) }

// Timers are the periods of the peer state machine and the watchdog.
type Timers struct {
	// Watchdog is the silence after which a link is probed: Twinit of RFC 3539.
	Watchdog time.Duration `koanf:"watchdog"`
	// Reconnect is the longest wait between two attempts to dial a peer: Tc of RFC 6733.
	Reconnect time.Duration `koanf:"reconnect"`
	// Handshake bounds each of connecting, the capabilities exchange and the wait for a DPA.
	Handshake time.Duration `koanf:"handshake"`
}

// DefaultTimers returns the periods that the RFCs recommend.
func DefaultTimers() Timers {
	return Timers{Watchdog: 30 * time.Second, Reconnect: 30 * time.Second, Handshake: 10 * time.Second}
}

// Entries finds the entry of a peer.
type Entries struct {
	named     map[wire.Identity]*Entry // by folded identity
	wildcards []*Entry
}

// NewEntries indexes the list, which must not change afterwards. Of two entries for one name, the later counts.
func NewEntries(list []Entry) Entries {
	all := Entries{named: make(map[wire.Identity]*Entry, len(list))}
	for i := range list {
		if entry := &list[i]; entry.Identity.IsWildcard() {
			all.wildcards = append(all.wildcards, entry)
		} else {
			all.named[wire.Identity(entry.Identity).Fold()] = entry
		}
	}
	return all
}

// For returns the entry that names the identity, else the most specific wildcard entry that matches it, else nil.
func (e Entries) For(identity wire.Identity) *Entry {
	best, named := e.named[identity.Fold()]
	if named {
		return best
	}
	for _, entry := range e.wildcards {
		if wire.Matches(entry.Identity, identity) && (best == nil || len(entry.Identity) > len(best.Identity)) {
			best = entry
		}
	}
	return best
}

// RedirectURI returns the DiameterURI (RFC 6733 section 4.3.1) of a peer that this entry matches,
// with the port and transport on which we dial it, if we do.
func (e Entry) RedirectURI(identity wire.Identity) string {
	if len(e.Connect) == 0 && e.needsTLS() {
		return "aaas://" + string(identity)
	}
	if len(e.Connect) == 0 {
		return "aaa://" + string(identity)
	}
	url := e.Connect[0]
	if url.Scheme() == transport.TLS {
		return fmt.Sprintf("aaas://%s:%d;transport=tcp", identity, url.Port())
	}
	return fmt.Sprintf("aaa://%s:%d;transport=%s", identity, url.Port(), url.Scheme())
}

// network is a range of IP addresses, written as a prefix or as one address.
type network struct{ prefix netip.Prefix }

func (n network) contains(address netip.Addr) bool {
	return n.prefix.Contains(address.Unmap().WithZone(""))
}

// String returns the range as a prefix.
func (n network) String() string { return n.prefix.String() }

// UnmarshalText reads a prefix or an address.
func (n *network) UnmarshalText(text []byte) error {
	prefix, err := netip.ParsePrefix(string(text))
	if address, addressErr := netip.ParseAddr(string(text)); addressErr == nil {
		prefix = netip.PrefixFrom(address, address.BitLen())
	} else if err != nil {
		return fmt.Errorf("%q is not a network: "+
			"expected an address or a prefix, such as 192.0.2.7, 192.0.2.0/24 or 2001:db8::/32", text)
	}
	const mappedBits = 96
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	n.prefix = prefix.Masked()
	return nil
}
