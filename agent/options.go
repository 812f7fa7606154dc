package agent

import (
	"net/netip"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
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
	// HostIPAddress is what CERs and CEAs give in place of the local address, for an agent behind NAT.
	HostIPAddress []netip.Addr `koanf:"host_ip_address"`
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

func (t Timers) check(problems input.Problems) {
	if t.Answer <= 0 {
		problems.Errorf("answer", "%s is not a time limit: expected more than zero, such as 5s", t.Answer)
	}
	if t.Attempt <= 0 {
		problems.Errorf("attempt", "%s is not a time limit: expected more than zero, such as 2s", t.Attempt)
	}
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

// Limits bound what traffic can make the agent hold or do.
type Limits struct {
	peers.Limits `koanf:",squash"`
	// PendingRequests and PendingBytes bound what may await one server's answers.
	PendingRequests int        `koanf:"pending_requests"`
	PendingBytes    input.Size `koanf:"pending_bytes"`
	// BackendRequests bounds what one backend has been given and has not finished.
	BackendRequests int `koanf:"backend_requests"`
	FanoutWidth     int `koanf:"fanout_width"`
	AVPNesting      int `koanf:"avp_nesting"`
	// RedirectCache is how many followed redirects are remembered.
	RedirectCache int `koanf:"redirect_cache"`
}

// defaultLimits returns limits above what real networks need.
func defaultLimits() Limits {
	return Limits{
		Limits: peers.DefaultLimits(), PendingRequests: 1 << 16, PendingBytes: 64 * input.MiB,
		BackendRequests: 1 << 14, FanoutWidth: 64, AVPNesting: codec.DefaultMaxDepth, RedirectCache: 1 << 16,
	}
}

// minNesting is what our own applications' messages need.
const minNesting = 4

func (l Limits) check(problems input.Problems) {
	usual := defaultLimits()
	within := func(key string, value, least, most, usual int) {
		if value < least || value > most {
			problems.Errorf(key, "%d is out of range: expected a number from %d to %d, such as %d", value, least, most, usual)
		}
	}
	within("pending_requests", l.PendingRequests, 1, 1<<28, usual.PendingRequests)
	within("backend_requests", l.BackendRequests, 1, 1<<28, usual.BackendRequests)
	within("fanout_width", l.FanoutWidth, 1, 1<<16, usual.FanoutWidth)
	within("avp_nesting", l.AVPNesting, minNesting, 256, usual.AVPNesting)
	within("redirect_cache", l.RedirectCache, 1, 1<<28, usual.RedirectCache)
	if l.PendingBytes < l.MessageSize {
		problems.Errorf("pending_bytes", "%s is less than one message: expected at least message_size, %s",
			l.PendingBytes, l.MessageSize)
	}
}
