package bench

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/wire"
)

// Table is a routing table's file, as a source of keys.
type Table struct {
	Path string
	// CheckTargets demands that a row's target answer for its keys, or be named by their redirects.
	CheckTargets bool
}

// Addresses returns the addresses of an address table. Requests for a row of realm "*" use anyRealm.
func (t Table) Addresses(anyRealm string) (*Keys, error) {
	return t.read([]string{"range"}, []string{"address_realm"}, func(keys *Keys, row *csvfile.Row, target string) {
		if key := realm.ReadAddressKey(row); !row.Failed() {
			first, last := key.Range()
			name := row.Get("address_realm")
			if name == "*" {
				name = ""
			}
			keys.addAddresses(first, last,
				keyClass{realm: cmp.Or(name, anyRealm), rewritten: row.Get("set_address_realm"), target: target})
		}
	})
}

// Subscribers returns the IMSIs and MSISDNs of an identity table. SLh cannot ask about its other rows.
func (t Table) Subscribers() (*Keys, error) {
	const typeCell, matchCell = 0, 1
	return t.read([]string{"type", "match"}, nil, func(keys *Keys, row *csvfile.Row, target string) {
		// Nearly every row of a large table is a plain IMSI, which needs no allocation.
		if cell := row.Cell(matchCell); len(cell) == imsiDigits && string(row.Cell(typeCell)) == "imsi" {
			if imsi, plain := wire.ParseDigits(cell); plain {
				keys.addNumbers(wire.UserName, imsi, imsi, target)
				return
			}
		}
		key := realm.ReadIdentityKey(row)
		if row.Failed() {
			return
		}
		kind, match := key.Cells()
		avp, askable := map[string]wire.AVPID{"imsi": wire.UserName, "msisdn": wire.MSISDN}[kind]
		if askable && !keys.addMatch(avp, match, target) {
			row.Errorf("match", "no number can be made of %q", match)
		}
	})
}

func (t Table) read(required, optional []string, add func(keys *Keys, row *csvfile.Row, target string)) (*Keys, error) {
	if t.CheckTargets {
		required = append(required, "target")
	} else {
		optional = append(optional, "target")
	}
	optional = append(optional, "set_destination_realm", "set_address_realm")
	keys, problems, names := new(Keys), input.NewProblems(), map[string]string{}
	csvfile.Read(t.Path, csvfile.Columns{Required: required, Optional: optional}, problems, func(row *csvfile.Row) {
		var target string
		if t.CheckTargets {
			cell := row.Cell(len(required) - 1)
			target = names[string(cell)]
			if target == "" {
				target = string(cell)
				names[target] = target
			}
		}
		add(keys, row, target)
	})
	var faults []error
	for _, p := range problems.All() {
		if !p.Warning {
			faults = append(faults, errors.New(p.String()))
		}
	}
	if len(faults) == 0 && len(keys.spans) == 0 {
		return nil, fmt.Errorf("%s has no address, IMSI or MSISDN to ask about", t.Path)
	}
	return keys, errors.Join(faults...)
}
