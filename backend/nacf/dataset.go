package nacf

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/listing"
	"github.com/secant-dra/secant/wire/ne"
)

// removals has the address and ports of each row of the file that an operator has removed.
var removals = store.NewTable("removals", func(k store.Key, b *ne.Binding) store.Key { return shareKey(k, *b) })

// bindingSet is the bindings in force, from every source.
type bindingSet struct {
	listing.Table[binding]
	ledger ledger
}

func newBindingSet(l ledger) *bindingSet {
	columns := bindingColumns()
	return &bindingSet{ledger: l, Table: listing.Table[binding]{
		Description: dataset.Description{
			Name: "bindings", Columns: slices.Concat(columns.Required, columns.Optional), Key: access.BindingKey(),
			Filters: []string{"address", "address_realm", "logical_access_id"},
		},
		Records: l.records, Count: bindings.Count(l.records), Select: selectBindings, Record: (*binding).record,
	}}
}

func selectBindings(from store.Reader, filters *csvfile.Row) listing.Selection[binding] {
	at, line, now := access.ReadFilter(filters), access.Text(filters, "logical_access_id"), time.Now()
	return listing.Selection[binding]{
		Order: bindings, Starts: access.Starts(at, from, bindings, func(b *binding) string { return b.Address.Realm }),
		Keep: func(b *binding) bool {
			return at.Matches(b.Address) && (line == "" || line == b.LogicalAccessID) && !hasPassed(b.Expires, now)
		},
	}
}

func (b *binding) record() dataset.Record {
	record := access.BindingRecord(b.Binding)
	record["expires"] = listing.Time(b.Expires)
	return record
}

// Apply implements dataset.Editable.
func (s *bindingSet) Apply(ctx context.Context, change dataset.Change) error {
	var removed, put []*binding
	var reverts []bool
	claims, current := access.Claims{}, s.ledger.plan.Load()
	err := listing.ReadChange(change, bindingColumns(),
		func(row *csvfile.Row) {
			removed, reverts = append(removed, readBinding(row, current.addressRealm, fromOperator)), append(reverts, listing.IsRevert(row))
		},
		func(row *csvfile.Row) {
			read := readBinding(row, current.addressRealm, fromOperator)
			switch {
			case !hasPassed(read.Expires, time.Now()):
			case !change.SkipExpired:
				row.Errorf("expires", "%q has passed: expected a time to come, or none", row.Get("expires"))
			default:
				if change.Skipped != nil {
					change.Skipped(row.Line())
				}
				put = append(put, nil) // so that a problem still names the right record
				return
			}
			if put = append(put, read); !row.Failed() {
				claims.Add(row, read.Binding, read.record())
			}
		}, listing.Revert)
	if err != nil {
		return err
	}
	unremovable := func(from store.Reader) input.Problems {
		problems := input.NewProblems()
		for i, each := range removed {
			if reason := whyKept(from, each); reason != "" && (!reverts[i] || !isKnown(from, each)) {
				problems.Add(listing.Fault(listing.Remove, i, "address", "%s %s", access.AddressCell(each.Address.Prefix), reason))
			}
		}
		return problems
	}
	if change.DryRun {
		return listing.Try(ctx, s.ledger.records, func(from store.Reader) error { return listing.Refusal(unremovable(from)) })
	}
	current.byShare() // is built here, and not while other writes wait
	return s.ledger.records.Write(ctx, func(tx *store.Tx) error {
		problems := unremovable(tx)
		for i, each := range removed {
			if reverts[i] {
				s.ledger.revert(tx, each)
			} else {
				s.ledger.strike(tx, each)
			}
		}
		for i, each := range put {
			if each != nil && !s.ledger.impose(tx, each) {
				problems.Add(listing.Fault(listing.Put, i, "address", "%s %s", access.AddressCell(each.Address.Prefix), boundByCall))
			}
		}
		return listing.Refusal(problems)
	})
}

const boundByCall = "was bound by the program that embeds this NACF, which alone can change it"

// whyKept says why an operator cannot remove a binding, or nothing.
func whyKept(from store.Reader, like *binding) string {
	switch held := bindings.Get(from, shareKey(nil, like.Binding)); {
	case held == nil:
		return fmt.Sprintf("has no binding with exactly these ports in the address realm %q", like.Address.Realm)
	case held.Source == fromKea:
		return "is bound by a lease: end it in Kea"
	case held.Source == fromCall:
		return boundByCall
	default:
		return ""
	}
}

func isKnown(from store.Reader, like *binding) bool {
	key := shareKey(nil, like.Binding)
	return bindings.Get(from, key) != nil || removals.Get(from, key) != nil || claimOf(from, fromOperator, like.Binding) != nil
}

// revert drops what an operator has said of a share.
func (l ledger) revert(tx *store.Tx, like *binding) {
	removals.Delete(tx, &like.Binding)
	listed := l.plan.Load().byShare()[string(shareKey(nil, like.Binding))]
	if listed != nil && claimOf(tx, fromFile, listed.Binding) == nil && !hasPassed(listed.Expires, time.Now()) {
		l.bind(tx, listed)
	}
	l.withdraw(tx, like)
}

// strike ends an operator's binding and the file's row for the same share, and keeps that row from coming back.
func (l ledger) strike(tx *store.Tx, like *binding) {
	if listed := l.plan.Load().byShare()[string(shareKey(nil, like.Binding))]; listed != nil {
		removals.Put(tx, &ne.Binding{Address: like.Address, Ports: like.Ports})
		l.withdraw(tx, listed)
	}
	l.withdraw(tx, like)
}

// impose puts an operator's binding in force, and reports whether it could. What another source says
// as well is left to that source, so that importing an export pins no lease and no row.
func (l ledger) impose(tx *store.Tx, wanted *binding) bool {
	key := shareKey(nil, wanted.Binding)
	isWanted := func(b *binding) bool { return b != nil && b.Expires.Equal(wanted.Expires) && b.looksLike(wanted) }
	if listed := l.plan.Load().byShare()[string(key)]; isWanted(listed) {
		l.revert(tx, wanted)
		for _, held := range rivals(tx, wanted) {
			if held.Source == fromOperator {
				l.unbind(tx, held)
			}
		}
	}
	if !isWanted(bindings.Get(tx, key)) {
		l.bind(tx, wanted)
	}
	return isWanted(bindings.Get(tx, key))
}

// Datasets implements dataset.Holder.
func (s *server) Datasets() []dataset.Set { return []dataset.Set{s.bindings} }

// Backup implements dataset.Archiver.
func (s *server) Backup(ctx context.Context, to io.Writer) error {
	return s.ledger.records.Backup(ctx, kindName, to)
}

// Restore implements dataset.Archiver. The CLF is told of each binding that goes, and of all that come.
func (s *server) Restore(ctx context.Context, from io.Reader) error {
	contents, err := s.ledger.records.ReadBackup(ctx, kindName, from)
	if err != nil {
		return err
	}
	s.rereading.Lock()
	defer s.rereading.Unlock()
	err = s.ledger.records.Write(ctx, func(tx *store.Tx) error {
		var known []ne.Binding // what the CLF may hold
		for each := range bindings.Scan(tx, nil) {
			known = append(known, each.Binding)
		}
		for each := range reports.Scan(tx, nil) {
			known = append(known, each.Binding)
		}
		contents.Replace(tx)
		s.ledger.plan.Load().edition.Prevail(tx)
		for _, each := range known {
			if bindings.Get(tx, shareKey(nil, each)) == nil {
				s.ledger.report(tx, &report{Binding: ne.Binding{Address: each.Address, Ports: each.Ports}, Lost: true})
			}
		}
		for each := range bindings.Scan(tx, nil) {
			s.ledger.report(tx, &report{Binding: each.Binding})
		}
		return nil
	})
	if err != nil {
		return err
	}
	// The files may have changed since the backup.
	if err := s.readSources(context.WithoutCancel(ctx)); err != nil {
		return fmt.Errorf("the backup is restored, but the bindings file and the leases need a reload: %w", err)
	}
	return nil
}

// StoreHealth implements store.Owner.
func (s *server) StoreHealth() store.Health { return s.ledger.records.Health() }
