// Package listing shows stored records as a dataset, and reads queries and changes to it.
package listing

import (
	"context"
	"encoding/base64"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
)

// Order is a store's table, or an index of it.
type Order[R any] interface {
	After(from store.Reader, start, last store.Key) iter.Seq2[store.Key, *R]
}

// Selection is where the records that match a query are.
type Selection[R any] struct {
	Order  Order[R]
	Starts []store.Key // of their keys, ascending; one that is nil stands for all
	Keep   func(*R) bool
}

// Table is the dataset.Set of one table.
type Table[R any] struct {
	Description dataset.Description // but for Count and Durable
	Records     *store.Store
	Count       *store.Sum
	// Select reads a query's filters, and reports a bad one to the row.
	Select func(from store.Reader, filters *csvfile.Row) Selection[R]
	Record func(*R) dataset.Record
}

// Describe implements dataset.Set.
func (t *Table[R]) Describe() dataset.Description {
	described := t.Description
	described.Count, described.Durable = t.Count.Value(), t.Records.Durable()
	return described
}

// List implements dataset.Set.
func (t *Table[R]) List(ctx context.Context, query dataset.Query) (dataset.Page, error) {
	view, err := t.Records.Read(ctx)
	if err != nil {
		return dataset.Page{}, err
	}
	var selected Selection[R]
	last, err := ReadQuery(query, t.Description.Filters, func(row *csvfile.Row) { selected = t.Select(view, row) })
	if err != nil {
		return dataset.Page{}, err
	}
	return Page(query.Limit, t.Record, func(yield func(store.Key, *R) bool) {
		for _, start := range selected.Starts {
			for key, each := range selected.Order.After(view, start, last) {
				if selected.Keep(each) && !yield(key, each) {
					return
				}
			}
		}
	}), nil
}

// ReadQuery passes a query's filters to read as one row, and returns the key at which the page before ended.
func ReadQuery(query dataset.Query, filters []string, read func(*csvfile.Row)) (store.Key, error) {
	problems := input.NewProblems()
	csvfile.ReadRecords("query", []dataset.Record{query.Match}, csvfile.Columns{Optional: filters}, problems, read)
	last, err := base64.RawURLEncoding.DecodeString(query.After)
	if err != nil {
		problems.Errorf("after", "%q is not the `next` of a page", query.After)
	}
	if query.Limit < 1 {
		problems.Errorf("limit", "is %d: expected a number above zero", query.Limit)
	}
	return last, Refusal(problems)
}

// Page takes the first records of a sequence that ascends by key.
func Page[R any](limit int, record func(*R) dataset.Record, all iter.Seq2[store.Key, *R]) dataset.Page {
	page := dataset.Page{Records: []dataset.Record{}}
	var last store.Key
	for key, each := range all {
		if len(page.Records) == limit {
			page.Next = base64.RawURLEncoding.EncodeToString(last)
			break
		}
		page.Records, last = append(page.Records, Filled(record(each))), key
	}
	return page
}

// Filled takes the empty cells out of a record.
func Filled(record dataset.Record) dataset.Record {
	maps.DeleteFunc(record, func(_, cell string) bool { return cell == "" })
	return record
}

// The lists of a change, as problems name them.
const (
	Put    = "put"
	Remove = "remove"
)

// KeyColumns returns the columns of a record to remove. It needs only the first of the required ones, and
// may have the others, so that a listed record will do.
func KeyColumns(all csvfile.Columns) csvfile.Columns {
	return csvfile.Columns{Required: all.Required[:1], Optional: slices.Concat(all.Required[1:], all.Optional)}
}

// Try is a dry run's test of removals against what is stored. Records to put get no such test, since one
// batch of an import may clash with a record that the batch before it will replace.
func Try(ctx context.Context, records *store.Store, check func(store.Reader) error) error {
	view, err := records.Read(ctx)
	if err != nil {
		return err
	}
	return check(view)
}

// Fault is a problem with the record at this index of a change's list.
func Fault(list string, index int, column, format string, args ...any) input.Problem {
	return input.Problem{File: list, Line: index + 1, Key: column, Message: fmt.Sprintf(format, args...)}
}

// Refusal returns the errors among the problems as a *dataset.InvalidError, or nil if there is none.
func Refusal(problems input.Problems) error {
	if problems.Errors() == 0 {
		return nil
	}
	return &dataset.InvalidError{Problems: slices.DeleteFunc(problems.All(), func(p input.Problem) bool { return p.Warning })}
}
