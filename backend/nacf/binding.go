package nacf

import (
	"net/netip"
	"reflect"
	"time"

	"github.com/secant-dra/secant/backend/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// source names where a binding came from, so that each source can withdraw its own and no other's.
type source string

const fromFile source = "file"

// binding is an address, or some of its ports, in use on a line. Those of one address never share a port.
type binding struct {
	ne.Binding
	Source  source
	Expires time.Time // zero for never
}

var (
	bindingsByExpiry = store.NewIndex("expiry", func(k store.Key, b *binding) store.Key { return expiryKey(k, b.Expires) })
	bindings         = store.NewTable("bindings", func(k store.Key, b *binding) store.Key { return shareKey(k, b.Binding) }, bindingsByExpiry)
)

func addressKey(k store.Key, address e2.Address) store.Key {
	return k.Text(string(wire.Realm(address.Realm).Fold())).Prefix(address.Prefix)
}

func shareKey(k store.Key, b ne.Binding) store.Key {
	return addressKey(k, b.Address).Uint16(b.Ports.First).Uint16(b.Ports.Last)
}

func overlap(a, b ne.Ports) bool { return a.Contains(b.First) || b.Contains(a.First) }

// looksLike reports whether a CLF would be told the same of both.
func (b *binding) looksLike(other *binding) bool { return reflect.DeepEqual(b.Binding, other.Binding) }

func (b *binding) sameAs(other *binding) bool {
	return b.Source == other.Source && b.Expires.Equal(other.Expires) && b.looksLike(other)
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
			if !hasPassed(each.Expires, now) && (port == nil || each.Ports.Contains(*port)) {
				found = append(found, each)
			}
		}
	}
	return found
}
