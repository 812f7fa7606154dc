package clf

import (
	"cmp"
	"io"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/ne"
)

type options struct {
	Store     store.Setting      `koanf:"store"`
	Etcd      *store.EtcdOptions `koanf:"etcd"`
	Lines     csvfile.File       `koanf:"lines"`
	NACFs     []wire.Pattern     `koanf:"nacfs"`
	AFs       []afOptions        `koanf:"afs"`
	Recover   *recoverOptions    `koanf:"recover"`
	Policy    *destination       `koanf:"policy"`
	Retry     retryOptions       `koanf:"retry"`
	Sessions  sessionOptions     `koanf:"sessions"`
	MaxExpiry time.Duration      `koanf:"max_expiry"`
	// MaxSubscriptions is for each AF-Application-Identifier.
	MaxSubscriptions int `koanf:"max_subscriptions"`
	// MaxNotifications is for each recipient.
	MaxNotifications int `koanf:"max_notifications"`
}

type recoverOptions struct {
	Realm     wire.Realm    `koanf:"realm"`
	Host      wire.Identity `koanf:"host"`
	Interface ne.Interface  `koanf:"interface"`
}

type retryOptions struct {
	After time.Duration `koanf:"after"`
	Count uint16        `koanf:"count"`
}

// timeout is how long a notification's retries take.
func (r retryOptions) timeout() time.Duration { return r.After * time.Duration(r.Count) }

type destination struct {
	Host  wire.Identity `koanf:"host"`
	Realm wire.Realm    `koanf:"realm"`
}

func (d destination) recipient(af string) recipient {
	return recipient{AF: af, Host: d.Host, Realm: cmp.Or(d.Realm, d.Host.Parent())}
}

func (d destination) check(problems backend.Problems) {
	if d.Host == "" {
		problems.Errorf("host", "is missing: expected the identity to send to")
	} else if d.recipient("").Realm == "" {
		problems.Errorf("realm", "is missing: expected the realm of %s", d.Host)
	}
}

func defaults() *options {
	return &options{
		Retry: retryOptions{After: 2 * time.Second, Count: 150}, Sessions: defaultSessionOptions(),
		MaxSubscriptions: 2_000_000, MaxNotifications: 1_000_000,
	}
}

func (o *options) Load(site backend.Site) backend.Plan {
	p := &plan{
		options: *o, origin: site.Origin, dictionary: site.Dictionary,
		storage: o.Store.Load(kindName, o.Etcd, input.Folder(site.Folder), input.Problems(site.Problems)),
		lines:   lines{File: lineRows.NewFile()}, afs: loadAFs(o.AFs, site.Problems),
	}
	o.Store.WarnIfMemory(input.Problems(site.Problems))
	p.version = cluster.VersionOf(p.storage, func(seen io.Writer) {
		p.lines.read(o.Lines.In(input.Folder(site.Folder)), seen, site.Problems.Under("lines"))
	})
	if o.Policy != nil {
		o.Policy.check(site.Problems.Under("policy"))
	}
	o.Sessions.check(site.Problems.Under("sessions"))
	if o.Retry.After <= 0 {
		site.Problems.Errorf("retry.after", "is zero: expected a duration such as 2s")
	}
	if o.MaxExpiry != 0 && o.MaxExpiry < time.Second {
		site.Problems.Errorf("max_expiry", "is %s: expected at least 1s", o.MaxExpiry)
	}
	if o.MaxSubscriptions < 1 {
		site.Problems.Errorf("max_subscriptions",
			"is %d: expected a number above zero; to allow an AF none, leave out its `events`", o.MaxSubscriptions)
	}
	if o.MaxNotifications < 1 {
		site.Problems.Errorf("max_notifications", "is %d: expected a number above zero", o.MaxNotifications)
	}
	return p
}

// StorePlan implements store.Planner.
func (p *plan) StorePlan() store.Plan { return p.storage }
