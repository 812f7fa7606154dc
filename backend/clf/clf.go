// Package clf is the connectivity session location and repository function (ITU-T's TLM-PE). NACFs
// tell it which line has which address, over Ne or a2, and AFs ask it over e2.
package clf

import (
	"context"
	"errors"
	"sync"

	"golang.org/x/sync/singleflight"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/ne"
)

// Kind returns the backend kind "clf".
func Kind() backend.Kind {
	return backend.Kind{Name: "clf", Options: func() backend.Options { return defaults() }}
}

type plan struct {
	options
	origin     wire.Origin
	dictionary *codec.Dictionary
	storage    store.Plan
	lines      *lines
	afs        afs
}

func (*plan) Roles() []backend.Role {
	isQuery := func(r *wire.Request) bool { return !ne.IsBindQuery(r.Frame) }
	isIndication := func(r *wire.Request) bool { return !ne.IsMobility(r.Frame) && !isNotification(r.Frame) }
	return []backend.Role{
		{Application: wire.AppE2, Command: wire.UserData, Serves: isQuery},
		{Application: wire.AppE2, Command: wire.SubscribeNotifications, Ordered: true},
		{Application: wire.AppE2, Command: wire.PushNotification, Ordered: true, Serves: isIndication},
		{Application: wire.AppNe, Command: wire.PushNotification, Ordered: true, Serves: isIndication},
	}
}

type server struct {
	*plan
	host       backend.Host
	records    *store.Store
	source     *codec.Source
	recoveries singleflight.Group

	stop    context.CancelFunc
	workers sync.WaitGroup
}

func (p *plan) Open(ctx context.Context, host backend.Host) (backend.Backend, error) {
	records, err := p.storage.Open(ctx, sessions, longestPrefixFirst, subscriptions, outbox, inquiries)
	if err != nil {
		return nil, err
	}
	s := &server{plan: p, host: host, records: records, source: codec.NewSource(p.origin)}
	lifetime, stop := context.WithCancel(context.WithoutCancel(ctx))
	s.stop = stop
	if err := (&courier{server: s, queues: map[recipient]bool{}}).start(lifetime); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.workers.Go(func() { s.sweep(lifetime) })
	return s, nil
}

func (s *server) Serve(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	switch command := request.Frame.Command(); {
	case command == wire.UserData:
		return s.query(ctx, request)
	case command == wire.SubscribeNotifications:
		return s.register(ctx, request)
	case !wire.MatchesAny(s.NACFs, request.Sender.Host):
		return nil, notAllowed(request, "bind or unbind")
	case isNotification(request.Frame):
		return nil, wire.Errorf(wire.CommandUnsupported, "a CLF takes no notification of events")
	case ne.IsUnbind(request.Frame):
		return s.unbind(ctx, request)
	default:
		return s.bind(ctx, request)
	}
}

func (s *server) Close() error {
	s.stop()
	s.workers.Wait()
	return s.records.Close()
}

func (s *server) success() codec.Status { return codec.Status{Result: wire.Success, Origin: s.origin} }

func notAllowed(request *backend.Request, action string) *wire.Error {
	if request.Sender.Host == "" {
		return wire.Errorf(wire.OperationNotAllowed, "the link may not speak for this Origin-Host: see the peer's `origins`")
	}
	return wire.Errorf(wire.OperationNotAllowed, "%s may not %s", request.Sender.Host, action)
}

func noSession() *wire.Error { return wire.Errorf(wire.UserUnknown, "there is no such session") }
