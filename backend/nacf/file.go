package nacf

import (
	"cmp"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/internal/csvfile"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// readBindings returns the rows of a bindings file that have not expired. No two share a port.
func readBindings(path, defaultRealm string, problems backend.Problems) []*binding {
	columns := csvfile.Columns{
		Required: []string{"address", "logical_access_id"},
		Optional: []string{
			"address_realm", "physical_access_id", "terminal_type", "ports", "expires",
			"access_network_type", "aggregation_network_type",
		},
	}
	type placed struct {
		*binding
		line int
	}
	var listed []*binding
	byAddress, now, warned := map[string][]placed{}, time.Now(), false
	csvfile.Read(path, columns, problems, func(row *csvfile.Row) {
		read := readBinding(row, defaultRealm)
		if row.Failed() {
			return
		}
		if hasPassed(read.Expires, now) {
			if !warned {
				row.Warnf("expires", "%q has passed: this row, and any other that has expired, is left out", row.Get("expires"))
			}
			warned = true
			return
		}
		key := string(addressKey(nil, read.Address))
		for _, earlier := range byAddress[key] {
			switch {
			case earlier.sameAs(read):
				row.Warnf("", "the row repeats line %d", earlier.line)
				return
			case overlap(earlier.Ports, read.Ports):
				row.Errorf("address", "%q is also bound on line %d: expected one row for an address, or ports that do not overlap",
					row.Get("address"), earlier.line)
				return
			}
		}
		byAddress[key] = append(byAddress[key], placed{read, row.Line()})
		listed = append(listed, read)
	})
	return listed
}

func readBinding(row *csvfile.Row, defaultRealm string) *binding {
	prefix, ok := row.Prefix("address")
	if ok && prefix.Addr().Is4() && !prefix.IsSingleIP() {
		row.Errorf("address", "%q is an IPv4 network: expected one IPv4 address, or an IPv6 address or prefix", row.Get("address"))
	}
	read := &binding{Source: fromFile, Binding: ne.Binding{
		Address:          e2.Address{Prefix: prefix, Realm: cmp.Or(row.Get("address_realm"), defaultRealm)},
		LogicalAccessID:  row.Get("logical_access_id"),
		PhysicalAccessID: row.Get("physical_access_id"),
		TerminalType:     row.Get("terminal_type"),
		AccessNetwork:    access.ReadNetwork(row),
	}}
	row.Text("ports", &read.Ports)
	read.Ports = canonical(read.Ports)
	read.Expires, _ = row.Time("expires")
	return read
}
