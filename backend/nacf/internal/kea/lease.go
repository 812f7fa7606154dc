// Package kea reads the lease files of ISC's Kea DHCP servers.
package kea

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	stateAssigned   = 0 // the others are declined, reclaimed, released and registered
	typeDelegation  = 2
	infiniteSeconds = math.MaxUint32
)

// Lease is what one row says of an address or a delegated prefix.
type Lease struct {
	Prefix  netip.Prefix
	Held    bool      // false once it is released, declined or reclaimed
	Renewed time.Time // when the client last spoke
	Expires time.Time // zero for never
	Relay   Relay
}

// header is the column names of a file. They differ between DHCPv4 and DHCPv6, and between versions.
type header []string

func parseHeader(line string) (header, error) {
	columns := header(strings.Split(strings.TrimPrefix(line, "\ufeff"), ","))
	for _, name := range []string{"address", "valid_lifetime", "expire"} {
		if !slices.Contains(columns, name) {
			return nil, fmt.Errorf("there is no column %q: expected the header of a Kea lease file", name)
		}
	}
	return columns, nil
}

type row struct {
	columns header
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
	r := row{columns: h, cells: strings.Split(line, ",")}
	if len(r.cells) != len(h) {
		return Lease{}, fmt.Errorf("the row has %d columns: expected %d", len(r.cells), len(h))
	}
	address, err := netip.ParseAddr(r.text("address"))
	if err != nil {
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
	if err != nil || bits == 0 {
		return Lease{}, errors.New("prefix_len is out of range: expected 1 to 128")
	}
	lease := Lease{Prefix: prefix, Held: lifetime > 0 && state == stateAssigned, Renewed: time.Unix(expire-lifetime, 0)}
	if lifetime != infiniteSeconds {
		lease.Expires = time.Unix(expire, 0)
	}
	if lease.Held {
		lease.Relay, err = parseContext(unescape(r.text("user_context")))
		if err != nil {
			return lease, fmt.Errorf("user_context: %w", err)
		}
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
