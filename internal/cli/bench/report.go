package bench

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/wire"
)

// fault is a way for a transaction to go wrong, other than an unexpected result.
type fault uint8

const (
	noFault fault = iota
	timedOut
	lost
	stray
	malformed
	wrongEndToEnd
	wrongCommand
	wrongSession
	wrongKey
	wrongServer
	badRedirect
	unsent
	faultKinds
)

func (f fault) String() string {
	return [faultKinds]string{
		timedOut:      "no answer in time",
		lost:          "lost with the connection",
		stray:         "late, repeated or stray answer",
		malformed:     "malformed answer",
		wrongEndToEnd: "wrong End-to-End id",
		wrongCommand:  "wrong command or application",
		wrongSession:  "wrong Session-Id",
		wrongKey:      "answer to another key",
		wrongServer:   "not the row's target",
		badRedirect:   "redirect without the E flag or a valid Redirect-Host",
		unsent:        "due, but no place in flight came free in time",
	}[f]
}

func describeResult(result wire.Result) string {
	if result == 0 {
		return "answer without a result"
	}
	return "result " + result.String()
}

// counts holds one connection's results.
type counts struct {
	sent, keysChecked uint64
	faults            [faultKinds]uint64
	unexpected        map[wire.Result]uint64
	latencies         histogram // of the right answers
	lastAnswer        time.Duration

	publishedAnswers, publishedErrors atomic.Uint64 // for showProgress
}

// Report is the outcome of a load. Only right answers count towards the rate and the latencies.
type Report struct {
	Connections int     `json:"connections"`
	InFlight    int     `json:"in_flight"`             // on each connection
	Offered     float64 `json:"offered_rate,omitzero"` // the fixed rate, if any
	Opening     float64 `json:"opening_seconds"`       // until every connection had a right answer
	Seconds     float64 `json:"seconds"`
	Sent        uint64  `json:"sent"`
	Answered    uint64  `json:"answered"`
	KeysChecked uint64  `json:"keys_checked"` // right answers that repeated the request's key
	Rate        float64 `json:"rate"`
	Latency     Latency `json:"latency_us"`
	Errors      uint64  `json:"errors"`
	Causes      Causes  `json:"causes"`
}

// Latency holds quantiles, in microseconds.
type Latency struct {
	P50  float64 `json:"p50"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p999"`
	Max  float64 `json:"max"`
}

// Causes counts errors by what went wrong.
type Causes map[string]uint64

func (c Causes) total() (sum uint64) {
	for _, count := range c {
		sum += count
	}
	return sum
}

// String returns one indented line for each cause.
func (c Causes) String() string {
	var text strings.Builder
	for _, cause := range slices.Sorted(maps.Keys(c)) {
		fmt.Fprintf(&text, "  %9d %s\n", c[cause], cause)
	}
	return text.String()
}

func newReport(options *LoadOptions, clients []*loadClient, start, stop time.Duration) Report {
	report := Report{
		Connections: options.Connections, InFlight: options.InFlight, Offered: options.Rate,
		Opening: (start - startDelay).Seconds(), Causes: Causes{},
	}
	latencies := new(histogram)
	for _, c := range clients {
		report.Sent += c.sent
		report.KeysChecked += c.keysChecked
		latencies.merge(&c.latencies)
		stop = max(stop, c.lastAnswer)
		for kind, count := range c.faults {
			if count > 0 {
				report.Causes[fault(kind).String()] += count
			}
		}
		for result, count := range c.unexpected {
			report.Causes[describeResult(result)] += count
		}
	}
	report.Answered, report.Errors = latencies.count, report.Causes.total()
	if stop > start {
		report.Seconds = (stop - start).Seconds()
		report.Rate = float64(report.Answered) / report.Seconds
	}
	micros := func(share float64) float64 { return float64(latencies.quantile(share)) / float64(time.Microsecond) }
	report.Latency = Latency{P50: micros(0.5), P99: micros(0.99), P999: micros(0.999), Max: micros(1)}
	return report
}

// String returns the report for people.
func (r Report) String() string {
	load := fmt.Sprintf("%d x %d requests in flight", r.Connections, r.InFlight)
	if r.Offered > 0 {
		load = fmt.Sprintf("%s requests/s, with at most %s,", strconv.FormatFloat(r.Offered, 'f', -1, 64), load)
	}
	return fmt.Sprintf(`Load        %s for %.1f s
Rate        %.0f transactions/s
Latency     p50 %.0f µs, p99 %.0f µs, p99.9 %.0f µs, max %.0f µs
Requests    %d sent, %d answered correctly, %d of those with the key repeated
Errors      %d
%s`, load, r.Seconds, r.Rate, r.Latency.P50, r.Latency.P99, r.Latency.P999, r.Latency.Max,
		r.Sent, r.Answered, r.KeysChecked, r.Errors, r.Causes)
}

// Progress is how far a load has come.
type Progress struct {
	Elapsed          time.Duration
	Rate             float64 // since the last Progress
	Answered, Errors uint64
}

// String returns one line for people.
func (p Progress) String() string {
	return fmt.Sprintf("%5.0f s %9.0f/s %12d answered %6d errors", p.Elapsed.Seconds(), p.Rate, p.Answered, p.Errors)
}

// publish lets another goroutine see the counts. It is done once for each read, to keep atomics off each answer's path.
func (t *counts) publish() {
	var count uint64
	for _, n := range t.faults {
		count += n
	}
	for _, n := range t.unexpected {
		count += n
	}
	t.publishedAnswers.Store(t.latencies.count)
	t.publishedErrors.Store(count)
}

func showProgress(ctx context.Context, timing *schedule, clients []*loadClient, show func(Progress)) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	var last Progress
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		start := timing.startTime()
		p := Progress{Elapsed: timing.now() - start}
		if start == 0 || p.Elapsed < last.Elapsed.Truncate(time.Second)+time.Second {
			continue
		}
		for _, c := range clients {
			p.Answered += c.publishedAnswers.Load()
			p.Errors += c.publishedErrors.Load()
		}
		p.Rate = float64(p.Answered-last.Answered) / (p.Elapsed - last.Elapsed).Seconds()
		show(p)
		last = p
	}
}
