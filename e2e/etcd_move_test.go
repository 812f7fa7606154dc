package e2e

import (
	"encoding/binary"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

var movedBackends = []string{"clf1.access.example", "nacf1.access.example", "hss1.core.example"}

// startMovable runs every kind of backend, each in the store whose value is this text and then its kind.
func startMovable(t *testing.T, stores string) *harness.Agent {
	t.Helper()
	return harness.StartWithAdmin(t, fmt.Sprintf(`
peers: [{identity: af.ims.example}, {identity: nacf9.access.example}]
backends:
  - kind: clf
    identity: clf1.access.example
    store: %[1]sclf
    lines: lines.csv
    nacfs: nacf9.access.example
    afs: [{id: p-cscf, from: af.ims.example, items: all, events: all}]
  - {kind: nacf, identity: nacf1.access.example, store: "%[1]snacf", address_realm: public, bindings: bindings.csv}
  - {kind: hss, identity: hss1.core.example, store: "%[1]shss", subscribers: hss.csv, networks: lcs.example}
`, stores), harness.Files{
		"lines.csv":    "logical_access_id,user_name\nline-a,alice@isp.example\nceased,bob@isp.example\n",
		"bindings.csv": "address,logical_access_id\n192.0.2.98,kept\n192.0.2.99,ceased\n",
		"hss.csv":      "imsi\n001010000000001\n001010000000002\n",
	})
}

func backupOf(t *testing.T, agent *harness.Agent, backend string) string {
	t.Helper()
	return mustAsk(t, agent, 0, "", "export", "--backup", backend)
}

// storedIn reads a backup as docs/storage.md describes it: each table's encoded records, and the sequence number.
// It leaves out what a running CLF or NACF changes itself: its notes of its files and their sizes, the
// Origin-State-Ids, and a notification's retries.
func storedIn(t *testing.T, backup string) map[string][]string {
	t.Helper()
	rest := []byte(strings.TrimPrefix(backup, "secant backup\n"))
	block := func() (taken []byte) {
		end := 4 + binary.BigEndian.Uint32(rest)
		taken, rest = rest[4:end], rest[end:]
		return taken
	}
	var header struct {
		Sequence uint64   `cbor:"3,keyasint"`
		Tables   [][]byte `cbor:"4,keyasint"`
	}
	if err := cbor.Unmarshal(block(), &header); err != nil {
		t.Fatal(err)
	}
	stored := map[string][]string{"sequence": {fmt.Sprint(header.Sequence)}}
	for _, table := range header.Tables {
		var records []string
		for record := block(); len(record) > 0; record = block() {
			records = append(records, string(record))
		}
		stored[string(table)] = records
	}
	for _, own := range []string{"editions", "row_counts", "nodes", "state"} {
		delete(stored, own)
	}
	for i, record := range stored["outbox"] {
		var fields map[int]cbor.RawMessage
		if err := cbor.Unmarshal([]byte(record), &fields); err != nil {
			t.Fatal(err)
		}
		const retries = 4
		delete(fields, retries)
		stored["outbox"][i] = fmt.Sprint(fields)
	}
	return stored
}

// keepsAll compares a table's records. The sequence number may have grown, since a restore takes one.
func keepsAll(table string, got, want []string, keeps func(got, want string) bool) bool {
	if table != "sequence" {
		return slices.EqualFunc(got, want, keeps)
	}
	return len(got[0]) > len(want[0]) || len(got[0]) == len(want[0]) && got[0] >= want[0]
}

// keepsFields reports whether an encoded record has every field of an earlier release's, with the same value.
func keepsFields(got, want string) bool {
	var has, had map[int]cbor.RawMessage
	if cbor.Unmarshal([]byte(got), &has) != nil || cbor.Unmarshal([]byte(want), &had) != nil {
		return got == want
	}
	for number, value := range had {
		if !keepsFields(string(has[number]), string(value)) {
			return false
		}
	}
	return true
}

func TestBackendsMoveToEtcdAndBackExactly(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	source := startMovable(t, "file:")
	fill := func(set, header, row string, count int) {
		var text strings.Builder
		for n := range count {
			fmt.Fprintf(&text, "\n"+row, n/250, n%250)
		}
		mustAsk(t, source, 0, fmt.Sprint("applied ", count), "import", set, tempFile(t, set+".csv", header+text.String()))
	}
	// By default etcd takes 128 operations and 1.5 MiB in a transaction.
	fill("lines", "logical_access_id,country,city", "line-%d-%d,FR,"+strings.Repeat("x", 200), 9000)
	fill("sessions", "address,address_realm,logical_access_id", "10.0.%[1]d.%[2]d,public,line-%[1]d-%[2]d", 500)
	fill("bindings", "address,logical_access_id", "10.0.%[1]d.%[2]d,line-%[1]d-%[2]d", 500)
	fill("subscribers", "imsi", "001019000%03d%03d", 500)
	mustAsk(t, source, 0, "applied", "records", "remove", "lines", "logical_access_id=ceased")
	mustAsk(t, source, 0, "applied", "records", "remove", "bindings", "address=192.0.2.99")
	mustAsk(t, source, 0, "applied", "records", "remove", "subscribers", "imsi=001010000000002")
	af, nacf := dialAs(t, source, "af.ims.example"), dialAs(t, source, "nacf9.access.example")
	wantResult(t, af.Ask(subscribeRequest(af.Node, byUser("alice@isp.example"), eventLogon)), raw.Success)
	af.Close()
	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.10", "line-a")), raw.Success)
	nacf.Close()

	shared := etcdtest.Shared(t).Setting(etcdtest.Prefix()) + "/"
	entry, running := startMovable(t, shared), startMovable(t, shared)
	mustAsk(t, running, 0, "applied", "records", "add", "subscribers", "imsi=001010000000077") // a restore replaces this
	backups := map[string]string{}
	for _, backend := range movedBackends {
		backups[backend] = backupOf(t, source, backend)
		mustAsk(t, entry, 0, "restored", "import", "--backup", backend, tempFile(t, backend, backups[backend]))
	}
	clf := storedIn(t, backups[movedBackends[0]])
	if len(strings.Join(clf["lines"], "")) < 2<<20 || len(clf["outbox"]) == 0 || clf["sequence"][0] == "0" {
		t.Error("the CLF's store lacks the size, the notification or the sequence number that the test is about")
	}
	entry.Stop()
	late, back := startMovable(t, shared), startMovable(t, "file:")
	for _, backend := range movedBackends {
		mustAsk(t, back, 0, "restored", "import", "--backup", backend, tempFile(t, backend, backupOf(t, late, backend)))
		for where, agent := range map[string]*harness.Agent{
			"a running node": running, "a later node": late, "a file store again": back,
		} {
			got := storedIn(t, backupOf(t, agent, backend))
			for table, want := range storedIn(t, backups[backend]) {
				if !keepsAll(table, got[table], want, func(got, want string) bool { return got == want }) {
					t.Errorf("%s on %s differs in %s: %d records, want %d", backend, where, table, len(got[table]), len(want))
				}
			}
		}
	}

	notification := dialAs(t, late, "af.ims.example").NextRequest()
	wantTexts(t, notification, raw.UserName, "alice@isp.example")
}

func TestTheAPISaysThatEtcdIsAway(t *testing.T) {
	t.Parallel()
	gate := etcdtest.Shared(t).Gate()
	agent := startMovable(t, gate.Setting(etcdtest.Prefix())+"/")
	backup := backupOf(t, agent, "hss1.core.example")
	mustAsk(t, agent, 0, "applied", "records", "add", "subscribers", "imsi=001010000000077")
	gate.Cut()
	defer gate.Mend()
	for _, call := range [][3]string{
		{http.MethodPost, "clf1.access.example/lines", `{"put": [{"logical_access_id": "x"}]}`},
		{http.MethodPost, "clf1.access.example/sessions", `{"put": [{"address": "10.0.0.1", "logical_access_id": "line-a"}]}`},
		{http.MethodPost, "nacf1.access.example/bindings", `{"put": [{"address": "10.0.0.1", "logical_access_id": "x"}]}`},
		{http.MethodPut, "hss1.core.example/backup", backup},
	} {
		if status, text := agent.HTTP(call[0], "/api/v1/backends/"+call[1], call[2]); status != http.StatusServiceUnavailable {
			t.Errorf("%s gives %d %s", call[1], status, text)
		}
	}
	harness.Eventually(t, "three stale stores", func() bool {
		return strings.Count(mustAsk(t, agent, 0, "", "status"), "has been STALE") == 3
	})
	mustAsk(t, agent, 0, "warning: this node lost etcd", "export", "--backup", "hss1.core.example")
}
