package transport

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/secant-dra/secant/wire"
)

// Scheme names a transport in a URL.
type Scheme string

// The transports of RFC 6733 section 2.1.
const (
	TCP  Scheme = "tcp"
	TLS  Scheme = "tls"
	SCTP Scheme = "sctp"
)

const (
	defaultPort    = 3868
	defaultTLSPort = 5868
)

// URL is a place to listen on or to dial: SCHEME://HOST[:PORT], where SCTP may list several hosts
// with commas. URLs are comparable.
type URL struct {
	scheme Scheme
	hosts  string // separated by commas, without brackets
	port   uint16
}

// ParseURL reads a URL. An IPv6 address goes in brackets. With a port and no host, it stands for
// every local address.
func ParseURL(text string) (URL, error) {
	refuse := func(expected string) (URL, error) {
		return URL{}, fmt.Errorf("%q is not a transport URL: expected %s", text, expected)
	}
	scheme, rest, found := strings.Cut(text, "://")
	url := URL{scheme: Scheme(strings.ToLower(scheme)), port: defaultPort}
	switch {
	case !found, rest == "":
		return refuse("tcp://HOST[:PORT], such as tcp://127.0.0.1:3868")
	case url.scheme == TLS:
		url.port = defaultTLSPort
	case url.scheme != TCP && url.scheme != SCTP:
		return refuse("it to start with tcp://, tls:// or sctp://")
	}

	rest = strings.TrimSuffix(rest, "/")
	if colon := strings.LastIndexByte(rest, ':'); colon > strings.LastIndexByte(rest, ']') {
		if !strings.Contains(rest, "[") && strings.Count(rest, ":") > 1 {
			return refuse("one port, and brackets around an IPv6 address, as in tcp://[::1]:3868")
		}
		port, err := strconv.ParseUint(rest[colon+1:], 10, 16)
		if err != nil {
			return refuse("a port from 0 to 65535 after the colon")
		}
		rest, url.port = rest[:colon], uint16(port)
		if rest == "" {
			return url, nil
		}
	}

	hosts := strings.Split(rest, ",")
	if len(hosts) > 1 && url.scheme != SCTP {
		return refuse("one host, since only sctp:// is multihomed")
	}
	for i, host := range hosts {
		hosts[i], found = parseHost(host)
		if !found {
			return refuse("a host name, an IPv4 address or an IPv6 address in brackets after ://")
		}
	}
	url.hosts = strings.Join(hosts, ",")
	return url, nil
}

func parseHost(text string) (host string, ok bool) {
	if inner, bracketed := strings.CutPrefix(text, "["); bracketed {
		inner, closed := strings.CutSuffix(inner, "]")
		address, err := netip.ParseAddr(inner)
		return address.String(), closed && err == nil && address.Is6() && !strings.ContainsAny(inner, "[]")
	}
	if strings.Trim(text, "0123456789.") == "" {
		_, err := netip.ParseAddr(text)
		return text, err == nil
	}
	return text, new(wire.Identity).UnmarshalText([]byte(text)) == nil
}

// Scheme returns the URL's transport.
func (u URL) Scheme() Scheme { return u.scheme }

// Hosts returns the names or addresses, without brackets. There is at least one; it is empty for
// every local address.
func (u URL) Hosts() []string { return strings.Split(u.hosts, ",") }

// Port returns the port, which is the scheme's usual one if none was written.
func (u URL) Port() uint16 { return u.port }

// Address returns the first host and the port, as package net takes them.
func (u URL) Address() string { return net.JoinHostPort(u.Hosts()[0], strconv.Itoa(int(u.port))) }

// Clashes reports whether a listener on u and one on other would need the same port. It resolves no name.
func (u URL) Clashes(other URL) bool {
	if u.port == 0 || u.port != other.port || (u.scheme == SCTP) != (other.scheme == SCTP) {
		return false
	}
	for _, a := range u.Hosts() {
		for _, b := range other.Hosts() {
			if covers(a, b) || covers(b, a) {
				return true
			}
		}
	}
	return false
}

// covers reports whether a listener on the first host also takes the second.
func covers(wide, host string) bool {
	if wide == "0.0.0.0" {
		address, err := netip.ParseAddr(host)
		return err == nil && address.Is4()
	}
	return wide == "" || wide == "::" || strings.EqualFold(wide, host)
}

// BoundTo returns the URL with the port that its listener got, which differs when it asked for 0.
func (u URL) BoundTo(listener net.Listener) URL {
	if bound, err := netip.ParseAddrPort(listener.Addr().String()); err == nil {
		u.port = bound.Port()
	}
	return u
}

// String returns the URL as ParseURL reads it.
func (u URL) String() string {
	if u == (URL{}) {
		return ""
	}
	hosts := u.Hosts()
	for i, host := range hosts {
		if strings.Contains(host, ":") {
			hosts[i] = "[" + host + "]"
		}
	}
	return fmt.Sprintf("%s://%s:%d", u.scheme, strings.Join(hosts, ","), u.port)
}

// MarshalText returns the URL as ParseURL reads it.
func (u URL) MarshalText() ([]byte, error) { return []byte(u.String()), nil }

// UnmarshalText is ParseURL.
func (u *URL) UnmarshalText(text []byte) error {
	parsed, err := ParseURL(string(text))
	if err == nil {
		*u = parsed
	}
	return err
}
