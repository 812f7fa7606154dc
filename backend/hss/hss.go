// Package hss is the HSS backend. It tells a GMLC over SLh which nodes serve a subscriber.
package hss

import (
	"context"
	"errors"
	"net/netip"
	"sync/atomic"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/overlay"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

const kindName = "hss"

// Kind returns the kind of backend that a configuration names `hss`.
func Kind() backend.Kind {
	return backend.Kind{Name: kindName, Options: func() backend.Options { return new(options) }}
}

type options struct {
	Store       store.Setting      `koanf:"store"`
	Etcd        *store.EtcdOptions `koanf:"etcd"`
	Subscribers string             `koanf:"subscribers"`
	Networks    []wire.Pattern     `koanf:"networks"`     // the Origin-Realm values that may ask
	GMLCAddress netip.Addr         `koanf:"gmlc_address"` // the home GMLC, unless a subscriber has another
}

// Load implements backend.Options.
func (o *options) Load(site backend.Site) backend.Plan {
	loaded := &plan{options: *o, origin: site.Origin, dictionary: site.Dictionary, subscribers: subscribers.NewFile()}
	// Memory needs no warning here, where the file usually holds every subscriber.
	loaded.storage = o.Store.Load(kindName, o.Etcd, input.Folder(site.Folder), input.Problems(site.Problems))
	if len(o.Networks) == 0 {
		site.Problems.Warnf("networks", "no network may ask, so every request gets 5490: list the GMLCs' realms")
	}
	if o.Subscribers == "" {
		site.Problems.Warnf("subscribers", "there is no file, so only subscribers that are put through the admin API are known")
	} else {
		readSubscribers(loaded.subscribers, site.Path(o.Subscribers), site.Problems.Under("subscribers"))
	}
	return loaded
}

// plan never changes, so a request sees the settings and the file of one reload.
type plan struct {
	options
	origin      wire.Origin
	dictionary  *codec.Dictionary
	storage     store.Plan
	subscribers *overlay.File[subscriber]
}

// Roles implements backend.Plan.
func (*plan) Roles() []backend.Role {
	return []backend.Role{{Application: wire.AppSLh, Command: wire.RoutingInfo, Borrows: true}}
}

// StorePlan implements store.Planner.
func (p *plan) StorePlan() store.Plan { return p.storage }

// Open implements backend.Plan.
func (p *plan) Open(ctx context.Context, host backend.Host) (backend.Backend, error) {
	records, err := p.storage.Logging(host.Logger).Open(ctx, subscribers.Table())
	if err != nil {
		return nil, err
	}
	s := &server{records: records}
	s.subscribers = &overlay.Set[subscriber]{Records: records, File: func() *overlay.File[subscriber] {
		return s.latest.Load().subscribers
	}}
	s.adopt(p)
	return s, nil
}

type server struct {
	latest      atomic.Pointer[plan]
	records     *store.Store
	subscribers *overlay.Set[subscriber]
}

func (s *server) adopt(p *plan) {
	s.latest.Store(p)
	s.subscribers.Count() // now, so that no status waits for it
}

// Prepare implements backend.Reloader.
func (s *server) Prepare(next backend.Plan) (func(context.Context) error, error) {
	planned, ok := next.(*plan)
	if !ok {
		return nil, errors.New("`kind` has changed, which needs a restart")
	}
	if err := s.latest.Load().storage.NeedsRestartFor(planned.storage); err != nil {
		return nil, err
	}
	return func(context.Context) error {
		s.adopt(planned)
		return nil
	}, nil
}

// Close implements backend.Backend.
func (s *server) Close() error { return s.records.Close() }
