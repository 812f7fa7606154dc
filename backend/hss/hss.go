// Package hss is the HSS backend. It tells a GMLC over SLh which nodes serve a subscriber.
package hss

import (
	"context"
	"errors"
	"net/netip"
	"sync/atomic"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/overlay"
	"github.com/secant-dra/secant/internal/store/shrink"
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
	Subscribers csvfile.File       `koanf:"subscribers"`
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
	if o.Subscribers.Name == "" {
		site.Problems.Warnf("subscribers", "there is no file, so only subscribers that are put through the admin API are known")
	}
	file := o.Subscribers.In(input.Folder(site.Folder))
	loaded.file = readSubscribers(loaded.subscribers, file, site.Problems.Under("subscribers"))
	return loaded
}

// plan never changes, so a request sees the settings and the file of one reload.
type plan struct {
	options
	origin      wire.Origin
	dictionary  *codec.Dictionary
	storage     store.Plan
	subscribers *overlay.File[subscriber]
	file        shrink.File
	isFaulty    bool // the file lacks rows that it probably ought to have
}

// Roles implements backend.Plan.
func (*plan) Roles() []backend.Role {
	return []backend.Role{{Application: wire.AppSLh, Command: wire.RoutingInfo, Borrows: true}}
}

// StorePlan implements store.Planner.
func (p *plan) StorePlan() store.Plan { return p.storage }

// Open implements backend.Plan.
func (p *plan) Open(ctx context.Context, host backend.Host) (backend.Backend, error) {
	records, err := p.storage.Logging(host.Logger).Open(ctx, subscribers.Table(), shrink.Table())
	if err != nil {
		return nil, err
	}
	s := &server{records: records}
	s.subscribers = &overlay.Set[subscriber]{Records: records, File: func() *overlay.File[subscriber] {
		return s.latest.Load().subscribers
	}}
	guarding := shrink.Options{Records: records, Owner: p.origin.Host, Node: host.Agent.Host, Logger: host.Logger}
	s.files = shrink.Open(ctx, guarding, p.file)
	p.subscribers.Overridden(records.LastCopy(), nil).Log(p.file.Path, p.origin.Host, subscribers.Name, host.Logger)
	first := *p
	first.isFaulty = s.files.IsFaulty(p.file.Key)
	s.adopt(&first)
	return s, nil
}

type server struct {
	latest      atomic.Pointer[plan]
	records     *store.Store
	subscribers *overlay.Set[subscriber]
	files       *shrink.Guard
}

func (s *server) adopt(p *plan) {
	s.latest.Store(p)
	s.subscribers.Count() // now, so that no status waits for it
}

// ReviewFiles compares the next plan's subscribers with those in effect.
func (s *server) ReviewFiles(next backend.Plan, review shrink.Review) {
	planned := next.(*plan)
	s.files.Review(planned.file, review)
	keys := planned.subscribers.Overridden(s.records.LastCopy(), s.subscribers.File())
	keys.Warn(planned.file.Path, planned.origin.Host, subscribers.Name, review.Problems)
}

// Sources implements dataset.Sourced.
func (s *server) Sources() []dataset.Source { return s.files.Sources(subscribers.Name) }

// Prepare implements backend.Reloader.
func (s *server) Prepare(next backend.Plan) (func(context.Context) error, error) {
	planned, ok := next.(*plan)
	if !ok {
		return nil, errors.New("`kind` has changed, which needs a restart")
	}
	if err := s.latest.Load().storage.NeedsRestartFor(planned.storage); err != nil {
		return nil, err
	}
	return func(ctx context.Context) error {
		s.adopt(planned)
		s.files.Accept(ctx, planned.file)
		return nil
	}, nil
}

// Close implements backend.Backend.
func (s *server) Close() error {
	s.files.Close()
	return s.records.Close()
}
