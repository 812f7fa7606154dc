package nacf

import (
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// binding is an address, or some of its ports, in use on a line. Those of one address never share a port.
type binding struct {
	ne.Binding `cbor:"1,keyasint,omitzero"`
	Source     sourceName `cbor:"2,keyasint,omitzero"`
	Expires    time.Time  `cbor:"3,keyasint,omitzero"` // zero for never
	// Granted is what the source says, or zero for now. Once the binding is in force, it is what CLFs are told.
	Granted time.Time `cbor:"6,keyasint,omitzero"`

	// These are set for a lease.
	Node    wire.Identity `cbor:"4,keyasint,omitzero"` // the agent that stored it, if nodes share the store
	Renewed int64         `cbor:"5,keyasint,omitzero"` // in Unix seconds, by Kea's clock
	File    fileID        `cbor:"7,keyasint,omitzero"`
}

var (
	bindingsByExpiry = store.NewIndex("expiry", func(k store.Key, b *binding) store.Key { return sweep.ExpiryKey(k, b.Expires) })
	bindings         = store.NewTable("bindings", func(k store.Key, b *binding) store.Key {
		return shareKey(k, b.Binding)
	}, bindingsByExpiry)
	// outranked holds the bindings that wait for another source to give up their ports.
	outranked = store.NewTable("outranked", func(k store.Key, b *binding) store.Key {
		return shareKey(k, b.Binding).Text(string(b.Source))
	})
)

func addressKey(k store.Key, address e2.Address) store.Key {
	return k.Text(addressrealm.Fold(address.Realm)).Prefix(address.Prefix)
}

func shareKey(k store.Key, b ne.Binding) store.Key {
	return addressKey(k, b.Address).Uint16(b.Ports.First).Uint16(b.Ports.Last)
}

// shareOf returns the address and the ports alone.
func shareOf(b ne.Binding) ne.Binding { return ne.Binding{Address: b.Address, Ports: b.Ports} }

func (b *binding) times() ne.Times { return ne.Times{Granted: b.Granted, Expires: b.Expires} }

// saysSameAs compares the line and the expiry, whatever the source. other may be nil.
func (b *binding) saysSameAs(other *binding) bool {
	return other != nil && b.Expires.Equal(other.Expires) && reflect.DeepEqual(b.Binding, other.Binding)
}

// repeats reports whether a source says nothing new of what it has stored, which may be nil.
func (b *binding) repeats(stored *binding) bool {
	return b.saysSameAs(stored) && b.Renewed == stored.Renewed && !stored.Granted.IsZero()
}

// holders returns the live bindings of the narrowest bound prefix around the address. With a port, it
// returns at most the one that has it.
func holders(from store.Reader, address e2.Address, port *uint16, now time.Time) []*binding {
	shortest := 0
	if address.Prefix.Addr().Is4() {
		shortest = address.Prefix.Bits()
	}
	var found []*binding
	var key store.Key
	for bits := address.Prefix.Bits(); bits >= shortest && len(found) == 0; bits-- {
		address.Prefix = netip.PrefixFrom(address.Prefix.Addr(), bits)
		key = addressKey(key[:0], address)
		for each := range bindings.Scan(from, key) {
			if !sweep.HasPassed(each.Expires, now) {
				found = append(found, each)
			}
		}
	}
	// A port that nobody has must not fall to a wider prefix, which is another line's.
	return slices.DeleteFunc(found, func(b *binding) bool { return port != nil && !b.Ports.Contains(*port) })
}

// bindingFrom returns what a source has bound at exactly this address and these ports, in force or not.
func bindingFrom(from store.Reader, of sourceName, share ne.Binding) *binding {
	key := shareKey(nil, share)
	if held := bindings.Get(from, key); held != nil && held.Source == of {
		return held
	}
	return outranked.Get(from, key.Text(string(of)))
}
