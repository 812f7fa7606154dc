package nacf

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// maxBatch is how many records one write changes, so that a long job lets other writes through.
const maxBatch = 256

// ledger is the one way in which bindings change, whatever their source. A change and its report to
// the CLF commit together.
type ledger struct {
	records *store.Store
	plan    *atomic.Pointer[plan]
}

// bind records an allocation, in place of any from its source that has one of its ports (clause 8.2.1.2).
func (l ledger) bind(tx *store.Tx, bound *binding) {
	if bound.Source == fromFile && removals.Get(tx, shareKey(nil, bound.Binding)) != nil {
		return
	}
	for waiting := range outranked.Scan(tx, addressKey(nil, bound.Address)) {
		if waiting.Source == bound.Source && access.Overlap(waiting.Ports, bound.Ports) {
			outranked.Delete(tx, waiting)
		}
	}
	if isOutranked(tx, bound) {
		for _, held := range rivals(tx, bound) {
			if held.Source == bound.Source {
				l.remove(tx, held)
			}
		}
		outranked.Put(tx, bound)
	} else {
		l.enforce(tx, bound)
	}
	l.restore(tx, bound.Address)
}

// unbind ends a binding that is in force, and lets those that it outranked take its place.
func (l ledger) unbind(tx *store.Tx, held *binding) {
	l.remove(tx, held)
	l.restore(tx, held.Address)
}

// withdraw ends what the same source has at the same address and ports, and reports whether there was any.
func (l ledger) withdraw(tx *store.Tx, like *binding) bool {
	claim := claimOf(tx, like.Source, like.Binding)
	if claim == nil {
		return false
	}
	if claim == bindings.Get(tx, shareKey(nil, like.Binding)) {
		l.unbind(tx, claim)
	} else {
		outranked.Delete(tx, claim)
	}
	return true
}

// rivals returns the bindings in force that have any of this one's ports.
func rivals(from store.Reader, of *binding) []*binding {
	var found []*binding
	for held := range bindings.Scan(from, addressKey(nil, of.Address)) {
		if access.Overlap(held.Ports, of.Ports) {
			found = append(found, held)
		}
	}
	return found
}

func isOutranked(from store.Reader, b *binding) bool {
	return slices.ContainsFunc(rivals(from, b), func(held *binding) bool { return held.Source.outranks(b.Source) })
}

// enforce puts a binding in force. A renewal on the same line is not reported.
func (l ledger) enforce(tx *store.Tx, bound *binding) {
	var previous *binding
	for _, held := range rivals(tx, bound) {
		if held.Source != bound.Source {
			outranked.Put(tx, held)
		}
		if held.Ports == bound.Ports {
			previous = held
		} else {
			l.remove(tx, held)
		}
	}
	bindings.Put(tx, bound)
	if previous != nil && previous.LogicalAccessID != bound.LogicalAccessID {
		forgetMobility(tx, previous)
	}
	if previous == nil || !previous.looksLike(bound) {
		l.report(tx, &report{Binding: bound.Binding})
	}
}

// remove clears all that is stored against a binding (clause 8.2.2.2).
func (l ledger) remove(tx *store.Tx, held *binding) {
	bindings.Delete(tx, held)
	forgetMobility(tx, held)
	l.report(tx, &report{Binding: ne.Binding{Address: held.Address, Ports: held.Ports}, Lost: true})
}

// restore puts in force each waiting binding of an address that nothing outranks any longer.
func (l ledger) restore(tx *store.Tx, address e2.Address) {
	// Putting one in force can free the ports of another, hence the further passes.
	for again := true; again; {
		again = false
		for waiting := range outranked.Scan(tx, addressKey(nil, address)) {
			if hasPassed(waiting.Expires, time.Now()) {
				outranked.Delete(tx, waiting)
			} else if !isOutranked(tx, waiting) {
				outranked.Delete(tx, waiting)
				l.enforce(tx, waiting)
				again = true
			}
		}
	}
}

// report queues news for the CLF. With no CLF it only corrects what is left waiting from a time when there was one.
func (l ledger) report(tx *store.Tx, news *report) {
	if earlier := reports.Get(tx, shareKey(nil, news.Binding)); l.plan.Load().clf != nil || earlier != nil {
		news.Sequence, news.Awaited = tx.Sequence(), earlier != nil && earlier.Awaited
		reports.Put(tx, news)
	}
}

// reportAll tells every binding to a CLF that may know none.
func (l ledger) reportAll(ctx context.Context) error {
	view, err := l.records.Read(ctx)
	if err != nil || l.plan.Load().clf == nil {
		return err
	}
	return l.inBatches(ctx, slices.Collect(bindings.Scan(view, nil)), func(tx *store.Tx, seen *binding) {
		if held := bindings.Get(tx, shareKey(nil, seen.Binding)); held != nil {
			l.report(tx, &report{Binding: held.Binding})
		}
	})
}

// reconcile makes the stored bindings of one source be exactly these, and changes only what differs.
func (l ledger) reconcile(ctx context.Context, of source, wanted []*binding) error {
	view, err := l.records.Read(ctx)
	if err != nil {
		return err
	}
	var changed, withdrawn []*binding
	kept := map[*binding]bool{}
	for _, each := range wanted {
		held := claimOf(view, of, each.Binding)
		if kept[held] = true; held == nil || !held.sameAs(each) {
			changed = append(changed, each)
		}
	}
	for _, table := range []*store.Table[binding]{outranked, bindings} {
		for held := range table.Scan(view, nil) {
			if held.Source == of && !kept[held] {
				withdrawn = append(withdrawn, held)
			}
		}
	}
	return l.update(ctx, withdrawn, changed)
}

// isOvertaken reports whether a row is from a file that another node's has replaced, perhaps during this job.
func (l ledger) isOvertaken(from store.Reader, b *binding) bool {
	return b.Source == fromFile && l.plan.Load().edition.IsBehind(from)
}

func (l ledger) update(ctx context.Context, withdrawn, changed []*binding) error {
	err := l.inBatches(ctx, withdrawn, func(tx *store.Tx, old *binding) {
		if !l.isOvertaken(tx, old) {
			l.withdraw(tx, old)
		}
	})
	if err != nil {
		return err
	}
	return l.inBatches(ctx, changed, func(tx *store.Tx, next *binding) {
		if !l.isOvertaken(tx, next) {
			l.bind(tx, next)
		}
	})
}

func (l ledger) inBatches(ctx context.Context, all []*binding, apply func(*store.Tx, *binding)) error {
	for batch := range slices.Chunk(all, maxBatch) {
		err := l.records.Write(ctx, func(tx *store.Tx) error {
			for _, each := range batch {
				apply(tx, each)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
