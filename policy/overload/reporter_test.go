package overload

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/wire"
)

func reportAt(r *Reporter, now time.Duration) (report, bool) {
	return parseReport(r.Report(answerFrom(server), now).AVPs().Find(reportAVP))
}

// bear notes a load every 10 ms, and returns the time at the end.
func bear(r *Reporter, load float64, from, length time.Duration) time.Duration {
	for now := from; now < from+length; now += 10 * time.Millisecond {
		r.Note(load, now)
	}
	return from + length
}

func TestAReportRisesEasesAndEnds(t *testing.T) {
	var r Reporter
	now := bear(&r, 0.4, 0, time.Second)
	if _, reported := reportAt(&r, now); reported || !Capable(r.Report(answerFrom(server), now)) {
		t.Fatal("a server with room must announce DOIC, and report nothing")
	}
	var last report
	for _, step := range []struct {
		load     float64
		length   time.Duration
		from, to uint32
	}{
		{1, 500 * time.Millisecond, 20, 40},
		{1, 9 * time.Second, 95, 95},
		{0.4, 9 * time.Second, 95, 95},
		{0, time.Second, 80, 90},
		{0, 8 * time.Second, 0, 0},
	} {
		now = bear(&r, step.load, now, step.length)
		got, reported := reportAt(&r, now)
		if !reported || got.percent < step.from || got.percent > step.to || got.sequence <= last.sequence ||
			(got.validity == 0) != (step.to == 0) {
			t.Fatalf("after %+v and %+v, got %+v", last, step, got)
		}
		last = got
	}
	if got, reported := reportAt(&r, bear(&r, 0, now, reportValidity)); reported {
		t.Errorf("the end is still reported: %+v", got)
	}
}

func TestAReportDoesNotSurviveASilence(t *testing.T) {
	var r Reporter
	now := bear(&r, 1, 0, 5*time.Second) + 6*time.Second
	r.Note(0, now)
	if got, _ := reportAt(&r, now); got.percent != 0 {
		t.Errorf("got %+v", got)
	}
}

func TestSequenceNumbersRiseAcrossARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var before, after Reporter
		old, _ := reportAt(&before, bear(&before, 1, 0, time.Minute))
		time.Sleep(time.Minute)
		if got, _ := reportAt(&after, bear(&after, 1, 0, time.Second)); got.sequence <= old.sequence {
			t.Errorf("%d does not follow %d", got.sequence, old.sequence)
		}
	})
}

func TestAServersOwnReportIsKept(t *testing.T) {
	var r Reporter
	own := hostReport(1, 10, time.Minute)
	if got := r.Report(bytes.Clone(own), bear(&r, 1, 0, time.Second)); !bytes.Equal(got, own) {
		t.Errorf("got % x", got)
	}
}

func TestAReactorAndAReporterKeepAServerBusyButNotFull(t *testing.T) {
	const (
		capacity = 10 // a millisecond
		room     = 16384
	)
	var reactor Reactor
	var reporter Reporter
	var queue, served, refused int
	for now := time.Duration(0); now < time.Minute; now += time.Millisecond {
		for range 3 * capacity {
			if reactor.AbatesHost(wire.AppE2, server.Host, wire.DefaultPriority, now) {
				continue
			}
			reporter.Note(float64(queue)/room, now)
			if queue < room {
				queue++
			} else if now > 5*time.Second {
				refused++
			}
		}
		done := min(queue, capacity)
		queue, served = queue-done, served+done
		reactor.Learn(reporter.Report(answerFrom(server), now), direct, now)
	}
	if possible := capacity * 60000; served < possible*95/100 || refused > 0 {
		t.Errorf("the server did %d of a possible %d, and refused %d", served, possible, refused)
	}
}
