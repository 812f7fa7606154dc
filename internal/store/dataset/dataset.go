// Package dataset is how tables and backends show their records to an operator, and take changes.
// A record has the columns and spellings of the CSV file that could hold it.
package dataset

import (
	"context"
	"errors"
	"io"
	"strings"

	"github.com/secant-dra/secant/internal/input"
)

// Record maps columns to cells. An empty cell is left out.
type Record map[string]string

// Description says what a set holds.
type Description struct {
	Name    string   `json:"name"`
	Columns []string `json:"columns"` // in the order of an export
	Key     []string `json:"key"`     // the columns that name a record
	Filters []string `json:"filters"` // the columns that a Query may match
	Count   int      `json:"count"`
	// Durable tells whether a change outlasts the process.
	Durable bool `json:"durable"`
}

// Query asks for one page of the records whose cells mean the same as Match's.
type Query struct {
	Match Record
	After string // the Next of the page before
	Limit int    // above zero
	// Secrets asks for the cells that hold keys. Otherwise each of them is Withheld.
	Secrets bool
}

// Withheld stands in a cell for a secret. No change takes it for one.
const Withheld = "withheld"

// Page is some records, in an order that changes between pages do not disturb.
type Page struct {
	Records []Record `json:"records"`
	Next    string   `json:"next,omitempty"` // empty on the last page
}

// Set is records of one sort. It is safe for concurrent use.
type Set interface {
	// Describe is quick, whatever the size of the set.
	Describe() Description
	List(ctx context.Context, query Query) (Page, error)
}

// Change removes records by their keys, and then adds or replaces others.
type Change struct {
	Remove []Record `json:"remove,omitempty"`
	Put    []Record `json:"put,omitempty"`
	// DryRun has the records checked, and nothing changed.
	DryRun bool `json:"dry_run,omitempty"`
	// SkipExpired leaves out a record to put whose time has passed. Such a binding is otherwise refused.
	SkipExpired bool `json:"skip_expired,omitempty"`
	// More says that another change follows at once. A table, which is indexed anew for each change, then only stores
	// this one. It takes effect with the next change that lacks More, or once none has come for two seconds.
	More bool `json:"more,omitempty"`
	// Skipped, if set, is told the place in Put, from 1, of each record that is left out.
	Skipped func(place int) `json:"-"`
	// Ended, if set, is told how many sessions end, where the records to remove name NACFs and not sessions.
	Ended func(count int) `json:"-"`
	// Warned, if set, is told of each cell that is taken but may be wrong. It is placed as an InvalidError's problem is.
	Warned func(input.Problem) `json:"-"`
}

// Editable is a Set that an operator may change.
type Editable interface {
	Set
	// Apply makes the whole change or none of it, but ends a NACF's sessions a few at a time.
	// Once it returns, the change is stored and, but for More, in effect.
	Apply(ctx context.Context, change Change) error
}

// Holder is a backend that has sets.
type Holder interface{ Datasets() []Set }

// Archiver is a backend whose store can be copied while it runs.
type Archiver interface {
	Backup(ctx context.Context, to io.Writer) error
	// Restore replaces all that is stored. It changes nothing unless the whole backup is sound.
	Restore(ctx context.Context, from io.Reader) error
}

// ErrNotFound is wrapped by the error for a set, table, backend or peer that does not exist.
var ErrNotFound = errors.New("not found")

// InvalidError refuses a query, change or backup for what it holds. In a Change, a problem's File is
// "put" or "remove", and its Line counts that list's records from 1.
type InvalidError struct{ Problems []input.Problem }

func (e *InvalidError) Error() string {
	lines := make([]string, len(e.Problems))
	for i, each := range e.Problems {
		lines[i] = each.String()
	}
	return strings.Join(lines, "\n")
}
