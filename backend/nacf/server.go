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
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/ne"
)

// clfKind is the name of the kind whose backends in this process may always ask.
const clfKind = "clf"

type server struct {
	origin   wire.Origin
	host     backend.Host
	ledger   ledger
	leases   *leaseFollower
	reporter *reporter
	bindings *bindingSet
	// rereading keeps a reload and a restore apart.
	rereading sync.Mutex
	// unstored is set while the store may lack part of the bindings file.
	unstored atomic.Bool

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Open implements backend.Plan.
func (p *plan) Open(ctx context.Context, host backend.Host) (backend.Backend, error) {
	records, err := p.store.Logging(host.Logger).Open(ctx, bindings, outranked, reports, mobilities, removals, receipts, cluster.Editions())
	if err != nil {
		return nil, err
	}
	s := &server{origin: p.origin, host: host, ledger: ledger{records, new(atomic.Pointer[plan])}}
	s.ledger.plan.Store(p)
	s.leases = newLeaseFollower(s.ledger, host)
	s.reporter, s.bindings = newReporter(s.ledger, host), newBindingSet(s.ledger)
	// Nothing is sent before this, since a stored report may be about a binding that has since ended.
	if err := errors.Join(s.readSources(ctx), s.ledger.endExpired(ctx), s.ledger.reportAll(ctx)); err != nil {
		s.leases.close()
		return nil, errors.Join(fmt.Errorf("storing the bindings: %w", err), records.Close())
	}
	lifetime, stop := context.WithCancel(context.WithoutCancel(ctx))
	s.stop = stop
	s.workers.Go(func() {
		cluster.Keep(lifetime, records, "expiry", func(held context.Context) { s.ledger.sweep(held, host.Logger) })
	})
	s.workers.Go(func() { s.leases.run(lifetime) })
	if records.Shared() {
		s.workers.Go(func() { s.reporter.takeTurns(lifetime) })
		s.workers.Go(func() { s.retryFile(lifetime) })
	} else {
		s.workers.Go(func() { s.reporter.run(lifetime, cluster.Lease{Open: lifetime, Held: lifetime}) })
	}
	if p.program != nil {
		go p.program(lifetime, &Control{s, lifetime.Done()})
	}
	return s, nil
}

// readSources takes the leases first, so that a row which one outranks is never in force.
func (s *server) readSources(ctx context.Context) error {
	return errors.Join(s.leases.follow(ctx, s.ledger.plan.Load().leases), s.storeFile(ctx))
}

// storeFile makes the stored rows those of the bindings file, unless another node's file has overtaken it.
func (s *server) storeFile(ctx context.Context) (err error) {
	defer func() { s.unstored.Store(err != nil) }()
	current := s.ledger.plan.Load()
	var isBehind bool
	err = s.ledger.records.Write(ctx, func(tx *store.Tx) error {
		current.edition.Announce(tx, s.host.Agent.Host)
		isBehind = current.edition.IsBehind(tx)
		return nil
	})
	if err != nil {
		return err
	}
	if isBehind {
		cluster.WarnBehind(s.host.Logger, "bindings")
		return nil
	}
	return s.ledger.reconcile(ctx, fromFile, current.listed)
}

// retryFile completes a reload that came while etcd was away.
func (s *server) retryFile(ctx context.Context) {
	for flow.Sleep(ctx, slowestRetry) {
		if s.unstored.Load() && s.ledger.records.Health().State == store.OK {
			s.rereading.Lock()
			_ = s.storeFile(ctx) // the reload has reported it
			s.rereading.Unlock()
		}
	}
}

// Prepare implements backend.Reloader.
func (s *server) Prepare(next backend.Plan) (func(context.Context) error, error) {
	after := next.(*plan)
	if err := s.ledger.plan.Load().store.NeedsRestartFor(after.store); err != nil {
		return nil, err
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
	serve := s.answerQuery
	if request.Frame.Command() == wire.PushNotification {
		serve = s.acceptMobility
	}
	answer, err := serve(ctx, request)
	return answer, cluster.Refusal(request, err)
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
