package nacf

import (
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// source names where a binding came from, so that each source can withdraw its own and no other's.
type source string

const (
	fromFile     source = "file"
	fromKea      source = "kea"
	fromOperator source = "operator"
	fromCall     source = "call"
)

// outranks puts what was seen to happen before what was planned, an operator's word before both, and a
// program's before all.
func (s source) outranks(other source) bool {
	order := []source{fromFile, fromKea, fromOperator, fromCall}
	return slices.Index(order, s) > slices.Index(order, other)
}

// binding is an address, or some of its ports, in use on a line. Those of one address never share a port.
type binding struct {
	ne.Binding `cbor:"1,keyasint,omitzero"`
	Source     source    `cbor:"2,keyasint,omitzero"`
	Expires    time.Time `cbor:"3,keyasint,omitzero"` // zero for never

	// These are set for a lease in a store that nodes share.
	Node    wire.Identity `cbor:"4,keyasint,omitzero"` // the agent that stored it
	Renewed int64         `cbor:"5,keyasint,omitzero"` // in Unix seconds, by Kea's clock
}

var (
	bindingsByExpiry = store.NewIndex("expiry", func(k store.Key, b *binding) store.Key { return expiryKey(k, b.Expires) })
	bindings         = store.NewTable("bindings", func(k store.Key, b *binding) store.Key { return shareKey(k, b.Binding) }, bindingsByExpiry)
	// outranked holds the bindings that wait for another source to give up their ports.
	outranked = store.NewTable("outranked", func(k store.Key, b *binding) store.Key { return shareKey(k, b.Binding).Text(string(b.Source)) })
)

func addressKey(k store.Key, address e2.Address) store.Key {
	return k.Text(string(wire.Realm(address.Realm).Fold())).Prefix(address.Prefix)
}

func shareKey(k store.Key, b ne.Binding) store.Key {
	return addressKey(k, b.Address).Uint16(b.Ports.First).Uint16(b.Ports.Last)
}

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
			if !hasPassed(each.Expires, now) {
				found = append(found, each)
			}
		}
	}
	// A port that nobody has must not fall to a wider prefix, which is another line's.
	return slices.DeleteFunc(found, func(b *binding) bool { return port != nil && !b.Ports.Contains(*port) })
}

// claimOf returns what a source has bound at exactly this address and these ports, in force or not.
func claimOf(from store.Reader, of source, share ne.Binding) *binding {
	key := shareKey(nil, share)
	if held := bindings.Get(from, key); held != nil && held.Source == of {
		return held
	}
	return outranked.Get(from, key.Text(string(of)))
}
