package overload

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/wire"
)

const (
	// reviewInterval is how often a Reporter compares the mean load with the two marks below.
	reviewInterval = 250 * time.Millisecond
	highLoad       = 0.5
	lowLoad        = 0.25

	// Above highLoad, each review asks for a fifth less of what is still sent. Below lowLoad, it gives
	// back easeStep points: slowly, against oscillation (section 5.2.3).
	tightenPercent = 20
	easeStep       = 3
	// maxPercent leaves some requests, whose answers can report a recovery.
	maxPercent = 95

	reportValidity = 5 * time.Second

	// A sample adds one to the high half of Reporter.samples, and its load in hundredths to the low.
	oneSample = 1 << 32
)

// Reporter is the reporting node of one server. The zero value is ready, and safe for concurrent use.
type Reporter struct {
	samples  atomic.Uint64
	reviewAt atomic.Int64 // zero before the first sample
	current  atomic.Pointer[issued]
	mutex    sync.Mutex // held for a review
}

// issued is a report, and the time until which answers carry it.
type issued struct {
	report
	until time.Duration
}

// Note takes the server's load as a request arrives, admitted or not: 0 when idle, 1 when it can take no more.
func (r *Reporter) Note(load float64, now time.Duration) {
	if int64(now) >= r.reviewAt.Load() && r.mutex.TryLock() {
		if due := time.Duration(r.reviewAt.Load()); now >= due {
			r.reviewAt.Store(int64(now + reviewInterval))
			r.review(now-due, now)
		}
		r.mutex.Unlock()
	}
	r.samples.Add(oneSample + uint64(100*min(max(load, 0), 1)))
}

// review follows section 5.2.1.4. late is how overdue the review is, which is a time without requests.
func (r *Reporter) review(late, now time.Duration) {
	samples := r.samples.Swap(0)
	if samples == 0 {
		return
	}
	load := float64(samples%oneSample) / float64(samples/oneSample) / 100
	var last report
	if current := r.current.Load(); current != nil {
		last = current.report
	}
	percent := int64(last.percent)
	switch {
	case load >= highLoad:
		percent = min(percent+((100-percent)*tightenPercent+99)/100, maxPercent)
	case load < lowLoad:
		percent -= easeStep
	}
	percent = max(percent-easeStep*int64(late/reviewInterval), 0)
	if late >= reportValidity {
		percent = 0
	}
	if percent == 0 && last.percent == 0 {
		return
	}
	// The time of day makes the number greater than those from before a restart.
	next := report{sequence: max(last.sequence+1, uint64(time.Now().UnixMilli())), scope: hostScope, percent: uint32(percent)}
	if percent > 0 {
		next.validity = reportValidity
	}
	// Answers carry the end of an overload for as long as the report before it is valid at a reacting node.
	r.current.Store(&issued{next, now + reportValidity})
}

// Report appends OC-Supported-Features, and OC-OLR during an overload and at its end, to the server's
// answer to a Capable request. An answer that has its own OC-Supported-Features is left as it is.
func (r *Reporter) Report(answer wire.Frame, now time.Duration) wire.Frame {
	if answer.AVPs().Find(wire.OCSupportedFeatures) != nil {
		return answer
	}
	answer = Announce(answer)
	if current := r.current.Load(); current != nil && now < current.until {
		return current.appendTo(answer)
	}
	return answer
}
