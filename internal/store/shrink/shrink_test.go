package shrink

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
)

func file(rows int) File {
	return File{Key: "lines", Summary: csvfile.Summary{Path: "a.csv", Rows: rows}}
}

func newStore(t *testing.T) *store.Store {
	t.Helper()
	records, err := store.Plan{}.Open(t.Context(), Table())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = records.Close() })
	return records
}

func start(t *testing.T, records *store.Store, files ...File) *Guard {
	g := Open(t.Context(), Options{Records: records, Owner: "clf.example", Logger: slog.New(slog.DiscardHandler)}, files...)
	t.Cleanup(g.Close)
	return g
}

func reviewed(g *Guard, next File, force bool) (text string) {
	review := Review{Force: force, Problems: input.NewProblems()}
	g.Review(next, review)
	for _, each := range review.Problems.All() {
		text += each.String()
	}
	return text
}

func TestAReloadIsComparedWithTheFileInEffect(t *testing.T) {
	renamed, unended, expired, live := file(10), file(1000), file(10), file(10)
	renamed.Path, unended.Unended = "b.csv", true
	expired.Unexpired, live.Unexpired = func() int { return 15 }, func() int { return 900 }
	for name, c := range map[string]struct {
		before int
		next   File
		force  bool
		want   string
	}{
		"half":              {1000, file(500), false, ""},
		"over half":         {1000, file(499), false, "a.csv: the number of rows falls from 1000 to 499"},
		"forced":            {1000, file(499), true, "a.csv: warning: the number of rows falls from 1000 to 499"},
		"just large enough": {100, file(1), false, "a.csv: the number"},
		"small":             {99, file(1), false, ""},
		"small and emptied": {99, file(0), false, "a.csv: warning: the number of rows falls from 99 to 0"},
		"renamed":           {1000, renamed, false, "b.csv: the number"},
		"key removed":       {1000, File{Key: "lines"}, false, "`lines` of backend clf.example: no file is named any more"},
		"line end gone":     {1000, unended, false, "a.csv: warning: the last row has lost its line end"},
		"expired rows gone": {1000, expired, false, ""},
		"live rows gone":    {1000, live, false, "a.csv: the number"},
	} {
		got := reviewed(start(t, newStore(t), file(c.before)), c.next, c.force)
		if !strings.HasPrefix(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestAFaultOutlastsRestartsUntilAFileIsAccepted(t *testing.T) {
	records := newStore(t)
	restart := func(next File, wantsFault bool) *Guard {
		t.Helper()
		g := start(t, records, next)
		g.Close() // its background work, as a stop would
		if g.IsFaulty("lines") != wantsFault {
			t.Fatalf("with %d rows the sources are %+v", next.Rows, g.Sources("lines"))
		}
		return g
	}
	restart(file(1000), false)
	restart(file(10), true)
	restart(File{Key: "lines"}, true)
	g := restart(file(10), true)
	if got := reviewed(g, file(10), false); !strings.HasPrefix(got, "a.csv: the number of rows falls from 1000 to 10") {
		t.Errorf("a reload of the same file gives %q", got)
	}
	g.Accept(t.Context(), file(10))
	if g.IsFaulty("lines") {
		t.Error("the accepted file is faulty")
	}
	restart(file(10), false).Accept(t.Context(), file(1000))
	restart(file(10), true).Accept(t.Context()) // its table is removed
	restart(file(10), false)
}
