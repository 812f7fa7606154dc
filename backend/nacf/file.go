package nacf

import (
	"context"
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
)

// fileSource stores the rows of the bindings file.
type fileSource struct {
	passiveSource
	server *server
	// unstored is set while the store may lack some of the rows.
	unstored atomic.Bool
}

// load makes the stored rows those of the file, unless another node's file has changed since.
func (f *fileSource) load(ctx context.Context, from *plan) (err error) {
	defer func() { f.unstored.Store(err != nil) }()
	s := f.server
	var isBehind bool
	err = s.binder.records.Write(ctx, func(tx *store.Tx) error {
		from.version.Announce(tx, s.host.Agent.Host)
		isBehind = from.version.IsBehind(tx)
		return nil
	})
	if err != nil {
		return err
	}
	if isBehind {
		cluster.WarnBehind(s.host.Logger, "bindings")
		return nil
	}
	return s.binder.reconcile(ctx, fromFile, from.listed)
}

func (f *fileSource) states() []dataset.Source {
	if f.unstored.Load() {
		return []dataset.Source{{Name: "bindings", State: dataset.SourceFaulty, Cause: "its rows cannot be stored"}}
	}
	return nil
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
func readBindings(path, defaultRealm string, problems backend.Problems) []*binding {
	type placed struct {
		*binding
		line int
	}
	var listed []*binding
	byAddress, now, warned := map[string][]placed{}, time.Now(), false
	csvfile.Read(path, bindingColumns(), input.Problems(problems), func(row *csvfile.Row) {
		read := readBinding(row, defaultRealm, fromFile)
		if row.Failed() {
			return
		}
		if sweep.HasPassed(read.Expires, now) {
			if !warned {
				row.Warnf("expires", "%q has passed: this row, and any other that has expired, is left out", row.Get("expires"))
			}
			warned = true
			return
		}
		key := string(addressKey(nil, read.Address))
		for _, earlier := range byAddress[key] {
			switch {
			case earlier.saysSameAs(read):
				row.Warnf("", "the row repeats line %d", earlier.line)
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
	return listed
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
