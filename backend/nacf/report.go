package nacf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/backend/internal/outbox"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/observe"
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
	Granted    time.Time     `cbor:"8,keyasint,omitzero"`
	Expires    time.Time     `cbor:"9,keyasint,omitzero"`
	Lines      lines         `cbor:"10,keyasint,omitzero"`
}

// lines are those on which the CLF may hold a share, the latest first: that of the last bind that it acknowledged,
// and of each since. An unbind must name the right one, so it tries them in turn. Nil stands for any line.
type lines []string

// maxLines bounds a report that waits long for the CLF.
const maxLines = 16

func (l lines) with(earlier lines) lines {
	joined := slices.Clip(l)
	for _, each := range earlier {
		if !slices.Contains(joined, each) {
			joined = append(joined, each)
		}
	}
	if l == nil || earlier == nil || len(joined) > maxLines {
		return nil
	}
	return joined
}

func bindReport(of *binding) *report {
	return &report{Binding: of.Binding, Granted: of.Granted, Expires: of.Expires, Lines: lines{of.LogicalAccessID}}
}

func (r *report) asUnbind() *report {
	return &report{Binding: shareOf(r.Binding), Lost: true, Lines: r.Lines}
}

// isQueued reports whether no later report has taken this one's place.
func (r *report) isQueued(from store.Reader) bool {
	held := reports.Get(from, shareKey(nil, r.Binding))
	return held != nil && held.Sequence == r.Sequence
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
	unsent  *store.Sum
	paused  atomic.Bool // during a restore
	// stateShown is when an answer last had the CLF's Origin-State-Id, in Unix nanoseconds.
	stateShown atomic.Int64
}

// startReporter sends the stored reports, and all that are added, until ctx ends.
func startReporter(ctx context.Context, b binder, host backend.Host) *reporter {
	r := &reporter{binder: b, host: host, ids: cluster.NewIDs(b.records, b.plan.Load().origin, host.Agent)}
	r.outbox = outbox.New(ctx, b.records, func(struct{}) outbox.Queue[report] { return r })
	r.unsent = reports.Count(b.records)
	reports.Watch(b.records, r.wake)
	receipts.Watch(b.records, func(put *receipt) { r.callers.answer(&put.Sent, put.outcome()) })
	r.wake(nil)
	return r
}

// Backlogs implements observe.BacklogHolder.
func (s *server) Backlogs() []observe.Backlog {
	return []observe.Backlog{{Name: "reports", Length: s.reporter.unsent.Value()}}
}

func (r *reporter) wake(added *report) { r.outbox.Wake(struct{}{}, added) }

func (r *reporter) resume() {
	r.paused.Store(false)
	r.wake(nil)
}

func (r *reporter) Options() outbox.Options {
	return outbox.Options{Noun: "report", Lease: "reports", Window: window, Logger: r.host.Logger}
}

func (*reporter) Key(of *report) store.Key { return shareKey(nil, of.Binding) }

func (r *reporter) Ready(from store.Reader, _ map[string]*report) iter.Seq2[*report, time.Time] {
	return func(yield func(*report, time.Time) bool) {
		if r.plan.Load().clf == nil || r.paused.Load() {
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
	if sweep.HasPassed(due.Expires, time.Now()) {
		return r.expire(ctx, due)
	}
	answer, failure := r.send(lease.Held, due)
	if failure != nil && lease.Held.Err() != nil {
		return nil // the next holder of the lease sends it
	}
	if failure == nil && access.StateOf(answer) != 0 {
		r.stateShown.Store(time.Now().UnixNano())
	}
	triesNextLine := failure == nil && !answer.Result().IsSuccess() && len(due.Lines) > 1
	if !triesNextLine {
		r.callers.answer(due, outcome{answer, failure})
	}
	err := r.records.Write(ctx, func(tx *store.Tx) error {
		if failure == nil {
			noteAnswer(tx, due, answer)
		}
		switch {
		case !due.isQueued(tx):
		case failure != nil:
			reports.Put(tx, due.putOff(tx))
		case triesNextLine:
			reports.Put(tx, due.withNextLine(tx))
		case sweep.HasPassed(due.Expires, time.Now()):
			// The CLF may have checked the bind, dropped it, and kept an earlier line.
			r.replaceExpired(tx, due)
		default:
			reports.Delete(tx, due)
		}
		if due.Awaited && !triesNextLine {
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
	answer, err := cluster.Send(ctx, r.host, r.request(current, due))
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
	var frame wire.Frame
	if due.Lost {
		unbind := ne.Unbind{Envelope: envelope, Interface: current.on, Address: due.Address, Ports: due.Ports, Sent: time.Now()}
		if len(due.Lines) > 0 {
			unbind.LogicalAccessID = due.Lines[0]
		}
		frame = unbind.Encode()
	} else {
		times := ne.Times{Granted: due.Granted, Expires: due.Expires}
		frame = ne.Bind{Envelope: envelope, Interface: current.on, Binding: due.Binding, Times: times}.Encode()
	}
	return access.WithState(frame, stateIn(r.records.LastCopy()))
}

// noteAnswer stores what an acknowledgement shows.
func noteAnswer(tx *store.Tx, sent *report, answer wire.Frame) {
	if sent.Lost {
		noteEnding(tx, sent.Binding)
	}
	if state := access.StateOf(answer); state != 0 || !sent.Lost {
		status, _, _ := codec.ReadAnswer(answer)
		noteCLF(tx, status.Origin.Host, state)
	}
}

// expire is Deliver for a bind whose binding has expired before the sweep has seen it.
func (r *reporter) expire(ctx context.Context, due *report) *outbox.Failure {
	err := r.records.Write(ctx, func(tx *store.Tx) error {
		r.replaceExpired(tx, due)
		return nil
	})
	if err != nil {
		return &outbox.Failure{Cause: err, Pause: slowestRetry}
	}
	return nil
}

func (r *reporter) replaceExpired(tx *store.Tx, bind *report) {
	if held := bindings.Get(tx, shareKey(nil, bind.Binding)); held != nil && sweep.HasPassed(held.Expires, time.Now()) {
		r.unbind(tx, held)
	} else if bind.isQueued(tx) {
		r.report(tx, bind.asUnbind())
	}
}

// putOff returns the report as it waits after a failure.
func (r *report) putOff(tx *store.Tx) *report {
	again := *r
	again.Retry, again.Awaited = tx.Sequence(), false
	again.Delay = min(max(2*r.Delay, firstRetry), slowestRetry)
	again.Due = time.Now().Add(again.Delay)
	return &again
}

// withNextLine returns an unbind as it goes on after the CLF has denied its first line.
func (r *report) withNextLine(tx *store.Tx) *report {
	again := *r
	again.Retry, again.Lines = tx.Sequence(), r.Lines[1:]
	return &again
}
