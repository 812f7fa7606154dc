// Package request builds the request that a command line describes, by flags or from a file.
package request

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
	"github.com/secant-dra/secant/wire/slh"
)

// UsageError is a mistake in the command line, as opposed to one in a file.
type UsageError struct{ error }

func usageErrorf(format string, args ...any) error { return UsageError{fmt.Errorf(format, args...)} }

// Request is a checked request that lacks only what depends on the node it is given to.
type Request struct {
	// Origin is who the sender says it is.
	Origin      wire.Origin
	Application wire.Application
	Command     wire.Command
	// Realm is the Destination-Realm, if the user chose it.
	Realm wire.Realm
	// LacksAddressRealm is set when flags gave an address without one.
	LacksAddressRealm bool
	// Encode writes the request for a next hop, whose realm is the default Destination-Realm.
	Encode func(nextHop wire.Origin) wire.Frame
}

// kind is a request that flags can describe.
type kind struct {
	name   string
	sender wire.Identity // the one that the examples and the demo admit
	// The request needs one of the flags in keys, and may have those in others.
	keys, others []string
	encode       func(*Flags, codec.Envelope) wire.Frame
}

func kinds() []kind {
	access := []string{"logical-access-id", "physical-access-id", "cell"}
	return []kind{
		{"udr", "af.ims.example", append([]string{"address", "user"}, access...),
			[]string{"address-realm", "port", "relay-agent", "af", "items"}, (*Flags).udr},
		{"snr", "af.ims.example", []string{"address", "user"},
			[]string{"address-realm", "port", "af", "events", "expiry", "unsubscribe", "e2-version"}, (*Flags).snr},
		{"bind", "nacf.access.example", []string{"address"}, []string{
			"address-realm", "ports", "interface", "logical-access-id", "physical-access-id", "terminal-type", "access-network",
		}, (*Flags).bind},
		{"unbind", "nacf.access.example", []string{"address"}, []string{"address-realm", "ports", "interface"}, (*Flags).unbind},
		{"bind-query", "clf.access.example", []string{"address"}, []string{"address-realm", "port", "interface"}, (*Flags).bindQuery},
		{"rir", "gmlc.lcs.example", []string{"imsi", "msisdn", "user"}, []string{"gmlc-number"}, (*Flags).rir},
	}
}

// Names lists the requests that flags can describe.
func Names() []string {
	var names []string
	for _, k := range kinds() {
		names = append(names, k.name)
	}
	return names
}

// Request returns the request with this name, or else the one in this file; "-" is stdin.
func (f *Flags) Request(nameOrFile string, stdin io.Reader) (*Request, error) {
	if k, known := kindNamed(nameOrFile); known {
		return f.describe(k)
	}
	if nameOrFile == "-" {
		return f.read("standard input", stdin)
	}
	file, err := os.Open(nameOrFile)
	if errors.Is(err, fs.ErrNotExist) && !strings.ContainsAny(nameOrFile, `./\`) {
		if meant, ok := input.Nearest(nameOrFile, Names()); ok {
			return nil, usageErrorf("%q is neither a request nor a file: did you mean %s?", nameOrFile, meant)
		}
		return nil, usageErrorf("%q is neither a request nor a file: expected one of %s", nameOrFile, strings.Join(Names(), ", "))
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	return f.read(nameOrFile, file)
}

func (f *Flags) describe(k kind) (*Request, error) {
	if err := f.check(k); err != nil {
		return nil, err
	}
	host := cmp.Or(f.originHost, f.peer, k.sender)
	origin := wire.Origin{Host: host, Realm: cmp.Or(f.originRealm, host.Parent(), wire.Realm(host))}
	source := codec.NewSource(origin)
	sample := k.encode(f, codec.Envelope{})
	// The grammar of a2's PNR requires Destination-Host. An agent ignores its own name there.
	needsHost := f.iface == ne.A2 && sample.Command() == wire.PushNotification
	return &Request{
		Origin: origin, Application: sample.Application(), Command: sample.Command(),
		Realm: f.realm, LacksAddressRealm: f.address.IsValid() && f.address.Realm == "",
		Encode: func(nextHop wire.Origin) wire.Frame {
			envelope := source.Envelope(cmp.Or(f.realm, nextHop.Realm), f.host)
			if needsHost {
				envelope.DestinationHost = cmp.Or(f.host, nextHop.Host)
			}
			return k.encode(f, envelope)
		},
	}, nil
}

func (f *Flags) check(k kind) error {
	own := slices.Concat(k.keys, k.others, []string{"realm", "host"})
	if unexpected := f.firstUnexpected(own); unexpected != "" {
		return usageErrorf("%s cannot carry --%s: it takes --%s", k.name, unexpected, strings.Join(own, ", --"))
	}
	switch {
	case !slices.ContainsFunc(k.keys, f.set.Changed):
		return usageErrorf("%s needs --%s", k.name, strings.Join(k.keys, " or --"))
	case k.name == "bind" && f.access.LogicalAccessID == "":
		return usageErrorf("bind needs --logical-access-id, the line that has the address")
	case f.access.RelayAgent != "" && f.access.LogicalAccessID == "" && f.access.PhysicalAccessID == "":
		return usageErrorf("--relay-agent needs --logical-access-id or --physical-access-id")
	case f.address.Realm != "" && !f.address.IsValid():
		return usageErrorf("--address-realm needs --address")
	case f.set.Changed("imsi") && f.set.Changed("user"):
		return usageErrorf("--imsi and --user both fill User-Name: give one of them")
	case f.accessNetwork != nil && f.iface != ne.A2:
		return usageErrorf("only a2 carries --access-network: add --interface a2")
	}
	return nil
}

func (f *Flags) udr(envelope codec.Envelope) wire.Frame {
	udr := e2.UDR{Envelope: envelope, Address: f.address, UserName: f.user, AF: f.af, Items: f.items, Port: f.port}
	if a := f.access; a.LogicalAccessID != "" || a.PhysicalAccessID != "" || a.UserLocation != nil {
		udr.Access = &a
	}
	return udr.Encode()
}

func (f *Flags) snr(envelope codec.Envelope) wire.Frame {
	snr := e2.SNR{
		Envelope: envelope, Version: f.version, Unsubscribe: f.unsubscribe,
		Address: f.address, UserName: f.user, AF: f.af, Events: f.events, Port: f.port, Expiry: f.expiry.Truncate(time.Second),
	}
	if len(snr.Events) == 0 && !snr.Unsubscribe {
		snr.Events = e2.Events()
	}
	return snr.Encode()
}

func (f *Flags) bind(envelope codec.Envelope) wire.Frame {
	return ne.Bind{Envelope: envelope, Interface: f.iface, Binding: ne.Binding{
		Address: f.address, Ports: f.ports, TerminalType: f.terminalType, AccessNetwork: f.accessNetwork,
		LogicalAccessID: f.access.LogicalAccessID, PhysicalAccessID: f.access.PhysicalAccessID,
	}}.Encode()
}

func (f *Flags) unbind(envelope codec.Envelope) wire.Frame {
	return ne.Unbind{Envelope: envelope, Interface: f.iface, Address: f.address, Ports: f.ports}.Encode()
}

func (f *Flags) bindQuery(envelope codec.Envelope) wire.Frame {
	return ne.BindQuery{Envelope: envelope, Interface: f.iface, Address: f.address, Port: f.port}.Encode()
}

func (f *Flags) rir(envelope codec.Envelope) wire.Frame {
	return slh.RIR{
		Envelope: envelope, UserName: cmp.Or(f.imsi.String(), f.user), MSISDN: f.msisdn, GMLCNumber: f.gmlcNumber,
	}.Encode()
}

// FromValues returns the request with this name, given its flags' values by their names without the
// dashes. An empty value counts as absent, as in a form. It never reads a file. peer is as for SetPeer.
// Its errors name a value as `address`, since whoever reads them has no command line.
func FromValues(name string, values map[string]string, peer wire.Identity) (*Request, error) {
	k, known := kindNamed(name)
	if !known {
		return nil, usageErrorf("%q is not a request: expected one of %s", name, strings.Join(Names(), ", "))
	}
	f := AddFlags(pflag.NewFlagSet("", pflag.ContinueOnError))
	f.SetPeer(peer)
	for _, flag := range slices.Sorted(maps.Keys(values)) {
		if values[flag] == "" {
			continue
		}
		err := f.set.Set(strings.ReplaceAll(flag, "_", "-"), values[flag])
		if invalid, is := errors.AsType[*pflag.InvalidValueError](err); is {
			return nil, usageErrorf("%s: %w", flag, invalid.Unwrap())
		} else if err != nil {
			return nil, usageErrorf("%s cannot carry `%s`", k.name, flag)
		}
	}
	described, err := f.describe(k)
	if err != nil {
		return nil, usageErrorf("%s", flagName.ReplaceAllString(err.Error(), "`$1`"))
	}
	return described, nil
}

var flagName = regexp.MustCompile(`--([a-z0-9-]+)`)

func kindNamed(name string) (kind, bool) {
	for _, k := range kinds() {
		if strings.EqualFold(k.name, name) {
			return k, true
		}
	}
	return kind{}, false
}
