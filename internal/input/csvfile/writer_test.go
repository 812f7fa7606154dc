package csvfile

import (
	"encoding/csv"
	"flag"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/secant-dra/secant/internal/input"
)

func written(t rapid.TB, rows ...[]string) string {
	var text strings.Builder
	writer := NewWriter(&text)
	for _, row := range rows {
		if err := writer.Write(row); err != nil {
			t.Fatal(err)
		}
	}
	if err := writer.Flush(); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func TestWriterKeepsCellsAsText(t *testing.T) {
	for cell, want := range map[string]string{
		"=1+1":            "'=1+1",
		"+15550100001":    "'+15550100001",
		"-2.2945":         "'-2.2945",
		"@isp.example":    "'@isp.example",
		"\t=1+1":          "\"'\t=1+1\"",
		`="a"&B1`:         `"'=""a""&B1"`,
		"'=a":             "''=a",
		"'7":              "''7",
		"001010000000001": `"=""001010000000001"""`,
		"208010000000001": `"=""208010000000001"""`,
		"06000":           `"=""06000"""`,
		"12345e10":        `"=""12345e10"""`,
		"1/1/3":           `"=""1/1/3"""`,
		"#7":              `"#7"`,
		"'s-Gravenhage":   "'s-Gravenhage",
		"48.8584":         "48.8584",
		"0":               "0",
		"192.0.2.0/24":    "192.0.2.0/24",
	} {
		if got := written(t, []string{cell}); got != want+"\n" {
			t.Errorf("%q is written as %q, want %q", cell, got, want)
		}
	}
}

func TestWrittenCellsAreReadBackAndNeverRun(t *testing.T) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		t.Fatal(err)
	}
	pieces := rapid.SampledFrom([]string{
		"=", "+", "-", "@", "'", `"`, `="`, ",", ";", "\t", "\n", " ", "#a", "0", "00101", "2.2945", "/", "e", "ö", "\u00a0", "sep=",
	})
	cells := rapid.Map(rapid.SliceOfN(pieces, 0, 6), func(parts []string) string {
		return string(trim([]byte(strings.Join(parts, ""))))
	})
	filledCells := cells.Filter(func(cell string) bool { return cell != "" })
	rapid.Check(t, func(rt *rapid.T) {
		rows := [][]string{{"imsi", "mme_name", "city"}}
		var want []string
		for range 20 {
			row := []string{filledCells.Draw(rt, "first"), filledCells.Draw(rt, "second"), cells.Draw(rt, "third")}
			rows, want = append(rows, row), append(want, strings.Join(row, "|"))
		}
		text := written(rt, rows...)
		if got, _, reports := read(t, text); !slices.Equal(got, want) {
			rt.Fatalf("read %q with %q, want %q", got, reports, want)
		}
		seen, err := csv.NewReader(strings.NewReader(text)).ReadAll()
		if err != nil {
			rt.Fatal(err)
		}
		for _, cell := range slices.Concat(seen...) {
			constant := strings.HasPrefix(cell, `="`) && strings.Count(cell, `"`) == 2 && strings.HasSuffix(cell, `"`)
			if strings.IndexAny(cell, "=+-@") == 0 && !constant {
				rt.Fatalf("a spreadsheet would run %q", cell)
			}
		}
	})
}

func TestReadRecords(t *testing.T) {
	records := []map[string]string{
		{"IMSI": " 00101 ", "city": "'=a\r\nb"},
		{"city": "Nice"},
		{"imsi": "1", "town": "Nice"},
		{"imsi": "1", "Imsi": "2"},
		{"imsi": "#N/A"},
	}
	problems := input.NewProblems()
	var got []map[string]string
	ReadRecords("put", records, Columns{Required: []string{"imsi"}, Optional: []string{"city"}}, problems, func(row *Row) {
		got = append(got, row.Record())
	})
	if len(got) != 1 || !maps.Equal(got[0], map[string]string{"imsi": "00101", "city": "'=a\nb"}) {
		t.Errorf("read %q", got)
	}
	want := []string{"put:2: imsi: the cell is empty", `put:3: column "town" is unknown`,
		"put:4: imsi: the column is given twice", `put:5: imsi: "#N/A" is`}
	if !slices.EqualFunc(problems.All(), want, func(p input.Problem, start string) bool {
		return strings.HasPrefix(p.String(), start)
	}) {
		t.Errorf("reported %v, want %q", problems.All(), want)
	}
}
