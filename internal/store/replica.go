package store

import (
	"bytes"

	"github.com/secant-dra/secant/internal/store/driver"
)

// replica implements driver.Replica.
type replica struct{ store *Store }

func (r replica) Apply(source driver.Source) error   { return r.update(source, false) }
func (r replica) Replace(source driver.Source) error { return r.update(source, true) }

func (r replica) update(source driver.Source, replaces bool) error {
	s := r.store
	u := &update{store: s, base: s.latest.Load(), replaces: replaces, seen: map[recordID]any{}, edits: newEdits()}
	sequence, err := source(u.put)
	if err != nil {
		return err
	}
	if replaces {
		u.deleteUnseen()
	}
	txn := s.db.Txn(true)
	defer txn.Abort()
	u.edits.applyTo(txn, u.base)
	s.sequence = max(s.sequence, sequence)
	s.show(txn, u.edits, u.changes)
	return nil
}

// update turns what a driver puts into changes to a snapshot.
type update struct {
	store    *Store
	base     *snapshot
	replaces bool
	seen     map[recordID]any // the latest record, or nil; when replacing, only for keys that base has
	edits    *edits
	changes  []change
	key      Key // a buffer
}

type recordID struct {
	table *index
	key   string
}

func (u *update) put(name string, key, value []byte) (ownKey []byte, err error) {
	table := u.store.table(name)
	if table == nil {
		return key, nil
	}
	before, again := u.seen[recordID{table.index, string(key)}]
	if !again {
		before = u.base.get(table.index, key)
	}
	var after any
	ownKey = key
	switch {
	case u.replaces && before != nil && encodesAs(before, value):
		after = before // so watchers hear only of records that differ
	case len(value) > 0:
		after, err = table.decode(value)
		if err != nil {
			return nil, err
		}
		ownKey = u.keyOf(table.index, after)
		if key != nil && !bytes.Equal(ownKey, key) {
			return u.put(name, bytes.Clone(ownKey), value)
		}
		u.add(change{table: table.index, before: before, after: after})
	case before != nil:
		u.add(change{table: table.index, before: before})
	}
	if !u.replaces || before != nil {
		u.seen[recordID{table.index, string(key)}] = after
	}
	return ownKey, nil
}

func encodesAs(record any, value []byte) bool {
	encoded, err := encode(record)
	return err == nil && bytes.Equal(encoded, value)
}

func (u *update) keyOf(table *index, record any) Key {
	u.key = table.key(u.key[:0], record)
	return u.key
}

func (u *update) add(one change) {
	u.edits.add(one)
	if u.store.closing != nil { // nobody can watch before the store is open
		u.changes = append(u.changes, one)
	}
}

func (u *update) deleteUnseen() {
	for _, table := range u.store.tables {
		u.base.scan(table.index, nil, nil, func(record any) bool {
			if _, seen := u.seen[recordID{table.index, string(u.keyOf(table.index, record))}]; !seen {
				u.add(change{table: table.index, before: record})
			}
			return true
		})
	}
}
