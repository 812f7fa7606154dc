package tablerows

import (
	"context"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/overlay"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/routing"
)

// Apply implements dataset.Editable.
func (t *table) Apply(ctx context.Context, asked dataset.Change) error {
	t.keeper.mutex.Lock()
	defer t.keeper.mutex.Unlock()
	rows, err := t.rows()
	if err != nil {
		return err
	}
	e := &editor{table: t, file: rows, given: map[realm.Key][]storedRow{}, checked: map[string]error{}}
	if err := overlay.Apply(ctx, t.keeper.store, asked, e); err != nil {
		return err
	}
	t.keeper.takeEffect(asked.More)
	return nil
}

// editor is the overlay.Editor of a table. A record to remove stands for every row of its key unless it has a target.
type editor struct {
	*table
	file    *routing.Rows
	given   map[realm.Key][]storedRow // records with one key are alternatives, as in a file
	checked map[string]error          // by target
}

func (e *editor) Columns() (remove, put csvfile.Columns) { return e.expect(), e.expect(targetColumn) }

func (e *editor) ReadKey(row *csvfile.Row) realm.Entry {
	return realm.Entry{Key: e.readKey(row), Target: row.Get(targetColumn)}
}

func (e *editor) ReadRow(row *csvfile.Row) realm.Entry {
	read := e.ReadKey(row)
	err, seen := e.checked[read.Target]
	if !seen {
		err = e.keeper.router.Load().CheckTarget(read.Target)
		e.checked[read.Target] = err
	}
	if err != nil {
		row.Errorf(targetColumn, "%v", err)
	}
	if put := storedRowOf(read.Target, realm.ReadRewrite(row)); !slices.Contains(e.given[read.Key], put) {
		e.given[read.Key] = append(e.given[read.Key], put)
	}
	return read
}

// Check refuses nothing, so that a removal may be repeated.
func (*editor) Check(store.Reader, []overlay.Removal[realm.Entry], []realm.Entry, input.Problems) {}

// InFile has every removal go through Hide, which may remove only some of a key's rows, and every row put be stored.
func (*editor) InFile(realm.Entry) (listed, same bool) { return true, false }

func (e *editor) Hide(tx *store.Tx, row realm.Entry) {
	e.unfold(tx, row.Key)
	next, inFile := e.changeOf(row.Key, nil), fileRowsOf(e.file, row.Key)
	before := inFile
	if stored := changes.Get(tx, next.key(nil)); stored != nil {
		before = stored.Rows
	}
	next.Rows = slices.DeleteFunc(slices.Clone(before), func(each storedRow) bool {
		return row.Target == "" || strings.EqualFold(each.Target, row.Target)
	})
	switch {
	case len(next.Rows) == len(before):
	case len(next.Rows) == 0 && len(inFile) == 0: // a tombstone would hide nothing, and never go away
		changes.Delete(tx, next)
	default:
		changes.Put(tx, next)
	}
}

func (e *editor) Revert(tx *store.Tx, row realm.Entry) {
	e.unfold(tx, row.Key)
	changes.Delete(tx, e.changeOf(row.Key, nil))
}

func (e *editor) Put(tx *store.Tx, row realm.Entry) {
	e.unfold(tx, row.Key)
	changes.Put(tx, e.changeOf(row.Key, e.given[row.Key]))
}

func (e *editor) Finish(tx *store.Tx, _ []overlay.Removal[realm.Entry], _ []realm.Entry, _ input.Problems) {
	revisions.Put(tx, &revision{Table: tableID(e.file), Number: tx.Sequence()})
}

func (e *editor) changeOf(key realm.Key, rows []storedRow) *change {
	scope, match := key.Cells()
	return &change{Table: tableID(e.file), Scope: scope, Match: match, Rows: rows, Exact: !addressrealm.IsText(scope)}
}

func fileEntry(table *routing.Rows, key realm.Key, row realm.Row) realm.Entry {
	entry := realm.Entry{Key: key, Target: table.Loaded.Targets()[row.Target].Name, Line: row.Line}
	if rewrite := table.Loaded.Rewrite(row.Target); rewrite != nil {
		entry.Rewrite = *rewrite
	}
	return entry
}
