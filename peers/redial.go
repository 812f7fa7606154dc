package peers

import (
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
)

const (
	firstRedial = time.Second
	// After a DPR that says busy or unwilling, a peer is dialled after this many reconnect periods, or minHoldOff.
	holdOffPeriods = 10
	minHoldOff     = 30 * time.Second
	// relogInterval is how often the log repeats that a peer still fails in the same way.
	relogInterval = 10 * time.Minute
)

// redial decides where and when a peer is dialled next. Its addresses are tried in order without a
// pause; the wait between rounds starts at a second and doubles up to the longest.
type redial struct {
	urls    []transport.URL
	longest time.Duration

	index    int
	due      time.Time
	backoff  time.Duration
	failures int
	logged   map[failureKind]time.Time
}

func newRedial(urls []transport.URL, longest time.Duration) redial {
	return redial{urls: urls, longest: longest, logged: map[failureKind]time.Time{}}
}

type failureKind struct {
	url   transport.URL
	cause cause
}

func (r *redial) url() transport.URL { return r.urls[r.index] }

// failed records a failed attempt, and reports whether to log it: a repeated failure is logged only now and then.
func (r *redial) failed(why cause) (shouldLog bool) {
	kind := failureKind{r.url(), why}
	if last, seen := r.logged[kind]; !seen || time.Since(last) >= relogInterval {
		r.logged[kind], shouldLog = time.Now(), true
	}
	r.failures++
	r.index++
	if r.index == len(r.urls) {
		r.backOff()
	}
	return shouldLog
}

// linkClosed resets the backoff, and plans the next attempt.
func (r *redial) linkClosed(why cause) {
	clear(r.logged)
	r.failures, r.backoff = 0, 0
	r.backOff()
	if why.isOurs() {
		r.due = time.Now()
	}
	if why == causePeerBusy || why == causePeerUnwilling {
		r.due = time.Now().Add(max(holdOffPeriods*r.longest, minHoldOff))
	}
}

func (r *redial) backOff() {
	r.backoff = min(max(2*r.backoff, firstRedial), r.longest)
	wait := r.backoff
	if wait > firstRedial {
		wait -= rand.N(wait / 4)
	}
	r.index, r.due = 0, time.Now().Add(wait)
}

func (r *redial) attr() slog.Attr {
	return slog.Duration("redial_in", max(0, time.Until(r.due)).Round(10*time.Millisecond))
}
