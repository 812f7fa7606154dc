package agent

import (
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// Options are all of an agent's settings. Start from DefaultOptions.
type Options struct {
	Identity wire.Identity         `koanf:"identity"`
	Realm    wire.Realm            `koanf:"realm"`
	Listen   []transport.URL       `koanf:"listen"`
	TLS      transport.TLSOptions  `koanf:"tls"`
	SCTP     transport.SCTPOptions `koanf:"sctp"`
	Limits   Limits                `koanf:"limits"`
	Timers   Timers                `koanf:"timers"`
	Peers    []peers.Entry         `koanf:"peers"`
	// Dictionaries are files in go-diameter's XML, loaded on top of the built-in ones.
	Dictionaries    []string `koanf:"dictionaries"`
	routing.Options `koanf:",squash"`
	// Store keeps the changes that are made to tables through the admin API.
	Store    store.Setting      `koanf:"store"`
	Etcd     *store.EtcdOptions `koanf:"etcd"`
	Policies []policy.Rule      `koanf:"policies"`
	Backends []BackendOptions   `koanf:"-"`
	// Folder is what relative paths start from.
	Folder string `koanf:"-"`
}

// Timers are the agent's time limits, and those of its links.
type Timers struct {
	Answer       time.Duration `koanf:"answer"`  // for a whole request
	Attempt      time.Duration `koanf:"attempt"` // for one server, while another remains to be tried
	peers.Timers `koanf:",squash"`
}

// BackendOptions are the settings of one backend.
type BackendOptions struct {
	Kind     string
	Identity wire.Identity
	Realm    wire.Realm
	Options  backend.Options
}

// DefaultOptions returns options that lack only an identity and a realm.
func DefaultOptions() Options {
	var local transport.URL
	if err := local.UnmarshalText([]byte("tcp://127.0.0.1:3868")); err != nil {
		panic(err) // the text is a constant
	}
	return Options{
		Listen: []transport.URL{local}, SCTP: transport.DefaultSCTPOptions(), Limits: defaultLimits(),
		Timers: Timers{Answer: 5 * time.Second, Attempt: 2 * time.Second, Timers: peers.DefaultTimers()},
	}
}

func (o *Options) origin() wire.Origin { return wire.Origin{Host: o.Identity, Realm: o.Realm} }
