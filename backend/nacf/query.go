package nacf

import (
	"context"
	"errors"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// answerQuery serves a bind information query (clause 8.2.3.3). A refusal has the NACF's state too.
func (s *server) answerQuery(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	found, view, err := s.lookUp(ctx, request)
	if view == nil {
		view = s.binder.records.LastCopy()
	}
	var answer wire.Frame
	switch refusal, refused := errors.AsType[*wire.Error](cluster.Refusal(request, err)); {
	case refused:
		answer = request.Refuse(request.Buffer, s.origin, refusal)
	case err != nil:
		return nil, err
	default:
		answer = ne.BindQueryAnswer{
			Status: codec.Status{Result: wire.Success, Origin: s.origin}, Binding: found.Binding, Times: found.times(),
		}.EncodeIn(request.Buffer, &request.Request)
	}
	return access.WithState(answer, stateIn(view)), nil
}

// lookUp also returns the view that it has read, if it came so far.
func (s *server) lookUp(ctx context.Context, request *backend.Request) (*binding, store.Reader, error) {
	if err := s.admit(request); err != nil {
		return nil, nil, err
	}
	query, refusal := ne.ParseBindQuery(s.binder.plan.Load().dictionary, request.Frame)
	if refusal != nil {
		return nil, nil, refusal
	}
	// This is asked before the read: a source that is mended meanwhile has not mended the view.
	wasSure, mark := s.isSure(), s.mender.Mark()
	view, err := s.binder.records.Read(ctx)
	if err != nil {
		return nil, nil, err
	}
	s.binder.noteAsker(ctx, view, request)
	if s.reporter.paused.Load() || !s.mender.IsSound(mark) {
		return nil, view, wire.Errorf(wire.UserDataNotAvailable, "the NACF is being restored")
	}
	wasSure = wasSure && !s.hasFaultElsewhere(view) && !s.awaitsOtherNodes()
	found, err := holder(view, query.Address, query.Port, wasSure)
	if err != nil && query.IPv6.IsValid() {
		other, otherErr := holder(view, e2.Address{Prefix: query.IPv6, Realm: query.Address.Realm}, query.Port, wasSure)
		if otherErr == nil {
			return other, view, nil
		}
	}
	return found, view, err
}

// holder returns the one binding that answers a query. Unless every source is sound, only an exact match is believed.
func holder(from store.Reader, address e2.Address, port *uint16, isSure bool) (*binding, error) {
	found := holders(from, address, port, time.Now())
	switch {
	case !isSure && (len(found) == 0 || found[0].Address.Prefix.Bits() < address.Prefix.Bits()):
		return nil, wire.Errorf(wire.UserDataNotAvailable, "a source of bindings is unread or faulty, and may have this address")
	case len(found) == 0:
		return nil, wire.Errorf(wire.UserUnknown, "the address is not bound")
	// Even a lone share may not be the caller's: another NACF may hold the other ports.
	case port == nil && !found[0].Ports.IsZero():
		return nil, wire.Errorf(wire.UnableToComply, "the address is shared, and no Port-Number tells its users apart")
	default:
		return found[0], nil
	}
}
