package store

import (
	"strings"

	"github.com/tidwall/btree"

	"github.com/secant-dra/secant/internal/store/driver"
)

// Reader is a consistent view of a store: a snapshot from Store.Read, or a *Tx.
type Reader interface {
	// view returns the concrete reader, since calls through the interface would move keys and loop bodies to the heap.
	view() (*snapshot, *Tx)
}

func (s *snapshot) view() (*snapshot, *Tx) { return s, nil }
func (tx *Tx) view() (*snapshot, *Tx)      { return nil, tx }

func getFrom(from Reader, in *index, key Key) any {
	committed, tx := from.view()
	if tx != nil {
		return tx.get(in, key)
	}
	return committed.get(in, key)
}

// scanFrom yields the records whose keys begin with start and are at least first.
func scanFrom(from Reader, in *index, start, first Key, yield func(record any) bool) {
	if committed, tx := from.view(); tx != nil {
		tx.scan(in, start, first, yield)
	} else {
		committed.scan(in, start, first, yield)
	}
}

// mustBeOpened panics at go-memdb's error, which means that the caller did not pass the table to Open.
func mustBeOpened(err error) {
	if err != nil {
		panic("store: " + err.Error())
	}
}

// Tx is a write in progress. It sees its own changes, and is valid until its function returns.
//
// Changes wait in a draft above a snapshot. go-memdb sees them only when the whole group is known,
// since it cannot undo part of a transaction, and each read between its writes makes it copy again.
type Tx struct {
	base     *snapshot
	drafts   map[*index]*draft
	undo     []draftEntry    // what the running function has overwritten
	changes  []change        // of the whole group, in order
	encoded  []driver.Change // the same changes, if the store is durable
	sequence uint64
	restored bool // the sequence number must be kept even if no record changes
	limits   limits
	tallies  map[total]any // each Tally's draft
	onCommit []func()
}

// draft holds an index's changed keys. A nil record hides the snapshot's.
type draft = btree.Map[string, any]

type draftEntry struct {
	draft   *draft
	key     string
	record  any
	present bool
}

// change is one record put, or deleted if after is nil.
type change struct {
	table         *index
	key           Key // set only in a Tx
	before, after any
}

// Sequence returns a number for keeping records in order. It is above any that this store has
// committed, even before a restart.
func (tx *Tx) Sequence() uint64 {
	tx.sequence++
	return tx.sequence
}

// OnCommit has done called once the write is kept, for what must not be repeated when a write runs again.
// done holds up all writes, so it must be quick.
func (tx *Tx) OnCommit(done func()) { tx.onCommit = append(tx.onCommit, done) }

func (tx *Tx) get(in *index, key Key) any {
	if changed := tx.drafts[in]; changed != nil {
		if record, ok := changed.Get(string(key)); ok {
			return record
		}
	}
	return tx.base.get(in, key)
}

func (tx *Tx) scan(in *index, start, first Key, yield func(any) bool) {
	drafted := tx.drafted(in, string(start), string(first))
	going := true
	tx.base.scan(in, start, first, func(record any) bool {
		if len(drafted.next) > 0 {
			key := string(in.keyOf(record))
			for ; len(drafted.next) > 0 && drafted.next[0].key <= key; drafted.advance() {
				if entry := drafted.next[0]; entry.key == key {
					record = entry.record
				} else if entry.record != nil && !yield(entry.record) {
					going = false
					return false
				}
			}
		}
		going = record == nil || yield(record)
		return going
	})
	for ; going && len(drafted.next) > 0; drafted.advance() {
		going = drafted.next[0].record == nil || yield(drafted.next[0].record)
	}
}

// draftPage is how many of a draft's entries a scan copies at a time. Most scans stop at their first record.
const draftPage = 8

// draftCursor reads a range of a draft as it was when a scan began, so that the scan's loop may write.
type draftCursor struct {
	next  []draftEntry // empty at the end
	start string
	rest  *draft // has the entries after next; nil if there are none
}

func (tx *Tx) drafted(in *index, start, first string) draftCursor {
	cursor := draftCursor{start: start, rest: tx.drafts[in]}
	if cursor.rest != nil {
		cursor.fill(first)
	}
	if cursor.rest != nil {
		cursor.rest = cursor.rest.Copy() // the two share their nodes until one is written
	}
	return cursor
}

func (c *draftCursor) fill(first string) {
	var more bool
	c.next = nil
	c.rest.Ascend(first, func(key string, record any) bool {
		if !strings.HasPrefix(key, c.start) {
			return false
		}
		more = len(c.next) == draftPage
		if !more {
			c.next = append(c.next, draftEntry{key: key, record: record})
		}
		return !more
	})
	if !more {
		c.rest = nil
	}
}

func (c *draftCursor) advance() {
	if len(c.next) == 1 && c.rest != nil {
		c.fill(c.next[0].key + "\x00")
	} else {
		c.next = c.next[1:]
	}
}

func (tx *Tx) replace(table *index, key Key, after any) {
	if len(key) == 0 {
		panic("store: a record of " + table.table + " has no key")
	}
	before := tx.get(table, key)
	if before == nil && after == nil {
		return
	}
	tx.set(table, key, after)
	for _, secondary := range table.indexes[1:] {
		if before != nil {
			tx.set(secondary, secondary.keyOf(before), nil)
		}
		if after != nil {
			tx.set(secondary, secondary.keyOf(after), after)
		}
	}
	tx.changes = append(tx.changes, change{table: table, key: key, before: before, after: after})
}

func (tx *Tx) set(in *index, key Key, record any) {
	if key == nil {
		return
	}
	changed := tx.drafts[in]
	if changed == nil {
		changed = new(draft)
		tx.drafts[in] = changed
	}
	old := draftEntry{draft: changed, key: string(key)}
	old.record, old.present = changed.Set(old.key, record)
	tx.undo = append(tx.undo, old)
}

// rollBack undoes the running function, which began when there were this many changes.
func (tx *Tx) rollBack(changes int) {
	for i := len(tx.undo) - 1; i >= 0; i-- {
		if old := tx.undo[i]; old.present {
			old.draft.Set(old.key, old.record)
		} else {
			old.draft.Delete(old.key)
		}
	}
	if changes < len(tx.changes) {
		tx.tallies = nil
	}
	tx.changes = tx.changes[:changes]
}
