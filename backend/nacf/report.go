package nacf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/backend/internal/outbox"
	"github.com/secant-dra/secant/backend/internal/sweep"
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
	reportsByDue = store.NewIndex("due", func(k store.Key, r *report) store.Key {
		return sweep.TimeKey(k, r.Due).Uint64(r.Sequence)
	})
	reports = store.NewTable("reports", func(k store.Key, r *report) store.Key { return shareKey(k, r.Binding) }, reportsByDue)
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

// reporter is the outbox.Queue of reports.
type reporter struct {
	binder
	host    backend.Host
	ids     cluster.IDs
	callers callers
	outbox  *outbox.Outbox[struct{}, report]
}

// startReporter sends the stored reports, and all that are added, until ctx ends.
func startReporter(ctx context.Context, b binder, host backend.Host) *reporter {
	r := &reporter{binder: b, host: host, ids: cluster.NewIDs(b.records, b.plan.Load().origin, host.Agent)}
	r.outbox = outbox.New(ctx, b.records, func(struct{}) outbox.Queue[report] { return r })
	reports.Watch(b.records, r.wake)
	receipts.Watch(b.records, func(put *receipt) { r.callers.answer(&put.Sent, put.outcome()) })
	r.wake(nil)
	return r
}

func (r *reporter) wake(added *report) { r.outbox.Wake(struct{}{}, added) }

func (r *reporter) Options() outbox.Options {
	return outbox.Options{Noun: "report", Lease: "reports", Window: window, Logger: r.host.Logger}
}

func (*reporter) Key(of *report) store.Key { return shareKey(nil, of.Binding) }

func (r *reporter) Ready(from store.Reader, _ map[string]*report) iter.Seq2[*report, time.Time] {
	return func(yield func(*report, time.Time) bool) {
		if r.plan.Load().clf == nil {
			return
		}
		for each := range reportsByDue.Scan(from, nil) {
			var notBefore time.Time
			// A time further off than any retry means that the clock was set back.
			if wait := time.Until(each.Due); 0 < wait && wait <= slowestRetry {
				notBefore = each.Due
			}
			if !each.waits(from) && !yield(each, notBefore) {
				return
			}
		}
	}
}

func (r *reporter) Deliver(ctx context.Context, lease cluster.Lease, due *report) *outbox.Failure {
	answer, failure := r.send(lease.Held, due)
	if failure != nil && lease.Held.Err() != nil {
		return nil // the next holder of the lease sends it
	}
	r.callers.answer(due, outcome{answer, failure})
	err := r.records.Write(ctx, func(tx *store.Tx) error {
		settle(tx, due, failure == nil)
		if due.Awaited {
			receipts.Put(tx, newReceipt(due, outcome{answer, failure}))
		}
		return nil
	})
	// A failure keeps its place in the window for a while, so that a long backlog cannot flood the CLF.
	switch {
	case err != nil:
		return &outbox.Failure{Cause: cmp.Or(failure, err), Pause: slowestRetry}
	case failure != nil:
		return &outbox.Failure{Cause: failure, Pause: firstRetry}
	default:
		return nil
	}
}

func (r *reporter) Reaches(due *report) bool {
	current := r.plan.Load()
	return current.clf != nil && cluster.Reaches(r.host, r.request(current, due))
}

func (*reporter) RetryInterval() time.Duration { return firstRetry }

func (*reporter) IsOrphaned(_ *report, untried time.Duration) bool { return untried >= slowestRetry }

// GiveUp never removes a report. The attempt that follows logs the cause, and answers a waiting Go call.
func (*reporter) GiveUp(context.Context, *report) bool { return false }

// send makes one bind or unbind indication (clauses 8.2.1.2 and 8.2.2.2), and fails unless it is acknowledged.
func (r *reporter) send(ctx context.Context, due *report) (wire.Frame, error) {
	current := r.plan.Load()
	if current.clf == nil {
		return nil, errors.New("`clf` is no longer set")
	}
	answer, err := r.host.Send(ctx, r.request(current, due))
	if err != nil {
		return nil, err
	}
	// A CLF that does not know the address has nothing left to unbind (clause 8.2.2.3).
	if result := answer.Result(); result.IsSuccess() || due.Lost && result.Is(wire.UserUnknown) {
		return answer, nil
	}
	// The error is logged, so it has neither the address nor the Error-Message, which may name a subscriber.
	status, _, _ := codec.ReadAnswer(answer)
	return nil, fmt.Errorf("%s answered %w", status.Origin.Host, notTaken(status.Result))
}

func (r *reporter) request(current *plan, due *report) wire.Frame {
	envelope := r.ids.Envelope(current.clf.Realm, current.clf.Host)
	envelope.EndToEnd = r.ids.EndToEnd(cmp.Or(due.Retry, due.Sequence))
	if due.Lost {
		return ne.Unbind{Envelope: envelope, Interface: current.on, Address: due.Address, Ports: due.Ports}.Encode()
	}
	return ne.Bind{Envelope: envelope, Interface: current.on, Binding: due.Binding}.Encode()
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
