package request

import (
	"encoding"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/location"
	"github.com/secant-dra/secant/wire/ne"
)

// Flags hold what the command line says about a request.
type Flags struct {
	set *pflag.FlagSet

	originHost, host, peer   wire.Identity
	originRealm, realm       wire.Realm
	address                  e2.Address
	port                     *uint16
	ports                    ne.Ports
	user, af, terminalType   string
	imsi, msisdn, gmlcNumber wire.Digits
	access                   e2.AccessID
	accessNetwork            *e2.AccessNetwork
	items                    []e2.Item
	events                   []e2.Event
	expiry                   time.Time
	unsubscribe              bool
	version                  e2.Version
	iface                    ne.Interface
}

// AddFlags adds the flags that describe a request to a command's own.
func AddFlags(command *pflag.FlagSet) *Flags {
	set := pflag.NewFlagSet("request", pflag.ContinueOnError)
	set.SortFlags = false
	f := &Flags{set: set, af: "p-cscf"}
	set.Func("address", "the user's IP `ADDRESS`, or IPv6 prefix", f.setAddress)
	set.Func("address-realm", "the `NAME` of the address space that it is in", text(&f.address.Realm))
	set.Func("user", "the user's `NAME`", text(&f.user))
	set.Func("imsi", "rir: the subscriber's IMSI, in `DIGITS`", digits(&f.imsi))
	set.Func("msisdn", "rir: the subscriber's international `NUMBER`", digits(&f.msisdn))
	set.Func("realm", "Destination-Realm, a `REALM` (default: that of the next hop)", parsed(&f.realm))
	set.Func("host", "Destination-Host, an `IDENTITY`", parsed(&f.host))
	set.Func("origin-host", "our own `IDENTITY` (default: by request, as above)", parsed(&f.originHost))
	set.Func("origin-realm", "our own `REALM` (default: our identity without its first label)", parsed(&f.originRealm))
	set.Func("af", "udr, snr: the AF's `ID` (default p-cscf)", text(&f.af))
	set.Func("items", "udr: a `LIST` of what to ask for, such as location,user (default: all that the AF may have)",
		list(&f.items, e2.Items()))
	set.Func("events", "snr: a `LIST` of events, such as logon,location,logoff (default: all)", list(&f.events, e2.Events()))
	set.Func("expiry", "snr: `WHEN` the subscription ends, such as 10m or 2030-01-01T00:00:00Z", f.setExpiry)
	set.BoolVar(&f.unsubscribe, "unsubscribe", false, "snr: end the subscription")
	set.Func("e2-version", "snr: the `EDITION` of e2, 2 or 3 (default 3)", f.setVersion)
	set.Func("logical-access-id", "udr, bind: the line's logical `ID`", text(&f.access.LogicalAccessID))
	set.Func("physical-access-id", "udr, bind: the line's physical `ID`", text(&f.access.PhysicalAccessID))
	set.Func("relay-agent", "udr: the `ID` of the line's DHCP relay agent", text(&f.access.RelayAgent))
	set.Func("cell", "udr: a `CELL`, as [lte:|nr:]MCC-MNC-CELL or MCC-MNC-LAC-CI", f.setCell)
	set.Func("port", "udr, snr, bind-query: a `PORT`, to pick one user of a shared address", f.setPort)
	set.Func("ports", "bind, unbind: the user's share of the address, as `FIRST-LAST`", parsed(&f.ports))
	set.Func("terminal-type", "bind: the `TYPE` of the user's equipment", text(&f.terminalType))
	set.Func("access-network", "bind on a2: the access `TECHNOLOGY`, such as gpon or wifi", f.setAccessNetwork)
	set.Func("interface", "bind, unbind, bind-query: `NAME` of the interface, ne or a2 (default ne)", parsed(&f.iface))
	set.Func("gmlc-number", "rir: our own international `NUMBER`", digits(&f.gmlcNumber))
	command.AddFlagSet(set)
	return f
}

// SetPeer names the link that the request comes on, which is then its sender unless --origin-host names another.
func (f *Flags) SetPeer(peer wire.Identity) { f.peer = peer }

// Given lists the flags that were given.
func (f *Flags) Given() (names []string) {
	f.set.VisitAll(func(flag *pflag.Flag) {
		if flag.Changed {
			names = append(names, flag.Name)
		}
	})
	return names
}

// firstUnexpected returns a flag that was given and is not allowed, or "". The --origin flags are always allowed.
func (f *Flags) firstUnexpected(allowed []string) string {
	for _, name := range f.Given() {
		if !slices.Contains(allowed, name) && !strings.HasPrefix(name, "origin-") {
			return name
		}
	}
	return ""
}

func text(target *string) func(string) error {
	return func(value string) error {
		*target = value
		if value == "" {
			return errors.New("expected a value")
		}
		return nil
	}
}

func parsed(target encoding.TextUnmarshaler) func(string) error {
	return func(value string) error { return target.UnmarshalText([]byte(value)) }
}

func digits(target *wire.Digits) func(string) error {
	return func(value string) error {
		number, ok := csvfile.ParseSpacedDigits(value)
		if !ok {
			return errors.New("expected 1 to 15 digits")
		}
		*target = number
		return nil
	}
}

// list reads names with commas between them. The flag may also be repeated.
func list[T any, P interface {
	*T
	encoding.TextUnmarshaler
}](target *[]T, all []T) func(string) error {
	return func(value string) error {
		if strings.EqualFold(value, "all") {
			*target = append(*target, all...)
			return nil
		}
		for name := range strings.SplitSeq(value, ",") {
			var item T
			if err := P(&item).UnmarshalText([]byte(strings.TrimSpace(name))); err != nil {
				return err
			}
			*target = append(*target, item)
		}
		return nil
	}
}

func (f *Flags) setAddress(value string) error {
	prefix, err := input.ParseAddrOrPrefix(value)
	if err != nil || prefix.Addr().Is4() && !prefix.IsSingleIP() {
		return errors.New("expected one IPv4 address, or an IPv6 address or prefix")
	}
	f.address.Prefix = prefix.Masked()
	return nil
}

func (f *Flags) setPort(value string) error {
	port, err := strconv.ParseUint(value, 10, 16)
	if err != nil {
		return errors.New("expected a number from 0 to 65535")
	}
	f.port = new(uint16(port))
	return nil
}

func (f *Flags) setExpiry(value string) (err error) {
	if duration, err := time.ParseDuration(value); err == nil {
		f.expiry = time.Now().Add(duration)
		return nil
	}
	f.expiry, err = time.Parse(time.RFC3339, value)
	if err != nil {
		return errors.New("expected a duration such as 10m, or a time such as 2030-01-01T00:00:00Z")
	}
	return nil
}

func (f *Flags) setVersion(value string) error {
	switch major, _, _ := strings.Cut(strings.TrimPrefix(strings.ToLower(value), "v"), "."); major {
	case "2":
		f.version = e2.V2
	case "3":
		f.version = e2.V3
	default:
		return errors.New("expected 2 (v2.5.0) or 3 (v3.1.1)")
	}
	return nil
}

func (f *Flags) setCell(value string) error {
	var cell location.Cell
	if err := cell.UnmarshalText([]byte(value)); err != nil {
		return err
	}
	f.access.UserLocation = cell.UserLocation()
	return nil
}

func (f *Flags) setAccessNetwork(value string) error {
	f.accessNetwork = new(e2.AccessNetwork)
	return f.accessNetwork.PortType.UnmarshalText([]byte(value))
}
