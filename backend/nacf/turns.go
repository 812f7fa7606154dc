package nacf

import (
	"context"
	"time"

	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/flow"
)

const (
	reportsLease = "reports"
	// trial is how long a node with no way to the CLF wants the lease, to fail a few reports as a lone node would.
	trial = 2 * cluster.Poll
)

// takeTurns is run for a store that other nodes share: the reports are sent by one that reaches the CLF.
func (r *reporter) takeTurns(ctx context.Context) {
	watch := &backlog{reporter: r, moved: time.Now()}
	for ; ctx.Err() == nil; flow.Sleep(ctx, cluster.Poll) {
		switch watch.look(ctx); {
		case watch.reachable:
			r.takeTurn(ctx, func() bool {
				watch.look(ctx)
				return watch.reachable
			})
		case time.Since(watch.moved) >= slowestRetry:
			// Nobody sends. An attempt brings the cause into the log, and may find a route that the look did not.
			began := time.Now()
			r.takeTurn(ctx, func() bool { return time.Since(began) < trial })
			watch.moved = time.Now()
		}
	}
}

// takeTurn also gives way when reports find no CLF: this node's link may be to an agent that has no way on.
func (r *reporter) takeTurn(ctx context.Context, wanted func() bool) {
	r.undelivered.Store(false)
	var since time.Time
	cluster.WithLease(ctx, r.records, reportsLease, func() bool {
		if since.IsZero() && r.undelivered.Load() {
			since = time.Now()
		}
		return wanted() && (since.IsZero() || time.Since(since) < time.Second)
	}, func(lease cluster.Lease) { r.run(ctx, lease) })
}

// backlog is what a node last saw of the reports.
type backlog struct {
	*reporter
	reachable bool
	first     *report
	moved     time.Time // when there was no report, or some node last took or tried the first
}

func (b *backlog) look(ctx context.Context) {
	current := b.plan.Load()
	if current.clf == nil {
		b.reachable, b.moved = false, time.Now()
		return
	}
	reaches := func(each *report) bool { return cluster.Reaches(b.host, b.request(current, each)) }
	if b.pending.Value() == 0 {
		// The latest stands for those to come, so that a busy node does not claim the lease for each one.
		latest := b.posted.Load()
		b.reachable, b.first, b.moved = latest != nil && reaches(latest), nil, time.Now()
		return
	}
	view, err := cluster.Fresh(ctx, b.records)
	if err != nil {
		b.moved = time.Now()
		return
	}
	before := b.first
	if b.first = reportsByDue.First(view, nil); b.first == nil || b.first != before {
		b.moved = time.Now()
	}
	// Routes may send each address to another CLF.
	count := 0
	for each := range reportsByDue.Scan(view, nil) {
		if b.reachable, count = reaches(each), count+1; b.reachable || count == window {
			break
		}
	}
}
