package clf

import (
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// address is a Globally-Unique-Address: one IP address or an IPv6 prefix, in an address realm.
type address struct {
	Realm  string       `cbor:"1,keyasint,omitzero"`
	Prefix netip.Prefix `cbor:"2,keyasint,omitzero"`
}

func addressOf(a e2.Address) address { return address{a.Realm, a.Prefix.Masked()} }

func (a address) wire() e2.Address { return e2.Address{Prefix: a.Prefix, Realm: a.Realm} }

func (a address) isValid() bool { return a.Prefix.IsValid() }

func (a address) key(k store.Key) store.Key {
	return k.Text(addressrealm.Fold(a.Realm)).Prefix(a.Prefix)
}

func (a address) contains(other address) bool {
	return addressrealm.Equal(a.Realm, other.Realm) && a.Prefix.Bits() <= other.Prefix.Bits() && a.Prefix.Overlaps(other.Prefix)
}

func fold(name string) string {
	if !strings.ContainsFunc(name, func(c rune) bool { return 'A' <= c && c <= 'Z' }) {
		return name
	}
	return string(wire.AppendFold(nil, name))
}

// userKey folds the domain of a user's name. What comes before it is the operator's, and keeps its case.
func userKey(k store.Key, user string) store.Key {
	local, domain, _ := strings.Cut(user, "@")
	return k.Text(local).Text(fold(domain))
}

func sameUser(a, b string) bool { return slices.Equal(userKey(nil, a), userKey(nil, b)) }

// ports is the part of an address that a session holds, or that a request asks about.
type ports struct {
	First uint16 `cbor:"1,keyasint,omitzero"`
	Last  uint16 `cbor:"2,keyasint,omitzero"`
}

func allPorts() ports { return ports{0, math.MaxUint16} }

func portsOf(share ne.Ports) ports {
	if share.IsZero() {
		return allPorts()
	}
	return ports(share)
}

// share is the opposite of portsOf.
func (p ports) share() ne.Ports {
	if p == allPorts() {
		return ne.Ports{}
	}
	return ne.Ports(p)
}

// numbers returns the values of Port-Number that name these ports.
func (p ports) numbers() []uint16 {
	if p == allPorts() {
		return nil
	}
	return slices.Compact([]uint16{p.First, p.Last})
}

func (p ports) within(other ports) bool { return other.First <= p.First && p.Last <= other.Last }

func (p ports) overlaps(other ports) bool { return p.First <= other.Last && other.First <= p.Last }

// session is a NACF's claim that an address is on a line. The sessions of one address never share a port.
type session struct {
	Address      address           `cbor:"1,keyasint,omitzero"`
	Ports        ports             `cbor:"2,keyasint,omitzero"`
	Line         string            `cbor:"3,keyasint,omitzero"` // Logical-Access-Id
	Physical     string            `cbor:"4,keyasint,omitzero"`
	TerminalType string            `cbor:"5,keyasint,omitzero"`
	Network      *e2.AccessNetwork `cbor:"6,keyasint,omitzero"`
	User         string            `cbor:"7,keyasint,omitzero"` // the line's, when it was last notified
	NACF         wire.Origin       `cbor:"8,keyasint,omitzero"`
	Interface    ne.Interface      `cbor:"9,keyasint,omitzero"`
	LastNotified lineState         `cbor:"10,keyasint,omitzero"`

	Since     instant `cbor:"11,keyasint,omitzero"` // on this line
	Granted   instant `cbor:"12,keyasint,omitzero"` // or last renewed, by the NACF's clock if it says so
	Confirmed instant `cbor:"13,keyasint,omitzero"`
	Expires   instant `cbor:"14,keyasint,omitzero"`
	Sequence  uint64  `cbor:"15,keyasint,omitzero"` // the store's, when it was confirmed

	// Asked is set if only a bind query told of the session, and is what that asked about.
	Asked *netip.Prefix `cbor:"16,keyasint,omitzero"`
	// Rival is another NACF's older bind, which is applied if this one's NACF says "unknown".
	Rival *session `cbor:"17,keyasint,omitzero"`
	// Notified is what the AFs last heard, where a restore has brought back something else. It has no line if they heard a logoff.
	Notified *session `cbor:"18,keyasint,omitzero"`
	// MayBeLate is set until a check shows that the bind has not overtaken a later one from its NACF.
	MayBeLate bool `cbor:"19,keyasint,omitzero"`
}

func (s *session) key(k store.Key) store.Key { return s.Address.key(k).Uint16(s.Ports.First) }

func (s *session) subject() subject { return subject{Address: s.Address, Ports: s.Ports} }

func (s *session) isCopy() bool { return s.Asked != nil }

// hasKeyOf reports whether both are stored in the same place. Either may be nil.
func (s *session) hasKeyOf(other *session) bool {
	return s != nil && other != nil && s.Ports == other.Ports && s.Address.Prefix == other.Address.Prefix &&
		addressrealm.Equal(s.Address.Realm, other.Address.Realm)
}

// prefixLength records that a session has had an IPv6 prefix this long. A network uses few lengths,
// so finding the prefix around an address takes a few exact lookups.
type prefixLength struct {
	Bits uint16 `cbor:"1,keyasint,omitzero"`
}

func (l *prefixLength) key(k store.Key) store.Key { return k.Uint16(math.MaxUint16 - l.Bits) }

var (
	sessionsByUser = store.NewIndex("user", func(k store.Key, s *session) store.Key {
		if s.User == "" {
			return nil
		}
		return userKey(k, s.User)
	})
	sessionsByLine = store.NewIndex("line", func(k store.Key, s *session) store.Key { return k.Text(s.Line) })
	sessions       = store.NewTable("sessions", func(k store.Key, s *session) store.Key {
		return s.key(k)
	}, sessionsByUser, sessionsByLine)

	longestPrefixFirst = store.NewTable("prefix_lengths", func(k store.Key, l *prefixLength) store.Key {
		return l.key(k)
	})
)

// addressKeyLength holds the key of most addresses without growing.
const addressKeyLength = 32

// sessionsAt returns the sessions of exactly this address that hold any of the ports.
func sessionsAt(from store.Reader, at address, held ports) []*session {
	var found []*session
	passed := 0
	for each := range sessions.Scan(from, at.key(make(store.Key, 0, addressKeyLength))) {
		if each.Ports.overlaps(held) {
			found = append(found, each)
		} else {
			passed++
		}
		if passed > sharesToPass {
			return seekShares(from, at, held)
		}
		// They are in the order of their ports, and to read on could cost another search.
		if each.Ports.Last >= held.Last {
			break
		}
	}
	return found
}

// sharesToPass is how many of an address's shares cost about as much to read as a search does.
const sharesToPass = 64

// seekShares is sessionsAt for an address with many shares. One that holds the first port may begin at any lower port, and
// the store reads only forward. So it starts ever further back, until it meets a share that begins at or below that port.
func seekShares(from store.Reader, at address, held ports) []*session {
	start := at.key(nil)
	for back := 1; ; back *= 4 {
		var last store.Key
		if before := int(held.First) - back; before >= 0 {
			last = slices.Clip(start).Uint16(uint16(before))
		}
		var found []*session
		farEnough := last == nil
		for _, each := range sessions.After(from, start, last) {
			farEnough = farEnough || each.Ports.First <= held.First
			if each.Ports.overlaps(held) {
				found = append(found, each)
			}
			if !farEnough || each.Ports.Last >= held.Last {
				break
			}
		}
		if farEnough {
			return found
		}
	}
}

// sessionsAround is sessionsAt for the narrowest bound prefix that holds the address.
func sessionsAround(from store.Reader, asked address, held ports) []*session {
	found, isBound := sessionsAt(from, asked, held), func(at address) bool { return len(sessionsAt(from, at, allPorts())) > 0 }
	if len(found) > 0 || asked.Prefix.Addr().Is4() || isBound(asked) {
		return found
	}
	for length := range longestPrefixFirst.Scan(from, nil) {
		if int(length.Bits) >= asked.Prefix.Bits() {
			continue
		}
		around := address{asked.Realm, netip.PrefixFrom(asked.Prefix.Addr(), int(length.Bits))}
		if isBound(around) {
			return sessionsAt(from, around, held)
		}
	}
	return nil
}

// hasSession reports whether the user has one that is not stored in the place of any of besides.
func hasSession(from store.Reader, user string, besides []*session) bool {
	if user == "" {
		return false
	}
	for each := range sessionsByUser.Scan(from, userKey(nil, user)) {
		if !slices.ContainsFunc(besides, each.hasKeyOf) {
			return true
		}
	}
	return false
}

func putSession(tx *store.Tx, bound *session) {
	sessions.Put(tx, bound)
	if prefix := bound.Address.Prefix; prefix.Addr().Is6() {
		length := &prefixLength{uint16(prefix.Bits())}
		if longestPrefixFirst.Get(tx, length.key(nil)) == nil {
			longestPrefixFirst.Put(tx, length)
		}
	}
}
