package e2e

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/internal/testkit"
)

const savedConfig = "secant.yaml"

// savedSets are the sets that testdata/files fills, one from each kind of CSV file.
var savedSets = []string{"ranges", "users", "lines", "bindings", "subscribers"}

// savedNetwork copies testdata/files through an edit, and returns the configuration's path.
func savedNetwork(t *testing.T, edit func(name, text string) string) string {
	t.Helper()
	files := harness.Files{}
	for _, set := range append([]string{""}, savedSets...) {
		name := set + ".csv"
		if set == "" {
			name = savedConfig
		}
		files[name] = textOf(t, "testdata", "files", name)
	}
	folder := t.TempDir()
	for name, text := range files {
		harness.WriteFile(t, filepath.Join(folder, name), edit(name, text))
	}
	return filepath.Join(folder, savedConfig)
}

func asSaved(_, text string) string { return text }

func startSaved(t *testing.T, config string) *harness.Agent {
	t.Helper()
	agent := harness.StartFile(t, config)
	agent.WaitLog(`msg=ready`)
	return agent
}

func exportedSets(t *testing.T, agent *harness.Agent) (all string) {
	t.Helper()
	for _, set := range savedSets {
		all += mustAsk(t, agent, 0, "", "export", set)
	}
	return all
}

func inCSV(edit func(string) string) func(name, text string) string {
	return func(name, text string) string {
		if name == savedConfig {
			return text
		}
		return edit(text)
	}
}

func replacing(pairs ...string) func(name, text string) string {
	return inCSV(strings.NewReplacer(pairs...).Replace)
}

func inHeader(edit func(string) string) func(name, text string) string {
	return inCSV(func(text string) string {
		header, rows, _ := strings.Cut(text, "\n")
		return edit(header) + "\n" + rows
	})
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	testkit.Slow(t)
	harness.SkipUnderRace(t)
	t.Parallel()
	encoded := func(as encoding.Encoding) func(name, text string) string {
		return func(_, text string) string {
			saved, _ := as.NewEncoder().String(text) // a failure leaves an empty file, which is refused
			return saved
		}
	}
	want := exportedSets(t, startSaved(t, savedNetwork(t, asSaved)))
	for _, cell := range []string{
		"réseau,192.0.2.0/24", `"=""001010000000002"""`, "Rue de l’Église", "'-4.4861", "Décodeur", "2935-06-30",
		"15550100001",
	} {
		if !strings.Contains(want, cell) {
			t.Fatalf("the clean files' export lacks %s:\n%s", cell, want)
		}
	}
	for form, edit := range map[string]func(name, text string) string{
		"byte-order mark":               encoded(unicode.UTF8BOM),
		"UTF-16":                        encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16 big-endian":             encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"Windows-1252":                  encoded(charmap.Windows1252),
		"CRLF":                          func(_, text string) string { return strings.ReplaceAll(text, "\n", "\r\n") },
		"tabs":                          replacing(",", "\t"),
		"semicolons and decimal commas": replacing(",", ";", "48.3904", "48,3904", "-4.4861", "-4,4861"),
		"sep line":                      inCSV(func(text string) string { return "sep=;\n" + strings.ReplaceAll(text, ",", ";") }),
		"title and blank rows":          inHeader(func(header string) string { return "Export of 4 March,,\n\n,,\n" + header }),
		"empty rows":                    replacing("\n", "\n,,\n\n"),
		"header with spaces": inHeader(func(header string) string {
			return strings.ToUpper(strings.ReplaceAll(header, "_", " "))
		}),
		"header with hyphens": inHeader(strings.NewReplacer("_", "-").Replace),
		"padded cells":        replacing(",", " , ", "\n", "\u00a0\n"),
		"enumerations in any case": replacing("\nimsi,", "\nIMSI,", "\nuser,", "\nUser,",
			"ethernet", "ETHERNET", "yes", "Yes", ",FR,", ",fr,"),
		"cells as people type them": replacing("001010000000002", `="001010000000002"`, "06000", `="06000"`,
			"15550100001", "+1 555-010-0001", "192.0.2.0/24", "192.0.2.0 255.255.255.0",
			"192.0.2.10", "192.0.2.10/255.255.255.0", "48.3904", `"48,3904"`, "2935-06-30", "30 June 2935"),
		"day first":   replacing("2935-06-30", "30.06.2935"),
		"month first": replacing("2935-06-30", "6/30/2935 12:00 AM"),
	} {
		t.Run(form, func(t *testing.T) {
			t.Parallel()
			if got := exportedSets(t, startSaved(t, savedNetwork(t, edit))); got != want {
				t.Errorf("the agent has:\n%s\nwant:\n%s", got, want)
			}
		})
	}
}

func TestDamagedFilesAreRefusedByCheckAndImport(t *testing.T) {
	testkit.Slow(t)
	harness.SkipUnderRace(t)
	t.Parallel()
	agent := startSaved(t, savedNetwork(t, asSaved))
	before := exportedSets(t, agent)
	for _, test := range []struct{ set, old, damaged, report string }{
		{"subscribers", "001010000000002", "2.0801E+14", `3: imsi: .*scientific notation`},
		{"subscribers", "15550100002", "1.55501E+10", `3: msisdn: .*scientific notation`},
		{"subscribers", "001010000000002", "1010000000002", `3: imsi: .*leading zeros`},
		{"subscribers", "001010000000002", "001 01 0000000001", `3: imsi: .*line 2`},
		{"subscribers", "15550100002", "+1 555-010-0001", `3: msisdn: .*line 2`},
		{"users", "001010000000002", "2.0801E+14", `2: match: .*scientific notation`},
		{"users", "001010000000002", "1010000000002", `2: match: .*leading zeros`},
		{"ranges", "192.0.2.0/24", "#N/A", `2: range: .*spreadsheet's error`},
		{"ranges", "/32,clf1.access.example", "/32,", `3: target: .*empty`},
		{"bindings", "2935-06-30", "03/04/2037", `2: expires: .*ambiguous`},
		{"bindings", "192.0.2.11", "192.0.2.10/24", `3: address: .*line 2`},
		{"lines", "line-2", "line-1", `3: logical_access_id: .*line 2`},
		{"lines", "43.7009,7.2683,", "43,7009,,", `3: latitude: .*may be one number`},
	} {
		config := savedNetwork(t, replacing(test.old, test.damaged))
		file := filepath.Join(filepath.Dir(config), test.set+".csv")
		report := regexp.MustCompile(test.set + `\.csv:` + test.report)
		for _, process := range []*harness.Process{harness.Run(t, "check", "-c", config), agent.Ask("import", test.set, file)} {
			if process.Wait() != 1 || !report.MatchString(process.Log()) {
				t.Errorf("%s ended with %d, want 1 and %s:\n%s", test.damaged, process.Wait(), report, process.Log())
			}
		}
	}
	if after := exportedSets(t, agent); after != before {
		t.Errorf("refused imports left:\n%s\nwant:\n%s", after, before)
	}
}
