package routing

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/secant-dra/secant/internal/diameter"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/wire"
)

// table is a lookup table whose targets have been resolved.
type table struct {
	path    string
	file    *Rows // with no changes
	current atomic.Pointer[Rows]
	// faulty is the answer to a miss while the file lacks rows that it probably ought to have.
	faulty *wire.Error
	// unread is the answer to every look-up while the table lacks its stored changes.
	unread atomic.Pointer[wire.Error]
}

func (r *Router) loadTable(name string, options Table, problems input.Problems) *table {
	loaded := &table{path: r.setting.Path(options.File.Name), file: &Rows{Name: name, File: options.File.Name, Kind: options.Kind}}
	loaded.current.Store(loaded.file)
	if options.Kind == "" {
		problems.Errorf("kind", "missing: expected %s or %s", AddressTable, IdentityTable)
	}
	if options.File.Name == "" {
		problems.Errorf("file", "missing: expected the path of a CSV file")
		return loaded
	}
	rows, file := loaded.file, options.File
	file.Name = loaded.path
	if options.MaxShrink != nil {
		if file.MaxShrink != (csvfile.MaxShrink{}) {
			problems.Errorf("max_shrink", "is also set under `file`: expected one of them")
		}
		file.MaxShrink = *options.MaxShrink
	}
	switch options.Kind {
	case AddressTable:
		rows.addresses = realm.LoadAddressTable(file, problems.Under("file"))
		rows.Loaded = rows.addresses
	case IdentityTable:
		rows.identities = realm.LoadIdentityTable(file, problems.Under("file"))
		rows.Loaded = rows.identities
	default:
		return loaded
	}
	rows.names = rows.Loaded.Targets()
	for i, named := range rows.names {
		target, err := r.target(named.Name)
		if err != nil {
			problems.Add(input.Problem{File: loaded.path, Line: named.FirstLine, Message: "target: " + err.Error()})
		}
		rows.targets, rows.rewrites = append(rows.targets, target), append(rows.rewrites, rows.Loaded.Rewrite(i))
	}
	return loaded
}

// SetFaulty has a table's misses answered 3002, so that the client tries another agent. It comes before any request,
// or while the tables are unread.
func (r *Router) SetFaulty(name string) {
	r.tables[strings.ToLower(name)].faulty = wire.Errorf(wire.UnableToDeliver,
		"table %s has no row for the request, but its file has lost many rows", name)
}

// SetUnread says whether the tables lack their stored changes. Any row may then be wrong, so a look-up gets 3002.
func (r *Router) SetUnread(isUnread bool) {
	for _, table := range r.tables {
		var refusal *wire.Error
		if isUnread {
			refusal = wire.Errorf(wire.UnableToDeliver,
				"the changes to table %s cannot be read yet from their store (etcd)", table.file.Name)
		}
		table.unread.Store(refusal)
	}
}

// lookUp leaves the rows for the request's key in the decision's scratch, and reports whether there is a key.
func (q *query) lookUp(table *table, action Action) (hasKey bool, err *wire.Error) {
	q.table, q.decision.rows = table.current.Load(), q.decision.rows[:0]
	if q.table.addresses != nil {
		return q.lookUpAddress(action)
	}
	return q.lookUpUser()
}

// lookUpAddress takes the IPv4 address of a request that has both families, unless that has no row.
func (q *query) lookUpAddress(action Action) (bool, *wire.Error) {
	key, err := q.Request.AddressKey()
	if err != nil || !key.Prefix.IsValid() {
		return false, err
	}
	d := q.decision
	d.OtherKey, d.rows = true, q.table.ByAddress(key, action, d.rows)
	if len(d.rows) == 0 && key.Prefix.Addr().Is4() {
		other := wire.AddressKey{Prefix: diameter.IPv6Prefix(q.Request.Frame), Realm: key.Realm}
		d.rows = q.table.ByAddress(other, action, d.rows)
		if len(d.rows) > 0 {
			key = other
		}
	}
	if q.why != nil {
		q.why.Key = describeAddress(key)
	}
	return true, nil
}

// lookUpUser takes the first of the request's identities that has a row. The row `user,*` counts last, since it would
// take every request that has a User-Name.
func (q *query) lookUpUser() (bool, *wire.Error) {
	d := q.decision
	keys, err := q.Request.UserKeys(d.keys[:0])
	d.keys = keys
	if err != nil {
		return false, err
	}
	var fallback *wire.UserKey
	for i, key := range keys {
		q.lookUpKey(key)
		switch {
		case len(d.rows) == 0:
		case i == len(keys)-1 && fallback == nil, !q.foundAnyUser():
			return true, nil
		case fallback == nil:
			fallback = &keys[i]
		}
	}
	if fallback != nil {
		q.lookUpKey(*fallback)
	}
	return len(keys) > 0, nil
}

func (q *query) lookUpKey(key wire.UserKey) {
	d := q.decision
	if q.why != nil {
		q.why.Key = describeUser(key)
	}
	d.OtherKey = d.OtherKey || !bytes.Equal(key.Name, q.Request.UserName())
	d.rows = q.table.ByUser(key, d.rows[:0])
}

// nobody has a name that only the row `user,*` matches.
var nobody = wire.UserKey{Name: []byte{0}}

// foundAnyUser reports whether the rows that were found are those of `user,*`.
func (q *query) foundAnyUser() bool {
	d, found := q.decision, len(q.decision.rows)
	both := q.table.ByUser(nobody, d.rows)
	d.rows = both[:found]
	return slices.Equal(d.rows, both[found:])
}

func describeAddress(key wire.AddressKey) string {
	address := key.Prefix.String()
	if key.Prefix.IsSingleIP() {
		address = key.Prefix.Addr().String()
	}
	if len(key.Realm) == 0 {
		return address + " in no address realm"
	}
	return fmt.Sprintf("%s in address realm %q", address, key.Realm)
}

func describeUser(key wire.UserKey) string {
	switch {
	case key.IMSI != 0:
		return "IMSI " + key.IMSI.String()
	case key.MSISDN != 0:
		return "MSISDN " + key.MSISDN.String()
	default:
		return fmt.Sprintf("user %q", key.Name)
	}
}
