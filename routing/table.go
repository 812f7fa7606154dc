package routing

import (
	"fmt"

	"github.com/secant-dra/secant/internal/problem"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/wire"
)

// table is a lookup table whose targets have been resolved. It has addresses or identities.
type table struct {
	name, file string
	addresses  *realm.AddressTable
	identities *realm.IdentityTable
	rows       int
	names      []realm.Target
	targets    []*target        // in the order of names
	rewrites   []*realm.Rewrite // likewise; nil for most
}

func (l *loader) loadTable(name string, options Table, problems problem.List) *table {
	loaded := &table{name: name, file: options.File}
	if options.Kind == "" {
		problems.Errorf("kind", "missing: expected %s or %s", AddressTable, IdentityTable)
	}
	if options.File == "" {
		problems.Errorf("file", "missing: expected the path of a CSV file")
		return loaded
	}
	path := l.setting.Path(options.File)
	var rewrite func(target int) *realm.Rewrite
	switch options.Kind {
	case AddressTable:
		loaded.addresses = realm.LoadAddressTable(path, problems.Under("file"))
		loaded.names, loaded.rows, rewrite = loaded.addresses.Targets(), loaded.addresses.Len(), loaded.addresses.Rewrite
	case IdentityTable:
		loaded.identities = realm.LoadIdentityTable(path, problems.Under("file"))
		loaded.names, loaded.rows, rewrite = loaded.identities.Targets(), loaded.identities.Len(), loaded.identities.Rewrite
	}
	for i, named := range loaded.names {
		target, err := l.target(named.Name)
		if err != nil {
			problems.Add(problem.Problem{File: path, Line: named.FirstLine, Message: "target: " + err.Error()})
		}
		loaded.targets, loaded.rewrites = append(loaded.targets, target), append(loaded.rewrites, rewrite(i))
	}
	return loaded
}

// lookUp leaves the rows for the request's key in the decision, and reports whether there is a key.
func (q *query) lookUp(table *table, action Action) (hasKey bool, err *wire.Error) {
	q.decision.rows = q.decision.rows[:0]
	if table.addresses != nil {
		return q.lookUpAddress(table.addresses, action)
	}
	return q.lookUpUser(table.identities)
}

func (q *query) lookUpAddress(table *realm.AddressTable, action Action) (bool, *wire.Error) {
	key, err := q.Request.AddressKey()
	if err != nil || !key.Prefix.IsValid() {
		return false, err
	}
	if q.why != nil {
		q.why.Key = describeAddress(key)
	}
	if action == Fanout {
		q.decision.rows = table.Covering(key, q.decision.rows)
	} else {
		q.decision.rows = table.Narrowest(key, q.decision.rows)
	}
	return true, nil
}

// lookUpUser takes the first of the request's identities that has a row.
func (q *query) lookUpUser(table *realm.IdentityTable) (bool, *wire.Error) {
	keys, err := q.Request.UserKeys(q.decision.keys[:0])
	q.decision.keys = keys
	if err != nil {
		return false, err
	}
	for _, key := range keys {
		if q.why != nil {
			q.why.Key = describeUser(key)
		}
		if q.decision.rows = table.Narrowest(key, q.decision.rows); len(q.decision.rows) > 0 {
			break
		}
	}
	return len(keys) > 0, nil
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
