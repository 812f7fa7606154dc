package csvfile

import (
	"encoding/csv"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/secant-dra/secant/internal/input"
)

// read returns each row as "imsi|mme_name|city", its line, and each problem as it prints after the file's name.
func read(t *testing.T, text string) (rows []string, lines []int, reports []string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file.csv")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	problems := input.NewProblems()
	Read(path, Columns{Required: []string{"imsi", "mme_name"}, Optional: []string{"city"}}, problems, func(row *Row) {
		rows, lines = append(rows, row.Get("imsi")+"|"+row.Get("mme_name")+"|"+row.Get("city")), append(lines, row.Line())
	})
	for _, p := range problems.All() {
		if p.File != path {
			t.Errorf("%q does not name the file", p)
		}
		reports = append(reports, strings.TrimPrefix(p.String(), path+":"))
	}
	return rows, lines, reports
}

func TestFormsOfOneFile(t *testing.T) {
	const head, body = "imsi,mme_name,city\n", "00101,a,Köln\n00102,b,\n"
	const clean = head + body
	with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(with(",", "\t", "\n", "\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	for name, test := range map[string]struct {
		text     string
		lastLine int
	}{
		"clean":              {clean, 3},
		"byte-order mark":    {"\ufeff" + clean, 3},
		"UTF-16":             {wide, 3},
		"Windows-1252":       {with("ö", "\xf6"), 3},
		"CRLF":               {with("\n", "\r\n"), 3},
		"CR":                 {with("\n", "\r"), 3},
		"no last line end":   {strings.TrimSpace(clean), 3},
		"Markdown fence":     {"```csv\n" + clean + "```\n", 4},
		"DOS end mark":       {clean + "\x1a", 3},
		"semicolons":         {with(",", ";"), 3},
		"tabs":               {with(",", "\t"), 3},
		"sep line":           {"sep=:\n" + with(",", ":"), 4},
		"title":              {"Subscribers, March\n\n,,\n" + clean, 6},
		"empty rows":         {head + "\n00101,a,Köln\n,,\n \n00102,b,\n\n", 6},
		"header's spelling":  {" IMSI ,MME Name,City\n" + body, 3},
		"header's hyphens":   {with("_", "-"), 3},
		"other order":        {"city,mme_name,imsi\nKöln,a,00101\n,b,00102\n", 3},
		"padding":            {with(",", " ,\u00a0 "), 3},
		"quotes":             {head + `"00101", "a" ,"Köln"` + "\n00102,b,\"\"\n", 3},
		"kept as text":       {with("00101", `="00101"`, "00102", `"=""00102"""`), 3},
		"apostrophe":         {with("001", "'001"), 3},
		"short and long":     {head + "00101,a,Köln,,\n00102,b\n", 3},
		"comments":           {"# it's \"new\n" + head + "# a, b\n" + body, 5},
		"commented header":   {"# " + clean, 3},
		"columns in comment": {"# Known columns: a, city, mme_name, imsi\n" + clean, 4},
		"joined files":       {head + "00101,a,Köln\n\ufeffIMSI,mme_name,city,\n00102,b,\n", 4},
	} {
		rows, lines, reports := read(t, test.text)
		if !slices.Equal(rows, []string{"00101|a|Köln", "00102|b|"}) || lines[1] != test.lastLine || len(reports) > 0 {
			t.Errorf("%s: got %q on lines %v, and %q", name, rows, lines, reports)
		}
	}
}

func TestNoRowIsLostInSilence(t *testing.T) {
	const head = "imsi,mme_name,city\n"
	for name, test := range map[string]struct {
		text string
		rows int
		want []string // how each report starts
	}{
		"empty file":     {"\n", 0, []string{" the file is empty: expected a header row with imsi, mme_name"}},
		"workbook":       {"PK\x03\x04\x00\x00", 0, []string{" the file is not text: expected CSV"}},
		"no header":      {"\n1,a\n", 0, []string{`2: "1,a" is not a header: expected a header row with imsi, mme_name`}},
		"missing column": {"imsi,city\n1,a\n", 0, []string{`1: the header has no column "mme_name": expected`}},
		"column twice":   {"imsi,mme_name,IMSI\n", 0, []string{"1: columns 1 and 3 are both imsi: expected it once"}},
		"unknown column": {"imsi,mme_name,note\n1,a,b\n", 1, []string{`1: warning: column "note" is unknown`}},
		"unnamed column": {"imsi,,mme_name\n1,x,a\n2,y,a\n", 2, []string{"2: warning: column 2 has no name"}},
		"row above":      {"1,a,b\n" + head, 0, []string{`1: warning: "1,a,b" is above the header`}},
		"row as comment": {head + "#1,a,b\n", 0, []string{`2: warning: "#1,a,b" is skipped as a comment`}},
		"stray quotes":   {head + "1,a,\"b\n2,a,c\"\n", 1, []string{"2: warning: quotes make one row of lines 2 to 3"}},
		"open quote":     {head + "1,a,b\n2,\"a,b\n3,a,b\n", 1, []string{"3: a quote opens a cell that is never closed: expected"}},
		"endless row":    {head + "1,\"" + strings.Repeat("a", 2*bufferSize), 0, []string{"2: the row is longer than 1 MiB"}},
		"other code page": {
			head + "1,a,\xcc\xee\xf1\xea\xe2\xe0\n2,a,b\n", 1, []string{"2: city: \"\ufffd\" has characters that are lost"},
		},
		"all at once": {head + "1,,b\n#N/A,a,b\n1,a,b,c\n1,\"a\"x,b\n1,a,b\n", 1, []string{
			"2: mme_name: the cell is empty: expected a value",
			`3: imsi: "#N/A" is a spreadsheet's error: expected a value`,
			`4: "c" is in cell 4, but the header has 3 columns: expected quotes`,
			`5: "x" follows the closing quote of "a": expected`,
		}},
	} {
		if rows, _, reports := read(t, test.text); len(rows) != test.rows || !slices.EqualFunc(reports, test.want, strings.HasPrefix) {
			t.Errorf("%s: got %q and %q, want %d rows and %q", name, rows, reports, test.rows, test.want)
		}
	}
}

func TestRowsAndLinesSurviveRefillsOfTheBuffer(t *testing.T) {
	const count = 60_000
	var text strings.Builder
	text.WriteString("imsi,mme_name,city\r\n")
	for i := range count {
		fmt.Fprintf(&text, "%d,\"a \"\"long\"\" name\r\non two lines\",Köln\r\n", i)
	}
	rows, lines, reports := read(t, text.String())
	if len(rows) != count || len(reports) > 0 || text.Len() < 2*bufferSize {
		t.Fatalf("got %d rows from %d bytes, and %q", len(rows), text.Len(), reports)
	}
	for i, row := range rows {
		if row != fmt.Sprintf("%d|a \"long\" name\non two lines|Köln", i) || lines[i] != 2+2*i {
			t.Fatalf("row %d is %q, on line %d", i, row, lines[i])
		}
	}
}

func TestReadsWhatTheStandardLibraryWrites(t *testing.T) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		t.Fatal(err)
	}
	cell := rapid.StringMatching(`[aé"][aé",;\t\n #=]{0,6}[aé"]`)
	rapid.Check(t, func(r *rapid.T) {
		records := rapid.SliceOf(rapid.SliceOfN(cell, 3, 3)).Draw(r, "records")
		var text strings.Builder
		writer := csv.NewWriter(&text)
		writer.Comma, writer.UseCRLF = rapid.SampledFrom([]rune(usualSeparators)).Draw(r, "separator"), rapid.Bool().Draw(r, "CRLF")
		if err := writer.WriteAll(append([][]string{{"imsi", "mme_name", "city"}}, records...)); err != nil {
			r.Fatal(err)
		}
		rows, _, reports := read(t, text.String())
		if !slices.EqualFunc(rows, records, func(row string, cells []string) bool { return row == strings.Join(cells, "|") }) {
			r.Fatalf("got %q and %q", rows, reports)
		}
	})
}
