package nacf

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
)

// merge is catchUp's write for a store that other nodes share. Their files may be copies of these that lag
// or lead, or have other pools. So the latest renewal stands whoever saw it, and a node ends a lease only if
// its own files have had that renewal.
func (f *keaSource) merge(ctx context.Context, touched map[netip.Prefix]bool) error {
	if len(touched) == 0 && len(f.gone) == 0 && f.synced {
		return nil
	}
	view, err := cluster.Fresh(ctx, f.binder.records)
	if err != nil {
		return err
	}
	for prefix := range f.gone {
		touched[prefix] = true
	}
	var changed []*binding
	// What this node stored before, and its files no longer have, ended while the node was stopped.
	if !f.synced && !slices.ContainsFunc(f.files, func(file *leaseFile) bool { return file.fault != "" }) {
		for _, table := range []*store.Table[binding]{outranked, bindings} {
			for held := range table.Scan(view, nil) {
				isListed := held.Address.Realm == f.settings.realm && f.newest(held.Address.Prefix).Held
				if held.Source == fromKea && held.Node == f.node && !isListed {
					ended := *held
					ended.LogicalAccessID = ""
					changed = append(changed, &ended)
				}
			}
		}
	}
	now := time.Now()
	for prefix := range touched {
		lease := f.bindingOf(prefix, now)
		lease.Node, lease.Renewed = f.node, f.newest(prefix).Renewed.Unix()
		if lease.LogicalAccessID == "" {
			lease.Renewed = max(lease.Renewed, f.gone[prefix].Unix())
		}
		if isNewer(view, lease) {
			changed = append(changed, lease)
		}
	}
	err = sweep.Each(ctx, f.binder.records, changed, func(tx *store.Tx, lease *binding) {
		switch {
		case !isNewer(tx, lease):
		case lease.LogicalAccessID == "":
			f.binder.withdraw(tx, lease)
		default:
			f.binder.bind(tx, lease)
		}
	})
	if err == nil {
		clear(f.gone)
	}
	return err
}

// isNewer reports whether a lease, or its end if it has no line, changes what is stored and is no older.
func isNewer(from store.Reader, lease *binding) bool {
	held := bindingFrom(from, fromKea, lease.Binding)
	if held == nil {
		return lease.LogicalAccessID != ""
	}
	return held.Renewed < lease.Renewed || held.Renewed == lease.Renewed && !lease.repeats(held)
}

// forget notes that the files no longer have a lease that was renewed at this time.
func (f *keaSource) forget(prefix netip.Prefix, renewed time.Time) {
	if f.gone != nil && renewed.After(f.gone[prefix]) {
		f.gone[prefix] = renewed
	}
}
