package nacf

import (
	"context"
	"slices"

	"github.com/secant-dra/secant/backend/internal/store"
	"github.com/secant-dra/secant/wire/ne"
)

// maxBatch is how many records one write changes, so that a long job lets other writes through.
const maxBatch = 256

// ledger is the one way in which bindings change, whatever their source. A change and its report to
// the CLF commit together.
type ledger struct {
	records   *store.Store
	reporting bool
}

// bind records an allocation, in place of any that has one of its ports (clause 8.2.1.2).
// A renewal on the same line is not reported.
func (l ledger) bind(tx *store.Tx, bound *binding) {
	var previous *binding
	for held := range bindings.Scan(tx, addressKey(nil, bound.Address)) {
		if held.Ports == bound.Ports {
			previous = held
		} else if overlap(held.Ports, bound.Ports) {
			l.unbind(tx, held)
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

// unbind clears all that is stored against a binding (clause 8.2.2.2).
func (l ledger) unbind(tx *store.Tx, held *binding) {
	bindings.Delete(tx, held)
	forgetMobility(tx, held)
	l.report(tx, &report{Binding: ne.Binding{Address: held.Address, Ports: held.Ports}, Lost: true})
}

func (l ledger) report(tx *store.Tx, news *report) {
	if l.reporting {
		news.Sequence = tx.Sequence()
		reports.Put(tx, news)
	}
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
		held := bindings.Get(view, shareKey(nil, each.Binding))
		if kept[held] = true; held == nil || !held.sameAs(each) {
			changed = append(changed, each)
		}
	}
	for held := range bindings.Scan(view, nil) {
		if held.Source == of && !kept[held] {
			withdrawn = append(withdrawn, held)
		}
	}
	err = l.inBatches(ctx, withdrawn, func(tx *store.Tx, old *binding) {
		if held := bindings.Get(tx, shareKey(nil, old.Binding)); held != nil && held.Source == of {
			l.unbind(tx, held)
		}
	})
	if err != nil {
		return err
	}
	return l.inBatches(ctx, changed, l.bind)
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
