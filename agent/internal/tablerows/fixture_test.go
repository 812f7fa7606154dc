package tablerows

import (
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

func header(kind routing.TableKind) string {
	return strings.Join(shapeOf(kind).columns()[:3], ",") + "\n"
}

// newRouter has one table, named t, and the servers a, b and c unless others are given.
func newRouter(t testing.TB, kind routing.TableKind, rows string, names ...wire.Identity) *routing.Router {
	t.Helper()
	path := filepath.Join(t.TempDir(), "t.csv")
	if err := os.WriteFile(path, []byte(header(kind)+rows), 0o600); err != nil {
		t.Fatal(err)
	}
	if names == nil {
		names = []wire.Identity{"a", "b", "c"}
	}
	setting := routing.Setting{
		Dictionary: codec.Standard(), Path: func(string) string { return path },
		Describe: func(wire.Identity) (routing.Server, bool) { return routing.Server{}, false },
	}
	for _, name := range names {
		setting.Servers = append(setting.Servers, routing.Server{Identity: name})
	}
	problems := input.NewProblems()
	tables := map[string]routing.Table{"t": {Kind: kind, File: csvfile.File{Name: "t.csv"}}}
	router := routing.Load(routing.Options{Tables: tables}, setting, problems)
	if problems.Errors() > 0 {
		t.Fatal(problems.All())
	}
	return router
}

func onDisk(t testing.TB) store.Plan {
	t.Helper()
	var setting store.Setting
	if err := setting.UnmarshalText([]byte("file:" + t.TempDir())); err != nil {
		t.Fatal(err)
	}
	return setting.Load("tables", nil, "", input.NewProblems())
}

func open(t testing.TB, plan store.Plan, router *routing.Router) (*Keeper, dataset.Editable) {
	t.Helper()
	keeper := New(plan, router, slog.New(slog.DiscardHandler))
	_, err := keeper.Open(t.Context(), "dra.example")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = keeper.Close() })
	return keeper, keeper.Tables()[0]
}

// records reads "scope,match" or "scope,match,target".
func records(set dataset.Set, rows ...string) (all []dataset.Record) {
	for _, row := range rows {
		record := dataset.Record{}
		for i, cell := range strings.Split(row, ",") {
			record[set.Describe().Columns[i]] = cell
		}
		all = append(all, record)
	}
	return all
}

func apply(t testing.TB, set dataset.Editable, change dataset.Change) {
	t.Helper()
	if err := set.Apply(t.Context(), change); err != nil {
		t.Fatal(err)
	}
}

// list reads two rows a page, and gives each as "scope,match,target source:line".
func list(t testing.TB, set dataset.Set, match dataset.Record) (rows []string) {
	t.Helper()
	key := set.Describe().Key
	for query := (dataset.Query{Match: match, Limit: 2}); ; {
		page, err := set.List(t.Context(), query)
		if err != nil {
			t.Fatal(err)
		}
		for _, r := range page.Records {
			rows = append(rows, strings.TrimSuffix(r[key[0]]+","+r[key[1]]+","+r["target"]+" "+r["source"]+":"+r["line"], ":"))
		}
		if query.After = page.Next; page.Next == "" {
			return rows
		}
	}
}

func expect(t *testing.T, set dataset.Set, match dataset.Record, want ...string) {
	t.Helper()
	if got := list(t, set, match); !slices.Equal(got, want) {
		t.Errorf("%v lists %q, want %q", match, got, want)
	}
}
