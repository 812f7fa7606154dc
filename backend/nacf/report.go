package nacf

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/ne"
)

const (
	// window is how many reports may await their answers.
	window = 128
	// A report's retries start after firstRetry, and double up to slowestRetry.
	firstRetry   = 250 * time.Millisecond
	slowestRetry = 4 * time.Second
	// warningInterval spaces the log lines about a CLF that does not acknowledge.
	warningInterval = time.Minute
)

// report is a bind or unbind that the CLF has yet to acknowledge. A later one for the same address and
// ports takes its place, so an absent CLF costs one record for each.
type report struct {
	ne.Binding
	Lost     bool // an unbind
	Sequence uint64
	Due      time.Time     // zero until it has failed
	Delay    time.Duration // from the last failure to Due
}

var (
	reportsByDue = store.NewIndex("due", func(k store.Key, r *report) store.Key { return timeKey(k, r.Due).Uint64(r.Sequence) })
	reports      = store.NewTable("reports", func(k store.Key, r *report) store.Key { return shareKey(k, r.Binding) }, reportsByDue)
)

// waits reports whether an earlier report about any of the same ports must be acknowledged first.
func (r *report) waits(from store.Reader) bool {
	for other := range reports.Scan(from, addressKey(nil, r.Address)) {
		if other.Sequence < r.Sequence && overlap(other.Ports, r.Ports) {
			return true
		}
	}
	return false
}

// reporter sends the stored reports until each is acknowledged.
type reporter struct {
	records *store.Store
	host    backend.Host
	ids     *codec.Source
	on      ne.Interface
	clf     destination

	warned time.Time // zero while nothing has failed since the backlog was last empty
}

func (r *reporter) run(ctx context.Context) {
	added := make(chan struct{}, 1)
	reports.Watch(r.records, func(*report) {
		select {
		case added <- struct{}{}:
		default:
		}
	})
	for ctx.Err() == nil {
		due, next, err := r.collect(ctx)
		if len(due) > 0 {
			err = r.deliver(ctx, due)
		}
		switch {
		case err != nil:
			r.warn(ctx, err)
			pause(ctx, slowestRetry)
		case len(due) == 0:
			r.rest(ctx, next, added)
		}
	}
}

// collect returns a window of the reports that may go now. If there is none, next is when one may, or
// zero if the backlog is empty.
func (r *reporter) collect(ctx context.Context) (due []*report, next time.Time, err error) {
	view, err := r.records.Read(ctx)
	if err != nil {
		return nil, next, err
	}
	now := time.Now()
	for each := range reportsByDue.Scan(view, nil) {
		// A time further off than any retry means that the clock was set back.
		if early := each.Due.After(now) && each.Due.Sub(now) <= slowestRetry; early || len(due) == window {
			return due, each.Due, nil
		}
		if !each.waits(view) {
			due = append(due, each)
		}
	}
	return due, next, nil
}

func (r *reporter) rest(ctx context.Context, until time.Time, added <-chan struct{}) {
	var retry <-chan time.Time
	if !until.IsZero() {
		retry = time.After(time.Until(until))
	} else if !r.warned.IsZero() {
		r.warned = time.Time{}
		r.host.Logger.Info("the CLF has acknowledged every report")
	}
	select {
	case <-retry:
	case <-added:
	case <-ctx.Done():
	}
}

// deliver sends reports at once, and stores what became of them.
func (r *reporter) deliver(ctx context.Context, due []*report) error {
	failures := make([]error, len(due))
	var sending sync.WaitGroup
	for i, each := range due {
		sending.Go(func() { failures[i] = r.send(ctx, each) })
	}
	sending.Wait()
	err := r.records.Write(ctx, func(tx *store.Tx) error {
		for i, each := range due {
			settle(tx, each, failures[i] == nil)
		}
		return nil
	})
	if failure := cmp.Or(failures...); failure != nil {
		r.warn(ctx, failure)
	}
	// A CLF that takes nothing must not be flooded with a long backlog.
	if len(due) == window && !slices.Contains(failures, nil) {
		pause(ctx, firstRetry)
	}
	return err
}

// send makes one bind or unbind indication (clauses 8.2.1.2 and 8.2.2.2), and fails unless it is acknowledged.
func (r *reporter) send(ctx context.Context, news *report) error {
	envelope := r.ids.Envelope(r.clf.Realm, r.clf.Host)
	var request wire.Frame
	if news.Lost {
		request = ne.Unbind{Envelope: envelope, Interface: r.on, Address: news.Address, Ports: news.Ports}.Encode()
	} else {
		request = ne.Bind{Envelope: envelope, Interface: r.on, Binding: news.Binding}.Encode()
	}
	answer, err := r.host.Send(ctx, request)
	if err != nil {
		return err
	}
	// A CLF that does not know the address has nothing left to unbind (clause 8.2.2.3).
	if result := answer.Result(); result.IsSuccess() || news.Lost && result.Is(wire.UserUnknown) {
		return nil
	}
	status, _, _ := codec.ReadAnswer(answer)
	return fmt.Errorf("for %s, %s answered %w", news.Address.Prefix, status.Origin.Host,
		&wire.Error{Result: status.Result, Message: status.ErrorMessage})
}

// settle removes a report or puts off its next attempt, unless a later one has taken its place.
func settle(tx *store.Tx, sent *report, acknowledged bool) {
	if held := reports.Get(tx, shareKey(nil, sent.Binding)); held == nil || held.Sequence != sent.Sequence {
		return
	}
	if acknowledged {
		reports.Delete(tx, sent)
		return
	}
	again := *sent
	again.Delay = min(max(2*sent.Delay, firstRetry), slowestRetry)
	again.Due = time.Now().Add(again.Delay)
	reports.Put(tx, &again)
}

func (r *reporter) warn(ctx context.Context, cause error) {
	if ctx.Err() == nil && time.Since(r.warned) >= warningInterval {
		r.warned = time.Now()
		r.host.Logger.Warn("a report to the CLF was not acknowledged; will retry", slog.Any("error", cause))
	}
}
