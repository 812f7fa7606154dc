package realm

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
)

const (
	addressHeader  = "address_realm,range,target\n"
	identityHeader = "type,match,target\n"
	firstRowLine   = 2
)

// load returns the table, and each problem as it prints after the file's name.
func load[T any](t *testing.T, read func(csvfile.File, input.Problems) T, text string) (table T, reports []string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "table.csv")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	problems := input.NewProblems()
	table = read(csvfile.File{Name: path}, problems)
	for _, p := range problems.All() {
		reports = append(reports, strings.TrimPrefix(p.String(), path+":"))
	}
	return table, reports
}

func checkSeeded(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	if err := flag.Set("rapid.seed", "1"); err != nil {
		t.Fatal(err)
	}
	rapid.Check(t, property)
}

// targetOf names the target of a generated row, so that a row found on its line shows that it kept it.
func targetOf(line int) string { return fmt.Sprintf("t%d", line%7) }

// expectLines wants a lookup to append these lines, and to leave what the slice held.
func expectLines(r *rapid.T, table *contents, key string, lookUp func([]Row) []Row, want []int) {
	held := Row{Target: -1, Line: 1 << 30}
	rows := lookUp([]Row{held})
	isRow := func(row Row, line int) bool {
		return row.Line == line && table.Targets()[row.Target].Name == targetOf(line)
	}
	if rows[0] != held || !slices.EqualFunc(rows[1:], want, isRow) {
		r.Fatalf("%s: got %v, want lines %v", key, rows, want)
	}
}

// badRow is a row and how its report starts.
type badRow struct{ text, report string }

// expectReports loads all the rows as one file, with a good one last.
func expectReports[T interface{ Len() int }](
	t *testing.T, read func(csvfile.File, input.Problems) T, header, good string, rows []badRow,
) {
	t.Helper()
	text, usable := header, 1
	for _, row := range rows {
		text += row.text + "\n"
		if strings.HasPrefix(row.report, "warning") {
			usable++
		}
	}
	table, reports := load(t, read, text+good)
	if len(reports) != len(rows) || table.Len() != usable {
		t.Fatalf("got %d rows, want %d; reports:\n%s", table.Len(), usable, strings.Join(reports, "\n"))
	}
	for i, row := range rows {
		if want := fmt.Sprintf("%d: %s", firstRowLine+i, row.report); !strings.HasPrefix(reports[i], want) {
			t.Errorf("got %s, want %s", reports[i], want)
		}
	}
}

func TestTargetsCompareWithoutCase(t *testing.T) {
	table, _ := load(t, LoadAddressTable, "range,target\n::1,CLF1\n::2,b\n::3,clf1\n")
	if want := []Target{{"CLF1", 2}, {"b", 3}}; !slices.Equal(table.Targets(), want) {
		t.Errorf("got %v, want %v", table.Targets(), want)
	}
}

func TestOneTargetTooManyIsRefused(t *testing.T) {
	var text strings.Builder
	text.WriteString(identityHeader)
	for i := range 1<<targetBits + 1 {
		fmt.Fprintf(&text, "msisdn,%d,t%d\n", i+1, i)
	}
	_, reports := load(t, LoadIdentityTable, text.String())
	want := []string{`65538: target: "t65536" is one target too many: expected at most 65536 different ones`}
	if !slices.Equal(reports, want) {
		t.Errorf("got %q", reports)
	}
}

func TestTableWithNoRowsIsWarnedOf(t *testing.T) {
	_, addresses := load(t, LoadAddressTable, addressHeader)
	_, identities := load(t, LoadIdentityTable, identityHeader)
	if want := []string{" warning: the table has no rows, so every lookup misses"}; !slices.Equal(addresses, want) ||
		!slices.Equal(identities, want) {
		t.Errorf("got %q and %q", addresses, identities)
	}
}
