// Package nacf is the backend that knows which line holds each IP address: ETSI's NACF, or the ITU's
// NAC-PE. It reports to a CLF, and answers it, on Ne (ITU-T Q.3231) or a2 (ETSI TS 183 059-1).
// Clauses are Ne's.
package nacf

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/backend/nacf/internal/kea"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/shrink"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/ne"
)

const kindName = "nacf"

// Kind returns the kind that a configuration file calls nacf.
func Kind() backend.Kind { return KindWith(nil) }

// KindWith is Kind for a program that makes bindings itself. Each NACF calls program in a new
// goroutine when it starts, and ends ctx when it stops.
func KindWith(program func(ctx context.Context, control *Control)) backend.Kind {
	return backend.Kind{Name: kindName, Options: func() backend.Options { return &options{program: program} }}
}

type options struct {
	Interface    ne.Interface       `koanf:"interface"`
	AddressRealm string             `koanf:"address_realm"`
	Bindings     csvfile.File       `koanf:"bindings"`
	Kea          []string           `koanf:"kea"`
	Template     kea.Template       `koanf:"logical_access_id"`
	CLF          *destination       `koanf:"clf"`
	CLFs         []wire.Pattern     `koanf:"clfs"`
	Store        *store.Setting     `koanf:"store"`
	Etcd         *store.EtcdOptions `koanf:"etcd"`

	program func(context.Context, *Control)
}

// destination is where binds and unbinds are reported.
type destination struct {
	Host  wire.Identity `koanf:"host"`
	Realm wire.Realm    `koanf:"realm"`
}

type plan struct {
	origin       wire.Origin
	dictionary   *codec.Dictionary
	on           ne.Interface
	clf          *destination // nil if nothing is reported
	clfs         []wire.Pattern
	store        store.Plan
	listed       []*binding                 // the rows of the bindings file
	byShare      func() map[string]*binding // the same rows
	version      cluster.FileVersion        // of that file
	file         shrink.File
	leases       leaseSettings
	addressRealm string
	program      func(context.Context, *Control)
}

// Load implements backend.Options.
func (o *options) Load(site backend.Site) backend.Plan {
	p := &plan{origin: site.Origin, dictionary: site.Dictionary, on: o.Interface, clfs: slices.Clone(o.CLFs)}
	p.addressRealm, p.program, p.leases = o.AddressRealm, o.program, o.loadKea(site)
	p.byShare = sync.OnceValue(func() map[string]*binding { return indexByShare(p.listed) })
	// The default needs no warning about memory: the bindings file is read again at each start.
	if o.Store != nil {
		o.Store.WarnIfMemory(input.Problems(site.Problems))
	}
	p.store = cmp.Or(o.Store, new(store.Setting)).Load(kindName, o.Etcd, input.Folder(site.Folder), input.Problems(site.Problems))
	p.version = cluster.VersionOf(p.store, func(seen io.Writer) {
		p.listed, p.file = readBindings(o.Bindings.In(input.Folder(site.Folder)), o.AddressRealm, seen, site.Problems.Under("bindings"))
	}, o.AddressRealm)
	if o.CLF != nil {
		p.clf = o.loadCLF(site)
		if p.clf.Host != "" {
			p.clfs = append(p.clfs, wire.Pattern(p.clf.Host))
		}
	}
	if o.Bindings.Name != "" {
		dateRows(p.listed, p.file.Path)
	} else if len(o.Kea) == 0 && o.program == nil {
		site.Problems.Warnf("", "there is neither a bindings file nor a Kea lease file, so every address is unknown")
	}
	if o.Store == nil && o.CLF != nil && len(o.Kea) > 0 {
		site.Problems.Warnf("store", "is not set, so the CLF gets no unbind for a lease that ends while the agent is stopped")
	}
	if o.AddressRealm == "" && len(o.Kea) > 0 || slices.ContainsFunc(p.listed, func(b *binding) bool {
		return b.Address.Realm == ""
	}) {
		site.Problems.Warnf("address_realm", "is not set, and a binding with no address realm answers only queries that name none")
	}
	return p
}

// dateRows gives each row the file's modification time. One that is already stored keeps the time that it has.
func dateRows(listed []*binding, path string) {
	info, err := os.Stat(path)
	if err != nil {
		return // its reader has reported it
	}
	for _, each := range listed {
		each.Granted = info.ModTime()
	}
}

func (o *options) loadKea(site backend.Site) leaseSettings {
	settings := leaseSettings{realm: o.AddressRealm, template: o.Template}
	for _, name := range o.Kea {
		path := site.Path(name)
		switch err := kea.Check(path); {
		case errors.Is(err, fs.ErrNotExist):
			site.Problems.Warnf("kea", "%q does not exist, and will be followed once it does", path)
		case errors.As(err, new(kea.ForeignError)):
			site.Problems.Errorf("kea", "%v", err)
		case err != nil:
			// One feed must not keep the agent from starting or reloading.
			site.Problems.Warnf("kea", "%s; until it can be read, an unknown address is answered 4100", kea.Cause(err))
		}
		settings.paths = append(settings.paths, path)
	}
	return settings
}

func (o *options) loadCLF(site backend.Site) *destination {
	switch host := o.CLF.Host; {
	case host == "" && o.CLF.Realm == "":
		site.Problems.Errorf("clf", "names no CLF: expected host, realm or both")
	case host == "" && o.Interface == ne.A2:
		site.Problems.Errorf("clf", "has no host, which a bind on a2 requires: expected the identity of the CLF or of this agent")
	case host.Equal(site.Origin.Host):
		site.Problems.Errorf("clf.host", "%q is this NACF: expected the identity of a CLF", host)
	}
	return &destination{o.CLF.Host, cmp.Or(o.CLF.Realm, o.CLF.Host.Parent(), site.Origin.Realm)}
}

// Roles implements backend.Plan.
func (p *plan) Roles() []backend.Role {
	roles := []backend.Role{{
		Application: p.on.Application(), Command: wire.UserData,
		Serves: func(request *wire.Request) bool { return ne.IsBindQuery(request.Frame) },
	}}
	if p.on == ne.Ne {
		roles = append(roles, backend.Role{
			Application: wire.AppNe, Command: wire.PushNotification, Ordered: true,
			Serves: func(request *wire.Request) bool { return ne.IsMobility(request.Frame) },
		})
	}
	return roles
}

// StorePlan implements store.Planner.
func (p *plan) StorePlan() store.Plan { return p.store }
