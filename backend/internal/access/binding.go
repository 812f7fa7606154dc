package access

import (
	"cmp"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/listing"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// BindingColumns returns the columns of an address on a line, followed by the caller's own.
func BindingColumns(more ...string) csvfile.Columns {
	return csvfile.Columns{
		Required: []string{"address", "logical_access_id"},
		Optional: slices.Concat([]string{
			"address_realm", "ports", "physical_access_id", "terminal_type", "access_network_type", "aggregation_network_type",
		}, more),
	}
}

// BindingKey returns the columns that name a binding.
func BindingKey() []string { return []string{"address", "address_realm", "ports"} }

// Text reads a cell that stands for octets on the wire.
func Text(row *csvfile.Row, column string) string { return listing.Unescape(row.Get(column)) }

// ReadBinding reads the BindingColumns.
func ReadBinding(row *csvfile.Row, defaultRealm string) ne.Binding {
	prefix, ok := row.Prefix("address")
	if ok && prefix.Addr().Is4() && !prefix.IsSingleIP() {
		row.Errorf("address", "%q is an IPv4 network: expected one IPv4 address, or an IPv6 address or prefix", row.Get("address"))
	}
	if ok && prefix.Addr().IsUnspecified() {
		row.Errorf("address", "%q is the unspecified address: expected one that a customer holds", row.Get("address"))
	}
	read := ne.Binding{
		Address:          e2.Address{Prefix: prefix, Realm: cmp.Or(Text(row, "address_realm"), defaultRealm)},
		LogicalAccessID:  Text(row, "logical_access_id"),
		PhysicalAccessID: Text(row, "physical_access_id"),
		TerminalType:     Text(row, "terminal_type"),
		AccessNetwork:    ReadNetwork(row),
	}
	row.Text("ports", &read.Ports)
	read.Ports = Canonical(read.Ports)
	return read
}

// Canonical gives the whole address its one spelling.
func Canonical(ports ne.Ports) ne.Ports {
	if ports == (ne.Ports{Last: math.MaxUint16}) {
		return ne.Ports{}
	}
	return ports
}

// BindingRecord is the opposite of ReadBinding.
func BindingRecord(b ne.Binding) dataset.Record {
	record := AddressRecord(b.Address)
	record["ports"], record["logical_access_id"] = b.Ports.String(), listing.Escape(b.LogicalAccessID)
	record["physical_access_id"], record["terminal_type"] = listing.Escape(b.PhysicalAccessID), listing.Escape(b.TerminalType)
	WriteNetwork(record, b.AccessNetwork)
	return record
}

// AddressRecord returns a record with the cells of an address, if it is valid.
func AddressRecord(at e2.Address) dataset.Record {
	if !at.IsValid() {
		return dataset.Record{}
	}
	return dataset.Record{"address": AddressCell(at.Prefix), "address_realm": listing.Escape(at.Realm)}
}

// AddressCell writes one address without its length.
func AddressCell(prefix netip.Prefix) string {
	if prefix.IsSingleIP() {
		return prefix.Addr().String()
	}
	return prefix.String()
}

// Claims are what the records of one change bind, by address.
type Claims map[e2.Address][]claim

type claim struct {
	ports  ne.Ports
	record dataset.Record
}

// Add reports to the row if an earlier record, which is not the same as this one, has any of its ports.
func (c Claims) Add(row *csvfile.Row, b ne.Binding, record dataset.Record) {
	at := e2.Address{Prefix: b.Address.Prefix, Realm: addressrealm.Fold(b.Address.Realm)}
	if slices.ContainsFunc(c[at], func(earlier claim) bool {
		return Overlap(earlier.ports, b.Ports) && !maps.Equal(earlier.record, record)
	}) {
		row.Errorf("address", "%q is bound twice: expected one record for an address, or ports that do not overlap", row.Get("address"))
	}
	c[at] = append(c[at], claim{b.Ports, record})
}

// Overlap reports whether two shares have a port in common.
func Overlap(a, b ne.Ports) bool { return a.Contains(b.First) || b.Contains(a.First) }

// Filter is what a query says of addresses. What is zero matches all.
type Filter e2.Address

// ReadFilter reads `address`, which may be a network, and `address_realm`.
func ReadFilter(row *csvfile.Row) Filter {
	prefix, _ := row.Prefix("address")
	return Filter{Prefix: prefix, Realm: Text(row, "address_realm")}
}

// Matches reports whether the address is within the filter's, or around it.
func (f Filter) Matches(at e2.Address) bool {
	return (f.Realm == "" || addressrealm.Equal(f.Realm, at.Realm)) && (!f.Prefix.IsValid() || f.Prefix.Overlaps(at.Prefix))
}

// Realms returns the start of the keys of each address realm that the filter allows, in a table whose
// keys are start and then the folded realm. It takes one seek for each.
func Realms[R any](f Filter, from store.Reader, in listing.Order[R], start store.Key, realmOf func(*R) string) []store.Key {
	if f.Realm != "" {
		return []store.Key{slices.Clip(start).Text(addressrealm.Fold(f.Realm))}
	}
	var starts []store.Key
	for last, more := store.Key(nil), true; more; {
		more = false
		for _, each := range in.After(from, start, last) {
			next := slices.Clip(slices.Clip(start).Text(addressrealm.Fold(realmOf(each))))
			starts, last, more = append(starts, next), slices.Concat(next, store.Key{math.MaxUint8}), true
			break
		}
	}
	return starts
}

// Starts returns where the matches are in a table whose keys are the folded realm and then the prefix.
func Starts[R any](f Filter, from store.Reader, in listing.Order[R], realmOf func(*R) string) []store.Key {
	if f == (Filter{}) {
		return []store.Key{nil}
	}
	realms := Realms(f, from, in, nil, realmOf)
	if !f.Prefix.IsValid() {
		return realms
	}
	var starts []store.Key
	for _, realm := range realms {
		for bits := range f.Prefix.Addr().BitLen() + 1 {
			start := slices.Clip(realm).Prefix(netip.PrefixFrom(f.Prefix.Addr(), bits))
			if bits > f.Prefix.Bits() { // those within it share only its whole octets
				start = start[:len(start)-(bits+7)/8+f.Prefix.Bits()/8]
			}
			starts = append(starts, start)
		}
	}
	return starts
}

// Name spells a value by its name in the specification, if that is read back as the same value.
func Name[E ~uint32, P interface {
	*E
	String() string
	UnmarshalText(text []byte) error
}](value E) string {
	var read E
	if name := P(&value).String(); !strings.ContainsAny(name, " ,;|") && P(&read).UnmarshalText([]byte(name)) == nil &&
		read == value {
		return name
	}
	return strconv.FormatUint(uint64(value), 10)
}
