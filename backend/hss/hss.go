// Package hss is the HSS backend. It tells a GMLC over SLh which nodes serve a subscriber.
package hss

import (
	"context"
	"errors"
	"net/netip"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Kind returns the kind of backend that a configuration names `hss`.
func Kind() backend.Kind {
	return backend.Kind{Name: "hss", Options: func() backend.Options { return new(options) }}
}

type options struct {
	Subscribers string         `koanf:"subscribers"`
	Networks    []wire.Pattern `koanf:"networks"`     // the Origin-Realm values that may ask
	GMLCAddress netip.Addr     `koanf:"gmlc_address"` // the home GMLC, unless a subscriber has another
}

// Load implements backend.Options.
func (o *options) Load(site backend.Site) backend.Plan {
	loaded := &plan{settings: settings{options: *o, origin: site.Origin, dictionary: site.Dictionary}}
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

// settings are what a running HSS keeps of its plan.
type settings struct {
	options
	origin     wire.Origin
	dictionary *codec.Dictionary
}

type plan struct {
	settings
	subscribers []*subscriber
}

// Roles implements backend.Plan.
func (*plan) Roles() []backend.Role {
	return []backend.Role{{Application: wire.AppSLh, Command: wire.RoutingInfo}}
}

// Open implements backend.Plan. The records stay in memory, since the file holds all that they do.
func (p *plan) Open(ctx context.Context, _ backend.Host) (backend.Backend, error) {
	s := &server{settings: p.settings, byMSISDN: store.NewIndex("msisdn", msisdnKey)}
	s.byIMSI = store.NewTable("subscribers", imsiKey, s.byMSISDN)
	var err error
	if s.records, err = (store.Plan{}).Open(ctx, s.byIMSI); err != nil {
		return nil, err
	}
	err = s.records.Write(ctx, func(tx *store.Tx) error {
		for _, each := range p.subscribers {
			s.byIMSI.Put(tx, each)
		}
		return nil
	})
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

type server struct {
	settings
	records  *store.Store
	byIMSI   *store.Table[subscriber]
	byMSISDN *store.Index[subscriber]
}

// Close implements backend.Backend.
func (s *server) Close() error { return s.records.Close() }

func numberKey(key store.Key, number wire.Digits) store.Key { return key.Uint64(uint64(number)) }

func imsiKey(key store.Key, user *subscriber) store.Key { return numberKey(key, user.IMSI) }

func msisdnKey(key store.Key, user *subscriber) store.Key {
	if user.MSISDN == 0 {
		return nil
	}
	return numberKey(key, user.MSISDN)
}
