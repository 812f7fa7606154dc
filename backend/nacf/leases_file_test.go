package nacf

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/shrink"
	"github.com/secant-dra/secant/wire"
)

func (f *fixture) wantAnswer(address string, want wire.Result) {
	f.t.Helper()
	if got := f.lookUp(address).Result; got != want && !got.Is(want) {
		f.t.Errorf("%s was answered %v, want %v", address, got, want)
	}
}

func (f *fixture) source(name string) dataset.Source {
	f.t.Helper()
	for _, each := range f.Sources() {
		if each.Name == name {
			return each
		}
	}
	f.t.Fatalf("there is no source %s", name)
	return dataset.Source{}
}

// wantKea checks the first lease file's state, and what it makes of a miss.
func (f *fixture) wantKea(state dataset.SourceState, cause string) {
	f.t.Helper()
	if got := f.source("kea"); got.State != state || !strings.Contains(got.Cause, cause) {
		f.t.Errorf("got %+v, want %s with %q", got, state, cause)
	}
	if state == dataset.SourceOK {
		f.wantAnswer("198.51.100.1", wire.UserUnknown)
	} else {
		f.wantAnswer("198.51.100.1", wire.UserDataNotAvailable)
	}
}

func write(t *testing.T, path, text string) {
	t.Helper()
	must(t, os.WriteFile(path, []byte(text), 0o600))
}

// clientRow is a row for 192.0.2.1.
func clientRow(renewed int64, client, line string, seconds int64, state int) string {
	row := strings.Replace(leaseAt(renewed, 1, line, seconds), ",,,", ","+client+",,", 1)
	return strings.Replace(row, ",,0,{", fmt.Sprintf(",,%d,{", state), 1)
}

func TestADamagedLeaseFileEndsNothing(t *testing.T) {
	keep := func(rows, bytes int) func(path, text string) error {
		return func(path, text string) error {
			return os.Truncate(path, int64(len(strings.Join(strings.SplitAfter(text, "\n")[:rows], ""))+bytes))
		}
	}
	for name, c := range map[string]struct {
		damage func(path, text string) error
		cause  string
	}{
		"emptied":          {keep(0, 0), "is empty"},
		"within a header":  {keep(0, 20), "is empty"},
		"only a header":    {keep(1, 0), "cut short"},
		"within a row":     {keep(2, 30), "cut short"},
		"before a move":    {keep(4, 0), "cut short"},
		"before a release": {keep(5, 0), "cut short"},
		"removed":          {func(path, _ string) error { return os.Remove(path) }, "does not exist"},
		"zeroed":           {func(path, _ string) error { return os.WriteFile(path, []byte("\x00\x00\n"), 0o600) }, "no column"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				rows := lease(1, "a", 3600) + lease(2, "old", 3600) + lease(3, "gone", 3600) + lease(2, "b", 3600) + lease(3, "gone", 0)
				settings, path := following(t, rows)
				f := start(t, settings, header, always(wire.Success))
				f.after(time.Second)
				must(t, c.damage(path, leaseHeader+rows))
				f.wantReported(time.Second)
				next, _ := load(t, settings, header)
				f.apply(next)
				f.wantReported(time.Second)
				f.wantKea(dataset.SourceFaulty, c.cause)
				f.wantAnswer("192.0.2.1", wire.Success)
				if log := f.log.String(); strings.Count(log, "\n") != 1 || !strings.Contains(log, c.cause) {
					t.Errorf("want one line with the cause, got %s", log)
				}
				write(t, path, leaseHeader+rows)
				f.wantReported(time.Second)
				f.wantKea(dataset.SourceOK, "")
			})
		})
	}
}

func TestAFileThatWasCutIsStillFollowed(t *testing.T) {
	for _, left := range []string{"", leaseHeader} {
		synctest.Test(t, func(t *testing.T) {
			settings, path := following(t, lease(1, "a", 3600)+lease(2, "b", 3600)+lease(3, "c", 5))
			f := start(t, settings, header, always(wire.Success))
			f.after(time.Second)
			write(t, path, left)
			f.wantReported(time.Second)
			appendTo(t, path, lease(1, "moved", 3600)+lease(2, "b", 0))
			f.wantReportedInAnyOrder(time.Second, "bind 192.0.2.1 moved", "unbind 192.0.2.2")
			f.wantKea(dataset.SourceFaulty, "of 1 leases")
			f.wantReported(4*time.Second, "unbind 192.0.2.3")
			if left == "" {
				f.wantKea(dataset.SourceFaulty, "lost its header")
			} else {
				f.wantKea(dataset.SourceOK, "")
			}
		})
	}
}

func TestAQuickCleanupIsNotACut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		settings, path := following(t, lease(1, "a", 3600)+lease(2, "b", 3600))
		f := start(t, settings, header, always(wire.Success))
		f.after(0)
		appendTo(t, path, lease(2, "b", 0))
		must(t, os.Remove(path))
		write(t, path+".2", leaseHeader+lease(1, "a", 3600))
		write(t, path, leaseHeader)
		f.wantReported(time.Second, "unbind 192.0.2.2")
		f.wantKea(dataset.SourceOK, "")
	})
}

func TestAFileThatLostMostLeasesWhileTheAgentWasStoppedIsFaultyUntilForced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var rows strings.Builder
		for host := range guardedLeases {
			rows.WriteString(lease(host, "a", 3600))
		}
		settings, path := following(t, rows.String())
		settings.CLF = nil
		must(t, start(t, settings, header, nil).Close())
		write(t, path, leaseHeader+lease(200, "new", 3600))
		f := start(t, settings, header, nil)
		f.wantKea(dataset.SourceFaulty, "of 100 leases")
		f.wantAnswer("192.0.2.1", wire.Success)
		f.wantAnswer("192.0.2.200", wire.Success)
		next := mustLoad(t, settings, header)
		next.leases.isForced = true
		f.apply(next)
		f.wantKea(dataset.SourceOK, "")
		f.wantAnswer("192.0.2.1", wire.UserUnknown)
	})
}

func TestAnUnreadableFileStopsNoStartAndEndsNoneOfItsLeases(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		settings, first := following(t, lease(1, "a", 3600)+lease(3, "c", 3600))
		_, second := following(t, lease(2, "b", 3600))
		settings.Kea = []string{first, second}
		f := start(t, settings, header, always(wire.Success))
		f.after(0)
		must(t, f.Close())

		must(t, os.Remove(first))
		must(t, os.Symlink(first, first)) // which not even root can open
		write(t, second, leaseHeader)
		next, problems := load(t, settings, header+"2001:db8::/48,wide,,\n")
		if len(problems) != 1 || !problems[0].Warning {
			t.Fatalf("got %v, want a warning", problems)
		}
		f = open(t, next, always(wire.Success))
		f.wantReportedInAnyOrder(time.Second, "bind 192.0.2.1 a", "bind 192.0.2.3 c", "bind 2001:db8:: wide", "unbind 192.0.2.2")
		f.wantKea(dataset.SourceUnread, "symbolic links")
		f.wantAnswer("2001:db8::/48", wire.Success)
		f.wantAnswer("2001:db8::1", wire.UserDataNotAvailable)

		must(t, os.Remove(first))
		write(t, first, leaseHeader+leaseAt(time.Now().Unix()-1, 1, "a", 3600))
		f.wantReported(time.Second, "unbind 192.0.2.3")
		f.wantKea(dataset.SourceOK, "")
		f.wantAnswer("2001:db8::1", wire.Success)
	})
}

func TestAnOlderFilesLeaseDoesNotComeBackUntilItIsRenewed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		now := time.Now().Unix()
		settings, older := following(t, leaseAt(now-60, 1, "old", 3600)+leaseAt(now-60, 2, "old", 3600)+lease(3, "pair", 3600))
		_, newer := following(t, lease(1, "new", 3600)+lease(2, "new", 3600)+lease(3, "pair", 3600))
		settings.Kea = []string{older, newer}
		f := start(t, settings, header, always(wire.Success))
		f.after(time.Second)
		appendTo(t, newer, leaseAt(now, 1, "new", 0)+leaseAt(now, 3, "pair", 0))
		appendTo(t, older, lease(2, "old", 0))
		f.wantReportedInAnyOrder(time.Second, "unbind 192.0.2.1", "unbind 192.0.2.3")

		// Neither Kea's cleanup nor a restart brings them back.
		write(t, newer, leaseHeader+leaseAt(now, 2, "new", 3600))
		write(t, older, leaseHeader+leaseAt(now-60, 1, "old", 3600)+leaseAt(now, 3, "pair", 3600))
		f.wantReported(time.Second)
		must(t, f.Close())
		f = start(t, settings, header, always(wire.Success))
		f.wantReported(time.Second, "bind 192.0.2.2 new")
		appendTo(t, older, lease(1, "old", 3600))
		f.wantReported(time.Second, "bind 192.0.2.1 old")
	})
}

func TestANewClientDoesNotInheritTheLastHoldersLine(t *testing.T) {
	const reclaimed, released = 2, 3
	for name, c := range map[string]struct {
		between func(renewed int64) string
		client  string
		isBound bool
	}{
		"reclaimed":       {func(at int64) string { return clientRow(at, "ann", "a", 60, reclaimed) }, "bob", false},
		"expired":         {func(int64) string { return "" }, "bob", false},
		"released":        {func(at int64) string { return clientRow(at, "ann", "a", 0, released) }, "bob", false},
		"deleted":         {func(at int64) string { return clientRow(at, "ann", "a", 0, reclaimed) }, "bob", true},
		"the same client": {func(at int64) string { return clientRow(at, "ann", "a", 60, reclaimed) }, "ann", true},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				began := time.Now().Unix()
				settings, path := following(t, clientRow(began, "ann", "a", 60, 0))
				f := start(t, settings, header, always(wire.Success))
				f.wantReported(2*time.Minute, "bind 192.0.2.1 a", "unbind 192.0.2.1")
				renewal := func(line string) string { return clientRow(time.Now().Unix(), c.client, line, 3600, 0) }
				appendTo(t, path, c.between(began)+renewal("a"))
				if c.isBound {
					f.wantReported(time.Second, "bind 192.0.2.1 a")
					return
				}
				f.wantReported(time.Second)
				write(t, path, leaseHeader+renewal("a")) // as after a cleanup
				f.wantReported(time.Second)
				must(t, f.Close())
				appendTo(t, path, renewal("a"))
				f = start(t, settings, header, always(wire.Success))
				f.wantReported(time.Second)
				appendTo(t, path, renewal("b"))
				f.wantReported(time.Second, "bind 192.0.2.1 b")
			})
		})
	}
}

func TestEachSourceShowsItsRecordsSkippedRowsAndLastNews(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		renewed := time.Now().Add(-time.Minute)
		settings, path := following(t, leaseAt(renewed.Unix(), 1, "a", 3600)+"nonsense\n"+leaseAt(renewed.Unix(), 2, "", 3600))
		f := start(t, settings, header, always(wire.Success))
		want := func(name string, records, skipped int, news time.Time) {
			t.Helper()
			got := f.source(name)
			if got.State != dataset.SourceOK || got.Records != records || got.Skipped != skipped || got.LastNews.Unix() != news.Unix() {
				t.Errorf("got %+v", got)
			}
		}
		want("kea", 1, 2, renewed)
		want("api", 0, 0, time.Time{})
		appendTo(t, path, lease(3, "c", 60))
		f.set().Put(dataset.Record{"address": "192.0.2.9", "logical_access_id": "x"})
		f.after(pollInterval)
		want("kea", 2, 2, time.Now())
		want("api", 1, 0, time.Now())
	})
}

func TestABindingThatHasExpiredIsNotASkippedRow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const rows = header + "192.0.2.1,a,,\n192.0.2.1,a,,\n192.0.2.2,b,,1999-01-01\n192.0.2.3,c,,1999-01-01\n"
		loaded, _ := load(t, options{}, rows)
		if got := open(t, loaded, nil).source("bindings"); got.Records != 1 || got.Skipped != 1 {
			t.Errorf("got %+v, want one record, and the repeated row as skipped", got)
		}
	})
}

func TestARowThatKeaWritesOntoACutOneEndsNothing(t *testing.T) {
	whole := len(lease(2, "b", 3600))
	for _, c := range []struct {
		left  int // bytes of the row
		pause time.Duration
	}{{whole - 10, 0}, {whole - 10, time.Second}, {5, 0}, {20, 0}} {
		synctest.Test(t, func(t *testing.T) {
			first, second := lease(1, "a", 3600), lease(2, "b", 3600)
			settings, path := following(t, first+second+lease(3, "c", 3600))
			f := start(t, settings, header, always(wire.Success))
			f.after(time.Second + pollInterval/2)
			write(t, path, leaseHeader+first+second[:c.left])
			f.wantReported(c.pause)
			appendTo(t, path, lease(4, "d", 3600))
			f.wantReported(time.Second)
			f.wantKea(dataset.SourceFaulty, "of 2 leases")
			appendTo(t, path, lease(2, "moved", 3600))
			f.wantReported(time.Second, "bind 192.0.2.2 moved")
		})
	}
}

func TestAForcedReloadAcceptsALeaseFileWithNoHeader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		settings, path := following(t, "")
		write(t, path+".1", lease(1, "a", 3600))
		f := start(t, settings, header, always(wire.Success))
		reload := func(force bool) {
			next, _ := load(t, settings, header)
			f.ReviewFiles(next, shrink.Review{Force: force, Problems: input.NewProblems()})
			f.apply(next)
			f.after(time.Second)
		}
		reload(false)
		f.wantKea(dataset.SourceFaulty, path+".1 has lost its header")
		reload(true)
		reload(false)
		f.wantKea(dataset.SourceOK, "")
		f.wantAnswer("192.0.2.1", wire.Success)
	})
}
