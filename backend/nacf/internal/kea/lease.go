// Package kea reads the lease files of ISC's Kea DHCP servers.
package kea

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The other states are declined and reclaimed.
const (
	stateAssigned   = 0
	stateReleased   = 3
	stateRegistered = 4 // a DHCPv6 client chose the address itself (RFC 9686)
)

const (
	typeDelegation  = 2
	infiniteSeconds = math.MaxUint32
)

// Kea's columns. A new version only adds to their end.
const (
	columns4 = "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state,user_context,pool_id"
	columns6 = "address,duid,valid_lifetime,expire,subnet_id,pref_lifetime,lease_type,iaid,prefix_len,fqdn_fwd,fqdn_rev," +
		"hostname,hwaddr,state,user_context,hwtype,hwaddr_source,pool_id"
)

// Lease is what one row says of an address or a delegated prefix.
type Lease struct {
	Prefix  netip.Prefix
	Held    bool      // false once it is released, declined or reclaimed
	Deleted bool      // Kea has dropped its record, and so reuses nothing of it
	Torn    bool      // the row was cut within its relay data, and Kea wrote the next one onto its end
	Renewed time.Time // when the client last spoke
	Expires time.Time // zero for never
	Client  string    // its DUID, hardware address or client id
	Relay   Relay
}

// header is the columns of a file. They differ between DHCPv4 and DHCPv6, and between versions.
type header struct {
	names []string
	width int // the fewest cells of a row
}

// parseHeader adds the columns of later versions, since an upgraded Kea appends its own rows under the old header.
func parseHeader(line string) (header, error) {
	line = strings.TrimPrefix(line, "\ufeff")
	names := strings.Split(line, ",")
	for _, name := range []string{"address", "valid_lifetime", "expire"} {
		if !slices.Contains(names, name) {
			return header{}, fmt.Errorf("there is no column %q: expected the header of a Kea lease file", name)
		}
	}
	for _, latest := range []string{columns4, columns6} {
		if strings.HasPrefix(latest, line+",") {
			return header{strings.Split(latest, ","), len(names)}, nil
		}
	}
	return header{names, len(names)}, nil
}

// impliedHeader returns the columns of a file that starts with this row. Kea goes on appending to one that was emptied.
func impliedHeader(line string) (header, bool) {
	first, _, _ := strings.Cut(line, ",")
	address, err := netip.ParseAddr(first)
	names := strings.Split(columns6, ",")
	if address.Is4() {
		names = strings.Split(columns4, ",")
	}
	return header{names, slices.Index(names, "user_context") + 1}, err == nil
}

type row struct {
	columns []string
	cells   []string
	err     error // the first
}

func (r *row) text(column string) string {
	if i := slices.Index(r.columns, column); i >= 0 {
		return r.cells[i]
	}
	return ""
}

// number returns zero for a column that this version of Kea does not write.
func (r *row) number(column string, bits int) int64 {
	if !slices.Contains(r.columns, column) {
		return 0
	}
	value, err := strconv.ParseUint(r.text(column), 10, bits)
	if err != nil && r.err == nil {
		r.err = fmt.Errorf("%s cannot be read: expected a whole number below 2^%d", column, bits)
	}
	return int64(value)
}

// parse reads a row. If only its relay information is at fault, the lease comes with the error:
// the address may have moved, so an earlier row's line must not stand.
func (h header) parse(line string) (Lease, error) {
	// Kea never quotes a cell.
	cells := strings.Split(line, ",")
	if len(cells) < h.width {
		return Lease{}, fmt.Errorf("the row has %d columns: expected %d", len(cells), h.width)
	}
	r := row{columns: h.names[:min(len(h.names), len(cells))], cells: cells}
	address, err := netip.ParseAddr(r.text("address"))
	if err != nil || address.IsUnspecified() {
		return Lease{}, errors.New("address cannot be read: expected an IP address")
	}
	bits := address.BitLen()
	if r.number("lease_type", 8) == typeDelegation {
		bits = int(r.number("prefix_len", 8))
	}
	lifetime, expire, state := r.number("valid_lifetime", 32), r.number("expire", 40), r.number("state", 32)
	if r.err != nil {
		return Lease{}, r.err
	}
	prefix, err := address.Prefix(bits)
	if err != nil || prefix.Addr().IsUnspecified() {
		return Lease{}, errors.New("prefix_len is out of range: expected 1 to 128")
	}
	lease := Lease{
		Prefix: prefix, Renewed: time.Unix(expire-lifetime, 0),
		Held:    lifetime > 0 && (state == stateAssigned || state == stateRegistered),
		Deleted: lifetime == 0 && state != stateReleased,
		Client:  strings.Clone(cmp.Or(r.text("duid"), r.text("hwaddr"), r.text("client_id"))),
	}
	if lifetime != infiniteSeconds {
		lease.Expires = time.Unix(expire, 0)
	}
	lease.Relay, err = parseContext(unescape(r.text("user_context")))
	if err != nil && lease.Held {
		lease.Torn = len(cells) > len(h.names)
		return lease, fmt.Errorf("user_context: %w", err)
	}
	return lease, nil
}

// unescape restores the characters that Kea writes as &#x and two hex digits, with no semicolon.
func unescape(cell string) string {
	const mark = "&#x"
	var plain strings.Builder
	for {
		before, after, found := strings.Cut(cell, mark)
		plain.WriteString(before)
		if !found {
			return plain.String()
		}
		if code, err := strconv.ParseUint(after[:min(2, len(after))], 16, 8); err == nil && len(after) >= 2 {
			plain.WriteByte(byte(code))
			cell = after[2:]
		} else {
			plain.WriteString(mark)
			cell = after
		}
	}
}
