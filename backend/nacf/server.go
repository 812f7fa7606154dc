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
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/ne"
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
	// loading keeps a reload and a restore apart.
	loading sync.Mutex

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Open implements backend.Plan.
func (p *plan) Open(ctx context.Context, host backend.Host) (backend.Backend, error) {
	records, err := p.store.Logging(host.Logger).Open(ctx,
		bindings, outranked, reports, mobilities, removals, receipts, cluster.FileVersions())
	if err != nil {
		return nil, err
	}
	lifetime, stop := context.WithCancel(context.WithoutCancel(ctx))
	s := &server{origin: p.origin, host: host, binder: binder{records, new(atomic.Pointer[plan])}, stop: stop}
	s.binder.plan.Store(p)
	s.bindings = newAPISource(s.binder)
	// In order of rank, so that a binding which another outranks is never in force.
	s.sources = []source{callSource{server: s}, s.bindings, newKeaSource(s.binder, host), &fileSource{server: s}}
	// Nothing is sent before this, since a stored report may be about a binding that has since ended.
	if err := errors.Join(s.loadSources(ctx), s.binder.endExpired(ctx), s.binder.reportAll(ctx)); err != nil {
		return nil, errors.Join(fmt.Errorf("storing the bindings: %w", err), s.Close())
	}
	s.reporter = startReporter(lifetime, s.binder, host)
	s.workers.Go(s.reporter.outbox.Wait)
	s.workers.Go(func() {
		s.job("remove expired bindings", sweepInterval, s.binder.endExpired).RepeatOnOneNode(lifetime, "expiry")
	})
	for _, each := range s.sources {
		s.workers.Go(func() { each.run(lifetime) })
	}
	return s, nil
}

func (s *server) loadSources(ctx context.Context) (err error) {
	for _, each := range s.sources {
		err = errors.Join(err, each.load(ctx, s.binder.plan.Load()))
	}
	return err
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
		err := s.loadSources(ctx)
		if before.on != after.on || !reflect.DeepEqual(before.clf, after.clf) {
			err = errors.Join(err, s.binder.reportAll(ctx))
			s.reporter.wake(nil)
		}
		return err
	}, nil
}

// Close implements backend.Backend.
func (s *server) Close() error {
	s.stop()
	s.workers.Wait()
	for _, each := range s.sources {
		each.close()
	}
	return s.binder.records.Close()
}

// Serve implements backend.Backend.
func (s *server) Serve(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	if request.Sender.Kind != clfKind && !wire.MatchesAny(s.binder.plan.Load().clfs, request.Sender.Host) {
		return nil, wire.Errorf(wire.OperationNotAllowed, "the sender is not one of this NACF's CLFs")
	}
	serve := s.answerQuery
	if request.Frame.Command() == wire.PushNotification {
		serve = s.acceptMobility
	}
	answer, err := serve(ctx, request)
	return answer, cluster.Refusal(request, err)
}

// answerQuery serves a bind information query (clause 8.2.3.3).
func (s *server) answerQuery(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	query, refusal := ne.ParseBindQuery(s.binder.plan.Load().dictionary, request.Frame)
	if refusal != nil {
		return nil, refusal
	}
	view, err := s.binder.records.Read(ctx)
	if err != nil {
		return nil, err
	}
	found := holders(view, query.Address, query.Port, time.Now())
	if len(found) == 0 {
		return nil, wire.Errorf(wire.UserUnknown, "the address is not bound")
	}
	// Even a lone share may not be the caller's: another NACF may hold the other ports.
	if query.Port == nil && !found[0].Ports.IsZero() {
		return nil, wire.Errorf(wire.UnableToComply, "the address is shared, and no Port-Number tells its users apart")
	}
	answer := ne.BindQueryAnswer{Status: codec.Status{Result: wire.Success, Origin: s.origin}, Binding: found[0].Binding}
	return answer.EncodeIn(request.Buffer, &request.Request), nil
}

// Datasets implements dataset.Holder.
func (s *server) Datasets() []dataset.Set { return []dataset.Set{s.bindings} }

// StoreHealth implements store.Owner.
func (s *server) StoreHealth() store.Health { return s.binder.records.Health() }
