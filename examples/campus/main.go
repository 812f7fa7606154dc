// Command campus is secant with one more kind of backend, which locates e2 callers by their subnet.
package main

import (
	"context"
	"net/netip"

	"github.com/secant-dra/secant"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/clf"
	"github.com/secant-dra/secant/backend/hss"
	"github.com/secant-dra/secant/backend/nacf"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
)

func main() {
	campus := backend.Kind{Name: "campus", Options: func() backend.Options { return new(options) }}
	secant.Main(clf.Kind(), nacf.Kind(), hss.Kind(), campus)
}

// options are the backend's own keys in the YAML file.
type options struct {
	AFs       []wire.Pattern `koanf:"afs"`
	Buildings []building     `koanf:"buildings"`
}

type building struct {
	Name   string       `koanf:"name"`
	Subnet netip.Prefix `koanf:"subnet"`
}

func (o *options) Load(site backend.Site) backend.Plan {
	for i, each := range o.Buildings {
		problems := site.Problems.Under("buildings[%d]", i)
		if each.Name == "" || !each.Subnet.IsValid() {
			problems.Errorf("", "expected a name and a subnet")
		}
		for _, earlier := range o.Buildings[:i] {
			if each.Subnet.Overlaps(earlier.Subnet) {
				problems.Errorf("subnet", "overlaps that of %s", earlier.Name)
			}
		}
	}
	return &server{options: *o, site: site}
}

// server has nothing to open, so it is both the Plan and the Backend.
type server struct {
	options
	site backend.Site
}

func (*server) Roles() []backend.Role {
	return []backend.Role{{Application: wire.AppE2, Command: wire.UserData}}
}

func (s *server) Open(context.Context, backend.Host) (backend.Backend, error) { return s, nil }

func (*server) Close() error { return nil }

func (s *server) Serve(_ context.Context, request *backend.Request) (wire.Frame, error) {
	query, refusal := e2.ParseUDR(s.site.Dictionary, request.Frame)
	if refusal != nil {
		return nil, refusal
	}
	if !wire.MatchesAny(s.AFs, request.Sender.Host) {
		return nil, wire.Errorf(wire.OperationNotAllowed, "this host may not ask")
	}
	for _, each := range s.Buildings {
		if each.Subnet.Contains(query.Address.Prefix.Addr()) {
			success := codec.Status{Result: wire.Success, Origin: s.site.Origin}
			return e2.UDA{Status: success, Data: e2.Data{LogicalAccessID: each.Name}}.Encode(&request.Request), nil
		}
	}
	return nil, wire.Errorf(wire.UserUnknown, "no building has this address")
}
