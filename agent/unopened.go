package agent

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/agent/internal/peermodes"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

const (
	reopenPause = 200 * time.Millisecond
	// refusedPause follows a refusal, such as of the password, which costs etcd much to check.
	refusedPause = 5 * time.Second
)

// lateStores are those whose etcd was away at the start.
type lateStores struct {
	tables  *unopened // nil if their store opened at the start
	cancel  context.CancelFunc
	opening sync.WaitGroup
}

func (l *lateStores) stop() {
	if l.cancel != nil {
		l.cancel()
		l.opening.Wait()
	}
}

// unopened is a store that waits for etcd. It also stands in for that store's backend.
type unopened struct {
	plan   store.Plan
	logger *slog.Logger
	health atomic.Pointer[store.Health]
}

func newUnopened(plan store.Plan, cause error, logger *slog.Logger) *unopened {
	u := &unopened{plan: plan, logger: logger}
	u.health.Store(new(store.Unopened(time.Now(), cause)))
	logger.Error("store cannot be opened without etcd: the agent goes on, and opens it when etcd returns", "cause", cause.Error())
	return u
}

// Serve gives a result that fails over, since another node may have the store.
func (*unopened) Serve(context.Context, *backend.Request) (wire.Frame, error) {
	return nil, wire.Errorf(wire.TooBusy, "this node has not yet opened its store (etcd): ask another node")
}

func (*unopened) Close() error                { return nil }
func (u *unopened) StoreHealth() store.Health { return *u.health.Load() }

// Prepare has nothing to apply, since the backend opens under the latest plan.
func (u *unopened) Prepare(next backend.Plan) (func(context.Context) error, error) {
	return nil, u.plan.NeedsRestartFor(next.(store.Planner).StorePlan())
}

// retry calls open, once etcd answers, until it succeeds or ctx ends. The probe spares reloads the wait for etcd.
func (u *unopened) retry(ctx context.Context, open func() error) {
	for pause := reopenPause; flow.Sleep(ctx, pause); {
		err := u.plan.Probe(ctx)
		if err == nil {
			err = open()
		}
		if err == nil || ctx.Err() != nil {
			return
		}
		before := u.health.Swap(new(store.Unopened(u.StoreHealth().Since, err)))
		pause = reopenPause
		if !errors.Is(err, store.ErrUnavailable) {
			pause = refusedPause
			if before.Cause != err.Error() {
				u.logger.Error("store cannot be opened, though etcd answers; will retry", "cause", err.Error())
			}
		}
	}
}

func (a *Agent) openTables(ctx context.Context) error {
	records, err := a.tables.Open(ctx, a.origin.Host, peermodes.Table())
	if err == nil {
		a.modes.Open(ctx, a.manager, records)
	}
	return err
}

func (a *Agent) openTablesOrWait(ctx context.Context) error {
	err := a.openTables(ctx)
	if !errors.Is(err, store.ErrUnavailable) {
		return err
	}
	a.late.tables = newUnopened(a.Plan().store, err, a.logger.With("store", "tables"))
	return nil
}

// startOrWait is startBackend, but puts a stand-in in the place of a backend whose etcd is away.
func startOrWait(ctx context.Context, h *hosted) error {
	err := startBackend(ctx, h)
	planner, hasStore := h.planned.Load().Plan.(store.Planner)
	if !hasStore || !errors.Is(err, store.ErrUnavailable) {
		return err
	}
	h.current.Store(new(backend.Backend(newUnopened(planner.StorePlan(), err, h.logger))))
	return nil
}

// openLate opens the waiting stores in the background, until the agent stops.
func (a *Agent) openLate(ctx context.Context) {
	ctx, a.late.cancel = context.WithCancel(context.WithoutCancel(ctx))
	await := func(ctx context.Context, waiting *unopened, open func(context.Context) error) {
		a.late.opening.Go(func() {
			waiting.retry(ctx, func() error {
				a.changeMutex.Lock()
				defer a.changeMutex.Unlock()
				err := open(ctx)
				if err == nil {
					waiting.logger.Info("store is open", "after", time.Since(waiting.StoreHealth().Since).Round(time.Millisecond))
					if a.Ready() {
						a.logger.Info("ready")
					}
				}
				return err
			})
		})
	}
	if a.late.tables != nil {
		await(ctx, a.late.tables, a.openTables)
	}
	for _, h := range a.backends {
		if waiting, is := h.backend().(*unopened); is {
			untilRemoved, cancel := context.WithCancel(ctx)
			context.AfterFunc(h.lifetime, cancel)
			await(untilRemoved, waiting, h.startLate)
		}
	}
}

// startLate needs changeMutex. The backend learns of the open links, and the others of it, as if a reload had added it.
func (h *hosted) startLate(ctx context.Context) error {
	if err := h.lifetime.Err(); err != nil {
		return err
	}
	if err := startBackend(ctx, h); err != nil {
		return err
	}
	a := h.endpoint.agent
	a.restarted(&h.endpoint, a.nextBackendState())
	a.endpointsMutex.Lock()
	defer a.endpointsMutex.Unlock()
	for e := range a.endpoints {
		announce(e, []*hosted{h})
	}
	return nil
}

// Ready reports whether every store has opened.
func (a *Agent) Ready() bool {
	a.endpointsMutex.Lock()
	defer a.endpointsMutex.Unlock()
	return a.tables.IsOpen() && !slices.ContainsFunc(a.backends, func(h *hosted) bool { return IsUnopened(h.backend()) })
}

// IsUnopened reports whether a result of Agent.Backend only stands in for a backend that waits for etcd.
func IsUnopened(found backend.Backend) bool {
	_, is := found.(*unopened)
	return is
}
