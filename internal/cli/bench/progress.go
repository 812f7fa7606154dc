package bench

import (
	"context"
	"fmt"
	"time"
)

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

func showProgress(ctx context.Context, plan *schedule, clients []*loadClient, show func(Progress)) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	var last Progress
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		start := plan.startTime()
		p := Progress{Elapsed: plan.now() - start}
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
