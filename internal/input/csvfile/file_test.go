package csvfile

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/input"
)

func TestALastRowThatIsCutShortIsRefused(t *testing.T) {
	const start = "imsi,mme_name,city\n"
	for rows, isCut := range map[string]bool{
		"1,a,Nice\n2,b": true, "1,a,\r\n2,b": true, "2,b": true, "1,a,Nice\n\n# note\n2": true,
		"1,a,Nice\n2,b\n": false, "1,a,Nice\n2,b,": false, "1,a\n2,b": false, "1,a,Nice\n# note": false, "1,a,Nice\n\x1a": false,
	} {
		_, _, reports := read(t, start+rows)
		if isCut && (len(reports) != 1 || !strings.Contains(reports[0], "cut short")) || !isCut && len(reports) > 0 {
			t.Errorf("%q gives %q", rows, reports)
		}
	}
}

func TestARoundedNumberDrawsAWarningInAnyColumn(t *testing.T) {
	rows, _, reports := read(t, "imsi;mme_name;city\n1.23457E+11;1,5e+15;4.8E+01\nE+11;portE+12;1E11\n")
	want := []string{`2: warning: imsi: "1.23457E+11" ` + lostDigits, `2: warning: mme_name: "1,5e+15" ` + lostDigits}
	if len(rows) != 2 || !slices.Equal(reports, want) {
		t.Errorf("read %q with %q", rows, reports)
	}
}

func TestTheBytesThatAreSeenAreThoseThatWereParsed(t *testing.T) {
	const text = "\ufeffid\n1\n\n2"
	folder := t.TempDir()
	for name, content := range map[string]string{"a.csv": text, "next.csv": "id\n3\n"} {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	var seen bytes.Buffer
	file := File{Name: "a.csv"}.In(input.Folder(folder))
	summary := file.Read(Columns{Required: []string{"id"}}, input.NewProblems(), &seen, func(row *Row) {
		if row.Line() == 2 && os.Rename(filepath.Join(folder, "next.csv"), file.Name) != nil {
			t.Skip("an open file cannot be replaced here")
		}
	})
	if want := (Summary{Path: file.Name, Rows: 2, Unended: true}); summary != want || seen.String() != text {
		t.Errorf("found %+v in %q", summary, seen.String())
	}
}

func TestMaxShrink(t *testing.T) {
	for text, fewest := range map[string]int{"50%": 500, "0%": 1000, "12.5 %": 875, "33,3%": 667, "OFF": 0, "100%": 0} {
		var limit MaxShrink
		err := limit.UnmarshalText([]byte(text))
		if err != nil || !limit.Allows(1000, fewest) || fewest > 0 && limit.Allows(1000, fewest-1) {
			t.Errorf("%q is read as %s: %v", text, limit, err)
		}
	}
	for _, text := range []string{"50", "0.5", "-1%", "101%", "%", "NaN%", "half"} {
		if new(MaxShrink).UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q is accepted", text)
		}
	}
}
