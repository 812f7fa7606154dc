// Package simulation runs two NACFs, a CLF and an AF on a fake clock and a faulty network, beside a plain map of who
// really holds each address. It has only tests. A seed gives one history, of which three things must hold:
//
//  1. No answer names a line whose reported Expiry-Time passed more than `grace` ago, or whose unbind the CLF
//     accepted (ledger_test.go).
//  2. Once the faults stop, every answer agrees with the map within a stated time, and no live session is missing
//     (agreement_test.go).
//  3. What the AF was told, replayed in order, ends at the same state (af_test.go).
//
// Run many histories, or one with its trace:
//
//	go test ./backend/internal/simulation -timeout 0 -v -histories 100000
//	go test ./backend/internal/simulation -v -seed 1234
//
// The seed fixes every step and the fate of every message. It does not fix the order of goroutines that wake at
// the same instant, so a rare failure may need -count to show again.
package simulation

import (
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/internal/testkit"
)

var (
	histories = flag.Int("histories", 0, "how many histories to run (default 300, or 100 with -short)")
	firstSeed = flag.Uint64("from", 1, "the seed of the first history")
	onlySeed  = flag.Uint64("seed", 0, "run this history alone, and print its trace")
)

// maxFailures is how many failed histories end a run.
const maxFailures = 20

func TestLocationsAreTrueInEveryHistory(t *testing.T) {
	// With one thread, a seed nearly always runs the same way, and no time goes on waking other threads.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	first, count := *firstSeed, *histories
	switch {
	case *onlySeed != 0:
		first, count = *onlySeed, 1
	case count == 0 && testkit.Race(): // which makes a history ten times as slow
		count = 40
	case count == 0 && testing.Short():
		count = 100
	case count == 0:
		count = 300
	}
	folder, failures := t.TempDir(), 0
	var slowest time.Duration
	for seed := first; seed < first+uint64(count) && failures < maxFailures; seed++ {
		log := &trace{}
		synctest.Test(t, func(t *testing.T) { slowest = max(slowest, runHistory(t, seed, folder, log)) })
		if *onlySeed != 0 || log.failure != "" && failures == 0 {
			t.Logf("the history of -seed %d:\n%s", seed, log)
		}
		if log.failure != "" {
			failures++
			// A bubble of a test that has failed would end the run, so the failure is raised last.
			defer t.Errorf("-seed %d: %s", seed, log.failure)
		}
	}
	t.Logf("where every loss showed, the AF agreed with the map at most %s after the faults stopped", slowest)
}

// trace is what happened in a history, and the first assertion that failed.
type trace struct {
	mutex   sync.Mutex
	began   time.Time
	lines   []string
	failure string
}

func (l *trace) printf(format string, args ...any) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.lines = append(l.lines, fmt.Sprintf("%8.3f ", time.Since(l.began).Seconds())+fmt.Sprintf(format, args...))
}

func (l *trace) failf(format string, args ...any) {
	l.printf("FAILED: "+format, args...)
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.failure == "" {
		l.failure = fmt.Sprintf(format, args...)
	}
}

// second writes a time as the trace counts it.
func (l *trace) second(at time.Time) string {
	if at.IsZero() {
		return "never"
	}
	return strconv.FormatFloat(float64(at.Sub(l.began).Milliseconds())/1000, 'f', -1, 64)
}

func (l *trace) String() string { return strings.Join(l.lines, "\n") }
