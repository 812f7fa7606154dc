package nacf

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/ne"
)

// clfKind is the name of the kind whose backends in this process may always ask.
const clfKind = "clf"

type server struct {
	origin     wire.Origin
	dictionary *codec.Dictionary
	clfs       []wire.Pattern
	ledger     ledger

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Open implements backend.Plan.
func (p *plan) Open(ctx context.Context, host backend.Host) (backend.Backend, error) {
	records, err := p.store.Open(ctx, bindings, reports, mobilities)
	if err != nil {
		return nil, err
	}
	s := &server{origin: p.origin, dictionary: p.dictionary, clfs: p.clfs, ledger: ledger{records, p.clf != nil}}
	if err := s.ledger.reconcile(ctx, fromFile, p.listed); err != nil {
		return nil, errors.Join(fmt.Errorf("storing the bindings: %w", err), records.Close())
	}
	lifetime, stop := context.WithCancel(context.WithoutCancel(ctx))
	s.stop = stop
	s.workers.Go(func() { s.ledger.sweep(lifetime, host.Logger) })
	if p.clf != nil {
		r := &reporter{records: records, host: host, ids: codec.NewSource(p.origin), on: p.on, clf: *p.clf}
		s.workers.Go(func() { r.run(lifetime) })
	}
	return s, nil
}

// Close implements backend.Backend.
func (s *server) Close() error {
	s.stop()
	s.workers.Wait()
	return s.ledger.records.Close()
}

// Serve implements backend.Backend.
func (s *server) Serve(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	if request.Sender.Kind != clfKind && !wire.MatchesAny(s.clfs, request.Sender.Host) {
		return nil, wire.Errorf(wire.OperationNotAllowed, "the sender is not one of this NACF's CLFs")
	}
	if request.Frame.Command() == wire.PushNotification {
		return s.acceptMobility(ctx, request)
	}
	return s.answerQuery(ctx, request)
}

// answerQuery serves a bind information query (clause 8.2.3.3).
func (s *server) answerQuery(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	query, refusal := ne.ParseBindQuery(s.dictionary, request.Frame)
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
	return answer.Encode(&request.Request), nil
}
