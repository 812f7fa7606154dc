package nacf

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/shrink"
	"github.com/secant-dra/secant/wire"
)

// clfKind is the name of the kind whose backends in this process may always ask.
const clfKind = "clf"

type server struct {
	origin   wire.Origin
	host     backend.Host
	binder   binder
	sources  []source
	reporter *reporter
	bindings *apiSource
	files    *shrink.Guard
	links    links
	mender   cluster.Mender
	// mendedAt is when this node last put back what etcd had lost.
	mendedAt atomic.Pointer[time.Time]
	// loading keeps a reload and a restore apart.
	loading sync.Mutex

	stop    context.CancelFunc
	workers flow.Group
}

// Open implements backend.Plan.
func (p *plan) Open(ctx context.Context, host backend.Host) (backend.Backend, error) {
	records, err := p.store.Logging(host.Logger).Open(ctx,
		bindings, outranked, reports, mobilities, removals, receipts, endings, leaseEnds, ownStates, clfStates, faults,
		cluster.FileVersions(), shrink.Table())
	if err != nil {
		return nil, err
	}
	lifetime, stop := context.WithCancel(context.WithoutCancel(ctx))
	s := &server{origin: p.origin, host: host, binder: binder{records, new(atomic.Pointer[plan])}, stop: stop}
	s.binder.plan.Store(p)
	s.mender.Records = records
	s.links.states, s.links.changed = map[string]backend.StateID{}, flow.NewSignal()
	s.bindings = newAPISource(s.binder)
	guarding := shrink.Options{Records: records, Owner: p.origin.Host, Node: host.Agent.Host, Logger: host.Logger}
	s.files = shrink.Open(ctx, guarding, s.fileOf(p))
	overridden(records.LastCopy(), noRows, p).Log(p.file.Path, p.origin.Host, bindingsKey, host.Logger)
	calls := callSource{server: s, news: newNews(records, fromCall)}
	// In order of rank, so that a binding which another outranks is never in force.
	s.sources = []source{calls, s.bindings, newKeaSource(s.binder, host), &fileSource{server: s}}
	// Nothing is sent before this, since a stored report may be about a binding that has since ended.
	if err := s.begin(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("storing the bindings: %w", err), s.Close())
	}
	s.reporter = startReporter(lifetime, s.binder, host)
	s.workers.Go(s.reporter.outbox.Wait)
	s.workers.Go(func() {
		s.job("remove expired bindings", sweepInterval, s.binder.endExpired).RepeatOnOneNode(lifetime, "expiry")
	})
	if records.Shared() {
		s.workers.Go(func() { s.job("store the state of the sources", sweepInterval, s.shareFault).Repeat(lifetime) })
	}
	s.workers.Go(func() { s.mender.Follow(lifetime, host.Logger, s.mend) })
	s.workers.Go(func() { s.followCLFs(lifetime) })
	s.workers.Go(func() { onSignal(lifetime, s.links.changed, s.binder.probe) })
	s.workers.Go(func() { s.probeIfQuiet(lifetime) })
	for _, each := range s.sources {
		s.workers.Go(func() { each.run(lifetime) })
	}
	return s, nil
}

func (s *server) begin(ctx context.Context) error {
	err := s.binder.records.Write(ctx, func(tx *store.Tx) error {
		beginLife(tx, 0)
		dropUnspecified(tx)
		return nil
	})
	if err != nil {
		return err
	}
	return errors.Join(s.loadSources(ctx), s.shareFault(ctx), s.binder.endExpired(ctx), s.binder.reportAll(ctx))
}

func (s *server) loadSources(ctx context.Context) (err error) {
	for _, each := range s.sources {
		err = errors.Join(err, each.load(ctx, s.binder.plan.Load()))
	}
	if err != nil {
		return err
	}
	return s.binder.dateUndated(ctx)
}

// Prepare implements backend.Reloader.
func (s *server) Prepare(next backend.Plan) (func(context.Context) error, error) {
	after := next.(*plan)
	if err := s.binder.plan.Load().store.NeedsRestartFor(after.store); err != nil {
		return nil, err
	}
	return func(ctx context.Context) error {
		s.loading.Lock()
		defer s.loading.Unlock()
		before := s.binder.plan.Swap(after)
		s.files.Accept(ctx, s.fileOf(after))
		err := s.loadSources(ctx)
		if before.on != after.on || !reflect.DeepEqual(before.clf, after.clf) {
			forgot := s.binder.records.Write(ctx, func(tx *store.Tx) error {
				forgetCLFs(tx)
				return nil
			})
			err = errors.Join(err, forgot, s.binder.reportAll(ctx))
			s.reporter.wake(nil)
		}
		return err
	}, nil
}

// Close implements backend.Backend.
func (s *server) Close() error {
	s.stop()
	s.workers.Wait()
	s.files.Close()
	for _, each := range s.sources {
		each.close()
	}
	return s.binder.records.Close()
}

// Serve implements backend.Backend.
func (s *server) Serve(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	if request.Frame.Command() != wire.PushNotification {
		return s.answerQuery(ctx, request)
	}
	if err := s.admit(request); err != nil {
		return nil, err
	}
	answer, err := s.acceptMobility(ctx, request)
	return answer, cluster.Refusal(request, err)
}

func (s *server) admit(request *backend.Request) error {
	if request.Sender.Kind != clfKind && !wire.MatchesAny(s.binder.plan.Load().clfs, request.Sender.Host) {
		return wire.Errorf(wire.OperationNotAllowed, "the sender is not one of this NACF's CLFs")
	}
	return nil
}

// Datasets implements dataset.Holder.
func (s *server) Datasets() []dataset.Set { return []dataset.Set{s.bindings} }

// StoreHealth implements store.Owner.
func (s *server) StoreHealth() store.Health { return s.binder.records.Health() }
