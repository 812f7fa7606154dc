package nacf

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/listing"
	"github.com/secant-dra/secant/internal/store/overlay"
	"github.com/secant-dra/secant/wire/ne"
)

// removals has the address and ports of each row of the file that an operator has removed.
var removals = store.NewTable("removals", func(k store.Key, b *ne.Binding) store.Key { return shareKey(k, *b) })

// apiSource lists the bindings in force, from every source, and takes an operator's changes.
type apiSource struct {
	passiveSource
	listing.Table[binding]
	binder binder
	news   *news
}

func (s *apiSource) states() []dataset.Source { return s.news.states("api") }

func newAPISource(b binder) *apiSource {
	columns := bindingColumns()
	return &apiSource{binder: b, news: newNews(b.records, fromOperator), Table: listing.Table[binding]{
		Description: dataset.Description{
			Name: "bindings", Columns: slices.Concat(columns.Required, columns.Optional), Key: access.BindingKey(),
			Filters: []string{"address", "address_realm", "logical_access_id", "source"},
		},
		Records: b.records, Count: bindings.Count(b.records), Select: selectBindings, Record: (*binding).record,
	}}
}

// sourceFilter is a source as a query names it.
type sourceFilter sourceName

// UnmarshalText reads a source in any case. An operator's is called api, as in every other dataset.
func (f *sourceFilter) UnmarshalText(text []byte) error {
	const api = "api"
	err := input.ParseEnum((*sourceName)(f), text, "a source", fromFile, fromKea, api, fromCall)
	if *f == api {
		*f = sourceFilter(fromOperator)
	}
	return err
}

func selectBindings(from store.Reader, filters *csvfile.Row) listing.Selection[binding] {
	at, line, now := access.ReadFilter(filters), access.Text(filters, "logical_access_id"), time.Now()
	var of sourceName
	filters.Text("source", (*sourceFilter)(&of))
	return listing.Selection[binding]{
		Order: bindings, Starts: access.Starts(at, from, bindings, func(b *binding) string { return b.Address.Realm }),
		Keep: func(b *binding) bool {
			return at.Matches(b.Address) && (line == "" || line == b.LogicalAccessID) && (of == "" || of == b.Source) &&
				!sweep.HasPassed(b.Expires, now)
		},
	}
}

func (b *binding) record() dataset.Record {
	record := access.BindingRecord(b.Binding)
	record["expires"] = listing.Time(b.Expires)
	return record
}

// Apply implements dataset.Editable.
func (s *apiSource) Apply(ctx context.Context, change dataset.Change) error {
	s.binder.plan.Load().byShare() // is built here, and not while other writes wait
	err := overlay.Apply(ctx, s.binder.records, change, editor{s.binder, change, access.Claims{}})
	if err == nil && !change.DryRun {
		s.news.note()
	}
	return err
}

// editor is the overlay.Editor of bindings. A row to put is nil if it has expired and is skipped.
type editor struct {
	binder
	change dataset.Change
	claims access.Claims
}

func (editor) Columns() (remove, put csvfile.Columns) {
	return listing.KeyColumns(bindingColumns()), bindingColumns()
}

func (e editor) ReadKey(row *csvfile.Row) *binding {
	return readBinding(row, e.plan.Load().addressRealm, fromOperator)
}

func (e editor) ReadRow(row *csvfile.Row) *binding {
	read := e.ReadKey(row)
	switch {
	case !sweep.HasPassed(read.Expires, time.Now()):
	case !e.change.SkipExpired:
		row.Errorf("expires", "%q has passed: expected a time to come, or none", row.Get("expires"))
	default:
		if e.change.Skipped != nil {
			e.change.Skipped(row.Line())
		}
		return nil
	}
	if !row.Failed() {
		e.claims.Add(row, read.Binding, read.record())
	}
	return read
}

const boundByCall = "was bound by the program that embeds this NACF, which alone can change it"

func (editor) Check(from store.Reader, removed []overlay.Removal[*binding], _ []*binding, problems input.Problems) {
	for i, each := range removed {
		key, reason := shareKey(nil, each.Row.Binding), ""
		held, named := bindings.Get(from, key), each.Row.LogicalAccessID
		ended := held
		if each.Reverts {
			ended = bindingFrom(from, fromOperator, each.Row.Binding)
		}
		switch {
		case ended != nil && named != "" && named != ended.LogicalAccessID:
			problems.Add(listing.Fault(listing.Remove, i, "logical_access_id", "%s is now on the line %q, not %q",
				access.AddressCell(ended.Address.Prefix), ended.LogicalAccessID, named))
		case each.Reverts && (held != nil || ended != nil || removals.Get(from, key) != nil):
		case held == nil:
			reason = fmt.Sprintf("has no binding with exactly these ports in the address realm %q", each.Row.Address.Realm)
		case held.Source == fromKea:
			reason = "is bound by a lease: end it in Kea"
		case held.Source == fromCall:
			reason = boundByCall
		}
		if reason != "" {
			problems.Add(listing.Fault(listing.Remove, i, "address", "%s %s", access.AddressCell(each.Row.Address.Prefix), reason))
		}
	}
}

// listed returns the file's row for the same address and ports, or nil.
func (e editor) listed(like *binding) *binding {
	return e.plan.Load().byShare()[string(shareKey(nil, like.Binding))]
}

// InFile leaves a row that is the same as the file's to Put, which must also weigh the other sources.
func (e editor) InFile(row *binding) (listed, same bool) {
	return row != nil && e.listed(row) != nil, false
}

func (e editor) Hide(tx *store.Tx, row *binding) {
	removals.Put(tx, &ne.Binding{Address: row.Address, Ports: row.Ports})
	if listed := e.listed(row); listed != nil { // a reload may have dropped it since InFile
		e.withdraw(tx, listed)
	}
	e.withdraw(tx, row)
}

func (e editor) Revert(tx *store.Tx, row *binding) {
	removals.Delete(tx, &row.Binding)
	listed := e.listed(row)
	if listed != nil && bindingFrom(tx, fromFile, listed.Binding) == nil && !sweep.HasPassed(listed.Expires, time.Now()) {
		reverted := *listed
		reverted.Granted = thisSecond()
		e.bind(tx, &reverted)
	}
	e.withdraw(tx, row)
}

// Put leaves what another source says as well to that source, so that importing an export pins no lease and no row.
func (e editor) Put(tx *store.Tx, row *binding) {
	if row == nil {
		return
	}
	if row.saysSameAs(e.listed(row)) {
		e.Revert(tx, row)
		for _, held := range overlapping(tx, row) {
			if held.Source == fromOperator {
				e.unbind(tx, held)
			}
		}
	}
	if !row.saysSameAs(bindings.Get(tx, shareKey(nil, row.Binding))) {
		e.bind(tx, row)
	}
}

// Finish refuses a row that a Go call's binding has kept out of force.
func (editor) Finish(tx *store.Tx, _ []overlay.Removal[*binding], put []*binding, problems input.Problems) {
	for i, each := range put {
		if each != nil && !each.saysSameAs(bindings.Get(tx, shareKey(nil, each.Binding))) {
			problems.Add(listing.Fault(listing.Put, i, "address", "%s %s", access.AddressCell(each.Address.Prefix), boundByCall))
		}
	}
}
