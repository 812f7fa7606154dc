package nacf

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire/e2"
)

// binder is the one way in which bindings change, whatever their source. A change and its report to
// the CLF commit together.
type binder struct {
	records *store.Store
	plan    *atomic.Pointer[plan]
}

// bind records an allocation, in place of any from its source that has one of its ports (clause 8.2.1.2).
func (b binder) bind(tx *store.Tx, bound *binding) {
	if bound.Source == fromFile && removals.Get(tx, shareKey(nil, bound.Binding)) != nil {
		return
	}
	for waiting := range outranked.Scan(tx, addressKey(nil, bound.Address)) {
		if waiting.Source == bound.Source && access.Overlap(waiting.Ports, bound.Ports) {
			outranked.Delete(tx, waiting)
		}
	}
	if isOutranked(tx, bound) {
		for _, held := range overlapping(tx, bound) {
			if held.Source == bound.Source {
				b.remove(tx, held)
			}
		}
		outranked.Put(tx, bound)
	} else {
		b.activate(tx, bound)
	}
	b.promote(tx, bound.Address)
}

// unbind ends a binding that is in force, and lets those that it outranked take its place.
func (b binder) unbind(tx *store.Tx, held *binding) {
	b.remove(tx, held)
	b.promote(tx, held.Address)
}

// withdraw ends what the same source has at the same address and ports, and reports whether there was any.
func (b binder) withdraw(tx *store.Tx, like *binding) bool {
	if held := bindings.Get(tx, shareKey(nil, like.Binding)); held != nil && held.Source == like.Source {
		b.unbind(tx, held)
		return true
	}
	waiting := bindingFrom(tx, like.Source, like.Binding)
	outranked.Delete(tx, like)
	return waiting != nil
}

// overlapping returns the bindings in force that have any of this one's ports.
func overlapping(from store.Reader, of *binding) []*binding {
	var found []*binding
	for held := range bindings.Scan(from, addressKey(nil, of.Address)) {
		if access.Overlap(held.Ports, of.Ports) {
			found = append(found, held)
		}
	}
	return found
}

func isOutranked(from store.Reader, b *binding) bool {
	return slices.ContainsFunc(overlapping(from, b), func(held *binding) bool { return held.Source.outranks(b.Source) })
}

// activate puts a binding in force, and reports it if a CLF would hear anything new.
func (b binder) activate(tx *store.Tx, given *binding) {
	bound := new(*given)
	bound.Granted = grantTime(tx, given)
	var previous *binding
	for _, held := range overlapping(tx, bound) {
		if held.Source != bound.Source {
			outranked.Put(tx, held)
		}
		if held.Ports == bound.Ports {
			previous = held
		} else {
			b.remove(tx, held)
		}
	}
	bindings.Put(tx, bound)
	if previous != nil && previous.LogicalAccessID != bound.LogicalAccessID {
		forgetMobility(tx, previous)
	}
	if bound.saysSameAs(previous) && bound.Granted.Equal(previous.Granted) {
		return
	}
	next := bindReport(bound)
	if previous != nil {
		next.Lines = next.Lines.with(lines{previous.LogicalAccessID})
	}
	b.report(tx, next)
}

// remove clears all that is stored against a binding (clause 8.2.2.2).
func (b binder) remove(tx *store.Tx, held *binding) {
	bindings.Delete(tx, held)
	forgetMobility(tx, held)
	noteEnding(tx, held.Binding)
	b.report(tx, bindReport(held).asUnbind())
}

// promote puts in force each waiting binding of an address that nothing outranks any longer.
func (b binder) promote(tx *store.Tx, address e2.Address) {
	// Putting one in force can free the ports of another, hence the further passes.
	for again := true; again; {
		again = false
		for waiting := range outranked.Scan(tx, addressKey(nil, address)) {
			if sweep.HasPassed(waiting.Expires, time.Now()) {
				outranked.Delete(tx, waiting)
			} else if !isOutranked(tx, waiting) {
				outranked.Delete(tx, waiting)
				b.activate(tx, waiting)
				again = true
			}
		}
	}
}

// report queues a bind or unbind for the CLF. With no CLF it only corrects what is left waiting from a time when there was one.
func (b binder) report(tx *store.Tx, next *report) {
	if earlier := reports.Get(tx, shareKey(nil, next.Binding)); earlier != nil {
		next.Lines, next.Awaited = next.Lines.with(earlier.Lines), earlier.Awaited
	} else if b.plan.Load().clf == nil {
		return
	}
	next.Sequence = tx.Sequence()
	reports.Put(tx, next)
}

// reportAll reports every binding, for a CLF that may know none.
func (b binder) reportAll(ctx context.Context) error {
	view, err := b.records.Read(ctx)
	if err != nil || b.plan.Load().clf == nil {
		return err
	}
	return sweep.Each(ctx, b.records, slices.Collect(bindings.Scan(view, nil)), func(tx *store.Tx, seen *binding) {
		if held := bindings.Get(tx, shareKey(nil, seen.Binding)); held != nil {
			b.report(tx, bindReport(held))
		}
	})
}

// dropUnspecified removes each binding of 0.0.0.0 or ::/0, which an earlier release took. It would locate every address.
func dropUnspecified(tx *store.Tx) {
	for _, table := range []*store.Table[binding]{outranked, bindings} {
		for each := range table.Scan(tx, nil) {
			if each.Address.Prefix.Addr().IsUnspecified() {
				table.Delete(tx, each)
			}
		}
	}
	for each := range reports.Scan(tx, nil) {
		if each.Address.Prefix.Addr().IsUnspecified() {
			reports.Delete(tx, each)
		}
	}
}

// reconcile makes the stored bindings of one source be exactly these, and changes only what differs.
func (b binder) reconcile(ctx context.Context, of sourceName, wanted []*binding) error {
	view, err := b.records.Read(ctx)
	if err != nil {
		return err
	}
	var changed, withdrawn []*binding
	kept := map[string]bool{}
	for _, each := range wanted {
		kept[string(shareKey(nil, each.Binding))] = true
		if !each.repeats(bindingFrom(view, of, each.Binding)) {
			changed = append(changed, each)
		}
	}
	for _, table := range []*store.Table[binding]{outranked, bindings} {
		for held := range table.Scan(view, nil) {
			if held.Source == of && !kept[string(shareKey(nil, held.Binding))] {
				withdrawn = append(withdrawn, held)
			}
		}
	}
	return b.update(ctx, withdrawn, changed)
}

// isOutdated reports whether a row is from a file that another node's has replaced, perhaps during this job.
func (b binder) isOutdated(from store.Reader, row *binding) bool {
	return row.Source == fromFile && b.plan.Load().version.IsBehind(from)
}

func (b binder) update(ctx context.Context, withdrawn, changed []*binding) error {
	err := sweep.Each(ctx, b.records, withdrawn, func(tx *store.Tx, old *binding) {
		if !b.isOutdated(tx, old) {
			b.withdraw(tx, old)
		}
	})
	if err != nil {
		return err
	}
	return sweep.Each(ctx, b.records, changed, func(tx *store.Tx, next *binding) {
		if !b.isOutdated(tx, next) && !next.repeats(bindingFrom(tx, next.Source, next.Binding)) {
			b.bind(tx, next)
		}
	})
}
