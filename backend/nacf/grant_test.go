package nacf

import (
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/ne"
)

func (f *fixture) lookUp(address string) ne.BindQueryAnswer {
	f.t.Helper()
	return f.query(localCLF(), ne.BindQuery{Address: public(address)})
}

// wantTimes checks the last report, and the answer to a bind query for 192.0.2.1.
func (f *fixture) wantTimes(granted, expires time.Time) {
	f.t.Helper()
	f.after(pollInterval)
	bind, _ := ne.ParseBind(codec.Standard(), f.last)
	for _, got := range []ne.Times{bind.Times, f.lookUp("192.0.2.1").Times} {
		if got.Granted.Unix() != granted.Unix() || !got.Expires.Equal(expires) {
			f.t.Errorf("got %v, want %v to %v", got, granted, expires)
		}
	}
}

// reloadFileOf reloads a bindings file that was modified at this time.
func (f *fixture) reloadFileOf(modified time.Time, settings options, file string) {
	f.t.Helper()
	next, path := mustLoad(f.t, settings, file), f.t.TempDir()
	must(f.t, os.Chtimes(path, modified, modified))
	dateRows(next.listed, path)
	f.apply(next)
}

func (f *fixture) apply(next *plan) {
	f.t.Helper()
	apply, err := f.Prepare(next)
	must(f.t, err)
	must(f.t, apply(f.t.Context()))
}

func TestALeaseIsGrantedAtItsLastRenewal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		renewed := time.Now().Add(-time.Minute)
		settings, path := following(t, leaseAt(renewed.Unix(), 1, "a", 3600))
		f := start(t, settings, header, always(wire.UnableToDeliver))
		f.after(time.Minute)
		f.wantTimes(renewed, renewed.Add(time.Hour))
		must(t, f.Close())
		f = start(t, settings, header, always(wire.Success))
		f.wantTimes(renewed, renewed.Add(time.Hour))
		renewed = thisSecond()
		appendTo(t, path, lease(1, "a", 600))
		f.wantTimes(renewed, renewed.Add(10*time.Minute))
	})
}

func TestARowIsGrantedWhenItsFileChangedAndNeverEarlierThanWhatItFollows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const onA, onB = header + "192.0.2.1,a,,\n", header + "192.0.2.1,b,,\n"
		f, modified, never := start(t, reporting(), header, always(wire.Success)), time.Now().Add(-time.Hour), time.Time{}
		f.reloadFileOf(modified, reporting(), onA)
		f.wantTimes(modified, never)
		f.reloadFileOf(time.Now(), reporting(), onA)
		f.wantTimes(modified, never)

		row := dataset.Record{"address": "192.0.2.1", "logical_access_id": "x"}
		for _, step := range []func(){
			func() { f.reloadFileOf(modified.Add(-time.Hour), reporting(), onB) },
			func() { f.set().Put(row) },
			func() { f.set().Remove(dataset.Record{"address": "192.0.2.1", "revert": "true"}) },
			func() {
				f.reloadFileOf(time.Now(), reporting(), header)
				before := time.Now().Add(-time.Second)
				f.after(time.Minute)
				f.reloadFileOf(before, reporting(), onA)
			},
			func() {
				f.set().Remove(dataset.Record{"address": "192.0.2.1"})
				f.after(time.Hour)
				f.set().Remove(dataset.Record{"address": "192.0.2.1", "revert": "true"})
			},
			func() { f.reloadFileOf(time.Now().Add(time.Hour), reporting(), onB) },
		} {
			f.after(time.Minute)
			step()
			f.wantTimes(time.Now(), never)
		}
	})
}

func TestBindingsThatWereStoredWithNoTimeGetOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		renewed := time.Now().Add(-time.Minute)
		settings, _ := following(t, leaseAt(renewed.Unix(), 1, "a", 3600))
		f := start(t, settings, header, always(wire.Success))
		must(t, f.binder.records.Write(t.Context(), func(tx *store.Tx) error {
			for address, source := range map[string]sourceName{"192.0.2.1": fromKea, "192.0.2.2": fromOperator, "::/0": fromCall} {
				bindings.Put(tx, &binding{
					Binding: ne.Binding{Address: public(address), LogicalAccessID: "a"}, Source: source, Expires: renewed.Add(time.Hour),
				})
			}
			return nil
		}))
		must(t, f.Close())
		f = start(t, settings, header, always(wire.Success))
		upgraded := time.Now()
		f.wantReportedInAnyOrder(time.Minute, "bind 192.0.2.1 a", "bind 192.0.2.2 a")
		if leased, put := f.lookUp("192.0.2.1").Times, f.lookUp("192.0.2.2").Times; !leased.Granted.Equal(renewed) ||
			!put.Granted.Equal(upgraded) {
			t.Errorf("got %v and %v", leased, put)
		}
		f.wantAnswer("2001:db8::1", wire.UserUnknown)
	})
}

// holdingLine is a CLF that holds 192.0.2.1 on a line, and takes only an unbind that names that line or none.
func (f *fixture) holdingLine(line string) (tried *[]string) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	tried = new([]string)
	f.answer = func(string) wire.Result {
		unbind, _ := ne.ParseUnbind(codec.Standard(), f.last)
		*tried = append(*tried, unbind.LogicalAccessID)
		if !unbind.Sent.Equal(thisSecond()) {
			f.t.Errorf("an unbind at %v says that it was sent at %v", time.Now(), unbind.Sent)
		}
		if unbind.LogicalAccessID == line || unbind.LogicalAccessID == "" {
			return wire.Success
		}
		return wire.UserUnknown
	}
	return tried
}

func TestAnUnbindNamesEachLineThatTheCLFMayHold(t *testing.T) {
	for _, c := range []struct {
		moves []string
		held  string
		want  []string
	}{
		{nil, "a", []string{"a"}},
		{[]string{"b", "c"}, "c", []string{"c"}},
		{[]string{"b", "c"}, "b", []string{"c", "b"}},
		{[]string{"b", "", "c", "b"}, "a", []string{"b", "c", "a"}},
		{[]string{"b"}, "another", []string{"b", "a"}},
		{[]string{"1", "2", "3", "4", "5", "6", "7", "8", "9", "10", "11", "12", "13", "14", "15", "16"}, "a", []string{""}},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := start(t, reporting(), header+"192.0.2.1,a,,\n", always(wire.Success))
			f.after(0)
			f.answerWith(wire.UnableToDeliver)
			for _, line := range append(c.moves, "") {
				if line == "" {
					f.reread(header)
				} else {
					f.reread(header + "192.0.2.1," + line + ",,\n")
				}
				f.after(10 * time.Second)
			}
			tried := f.holdingLine(c.held)
			f.after(time.Minute)
			if !slices.Equal(*tried, c.want) {
				t.Errorf("after %q the unbinds named %q, want %q", c.moves, *tried, c.want)
			}
		})
	}
}

func TestABindThatHasExpiredGoesOutAsAnUnbind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(t, reporting(), header, always(wire.UnableToDeliver))
		// Both the expiry and the retry fall before the next sweep.
		f.set().Put(dataset.Record{"address": "192.0.2.1", "logical_access_id": "a", "expires": "2000-01-01T00:00:00.1Z"})
		f.wantReported(0, "bind 192.0.2.1 a")
		f.answerWith(wire.Success)
		f.wantReported(time.Minute, "unbind 192.0.2.1")
	})
}
