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
	"github.com/secant-dra/secant/internal/testkit"
)

type recordPage struct {
	Records []map[string]string
	Next    string
}

func listedRecords(t *testing.T, agent *harness.Agent, arguments ...string) (page recordPage) {
	t.Helper()
	printed := mustAsk(t, agent, 0, "", append([]string{"records", "list", "--json"}, arguments...)...)
	if err := json.Unmarshal([]byte(printed), &page); err != nil {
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
	testkit.Slow(t)
	t.Parallel()
	const awkward = "=HYPERLINK(\"x\"),'+1;\n@é"
	source := startSaved(t, savedNetwork(t, asSaved))
	mustAsk(t, source, 0, "had 2 and has 4", "records", "add", "lines", "logical_access_id=#1", "city="+awkward,
		"country=FR", "logical_access_id=1/1/3", "line_identifier='007")
	mustAsk(t, source, 0, "applied 1 record", "records", "add", "bindings", "address=192.0.2.12",
		"logical_access_id=-3", "ports=1-2047", "terminal_type="+awkward)
	mustAsk(t, source, 0, "applied 1 record", "records", "add", "subscribers",
		"imsi=001010000000009", "msc_number=+1 555 090 0002", "lmsi=00001e10")
	mustAsk(t, source, 0, "applied 2 records", "records", "add", "users", "type=user", "match=@b.example",
		"target=hss1.core.example", "type=user", "match=@b.example", "target=clf1.access.example")
	if got := listedRecords(t, source, "lines", "logical_access_id=#1").Records; len(got) != 1 || got[0]["city"] != awkward {
		t.Fatalf("the line is %q", got)
	}

	config, folder := savedNetwork(t, headersOnly), t.TempDir()
	imported := startSaved(t, config)
	for _, set := range savedSets {
		file := filepath.Join(folder, set+".csv")
		mustAsk(t, source, 0, "wrote ", "export", set, file)
		mustAsk(t, imported, 0, "the set had 0", "import", set, file)
	}
	imported.Stop()
	imported = startSaved(t, config)

	restored := startSaved(t, savedNetwork(t, headersOnly))
	for _, backend := range []string{"clf1.access.example", "nacf1.access.example", "hss1.core.example"} {
		file := filepath.Join(folder, backend)
		mustAsk(t, imported, 0, "wrote a backup", "export", "--backup", backend, file)
		whole := harness.ReadFile(t, file)
		mustAsk(t, restored, 0, "restored", "import", "--backup", backend, file)
		mustAsk(t, restored, 1, "nothing was changed", "import", "--backup", backend, tempFile(t, "cut", string(whole[:len(whole)-9])))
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
	testkit.Slow(t)
	t.Parallel()
	agent := startSaved(t, savedNetwork(t, headersOnly))
	var rows strings.Builder
	rows.WriteString("type,match,target\n")
	for i := range 5001 {
		fmt.Fprintf(&rows, "msisdn,1555%07d,hss1.core.example\n", i)
	}
	mustAsk(t, agent, 1, "big.csv:5003: target:", "import", "users",
		tempFile(t, "big.csv", rows.String()+"user,bob,nobody.example\n"))
	file := tempFile(t, "big.csv", rows.String()+"MSISDN,+1 555 000 0000,clf1.access.example\n")
	mustAsk(t, agent, 0, "checked 5002 records", "import", "users", file, "--dry-run")
	mustAsk(t, agent, 0, "applied 5002 records; the set had 0 and has 5002", "import", "users", file)
	got := listedRecords(t, agent, "users", "msisdn=15550000000").Records
	if len(got) != 2 || got[0]["target"] != "hss1.core.example" {
		t.Errorf("alternatives from the two ends of the file are %q", got)
	}
	mustAsk(t, agent, 0, "wrote 5002 records", "export", "users", file, "--force")
	mustAsk(t, agent, 0, "had 5002 and has 0", "records", "remove", "users", "--file", file)
}

func TestRecordsAreLookedUpPagedAndRemoved(t *testing.T) {
	t.Parallel()
	agent := startSaved(t, savedNetwork(t, asSaved))
	mustAsk(t, agent, 0, "clf1.access.example/subscriptions", "records")
	harness.Eventually(t, "the NACF's binds", func() bool { return len(listedRecords(t, agent, "sessions").Records) == 2 })
	first := listedRecords(t, agent, "sessions", "--limit", "1")
	second := listedRecords(t, agent, "sessions", "--limit", "1", "--after", first.Next)
	if len(first.Records) != 1 || len(second.Records) != 1 || first.Records[0]["address"] == second.Records[0]["address"] {
		t.Errorf("the pages are %q and %q", first, second)
	}
	mustAsk(t, agent, 1, "listed but not changed", "records", "remove", "subscriptions", "address=192.0.2.10")
	mustAsk(t, agent, 0, "mme1.core.example", "records", "get", "hss1.core.example", "msisdn=+1 555-010-0001")
	mustAsk(t, agent, 1, "record:2: imsi:", "records", "remove", "subscribers", "imsi=001010000000001", "imsi=001010000000077")
	mustAsk(t, agent, 0, "had 2 and has 0", "records", "remove", "subscribers", "imsi=001010000000001", "imsi=001010000000002")
	mustAsk(t, agent, 1, "no record with imsi=001010000000001", "records", "get", "subscribers", "imsi=001010000000001")
	mustAsk(t, agent, 0, "had 2 and has 1", "records", "remove", "ranges", "range=2001:db8::/32")
	mustAsk(t, agent, 0, "had 1 and has 2", "records", "remove", "ranges", "range=2001:db8::/32", "--revert")
	mustAsk(t, agent, 0, "applied", "records", "add", "lines", "logical_access_id=line-3", "country=FR", "city=a\x1b[2Jb")
	mustAsk(t, agent, 0, `"a\x1b[2Jb"`, "records", "list", "lines")
	mustAsk(t, agent, 2, "did you mean msisdn?", "records", "add", "subscribers", "imsi=001010000000005", "msidn=1")
	mustAsk(t, agent, 1, "fits several sets", "records", "list", "clf1.access.example")
}

func TestFailedExportKeepsTheOldFile(t *testing.T) {
	t.Parallel()
	agent, file := startSaved(t, savedNetwork(t, asSaved)), tempFile(t, "old.csv", "old")
	mustAsk(t, agent, 1, "--force", "export", "subscribers", file)
	mustAsk(t, agent, 1, "was not written", "export", "subscribers", file, "--force", "--where", "imsi=none")
	mustAsk(t, agent, 1, "was not written", "export", "--backup", "nobody.example", file+".new")
	text, _ := os.ReadFile(file)
	if left, _ := os.ReadDir(filepath.Dir(file)); string(text) != "old" || len(left) != 1 {
		t.Errorf("the file holds %q, in a folder with %v", text, left)
	}
}

func TestAnOldExportImportsLessWhatHasExpired(t *testing.T) {
	t.Parallel()
	agent := startSaved(t, savedNetwork(t, headersOnly))
	file := tempFile(t, "old.csv",
		"address,logical_access_id,expires\n192.0.2.1,live,\n192.0.2.1,gone,2001-01-01\n192.0.2.2,gone,2001-01-01\n")
	mustAsk(t, agent, 0, "old.csv:3: warning: this row has expired", "import", "bindings", file, "--dry-run")
	mustAsk(t, agent, 0, "applied 1 record, and left out 2 that had expired; the set had 0 and has 1", "import", "bindings", file)
	mustAsk(t, agent, 0, "live", "records", "get", "bindings", "address=192.0.2.1")
	mustAsk(t, agent, 1, "has passed", "records", "add", "bindings", "address=192.0.2.2",
		"logical_access_id=typed", "expires=2001-01-01")
}

func TestOnlyAnExportShowsMobilityKeys(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	const keys = "000000010000000c6b657973"
	agent := startSaved(t, savedNetwork(t, headersOnly))
	add := []string{"records", "add", "lines", "logical_access_id=mobile", "user_name=max@isp.example"}
	mustAsk(t, agent, 0, "applied", append(add, "mobility_parameters="+keys)...)
	for _, command := range [][]string{
		{"list", "lines"}, {"list", "lines", "--json"}, {"get", "lines", "user_name=max@isp.example"},
	} {
		if printed := mustAsk(t, agent, 0, "withheld", append([]string{"records"}, command...)...); strings.Contains(printed, keys) {
			t.Errorf("%q shows the keys:\n%s", command, printed)
		}
	}
	mustAsk(t, agent, 1, "mobility_parameters", append(add, "mobility_parameters=withheld")...)
	mustAsk(t, agent, 0, keys, "export", "lines")
}

func TestSessionsRoundTripByCSV(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	source, imported := startSaved(t, savedNetwork(t, asSaved)), startSaved(t, savedNetwork(t, headersOnly))
	mustAsk(t, source, 0, "applied", "records", "add", "sessions",
		"address=192.0.2.200", "ports=1-2047", "logical_access_id=line-1", "physical_access_id=1/1/3", "terminal_type==1+1",
		"address=192.0.2.200", "ports=2048-4095", "logical_access_id=octets:ff20",
		"nacf=nacf9.access.example", "nacf_realm=other.example",
		"address=2001:db8:1::/56", "address_realm=007", "logical_access_id=line-2", "access_network_type=77777")
	harness.Eventually(t, "the NACF's binds", func() bool { return len(listedRecords(t, source, "sessions").Records) == 5 })
	for _, set := range []string{"lines", "sessions"} {
		file := filepath.Join(t.TempDir(), set+".csv")
		mustAsk(t, source, 0, "wrote ", "export", set, file)
		mustAsk(t, imported, 0, "the set had 0", "import", set, file)
	}
	if got, want := wholeSet(t, imported, "sessions"), wholeSet(t, source, "sessions"); !reflect.DeepEqual(got, want) {
		t.Errorf("imported sessions are\n%q, want\n%q", got, want)
	}
}
