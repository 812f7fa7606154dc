package clf

import (
	"net/netip"
	"strings"

	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
)

// subject is what an AF asks about: an address with one port or all, or else a user.
type subject struct {
	Address address `cbor:"1,keyasint,omitzero"`
	Ports   ports   `cbor:"2,keyasint,omitzero"`
	User    string  `cbor:"3,keyasint,omitzero"`
}

func subjectOf(at e2.Address, port *uint16, user string) subject {
	switch {
	case !at.IsValid():
		return subject{User: user}
	case port == nil:
		return subject{Address: addressOf(at), Ports: allPorts()}
	default:
		return subject{Address: addressOf(at), Ports: ports{*port, *port}}
	}
}

const (
	byAddress = iota
	byUser
)

func (s subject) key(k store.Key) store.Key {
	if !s.Address.isValid() {
		return userKey(append(k, byUser), s.User)
	}
	prefix := s.Address.Prefix
	return append(addressStart(k, s.Address, prefix.Addr().BitLen()), byte(prefix.Bits())).Uint16(s.Ports.First).Uint16(s.Ports.Last)
}

// folded returns the form that all spellings of the subject share.
func (s subject) folded() subject {
	s.Address.Realm = addressrealm.Fold(s.Address.Realm)
	if local, domain, ok := strings.Cut(s.User, "@"); ok && domain != fold(domain) {
		s.User = local + "@" + fold(domain)
	}
	return s
}

// addressStart is the part of a key that all subjects share whose first bits are this address's.
func addressStart(k store.Key, of address, bits int) store.Key {
	return prefixStart(append(k, byAddress).Text(addressrealm.Fold(of.Realm)), of.Prefix, bits)
}

func prefixStart(k store.Key, of netip.Prefix, bits int) store.Key {
	octets := of.Addr().AsSlice()
	return append(append(k, byte(len(octets))), octets[:bits/8]...)
}

// with returns the subject and, if the prefix is valid, that prefix in the same address realm.
func (s subject) with(ipv6 netip.Prefix) []subject {
	if !ipv6.IsValid() {
		return []subject{s}
	}
	return []subject{s, {Address: address{s.Address.Realm, ipv6.Masked()}, Ports: allPorts()}}
}

// unshared refuses sessions that hold only some of the subject's ports.
func (s subject) unshared(found []*session) ([]*session, error) {
	if len(found) > 0 && !s.Ports.within(found[0].Ports) {
		return nil, wire.Errorf(wire.UnableToComply, "the address is shared, and no Port-Number tells its users apart")
	}
	return found, nil
}

// session returns the session of the subject's address, or nil.
func (s subject) session(from store.Reader) (*session, error) {
	found, err := s.unshared(sessionsAround(from, s.Address, s.Ports))
	if len(found) == 0 {
		return nil, err
	}
	return found[0], nil
}
