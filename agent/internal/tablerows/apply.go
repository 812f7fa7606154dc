package tablerows

import (
	"context"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/routing"
)

// revertColumn makes a removal drop the key's change, so that the file's rows apply again.
const revertColumn = "revert"

type removal struct {
	key    realm.Key
	target string // or "" for every row of the key
	revert bool
}

func (t *table) Apply(ctx context.Context, asked dataset.Change) error {
	k := t.keeper
	k.mutex.Lock()
	defer k.mutex.Unlock()
	rows, err := t.rows()
	if err != nil {
		return err
	}
	problems := input.NewProblems()
	removals, puts := t.readRemovals(asked.Remove, problems), t.readPuts(asked.Put, problems)
	if err := refusal(problems); err != nil || asked.DryRun {
		return err
	}
	err = k.store.Write(ctx, func(tx *store.Tx) error {
		for _, each := range removals {
			each.apply(tx, rows)
		}
		for key, put := range puts {
			changes.Put(tx, changeOf(rows, key, put))
		}
		revisions.Put(tx, &revision{Table: tableID(rows), Number: tx.Sequence()})
		return nil
	})
	if err != nil {
		return err
	}
	k.catchUp()
	return nil
}

func (t *table) readRemovals(records []dataset.Record, problems input.Problems) (removals []removal) {
	csvfile.ReadRecords("remove", records, t.expect(nil, []string{revertColumn}), problems, func(row *csvfile.Row) {
		revert, _ := row.Bool(revertColumn)
		removals = append(removals, removal{key: t.readKey(row), target: row.Get(targetColumn), revert: revert})
	})
	return removals
}

// readPuts makes alternatives of the records that have one key, as a file would.
func (t *table) readPuts(records []dataset.Record, problems input.Problems) map[realm.Key][]storedRow {
	puts, checked := map[realm.Key][]storedRow{}, map[string]error{}
	csvfile.ReadRecords("put", records, t.expect([]string{targetColumn}, nil), problems, func(row *csvfile.Row) {
		key, put := t.readKey(row), storedRowOf(row.Get(targetColumn), realm.ReadRewrite(row))
		err, seen := checked[put.Target]
		if !seen {
			err = t.keeper.router.Load().CheckTarget(put.Target)
			checked[put.Target] = err
		}
		if err != nil {
			row.Errorf(targetColumn, "%v", err)
		}
		if !slices.Contains(puts[key], put) {
			puts[key] = append(puts[key], put)
		}
	})
	return puts
}

func changeOf(table *routing.Rows, key realm.Key, rows []storedRow) *change {
	scope, match := key.Cells()
	return &change{Table: tableID(table), Scope: scope, Match: match, Rows: rows}
}

// apply does nothing if there is no such row, so that a removal may be repeated.
func (r removal) apply(tx *store.Tx, table *routing.Rows) {
	next := changeOf(table, r.key, nil)
	if r.revert {
		changes.Delete(tx, next)
		return
	}
	var before []storedRow
	inFile := table.Loaded.Find(r.key, nil)
	if stored := changes.Get(tx, store.Key(nil).Text(next.Table).Text(next.Scope).Text(next.Match)); stored != nil {
		before = stored.Rows
	} else {
		for _, row := range inFile {
			entry := fileEntry(table, r.key, row)
			before = append(before, storedRowOf(entry.Target, entry.Rewrite))
		}
	}
	next.Rows = slices.DeleteFunc(slices.Clone(before), func(row storedRow) bool { return r.target == "" || strings.EqualFold(row.Target, r.target) })
	switch {
	case len(next.Rows) == len(before):
	case len(next.Rows) == 0 && len(inFile) == 0: // a tombstone would hide nothing, and never go away
		changes.Delete(tx, next)
	default:
		changes.Put(tx, next)
	}
}

func fileEntry(table *routing.Rows, key realm.Key, row realm.Row) realm.Entry {
	entry := realm.Entry{Key: key, Target: table.Loaded.Targets()[row.Target].Name, Line: row.Line}
	if rewrite := table.Loaded.Rewrite(row.Target); rewrite != nil {
		entry.Rewrite = *rewrite
	}
	return entry
}
