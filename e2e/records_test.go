package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
)

type recordPage struct {
	Records []map[string]string
	Next    string
}

func listedRecords(t *testing.T, agent *harness.Agent, arguments ...string) (page recordPage) {
	t.Helper()
	if err := json.Unmarshal([]byte(asked(t, agent, 0, "", append([]string{"records", "list", "--json"}, arguments...)...)), &page); err != nil {
		t.Fatal(err)
	}
	return page
}

// wholeSet returns a set's records in a fixed order, less where they came from.
func wholeSet(t *testing.T, agent *harness.Agent, set string) []map[string]string {
	t.Helper()
	records := listedRecords(t, agent, set, "--limit", "0").Records
	for _, record := range records {
		delete(record, "source")
		delete(record, "line")
	}
	slices.SortFunc(records, func(a, b map[string]string) int { return strings.Compare(fmt.Sprint(a), fmt.Sprint(b)) })
	return records
}

var headersOnly = inCSV(func(text string) string { return text[:strings.Index(text, "\n")+1] })

func TestExportAndBackupRoundTripExactly(t *testing.T) {
	t.Parallel()
	const awkward = "=HYPERLINK(\"x\"),'+1;\n@é"
	source := startSaved(t, savedNetwork(t, asSaved))
	asked(t, source, 0, "had 2 and has 4", "records", "add", "lines", "logical_access_id=#1", "city="+awkward, "country=FR", "logical_access_id=1/1/3", "line_identifier='007")
	asked(t, source, 0, "applied 1 record", "records", "add", "bindings", "address=192.0.2.12", "logical_access_id=-3", "ports=1-2047", "terminal_type="+awkward)
	asked(t, source, 0, "applied 1 record", "records", "add", "subscribers", "imsi=001010000000009", "msc_number=+1 555 090 0002", "lmsi=00001e10")
	asked(t, source, 0, "applied 2 records", "records", "add", "users", "type=user", "match=@b.example", "target=hss1.core.example", "type=user", "match=@b.example", "target=clf1.access.example")
	if got := listedRecords(t, source, "lines", "logical_access_id=#1").Records; len(got) != 1 || got[0]["city"] != awkward {
		t.Fatalf("the line is %q", got)
	}

	config, folder := savedNetwork(t, headersOnly), t.TempDir()
	imported := startSaved(t, config)
	for _, set := range savedSets {
		file := filepath.Join(folder, set+".csv")
		asked(t, source, 0, "wrote ", "export", set, file)
		asked(t, imported, 0, "the set had 0", "import", set, file)
	}
	imported.Stop()
	imported = startSaved(t, config)

	restored := startSaved(t, savedNetwork(t, headersOnly))
	for _, backend := range []string{"clf1.access.example", "nacf1.access.example", "hss1.core.example"} {
		file := filepath.Join(folder, backend)
		asked(t, imported, 0, "wrote a backup", "export", "--backup", backend, file)
		whole, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		asked(t, restored, 0, "restored", "import", "--backup", backend, file)
		asked(t, restored, 1, "nothing was changed", "import", "--backup", backend, sendFile(t, "cut", string(whole[:len(whole)-9])))
	}
	for i, set := range savedSets {
		want := wholeSet(t, source, set)
		if got := wholeSet(t, imported, set); len(want) < 2 || !reflect.DeepEqual(got, want) {
			t.Errorf("imported %s are\n%q, want\n%q", set, got, want)
		}
		if got := wholeSet(t, restored, set); i >= slices.Index(savedSets, "lines") && !reflect.DeepEqual(got, want) {
			t.Errorf("restored %s are\n%q, want\n%q", set, got, want)
		}
	}
}

func TestImportOfManyBatchesIsCheckedWhole(t *testing.T) {
	t.Parallel()
	agent := startSaved(t, savedNetwork(t, headersOnly))
	var rows strings.Builder
	rows.WriteString("type,match,target\n")
	for i := range 5001 {
		fmt.Fprintf(&rows, "msisdn,1555%07d,hss1.core.example\n", i)
	}
	asked(t, agent, 1, "big.csv:5003: target:", "import", "users", sendFile(t, "big.csv", rows.String()+"user,bob,nobody.example\n"))
	file := sendFile(t, "big.csv", rows.String()+"MSISDN,+1 555 000 0000,clf1.access.example\n")
	asked(t, agent, 0, "checked 5002 records", "import", "users", file, "--dry-run")
	asked(t, agent, 0, "applied 5002 records; the set had 0 and has 5002", "import", "users", file)
	if got := listedRecords(t, agent, "users", "msisdn=15550000000").Records; len(got) != 2 || got[0]["target"] != "hss1.core.example" {
		t.Errorf("alternatives from the two ends of the file are %q", got)
	}
	asked(t, agent, 0, "wrote 5002 records", "export", "users", file, "--force")
	asked(t, agent, 0, "had 5002 and has 0", "records", "remove", "users", "--file", file)
}

func TestRecordsAreLookedUpPagedAndRemoved(t *testing.T) {
	t.Parallel()
	agent := startSaved(t, savedNetwork(t, asSaved))
	asked(t, agent, 0, "clf1.access.example/subscriptions", "records")
	harness.Eventually(t, "the NACF's binds", func() bool { return len(listedRecords(t, agent, "sessions").Records) == 2 })
	first := listedRecords(t, agent, "sessions", "--limit", "1")
	second := listedRecords(t, agent, "sessions", "--limit", "1", "--after", first.Next)
	if len(first.Records) != 1 || len(second.Records) != 1 || first.Records[0]["address"] == second.Records[0]["address"] {
		t.Errorf("the pages are %q and %q", first, second)
	}
	asked(t, agent, 1, "listed but not changed", "records", "remove", "subscriptions", "address=192.0.2.10")
	asked(t, agent, 0, "mme1.core.example", "records", "get", "hss1.core.example", "msisdn=+1 555-010-0001")
	asked(t, agent, 1, "record:2: imsi:", "records", "remove", "subscribers", "imsi=001010000000001", "imsi=001010000000077")
	asked(t, agent, 0, "had 2 and has 0", "records", "remove", "subscribers", "imsi=001010000000001", "imsi=001010000000002")
	asked(t, agent, 1, "no record with imsi=001010000000001", "records", "get", "subscribers", "imsi=001010000000001")
	asked(t, agent, 0, "had 2 and has 1", "records", "remove", "ranges", "range=2001:db8::/32")
	asked(t, agent, 0, "had 1 and has 2", "records", "remove", "ranges", "range=2001:db8::/32", "--revert")
	asked(t, agent, 0, "applied", "records", "add", "lines", "logical_access_id=line-3", "country=FR", "city=a\x1b[2Jb")
	asked(t, agent, 0, `"a\x1b[2Jb"`, "records", "list", "lines")
	asked(t, agent, 2, "did you mean msisdn?", "records", "add", "subscribers", "imsi=001010000000005", "msidn=1")
	asked(t, agent, 1, "fits several sets", "records", "list", "clf1.access.example")
}

func TestFailedExportKeepsTheOldFile(t *testing.T) {
	t.Parallel()
	agent, file := startSaved(t, savedNetwork(t, asSaved)), sendFile(t, "old.csv", "old")
	asked(t, agent, 1, "--force", "export", "subscribers", file)
	asked(t, agent, 1, "was not written", "export", "subscribers", file, "--force", "--where", "imsi=none")
	asked(t, agent, 1, "was not written", "export", "--backup", "nobody.example", file+".new")
	text, _ := os.ReadFile(file)
	if left, _ := os.ReadDir(filepath.Dir(file)); string(text) != "old" || len(left) != 1 {
		t.Errorf("the file holds %q, in a folder with %v", text, left)
	}
}
