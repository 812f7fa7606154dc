// Package hss is the HSS backend. It tells a GMLC over SLh which nodes serve a subscriber.
package hss

import (
	"context"
	"errors"
	"net/netip"
	"sync/atomic"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Kind returns the kind of backend that a configuration names `hss`.
func Kind() backend.Kind {
	return backend.Kind{Name: "hss", Options: func() backend.Options { return new(options) }}
}

type options struct {
	Store       store.Setting  `koanf:"store"`
	Subscribers string         `koanf:"subscribers"`
	Networks    []wire.Pattern `koanf:"networks"`     // the Origin-Realm values that may ask
	GMLCAddress netip.Addr     `koanf:"gmlc_address"` // the home GMLC, unless a subscriber has another
}

// Load implements backend.Options.
func (o *options) Load(site backend.Site) backend.Plan {
	loaded := &plan{options: *o, origin: site.Origin, dictionary: site.Dictionary}
	// The memory store's warning would be false here, where the file holds every subscriber.
	if o.Store != (store.Setting{}) {
		loaded.storage = o.Store.Load(site, "hss")
	}
	if len(o.Networks) == 0 {
		site.Problems.Warnf("networks", "no network may ask, so every request gets 5490: list the GMLCs' realms")
	}
	if o.Subscribers == "" {
		site.Problems.Warnf("subscribers", "there is no file, so every subscriber is unknown")
	} else {
		loaded.subscribers = readSubscribers(site.Path(o.Subscribers), site.Problems.Under("subscribers"))
	}
	return loaded
}

// plan never changes, so a request sees the settings and the file of one reload.
type plan struct {
	options
	origin      wire.Origin
	dictionary  *codec.Dictionary
	storage     store.Plan
	subscribers subscribers
}

// Roles implements backend.Plan.
func (*plan) Roles() []backend.Role {
	return []backend.Role{{Application: wire.AppSLh, Command: wire.RoutingInfo}}
}

// Open implements backend.Plan. The file's rows stay out of the store, where they would outlive their removal.
func (p *plan) Open(ctx context.Context, _ backend.Host) (backend.Backend, error) {
	// A store cannot be opened without a table.
	records, err := p.storage.Open(ctx, store.NewTable("unused", func(key store.Key, _ *struct{}) store.Key { return key }))
	if err != nil {
		return nil, err
	}
	s := &server{records: records}
	s.latest.Store(p)
	return s, nil
}

type server struct {
	latest  atomic.Pointer[plan]
	records *store.Store
}

// Prepare implements backend.Reloader.
func (s *server) Prepare(next backend.Plan) (func(context.Context) error, error) {
	planned, ok := next.(*plan)
	if !ok {
		return nil, errors.New("`kind` has changed, which needs a restart")
	}
	if planned.storage != s.latest.Load().storage {
		return nil, errors.New("`store` has changed, which needs a restart")
	}
	return func(context.Context) error {
		s.latest.Store(planned)
		return nil
	}, nil
}

// Close implements backend.Backend.
func (s *server) Close() error { return s.records.Close() }
