// Package agent carries a request through its life, and sees that it gets exactly one answer.
//
// An endpoint is an open link or a backend, and its sink takes the messages for it. A transaction is one
// request, and an attempt is one sending of it. Each step of a request has one verb:
//
//   - receive: an endpoint takes a message from its peer or backend.
//   - begin: a request gets a transaction.
//   - decide: the pipeline screens and routes it. Explain runs this step alone.
//   - forward: the request is built for one candidate. To fail over is to forward it again.
//   - queue: the candidate's endpoint enters the attempt in its pending table, and gives the bytes to its sink.
//   - claim: an answer, a timeout or the loss of the link takes the attempt out of that table.
//   - reply: the source gets the one answer.
//   - recycle: the transaction is reset and returned to its pool.
//
// It is a part of the program, and is not offered as a library: its names may change in any release.
package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/agent/internal/peermodes"
	"github.com/secant-dra/secant/agent/internal/tablerows"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy/overload"
	"github.com/secant-dra/secant/wire"
)

const (
	// drainPoll is how often Stop looks for requests in flight. Polling spares traffic a shared counter.
	drainPoll = 5 * time.Millisecond
	// drainMargin leaves time to send the answers to the requests that time out last.
	drainMargin = 500 * time.Millisecond
	// disconnectTimeout bounds the wait for peers' DPAs.
	disconnectTimeout = 2 * time.Second
)

// Agent is a running Diameter agent.
type Agent struct {
	origin wire.Origin
	logger *slog.Logger
	epoch  time.Time // the start of the monotonic clock that now reads
	// plan is the routing state. A request loads it once, and keeps to that one.
	plan    atomic.Pointer[Plan]
	manager *peers.Manager
	reactor overload.Reactor
	tables  *tablerows.Keeper // of the rows that were changed through the API
	modes   *peermodes.Keeper
	late    lateStores

	// changeMutex serializes reloads and the stop.
	changeMutex sync.Mutex
	// backendsOpened is when the last backend opened, in Unix milliseconds.
	backendsOpened int64
	draining       atomic.Bool
	stopOnce       sync.Once
	stopErr        error

	endpointsMutex sync.Mutex
	endpoints      map[*endpoint]struct{}
	// backends is replaced whole, under both mutexes.
	backends []*hosted
	// nextPlan is closed when the reload under way has changed the plan. It is nil between reloads.
	nextPlan chan struct{}

	transactions, batches sync.Pool

	unroutable                unroutable
	counters                  observe.Counters
	lateAnswers, strayAnswers atomic.Uint64
	watchers                  atomic.Pointer[[]*observe.Watcher]
}

// Start opens the plan's backends, listens, and dials its peers. ctx bounds the start alone.
// Each of beforeTraffic is called before the first request, so that a watcher misses none.
// A store whose etcd is away opens later, and until then the agent is not Ready.
func Start(ctx context.Context, plan *Plan, logger *slog.Logger, beforeTraffic ...func(*Agent) error) (*Agent, error) {
	a := newAgent(plan, logger)
	// Listening comes first, since an address in use is the usual failure and a store can take long to open.
	manager, err := peers.Listen(plan.peerOptions(), linkHandler{a}, logger)
	if err != nil {
		return nil, err
	}
	a.manager = manager
	manager.AnswerEarly()
	if err := a.openTablesOrWait(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("the tables' store: %w", err), a.Stop(ctx))
	}
	a.backends, err = a.openBackends(ctx, plan, startOrWait)
	if err != nil {
		return nil, errors.Join(err, a.Stop(ctx))
	}
	for _, prepare := range beforeTraffic {
		if err := prepare(a); err != nil {
			return nil, errors.Join(err, a.Stop(ctx))
		}
	}
	base.AwaitNextStateID(ctx) // the agent and its backends have taken theirs
	a.joinBackends()
	manager.Start()
	a.openLate(ctx)
	return a, nil
}

func newAgent(plan *Plan, logger *slog.Logger) *Agent {
	a := &Agent{origin: plan.options.origin(), logger: logger, epoch: time.Now(), endpoints: map[*endpoint]struct{}{}}
	a.plan.Store(plan)
	a.tables = tablerows.New(plan.store, plan.router, logger)
	a.modes = peermodes.New(a.origin.Host, logger)
	a.transactions.New = func() any { return &transaction{agent: a} }
	a.batches.New = func() any { return &batch{agent: a} }
	return a
}

// Plan returns the plan that is in effect.
func (a *Agent) Plan() *Plan { return a.plan.Load() }

// Backend returns the running backend with this identity, or nil.
func (a *Agent) Backend(identity wire.Identity) backend.Backend {
	a.endpointsMutex.Lock()
	defer a.endpointsMutex.Unlock()
	for _, running := range a.backends {
		if running.endpoint.origin.Host.Equal(identity) {
			return running.backend()
		}
	}
	return nil
}

// Tables returns the lookup tables, by name.
func (a *Agent) Tables() []dataset.Editable { return a.tables.Tables() }

// TablesHealth returns the state of the store that keeps the tables' changes.
func (a *Agent) TablesHealth() store.Health {
	if !a.tables.IsOpen() {
		return a.late.tables.StoreHealth()
	}
	return a.tables.Health()
}

// Addresses returns the addresses that the agent listens on.
func (a *Agent) Addresses() []transport.URL { return a.manager.Addresses() }

// Peers describes, in order of identity, every peer that the configuration names, and every other
// that has a link or is not enabled.
func (a *Agent) Peers() []peers.Status { return a.manager.Peers() }

// SetPeerMode enables, drains or disables a peer, and keeps that in the tables' store. It does not wait
// for requests in flight. The error for an identity that no entry matches is peers.ErrUnknownPeer.
func (a *Agent) SetPeerMode(identity wire.Identity, mode peers.Mode) error {
	return a.modes.Set(a.manager, identity, mode)
}

// Stop refuses new requests, lets those in flight finish, sends DPR to every peer and closes the
// backends. ctx can cut the waiting short.
func (a *Agent) Stop(ctx context.Context) error {
	a.stopOnce.Do(func() {
		a.draining.Store(true)
		a.late.stop()
		a.changeMutex.Lock()
		defer a.changeMutex.Unlock()
		a.modes.Close()
		a.manager.StopAccepting()
		a.drain(ctx)
		for _, backend := range a.backends {
			backend.stopSending()
		}
		ctx, cancel := context.WithTimeout(ctx, disconnectTimeout)
		defer cancel()
		a.manager.Close(ctx)
		a.stopErr = errors.Join(closeBackends(a.backends), a.tables.Close())
		a.logger.Info("stopped", "late_answers", a.lateAnswers.Load(), "stray_answers", a.strayAnswers.Load())
	})
	return a.stopErr
}

// drain waits for the peers' requests in flight. The wait has a limit, since a client that never pauses may have a
// request in flight at every poll, even though each is refused.
func (a *Agent) drain(ctx context.Context) {
	pollWhile(ctx, a.plan.Load().options.Timers.Answer+drainMargin, a.peersAwaitAnswers)
}

func pollWhile(ctx context.Context, longest time.Duration, busy func() bool) {
	ctx, cancel := context.WithTimeout(ctx, longest)
	defer cancel()
	poll := time.NewTicker(drainPoll)
	defer poll.Stop()
	// Wait for one more tick after the last request, since its answer is queued just after the count falls.
	for waiting := true; waiting; {
		waiting = busy()
		select {
		case <-ctx.Done():
			return
		case <-poll.C:
		}
	}
}

func (a *Agent) peersAwaitAnswers() bool {
	a.endpointsMutex.Lock()
	defer a.endpointsMutex.Unlock()
	for e := range a.endpoints {
		if e.isPeer() && e.inFlight.Load() > 0 {
			return true
		}
	}
	return false
}
