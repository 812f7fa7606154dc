package telemetry

import (
	"bytes"
	"encoding/json"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/internal/testkit"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
)

// disk takes as many bytes as it has room for.
type disk struct {
	bytes.Buffer
	room int
}

func (d *disk) Write(data []byte) (int, error) {
	size, _ := d.Buffer.Write(data[:min(len(data), d.room)])
	if d.room -= size; size < len(data) {
		return size, errors.New("the disk is full")
	}
	return size, nil
}
func (*disk) Sync() error  { return nil }
func (*disk) Close() error { return nil }

// countRecords counts the records of an audit log, and those that it says are lost.
func countRecords(log string) (records, lost uint64) {
	for line := range strings.Lines(log) {
		var entry lossRecord
		if json.Unmarshal([]byte(line), &entry) == nil {
			records, lost = records+uint64(oneIf(entry.Event == "request")), lost+entry.Count
		}
	}
	return records, lost
}

func TestAuditCountsWhatOverflowsItsQueue(t *testing.T) {
	for name, c := range map[string]struct {
		each  *observe.Transaction
		count uint64
	}{
		"by number": {query("alice"), queueLength + 9},
		"by size":   {query("alice", wire.NewAVP(9999, 0, make([]byte, 1<<20))), 63 + 9},
	} {
		auditor, file := newAuditor(slog.New(slog.DiscardHandler)), &disk{room: 1 << 30}
		auditor.use(file)
		for range c.count {
			auditor.Record(c.each) // with no writer yet, so it would hang here if it could
		}
		close(auditor.stop)
		auditor.run()
		if records, lost := countRecords(file.String()); records != c.count-9 || lost != 9 || auditor.bytes.Load() != 0 {
			t.Errorf("%s: %d records and %d lost, of %d", name, records, lost, c.count)
		}
	}
}

func TestAuditAccountsForEveryRecordWhereverTheDiskFills(t *testing.T) {
	for room := range 500 {
		auditor, file := newAuditor(slog.New(slog.DiscardHandler)), &disk{}
		auditor.file = file
		for _, file.room = range []int{room, room / 3, 1 << 20} {
			for range 3 {
				auditor.Record(query("alice"))
			}
			auditor.write(<-auditor.waiting)
		}
		records, lost := countRecords(file.String())
		if records+lost != 9 || records != auditor.written.Load() || lost != auditor.lost.Load() {
			t.Fatalf("with room for %d bytes, counted %d and %d lost:\n%s", room, auditor.written.Load(), auditor.lost.Load(), file)
		}
	}
}

func TestAFullDiskUnderTheAuditLogIsLoggedOnce(t *testing.T) {
	if _, err := os.Stat("/dev/full"); err != nil {
		t.Skip("this system has no /dev/full")
	}
	setEnvironment(t)
	var log testkit.Output
	options := DefaultOptions()
	options.Audit.File = "/dev/full"
	running, err := Start(t.Context(), options, newFakeAgent().source(), slog.New(slog.NewTextHandler(&log, nil)))
	if err != nil {
		t.Fatal(err)
	}
	for i := range uint64(30) {
		running.auditor.Record(query("alice"))
		testkit.Poll(10*time.Second, time.Millisecond, func() bool { return running.auditor.lost.Load() > i })
	}
	if err := running.Shutdown(t.Context()); err == nil || strings.Count(log.String(), "no space left") != 1 {
		t.Errorf("got %v, and the log:\n%s", err, log.String())
	}
}

func TestAuditShutdownFailsIfALossIsUnreported(t *testing.T) {
	auditor := newAuditor(slog.New(slog.DiscardHandler))
	auditor.use(&disk{})
	auditor.Record(query("alice"))
	go auditor.run()
	if err := auditor.shutdown(t.Context()); err == nil || !strings.Contains(err.Error(), "lost 1 records") {
		t.Errorf("got %v", err)
	}
}

func TestAuditRepairsAnExistingFile(t *testing.T) {
	options := DefaultOptions()
	options.Audit.File = filepath.Join(t.TempDir(), "audit")
	if err := errors.Join(os.WriteFile(options.Audit.File, []byte(`{"cut`), 0o600),
		os.Chmod(options.Audit.File, 0o644)); err != nil {
		t.Fatal(err)
	}
	t.Run("run", func(t *testing.T) { newFakeAgent().start(t, options).auditor.Record(query("alice")) })
	if log := readFile(t, options.Audit.File); !strings.HasPrefix(log, "{\"cut\n{") {
		t.Errorf("got %s", log)
	}
	if info, err := os.Stat(options.Audit.File); err != nil || info.Mode().Perm() != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("got %v, %v", info, err)
	}
}

func TestReloadTurnsAuditOnAndOff(t *testing.T) {
	agent, audited := newFakeAgent(), DefaultOptions()
	audited.Audit.File = filepath.Join(t.TempDir(), "audit")
	running := agent.start(t, DefaultOptions())
	for i, step := range []struct {
		options  Options
		apply    bool
		watchers int
	}{{audited, false, 0}, {audited, true, 1}, {audited, true, 1}, {DefaultOptions(), false, 1}, {DefaultOptions(), true, 0}} {
		done, err := running.Prepare(step.options)
		if err != nil {
			t.Fatal(err)
		}
		done(step.apply)
		if len(agent.watchers) != step.watchers {
			t.Errorf("step %d: %d watchers", i, len(agent.watchers))
		}
	}
}

func TestAuditRecordKeepsUsersText(t *testing.T) {
	line := wire.NewAVP(e2.GlobalAccessID, 0,
		[]byte(wire.NewAVP(fixedAccessID, 0, []byte(wire.NewAVP(e2.LogicalAccessID, 0, "\xff\x01")))))
	record := newAuditRecord(query("a\"\n<b>", line, wire.NewAVP(wire.FramedIPAddress, 0, []byte{192, 0, 2, 1})))
	if record.User != "a\"\n<b>" || record.LogicalAccessID != "0xff01" || record.Address != "192.0.2.1" || record.Result != 2001 {
		t.Errorf("got %+v", record)
	}
}

func TestAuditRecordsAnyRequest(t *testing.T) {
	ids := []wire.AVPID{wire.GloballyUniqueAddress, wire.MSISDN, wire.SubscriptionID, wire.PublicIdentity,
		wire.FramedIPv6Prefix, e2.GlobalAccessID, e2.PortNumber}
	rapid.Check(t, func(t *rapid.T) {
		transaction := query("", wire.NewAVP(rapid.SampledFrom(ids).Draw(t, "id"), 0, rapid.SliceOf(rapid.Byte()).Draw(t, "data")))
		frame := transaction.Request.Frame
		frame[rapid.IntRange(wire.HeaderLength, len(frame)-1).Draw(t, "place")] = rapid.Byte().Draw(t, "byte")
		if record := newAuditRecord(transaction); record.Peer != "af.ims.example" || record.Result != 2001 {
			t.Errorf("got %+v", record)
		}
	})
}
