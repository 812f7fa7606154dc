package nacf

import (
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/backend/nacf/internal/kea"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// pollInterval is how late a row of a lease file may be seen. Polling works on every file system.
const pollInterval = 100 * time.Millisecond

type leaseSettings struct {
	paths    []string
	realm    string
	template kea.Template
}

type leaseFile struct {
	kea.Follower
	leases map[netip.Prefix]kea.Lease // those that a client holds
	fault  string                     // why the last poll failed
}

// keaSource follows Kea's lease files.
type keaSource struct {
	binder binder
	logger *slog.Logger
	node   wire.Identity
	shown  atomic.Pointer[[]dataset.Source]

	mutex    sync.Mutex
	settings leaseSettings
	files    []*leaseFile
	synced   bool // the store has all that the files have said
	hinted   bool // the log has said that a lease names no line
	// gone has the leases whose end is yet to be stored, with their last renewal. It is nil unless the store is shared.
	gone map[netip.Prefix]time.Time
}

func newKeaSource(b binder, host backend.Host) *keaSource {
	f := &keaSource{binder: b, logger: host.Logger, node: host.Agent.Host.Fold()}
	if b.records.Shared() {
		f.gone = map[netip.Prefix]time.Time{}
	}
	return f
}

func (f *keaSource) load(ctx context.Context, from *plan) error {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	known := map[string]*leaseFile{}
	for _, file := range f.files {
		file.Close()
		known[file.Path] = file
	}
	f.settings, f.files, f.synced = from.leases, nil, false
	for _, path := range from.leases.paths {
		file := &leaseFile{Follower: kea.Follower{Path: path, BadRow: f.logBadRow}}
		if earlier := known[path]; earlier != nil {
			file.leases = earlier.leases
		}
		f.files = append(f.files, file)
	}
	return f.catchUp(ctx)
}

func (f *keaSource) run(ctx context.Context) {
	for failing, wait := false, pollInterval; flow.Sleep(ctx, wait); {
		f.mutex.Lock()
		err := f.catchUp(ctx)
		f.mutex.Unlock()
		if cluster.NeedsLog(err) && !failing && ctx.Err() == nil {
			f.logger.Error("cannot store Kea's leases; will retry", slog.Any("error", err))
		}
		failing, wait = err != nil, pollInterval
		if failing {
			wait = sweepInterval
		}
	}
}

func (f *keaSource) close() {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for _, file := range f.files {
		file.Close()
	}
}

func (f *keaSource) states() []dataset.Source { return *f.shown.Load() }

func (f *keaSource) show() {
	var states []dataset.Source
	for _, file := range f.files {
		state := dataset.Source{Name: "kea", File: file.Path, State: dataset.SourceOK, Cause: file.fault}
		if file.fault != "" || !f.synced {
			state.State = dataset.SourceFaulty
		}
		states = append(states, state)
	}
	f.shown.Store(&states)
}

func (f *keaSource) catchUp(ctx context.Context) error {
	defer f.show()
	touched := map[netip.Prefix]bool{}
	for _, file := range f.files {
		f.poll(file, touched)
	}
	if !f.synced {
		for _, file := range f.files {
			for prefix := range file.leases {
				touched[prefix] = true
			}
		}
	}
	if f.binder.records.Shared() {
		err := f.merge(ctx, touched)
		f.synced = err == nil
		return err
	}
	var ended, bound []*binding
	now := time.Now()
	for prefix := range touched {
		if each := f.bindingOf(prefix, now); each.LogicalAccessID == "" {
			ended = append(ended, each)
		} else {
			bound = append(bound, each)
		}
	}
	var err error
	if f.synced {
		err = f.binder.update(ctx, ended, bound)
	} else {
		err = f.binder.reconcile(ctx, fromKea, bound)
	}
	f.synced = err == nil
	return err
}

// poll reads a file's new rows. While it cannot be read, its leases stand until they expire.
func (f *keaSource) poll(file *leaseFile, touched map[netip.Prefix]bool) {
	latest := map[netip.Prefix]kea.Lease{}
	whole, err := file.Poll(func(lease kea.Lease) { latest[lease.Prefix] = lease })
	if err != nil {
		if file.fault != err.Error() {
			f.logger.Warn("cannot read a Kea lease file; will retry", slog.String("file", file.Path), slog.Any("error", err))
		}
		file.fault = err.Error()
		return
	}
	file.fault = ""
	for prefix, lease := range latest {
		if !lease.Held {
			f.forget(prefix, lease.Renewed)
		}
	}
	if whole {
		for prefix, earlier := range file.leases {
			if _, ok := latest[prefix]; !ok {
				f.forget(prefix, earlier.Renewed)
			}
		}
		maps.DeleteFunc(latest, func(_ netip.Prefix, lease kea.Lease) bool { return !lease.Held })
		file.leases, f.synced = latest, false
		return
	}
	for prefix, lease := range latest {
		touched[prefix] = true
		if lease.Held {
			file.leases[prefix] = lease
		} else {
			delete(file.leases, prefix)
		}
	}
}

// newest returns the lease of the file that renewed it last, which is not Held if there is none.
func (f *keaSource) newest(prefix netip.Prefix) kea.Lease {
	var newest kea.Lease
	for _, file := range f.files {
		if lease, ok := file.leases[prefix]; ok && lease.Renewed.After(newest.Renewed) {
			newest = lease
		}
	}
	return newest
}

// bindingOf returns a binding with no line if nothing is bound.
func (f *keaSource) bindingOf(prefix netip.Prefix, now time.Time) *binding {
	newest := f.newest(prefix)
	bound := &binding{Source: fromKea, Binding: ne.Binding{Address: e2.Address{Prefix: prefix, Realm: f.settings.realm}}}
	if !newest.Held || sweep.HasPassed(newest.Expires, now) {
		return bound
	}
	bound.LogicalAccessID, bound.Expires = f.settings.template.Name(newest.Relay), newest.Expires
	bound.Granted, bound.Renewed = newest.Renewed, newest.Renewed.Unix()
	if bound.LogicalAccessID == "" && !f.hinted {
		f.hinted = true
		f.logger.Warn("a lease names no line, so it and any like it are not bound: " +
			"check the relay's options, and Kea's store-extended-info")
	}
	return bound
}

func (f *keaSource) logBadRow(file string, line int, cause error) {
	f.logger.Warn("bad row in a Kea lease file", slog.String("file", file), slog.Int("line", line), slog.Any("error", cause))
}
