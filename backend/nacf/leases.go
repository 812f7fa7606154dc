package nacf

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/backend/nacf/internal/kea"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
)

// pollInterval is how late a row of a lease file may be seen. Polling works on every file system.
const pollInterval = 100 * time.Millisecond

type leaseSettings struct {
	paths    []string
	realm    string
	template kea.Template
	isForced bool // the reload accepts a file that has lost leases
}

// keaSource follows Kea's lease files.
type keaSource struct {
	binder binder
	logger *slog.Logger
	node   wire.Identity // empty unless the store is shared
	shown  atomic.Pointer[[]dataset.Source]

	mutex    sync.Mutex
	settings leaseSettings
	files    []*leaseFile
	synced   bool // the store has all that the files have said
}

func newKeaSource(b binder, host backend.Host) *keaSource {
	f := &keaSource{binder: b, logger: host.Logger}
	if b.records.Shared() {
		f.node = host.Agent.Host.Fold()
	}
	f.show()
	return f
}

func (f *keaSource) load(ctx context.Context, from *plan) error {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	earlier := f.files
	f.settings, f.files, f.synced = from.leases, nil, false
	from.leases.isForced = false // a restore loads the same plan again
	for _, path := range f.settings.paths {
		var file *leaseFile
		if i := slices.IndexFunc(earlier, func(each *leaseFile) bool { return each.Path == path }); i >= 0 {
			file = earlier[i]
			earlier = slices.Delete(earlier, i, i+1)
		} else {
			file = newLeaseFile(path, f.binder.records, f.logger)
		}
		if !file.wasRead {
			f.recall(file)
		}
		file.reload(f.settings)
		f.files = append(f.files, file)
	}
	for _, file := range earlier {
		file.close()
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
		file.close()
	}
	f.files = nil
}

func (f *keaSource) states() []dataset.Source { return *f.shown.Load() }

func (f *keaSource) show() {
	var states []dataset.Source
	for _, file := range f.files {
		state := file.state()
		if state.State == dataset.SourceOK && !f.synced {
			state.State, state.Cause = dataset.SourceFaulty, "its leases cannot be stored"
		}
		states = append(states, state)
	}
	f.shown.Store(&states)
}

// catchUp reads what is new in the files, and stores it.
func (f *keaSource) catchUp(ctx context.Context) error {
	defer f.show()
	touched := map[netip.Prefix]bool{}
	for _, file := range f.files {
		if file.poll(touched) {
			f.synced = false
		}
	}
	if f.synced && len(touched) == 0 {
		return nil
	}
	err := f.store(ctx, touched)
	if err == nil && !f.synced {
		for _, file := range f.files {
			file.forgetAbsent()
		}
	}
	f.synced = err == nil
	return err
}
