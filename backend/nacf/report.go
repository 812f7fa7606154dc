package nacf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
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
	ne.Binding `cbor:"1,keyasint,omitzero"`
	Lost       bool          `cbor:"2,keyasint,omitzero"` // an unbind
	Sequence   uint64        `cbor:"3,keyasint,omitzero"`
	Due        time.Time     `cbor:"4,keyasint,omitzero"` // zero until it has failed
	Delay      time.Duration `cbor:"5,keyasint,omitzero"` // from the last failure to Due
	Retry      uint64        `cbor:"6,keyasint,omitzero"` // a sequence number for the next attempt, once it has failed
	Awaited    bool          `cbor:"7,keyasint,omitzero"` // a Go call, perhaps on another node, wants a receipt
}

var (
	reportsByDue = store.NewIndex("due", func(k store.Key, r *report) store.Key { return timeKey(k, r.Due).Uint64(r.Sequence) })
	reports      = store.NewTable("reports", func(k store.Key, r *report) store.Key { return shareKey(k, r.Binding) }, reportsByDue)
)

// waits reports whether an earlier report about any of the same ports must be acknowledged first.
func (r *report) waits(from store.Reader) bool {
	for other := range reports.Scan(from, addressKey(nil, r.Address)) {
		if other.Sequence < r.Sequence && access.Overlap(other.Ports, r.Ports) {
			return true
		}
	}
	return false
}

// reporter sends the stored reports until each is acknowledged.
type reporter struct {
	ledger
	host    backend.Host
	ids     cluster.IDs
	woken   flow.Signal
	callers callers

	// These tell takeTurns what has happened.
	pending     *store.Sum
	posted      atomic.Pointer[report] // the latest
	undelivered atomic.Bool            // a report has found no way to the CLF

	// These are run's own.
	flying map[string]bool // by share key
	warned time.Time       // zero while nothing has failed since the backlog was last empty
}

// attempt is a report's place in the window, given back with the reason why it failed, if it did.
type attempt struct {
	key     string
	failure error
}

func newReporter(l ledger, host backend.Host) *reporter {
	r := &reporter{
		ledger: l, host: host, ids: cluster.NewIDs(l.records, l.plan.Load().origin, host.Agent),
		woken: flow.NewSignal(), pending: reports.Count(l.records),
	}
	reports.Watch(l.records, func(put *report) {
		r.posted.Store(put)
		r.wake()
	})
	receipts.Watch(l.records, func(put *receipt) { r.callers.tell(&put.Sent, put.outcome()) })
	return r
}

func (r *reporter) wake() { r.woken.Notify() }

// run sends until the turn closes. An answer is stored even if it has ended meanwhile.
func (r *reporter) run(ctx context.Context, lease cluster.Lease) {
	r.flying = map[string]bool{}
	var sending sync.WaitGroup
	ended := make(chan attempt, window)
	defer func() {
		for sending.Wait(); len(ended) > 0; {
			r.land(ctx, <-ended)
		}
	}()
	for lease.Open.Err() == nil {
		due, next, err := r.collect(lease.Open)
		if err != nil {
			r.warn(lease.Open, err)
			next = time.Now().Add(slowestRetry)
		}
		for _, each := range due {
			key := string(shareKey(nil, each.Binding))
			r.flying[key] = true
			sending.Go(func() { ended <- attempt{key, r.deliver(ctx, lease, each)} })
		}
		r.rest(lease.Open, next, ended)
	}
}

// collect returns the reports that may go now, and when the next retry is due, or zero.
func (r *reporter) collect(ctx context.Context) (due []*report, next time.Time, err error) {
	view, err := cluster.Fresh(ctx, r.records)
	if err != nil || r.plan.Load().clf == nil {
		return nil, next, err
	}
	now := time.Now()
	for each := range reportsByDue.Scan(view, nil) {
		if len(r.flying)+len(due) == window {
			break
		}
		// A time further off than any retry means that the clock was set back.
		if each.Due.After(now) && each.Due.Sub(now) <= slowestRetry {
			return due, each.Due, nil
		}
		if !r.flying[string(shareKey(nil, each.Binding))] && !each.waits(view) {
			due = append(due, each)
		}
	}
	return due, next, nil
}

// rest waits until there may be more to send.
func (r *reporter) rest(ctx context.Context, until time.Time, ended <-chan attempt) {
	var retry <-chan time.Time
	if !until.IsZero() {
		retry = time.After(time.Until(until))
	} else if len(r.flying) == 0 && !r.warned.IsZero() && r.plan.Load().clf != nil {
		r.warned = time.Time{}
		r.host.Logger.Info("the CLF has acknowledged every report")
	}
	select {
	case <-retry:
	case <-r.woken:
	case <-ctx.Done():
	case first := <-ended:
		r.land(ctx, first)
	}
	for len(ended) > 0 {
		r.land(ctx, <-ended)
	}
}

func (r *reporter) land(ctx context.Context, ended attempt) {
	delete(r.flying, ended.key)
	if ended.failure != nil {
		r.warn(ctx, ended.failure)
	}
}

// deliver sends a report once, and stores what became of it.
func (r *reporter) deliver(ctx context.Context, lease cluster.Lease, news *report) error {
	if lease.Open.Err() != nil {
		return nil
	}
	answer, failure := r.send(lease.Held, news)
	if failure != nil && lease.Held.Err() != nil {
		return nil // it is the next holder's
	}
	r.callers.tell(news, outcome{answer, failure})
	err := r.records.Write(ctx, func(tx *store.Tx) error {
		settle(tx, news, failure == nil)
		if news.Awaited {
			receipts.Put(tx, newReceipt(news, outcome{answer, failure}))
		}
		return nil
	})
	// A failure keeps its place in the window for a while, so that a long backlog cannot flood the CLF.
	if err != nil {
		flow.Sleep(lease.Open, slowestRetry)
	} else if failure != nil {
		flow.Sleep(lease.Open, firstRetry)
	}
	return cmp.Or(failure, err)
}

// send makes one bind or unbind indication (clauses 8.2.1.2 and 8.2.2.2), and fails unless it is acknowledged.
func (r *reporter) send(ctx context.Context, news *report) (wire.Frame, error) {
	current := r.plan.Load()
	if current.clf == nil {
		return nil, errors.New("`clf` is no longer set")
	}
	answer, err := r.host.Send(ctx, r.request(current, news))
	if err != nil {
		return nil, err
	}
	// A CLF that does not know the address has nothing left to unbind (clause 8.2.2.3).
	if result := answer.Result(); result.IsSuccess() || news.Lost && result.Is(wire.UserUnknown) {
		return answer, nil
	}
	if cluster.IsUndelivered(answer.Result()) {
		r.undelivered.Store(true)
	}
	// The error is logged, so it has neither the address nor the Error-Message, which may name a subscriber.
	status, _, _ := codec.ReadAnswer(answer)
	return nil, fmt.Errorf("%s answered %w", status.Origin.Host, notTaken(status.Result))
}

func (r *reporter) request(current *plan, news *report) wire.Frame {
	envelope := r.ids.Envelope(current.clf.Realm, current.clf.Host)
	envelope.EndToEnd = r.ids.EndToEnd(cmp.Or(news.Retry, news.Sequence))
	if news.Lost {
		return ne.Unbind{Envelope: envelope, Interface: current.on, Address: news.Address, Ports: news.Ports}.Encode()
	}
	return ne.Bind{Envelope: envelope, Interface: current.on, Binding: news.Binding}.Encode()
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
	again.Retry, again.Awaited = tx.Sequence(), false
	again.Delay = min(max(2*sent.Delay, firstRetry), slowestRetry)
	again.Due = time.Now().Add(again.Delay)
	reports.Put(tx, &again)
}

func (r *reporter) warn(ctx context.Context, cause error) {
	if ctx.Err() == nil && cluster.IsNews(cause) && time.Since(r.warned) >= warningInterval {
		r.warned = time.Now()
		r.host.Logger.Warn("a report to the CLF was not acknowledged; will retry", slog.Any("error", cause))
	}
}
