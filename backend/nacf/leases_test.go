package nacf

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

const leaseHeader = "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state,user_context\n"

func lease(host int, line string, seconds int64) string {
	return leaseAt(time.Now().Unix(), host, line, seconds)
}

func leaseAt(renewed int64, host int, line string, seconds int64) string {
	return fmt.Sprintf(`192.0.2.%d,,,%d,%d,1,0,0,,0,{ "ISC": { "relay-agent-info": "0x01%02X%X" } }`+"\n",
		host, seconds, renewed+seconds, len(line), line)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func appendTo(t *testing.T, path, text string) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	must(t, err)
	_, err = file.WriteString(text)
	must(t, err)
	must(t, file.Close())
}

func following(t *testing.T, rows string) (settings options, path string) {
	t.Helper()
	settings, path = reporting(), filepath.Join(t.TempDir(), "leases4.csv")
	settings.Kea, settings.Store = []string{path}, new(store.Setting)
	must(t, settings.Store.UnmarshalText([]byte("file:"+t.TempDir())))
	appendTo(t, path, leaseHeader+rows)
	return settings, path
}

// wantReportedInAnyOrder takes what is wanted in sorted order.
func (f *fixture) wantReportedInAnyOrder(duration time.Duration, want ...string) {
	f.t.Helper()
	if reported := slices.Sorted(slices.Values(f.after(duration))); !slices.Equal(reported, want) {
		f.t.Errorf("the CLF was reported %q, want %q", reported, want)
	}
}

func TestAppendedLeasesAreReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		settings, path := following(t, lease(1, "old", 60)+lease(1, "a", 60)+lease(9, "gone", 60)+lease(9, "gone", 0))
		f := start(t, settings, header, always(wire.Success))
		f.wantReported(time.Second, "bind 192.0.2.1 a")
		row := lease(2, "b", 30)
		appendTo(t, path, lease(1, "a", 3600)+"nonsense\n"+row[:len(row)-9])
		f.wantReported(time.Second, "bind 192.0.2.1 a")
		appendTo(t, path, row[len(row)-9:])
		f.wantReported(time.Second, "bind 192.0.2.2 b")
		if log := f.log.String(); strings.Count(log, "\n") != 1 || !strings.Contains(log, "leases4.csv line=7") {
			t.Errorf("want the bad row's place, got %s", log)
		}
		f.wantReported(time.Minute, "unbind 192.0.2.2")
		appendTo(t, path, lease(1, "moved", 60))
		f.wantReported(time.Second, "bind 192.0.2.1 moved")
		appendTo(t, path, strings.Replace(lease(1, "unreadable", 60), "0x", "0xZ", 1))
		f.wantReported(time.Second, "unbind 192.0.2.1")
	})
}

func TestRotationReportsOnlyWhatChanged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		settings, path := following(t, lease(1, "a", 60)+lease(2, "b", 60))
		f := start(t, settings, header, always(wire.Success))
		f.after(time.Second)
		appendTo(t, path, lease(2, "b", 0))
		must(t, os.Rename(path, path+".1"))
		f.wantReported(time.Second, "unbind 192.0.2.2")
		appendTo(t, path, leaseHeader+lease(3, "c", 60))
		f.wantReportedInAnyOrder(time.Second, "bind 192.0.2.3 c")
		must(t, os.WriteFile(path, []byte(leaseHeader+lease(4, "written over", 60)), 0o600))
		f.wantReportedInAnyOrder(time.Second, "bind 192.0.2.4 written over", "unbind 192.0.2.3")
	})
}

func TestTheLatestRenewalAmongFilesWins(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		settings, first := following(t, lease(1, "a", 3600))
		time.Sleep(time.Second)
		_, second := following(t, lease(1, "b", 60))
		settings.Kea = []string{second, first}
		start(t, settings, header, always(wire.Success)).wantReported(time.Second, "bind 192.0.2.1 b")
	})
}

func TestARestartLosesNoReport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		settings, path := following(t,
			lease(1, "stays", 3600)+lease(2, "expires", 60)+lease(3, "released", 3600)+lease(4, "unheard", 3600))
		f := start(t, settings, header+"192.0.2.5,removed,,\n", always(wire.Success))
		f.after(time.Second)
		f.answerWith(wire.UnableToDeliver)
		appendTo(t, path, lease(4, "unheard", 0)+lease(6, "brief", 30))
		f.after(time.Second)
		must(t, f.Close())

		time.Sleep(time.Minute)
		appendTo(t, path, lease(3, "released", 0))
		start(t, settings, header, always(wire.Success)).wantReportedInAnyOrder(10*time.Second, "bind 192.0.2.1 stays",
			"unbind 192.0.2.2", "unbind 192.0.2.3", "unbind 192.0.2.4", "unbind 192.0.2.5", "unbind 192.0.2.6")
	})
}

func TestAFileThatIsNotKeasIsRefused(t *testing.T) {
	_, problems := load(t, options{Kea: []string{"bindings.csv", "later.csv"}}, header)
	if len(problems) != 2 || !slices.ContainsFunc(problems, func(p input.Problem) bool {
		return !p.Warning && strings.Contains(p.Message, "bindings.csv:1: there is no column")
	}) {
		t.Errorf("got %v, want an error for one file and a warning for the other", problems)
	}
}
