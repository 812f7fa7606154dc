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
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/ne"
)

// clfKind is the name of the kind whose backends in this process may always ask.
const clfKind = "clf"

type server struct {
	origin   wire.Origin
	ledger   ledger
	leases   *leaseFollower
	reporter *reporter
	bindings *bindingSet
	// rereading keeps a reload and a restore apart.
	rereading sync.Mutex

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Open implements backend.Plan.
func (p *plan) Open(ctx context.Context, host backend.Host) (backend.Backend, error) {
	records, err := p.store.Open(ctx, bindings, outranked, reports, mobilities, removals)
	if err != nil {
		return nil, err
	}
	s := &server{origin: p.origin, ledger: ledger{records, new(atomic.Pointer[plan])}}
	s.ledger.plan.Store(p)
	s.leases = &leaseFollower{ledger: s.ledger, logger: host.Logger}
	s.reporter, s.bindings = newReporter(s.ledger, host), newBindingSet(s.ledger)
	// Nothing is sent before this, since a stored report may be about a binding that has since ended.
	if err := errors.Join(s.readSources(ctx), s.ledger.endExpired(ctx), s.ledger.reportAll(ctx)); err != nil {
		s.leases.close()
		return nil, errors.Join(fmt.Errorf("storing the bindings: %w", err), records.Close())
	}
	lifetime, stop := context.WithCancel(context.WithoutCancel(ctx))
	s.stop = stop
	s.workers.Go(func() { s.ledger.sweep(lifetime, host.Logger) })
	s.workers.Go(func() { s.leases.run(lifetime) })
	s.workers.Go(func() { s.reporter.run(lifetime) })
	if p.program != nil {
		go p.program(lifetime, &Control{s, lifetime.Done()})
	}
	return s, nil
}

// readSources takes the leases first, so that a row which one outranks is never in force.
func (s *server) readSources(ctx context.Context) error {
	current := s.ledger.plan.Load()
	return errors.Join(s.leases.follow(ctx, current.leases), s.ledger.reconcile(ctx, fromFile, current.listed))
}

// Prepare implements backend.Reloader.
func (s *server) Prepare(next backend.Plan) (func(context.Context) error, error) {
	after := next.(*plan)
	if after.store != s.ledger.plan.Load().store {
		return nil, errors.New("its `store` has changed, which needs a restart")
	}
	return func(ctx context.Context) error {
		s.rereading.Lock()
		defer s.rereading.Unlock()
		before := s.ledger.plan.Swap(after)
		err := s.readSources(ctx)
		if before.on != after.on || !reflect.DeepEqual(before.clf, after.clf) {
			err = errors.Join(err, s.ledger.reportAll(ctx))
			s.reporter.wake()
		}
		return err
	}, nil
}

// Close implements backend.Backend.
func (s *server) Close() error {
	s.stop()
	s.workers.Wait()
	s.leases.close()
	return s.ledger.records.Close()
}

// Serve implements backend.Backend.
func (s *server) Serve(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	if request.Sender.Kind != clfKind && !wire.MatchesAny(s.ledger.plan.Load().clfs, request.Sender.Host) {
		return nil, wire.Errorf(wire.OperationNotAllowed, "the sender is not one of this NACF's CLFs")
	}
	if request.Frame.Command() == wire.PushNotification {
		return s.acceptMobility(ctx, request)
	}
	return s.answerQuery(ctx, request)
}

// answerQuery serves a bind information query (clause 8.2.3.3).
func (s *server) answerQuery(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	query, refusal := ne.ParseBindQuery(s.ledger.plan.Load().dictionary, request.Frame)
	if refusal != nil {
		return nil, refusal
	}
	view, err := s.ledger.records.Read(ctx)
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
