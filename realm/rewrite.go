package realm

import (
	"bytes"

	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/wire"
)

// Rewrite is what a row sets in the requests that it routes. An empty field sets nothing.
//
// It is kept with the row's target, which is listed once for each rewrite that it has. So a row is
// no larger for having one.
type Rewrite struct {
	DestinationRealm wire.Realm
	AddressRealm     string
}

// The optional columns of every table.
const (
	destinationRealmColumn = "set_destination_realm"
	addressRealmColumn     = "set_address_realm"
)

// Rewrite returns the rewrite of the rows with this index into Targets, or nil. Do not change it.
func (c *contents) Rewrite(target int) *Rewrite { return c.rewrites[target] }

// targetCells are the cells that say where a row's requests go, and how they are rewritten.
type targetCells struct{ target, destinationRealm, addressRealm []byte }

func (o targetCells) rewrites() bool { return len(o.destinationRealm)+len(o.addressRealm) > 0 }

// appendKey appends a key that is equal for equivalent cells. Address-Realm is an OctetString, so it keeps its case.
func (o targetCells) appendKey(dst []byte) []byte {
	dst = appendFold(dst, o.target)
	if !o.rewrites() {
		return dst
	}
	dst = appendFold(append(dst, 0), o.destinationRealm)
	return append(append(dst, 0), o.addressRealm...)
}

func (o targetCells) readRewrite(row *csvfile.Row) (*Rewrite, bool) {
	rewrite, ok := &Rewrite{AddressRealm: string(o.addressRealm)}, true
	if len(o.destinationRealm) > 0 {
		ok = row.Text(destinationRealmColumn, &rewrite.DestinationRealm)
	}
	if len(o.addressRealm) > wire.MaxNameLength || bytes.HasPrefix(o.addressRealm, []byte("*")) ||
		bytes.HasSuffix(o.addressRealm, []byte("*")) {
		row.Errorf(addressRealmColumn, "%.80q is not an address realm: "+
			"expected a name of up to %d bytes, or an empty cell to keep the request's",
			rewrite.AddressRealm, wire.MaxNameLength)
		ok = false
	}
	return rewrite, ok
}
