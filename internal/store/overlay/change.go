package overlay

import (
	"context"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/listing"
)

// revertColumn makes a removal drop only the stored change, so that the file's row applies again.
const revertColumn = "revert"

// Removal is a record to remove, as its Editor has read it.
type Removal[R any] struct {
	Row     R
	Reverts bool
}

// Editor is one change to the rows of one file. R is a record of the change, once it has been read.
type Editor[R any] interface {
	// Columns returns those of a record to remove, and of one to put.
	Columns() (remove, put csvfile.Columns)
	// ReadKey reads a record to remove, and ReadRow one to put. Both report faults to the row.
	ReadKey(row *csvfile.Row) R
	ReadRow(row *csvfile.Row) R
	// Check reports what the present rows make impossible. It is the first call of a write.
	Check(from store.Reader, removed []Removal[R], put []R, problems input.Problems)

	// InFile reports whether the file has a row with this key, and whether that says the same.
	InFile(row R) (listed, same bool)
	// Hide stores that the file's row is removed.
	Hide(tx *store.Tx, row R)
	// Revert drops what is stored for the key.
	Revert(tx *store.Tx, row R)
	// Put stores a row in place of the file's.
	Put(tx *store.Tx, row R)
	// Finish ends the write. If it reports a problem, nothing is changed.
	Finish(tx *store.Tx, removed []Removal[R], put []R, problems input.Problems)
}

// Apply makes the whole of a change or none of it. Only what differs from the file is stored: a row that
// is put just as the file has it follows the file again, and removing a row that the file lacks leaves nothing.
func Apply[R any](ctx context.Context, records *store.Store, change dataset.Change, e Editor[R]) error {
	var removed []Removal[R]
	var put []R
	removeColumns, putColumns := e.Columns()
	removeColumns.Optional = append(removeColumns.Optional, revertColumn)
	problems := input.NewProblems()
	csvfile.ReadRecords(listing.Remove, change.Remove, removeColumns, problems, func(row *csvfile.Row) {
		reverts, _ := row.Bool(revertColumn)
		removed = append(removed, Removal[R]{e.ReadKey(row), reverts})
	})
	csvfile.ReadRecords(listing.Put, change.Put, putColumns, problems, func(row *csvfile.Row) {
		put = append(put, e.ReadRow(row))
	})
	if err := listing.Refusal(problems); err != nil {
		return err
	}
	if change.Warned != nil {
		for _, warning := range problems.All() {
			change.Warned(warning)
		}
	}
	check := func(from store.Reader, put []R) error {
		problems := input.NewProblems()
		e.Check(from, removed, put, problems)
		return listing.Refusal(problems)
	}
	if change.DryRun {
		return listing.Try(ctx, records, func(from store.Reader) error { return check(from, nil) })
	}
	return records.Write(ctx, func(tx *store.Tx) error {
		if err := check(tx, put); err != nil {
			return err
		}
		for _, each := range removed {
			if listed, _ := e.InFile(each.Row); listed && !each.Reverts {
				e.Hide(tx, each.Row)
			} else {
				e.Revert(tx, each.Row)
			}
		}
		for _, each := range put {
			if _, same := e.InFile(each); same {
				e.Revert(tx, each)
			} else {
				e.Put(tx, each)
			}
		}
		problems := input.NewProblems()
		e.Finish(tx, removed, put, problems)
		return listing.Refusal(problems)
	})
}
