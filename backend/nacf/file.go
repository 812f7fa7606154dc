package nacf

import (
	"context"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/overlay"
	"github.com/secant-dra/secant/internal/store/shrink"
)

const bindingsKey = "bindings"

// fileSource stores the rows of the bindings file.
type fileSource struct {
	passiveSource
	server *server
	// unstored is set while the store may lack some of the rows.
	unstored atomic.Bool
}

// load makes the stored rows those of the file, unless another node's file has changed since.
// A faulty file withdraws nothing, and no other node follows it.
func (f *fileSource) load(ctx context.Context, from *plan) (err error) {
	defer func() { f.unstored.Store(err != nil) }()
	s := f.server
	var isBehind bool
	isFaulty := s.files.IsFaulty(bindingsKey)
	err = s.binder.records.Write(ctx, func(tx *store.Tx) error {
		if !isFaulty {
			from.version.Announce(tx, s.host.Agent.Host)
		}
		isBehind = from.version.IsBehind(tx)
		return nil
	})
	if err != nil {
		return err
	}
	if isFaulty {
		return s.binder.update(ctx, nil, from.listed)
	}
	if isBehind {
		cluster.WarnBehind(s.host.Logger, "bindings")
		return nil
	}
	return s.binder.reconcile(ctx, fromFile, from.listed)
}

func (f *fileSource) states() []dataset.Source {
	states := f.server.files.Sources(bindingsKey)
	if f.unstored.Load() {
		states = append(states, dataset.Source{Name: bindingsKey})[:1] // a file that is no longer named has none
		states[0].State, states[0].Cause = dataset.SourceFaulty, "its rows cannot be stored"
	}
	return states
}

func (s *server) fileOf(p *plan) shrink.File {
	file := p.file
	file.Unexpired = func() (count int) {
		view, now := s.binder.records.LastCopy(), time.Now()
		for _, table := range []*store.Table[binding]{bindings, outranked} {
			for held := range table.Scan(view, nil) {
				if held.Source == fromFile && !sweep.HasPassed(held.Expires, now) {
					count++
				}
			}
		}
		return count
	}
	return file
}

// ReviewFiles compares the next plan's bindings with those in effect.
func (s *server) ReviewFiles(next backend.Plan, review shrink.Review) {
	after := next.(*plan)
	s.files.Review(s.fileOf(after), review)
	after.leases.isForced = review.Force
	keys := overridden(s.binder.records.LastCopy(), s.binder.plan.Load().byShare, after)
	keys.Warn(after.file.Path, s.origin.Host, bindingsKey, review.Problems)
}

// noRows is the earlier file of a start.
func noRows() map[string]*binding { return nil }

// overridden returns the addresses whose rows have changed, and are hidden by a change through the API.
func overridden(view store.Reader, before func() map[string]*binding, after *plan) (keys overlay.Overridden) {
	for _, row := range after.listed {
		key := shareKey(nil, row.Binding)
		isOverridden := removals.Get(view, key) != nil || slices.ContainsFunc(overlapping(view, row), func(held *binding) bool {
			return held.Source == fromOperator && !held.saysSameAs(row)
		})
		if isOverridden && !row.saysSameAs(before()[string(key)]) {
			keys = append(keys, access.AddressCell(row.Address.Prefix))
		}
	}
	for held := range bindings.Scan(view, nil) {
		if held.Source != fromOperator {
			continue
		}
		if key := shareKey(nil, held.Binding); before()[string(key)] != nil && after.byShare()[string(key)] == nil {
			keys = append(keys, access.AddressCell(held.Address.Prefix))
		}
	}
	return keys
}

// run completes a reload that came while the store could not be written.
func (f *fileSource) run(ctx context.Context) {
	f.server.job("store the bindings file", slowestRetry, func(ctx context.Context) error {
		f.server.loading.Lock()
		defer f.server.loading.Unlock()
		if !f.unstored.Load() {
			return nil
		}
		return f.load(ctx, f.server.binder.plan.Load())
	}).Repeat(ctx)
}

// readBindings returns the rows of a bindings file that have not expired. No two share a port.
func readBindings(
	file csvfile.File, defaultRealm string, seen io.Writer, problems backend.Problems,
) ([]*binding, shrink.File) {
	type placed struct {
		*binding
		line int
	}
	var listed []*binding
	byAddress, now, found := map[string][]placed{}, time.Now(), shrink.File{Key: bindingsKey}
	found.Summary = file.Read(bindingColumns(), input.Problems(problems), seen, func(row *csvfile.Row) {
		read := readBinding(row, defaultRealm, fromFile)
		if row.Failed() {
			return
		}
		if sweep.HasPassed(read.Expires, now) {
			if found.Expired == 0 {
				row.Warnf("expires", "%q has passed: this row, and any other that has expired, is left out", row.Get("expires"))
			}
			found.Expired++
			return
		}
		key := string(addressKey(nil, read.Address))
		for _, earlier := range byAddress[key] {
			switch {
			case earlier.saysSameAs(read):
				row.Warnf("", "the row repeats line %d", earlier.line)
				found.Skipped++
				return
			case access.Overlap(earlier.Ports, read.Ports):
				row.Errorf("address", "%q is also bound on line %d: expected one row for an address, or ports that do not overlap",
					row.Get("address"), earlier.line)
				return
			}
		}
		byAddress[key] = append(byAddress[key], placed{read, row.Line()})
		listed = append(listed, read)
	})
	return listed, found
}

func bindingColumns() csvfile.Columns { return access.BindingColumns("expires") }

func readBinding(row *csvfile.Row, defaultRealm string, of sourceName) *binding {
	read := &binding{Source: of, Binding: access.ReadBinding(row, defaultRealm)}
	read.Expires, _ = row.Time("expires")
	return read
}

func indexByShare(listed []*binding) map[string]*binding {
	index := make(map[string]*binding, len(listed))
	for _, each := range listed {
		index[string(shareKey(nil, each.Binding))] = each
	}
	return index
}
