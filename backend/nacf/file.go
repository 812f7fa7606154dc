package nacf

import (
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
)

// readBindings returns the rows of a bindings file that have not expired. No two share a port.
func readBindings(path, defaultRealm string, problems backend.Problems) []*binding {
	type placed struct {
		*binding
		line int
	}
	var listed []*binding
	byAddress, now, warned := map[string][]placed{}, time.Now(), false
	csvfile.Read(path, bindingColumns(), input.Problems(problems), func(row *csvfile.Row) {
		read := readBinding(row, defaultRealm, fromFile)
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
			case access.Overlap(earlier.Ports, read.Ports):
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

func bindingColumns() csvfile.Columns { return access.BindingColumns("expires") }

func readBinding(row *csvfile.Row, defaultRealm string, of source) *binding {
	read := &binding{Source: of, Binding: access.ReadBinding(row, defaultRealm)}
	read.Expires, _ = row.Time("expires")
	return read
}

func indexByShare(listed []*binding) map[string]*binding {
	index := make(map[string]*binding, len(listed))
	for _, each := range listed {
		index[string(shareKey(nil, each.Binding))] = each
	}
	return index
}
