package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/store/dataset"
)

const setHelp = "SET is a table's name, or BACKEND/NAME such as clf1.access.example/lines. Either half will do\n" +
	"where it fits only one set. `secant records` lists the sets."

// recordSet is a table's rows, or one kind of a backend's records, in a running agent.
type recordSet struct {
	dataset.Description        // under its full name
	Kind                string `json:"kind"`

	path   api.SetPath
	client *api.Client
}

func recordSets(ctx context.Context, flags *adminFlags) ([]recordSet, error) {
	client, status, err := flags.status(ctx)
	if err != nil {
		return nil, err
	}
	sets := []recordSet{}
	for _, table := range status.Tables {
		set := recordSet{table.Dataset, table.Kind + " table", api.TableRows(table.Name), client}
		set.Name = table.Name
		sets = append(sets, set)
	}
	for _, backend := range status.Backends {
		for _, description := range backend.Datasets {
			set := recordSet{description, backend.Kind, api.BackendSet(backend.Identity, description.Name), client}
			set.Name = string(backend.Identity) + "/" + description.Name
			sets = append(sets, set)
		}
	}
	return sets, nil
}

func findSet(ctx context.Context, flags *adminFlags, name string) (recordSet, error) {
	sets, err := recordSets(ctx, flags)
	if err != nil {
		return recordSet{}, err
	}
	var all, fitting []string
	var found recordSet
	for _, set := range sets {
		if strings.EqualFold(set.Name, name) {
			return set, nil
		}
		all = append(all, set.Name)
		owner, own, _ := strings.Cut(set.Name, "/")
		if strings.EqualFold(owner, name) || own != "" && strings.EqualFold(own, name) {
			found, fitting = set, append(fitting, set.Name)
		}
	}
	switch {
	case len(fitting) == 1:
		return found, nil
	case len(fitting) > 1:
		return recordSet{}, fmt.Errorf("%q fits several sets: expected one of %s", name, strings.Join(fitting, ", "))
	case len(all) == 0:
		return recordSet{}, fmt.Errorf("there is no set %q: the agent has no table or backend", name)
	}
	return recordSet{}, fmt.Errorf("there is no set %q: %s", name, suggest(name, all))
}

func suggest(word string, known []string) string {
	if nearest, ok := input.Nearest(word, known); ok {
		return "did you mean " + nearest + "?"
	}
	return "expected one of " + strings.Join(known, ", ")
}

// parseCells reads COLUMN=VALUE arguments. The first column starts a record each time that it comes.
func parseCells(args, columns []string) ([]dataset.Record, error) {
	var records []dataset.Record
	var first string
	for _, argument := range args {
		name, cell, ok := strings.Cut(argument, "=")
		column := strings.ReplaceAll(strings.ToLower(name), "-", "_")
		switch {
		case !ok:
			return nil, usageErrorf("%q names no column: expected COLUMN=VALUE, with one of %s", argument, strings.Join(columns, ", "))
		case !slices.Contains(columns, column):
			return nil, usageErrorf("%q is not a column that can be given here: %s", name, suggest(name, columns))
		}
		first = cmp.Or(first, column)
		if column == first {
			records = append(records, dataset.Record{})
		} else if _, again := records[len(records)-1][column]; again {
			return nil, usageErrorf("%s is given twice: expected it once, or another %s= to start the next record", column, first)
		}
		records[len(records)-1][column] = cell
	}
	return records, nil
}

// parseFilter reads the COLUMN=VALUE arguments of one query.
func (s recordSet) parseFilter(args []string) (dataset.Record, error) {
	filters, err := parseCells(args, s.Filters)
	switch {
	case err != nil || len(filters) == 0:
		return nil, err
	case len(filters) > 1:
		return nil, usageErrorf("a column is given twice: expected one value for each")
	}
	return filters[0], nil
}

// walk calls each with one page at a time, until it has given query.Limit records; zero means all.
// It returns the cursor of the next page, or "" at the end.
func (s recordSet) walk(ctx context.Context, query dataset.Query, each func([]dataset.Record) error) (next string, err error) {
	const pageSize = 2000
	wanted := query.Limit
	for seen := 0; ; {
		query.Limit = pageSize
		if wanted > 0 {
			query.Limit = min(pageSize, wanted-seen)
		}
		page, err := s.client.List(ctx, s.path, query)
		if err != nil {
			return "", err
		}
		if err := each(page.Records); err != nil {
			return "", err
		}
		seen += len(page.Records)
		if page.Next == "" || wanted > 0 && seen >= wanted {
			return page.Next, nil
		}
		query.After = page.Next
	}
}

// A table's row says where it came from in these columns, which a file does not have.
const (
	sourceColumn = "source"
	lineColumn   = "line"
)

func (s recordSet) isTable() bool { return s.path == api.TableRows(s.Name) }

// fileColumns returns the columns that an export has and an import takes.
func (s recordSet) fileColumns() []string {
	return slices.DeleteFunc(slices.Clone(s.Columns), func(column string) bool {
		return s.isTable() && (column == sourceColumn || column == lineColumn)
	})
}

// removalColumns returns what names a record to remove. A target picks one of a table's alternatives.
func (s recordSet) removalColumns() []string {
	if s.isTable() {
		return slices.Concat(s.Key, []string{"target"})
	}
	return s.Key
}

// list adds the records of a walk to the page.
func (s recordSet) list(ctx context.Context, query dataset.Query, page *dataset.Page) (err error) {
	page.Next, err = s.walk(ctx, query, func(records []dataset.Record) error {
		page.Records = append(page.Records, records...)
		return nil
	})
	return err
}
