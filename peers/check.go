package peers

import (
	"slices"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
)

// minWatchdog is the shortest period that RFC 3539 section 3.4.1 allows.
const minWatchdog = 6 * time.Second

// Check reports all that is wrong with the listeners, peers, timers and limits. It opens nothing.
func (o Options) Check(problems input.Problems) {
	for i, url := range o.Listen {
		at := problems.Under("listen[%d]", i)
		if err := o.Transport.Supports(url); err != nil {
			at.Errorf("", "%v", err)
		} else if earlier := slices.IndexFunc(o.Listen[:i], url.Clashes); earlier >= 0 {
			at.Errorf("", "%q needs the port that %q already takes: remove one, or choose another port", url, o.Listen[earlier])
		}
	}

	checkHostIPAddress(o.HostIPAddress, problems)
	dialled, entries := 0, NewEntries(o.Peers)
	first := make(map[wire.Identity]int, len(o.Peers))
	for i := range o.Peers {
		entry, at := &o.Peers[i], problems.Under("peers[%d]", i)
		name := wire.Identity(entry.Identity).Fold()
		switch earlier, repeated := first[name]; {
		case name == "":
			at.Errorf("identity", `is missing: expected a name such as af.ims.example, or a pattern such as "*.ims.example"`)
		case name.Equal(o.Origin.Host):
			at.Errorf("identity", "%q is this agent's own identity: expected the name of another node", entry.Identity)
		case repeated:
			at.Errorf("identity", "%q is already in peers[%d]: expected one entry for each identity", entry.Identity, earlier)
		default:
			first[name] = i
		}
		entry.checkConnect(o.Transport, at)
		entry.checkSource(at)
		checkHostIPAddress(entry.HostIPAddress, at)
		if len(entry.Connect) > 0 {
			dialled++
		} else if entry.needsTLS() && entry.Via == "" && !slices.ContainsFunc(o.Listen, isTLS) {
			at.Errorf("tls", "is required, but the peer has no way in: expected a tls:// address in listen or in its connect")
		}
		if entry.MaxPending < 0 {
			at.Errorf("max_pending", "%d is negative: expected a number of requests, such as 1000", entry.MaxPending)
		}
		o.checkVia(entry, entries, at)
		entry.checkMate(at)
		if index := slices.Index(entry.Advertise, wire.AppBase); index >= 0 {
			at.Under("advertise[%d]", index).Errorf("",
				"the base protocol is never advertised: expected an application such as e2, or relay")
		}
	}
	o.Timers.check(problems.Under("timers"))
	o.Limits.check(dialled, problems.Under("limits"))
	if o.Transport.TLS != nil {
		o.Transport.TLS.CheckOwn(o.Origin.Host, problems.Under("tls"))
		dials := slices.ContainsFunc(o.Peers, func(e Entry) bool { return slices.ContainsFunc(e.Connect, isTLS) })
		o.Transport.TLS.CheckUsage(slices.ContainsFunc(o.Listen, isTLS), dials, problems.Under("tls"))
	}
}

func (e Entry) checkConnect(settings transport.Settings, problems input.Problems) {
	if len(e.Connect) > 0 && e.Identity.IsWildcard() {
		problems.Errorf("connect",
			"the pattern %q cannot be dialled: expected the peer's exact identity, or no connect", e.Identity)
	}
	for i, url := range e.Connect {
		at := problems.Under("connect[%d]", i)
		if err := settings.Supports(url); err != nil {
			at.Errorf("", "%v", err)
		} else if url.Port() == 0 || url.Hosts()[0] == "" {
			at.Errorf("", "%q cannot be dialled: expected a host, and a port from 1 to 65535", url)
		} else if e.needsTLS() && isPlain(url) {
			at.Errorf("", "%q has no TLS, which this entry requires: expected tls://HOST[:PORT]", url)
		}
	}
}

func (e Entry) checkMate(problems input.Problems) {
	switch {
	case !e.Mate:
	case e.Identity.IsWildcard():
		problems.Errorf("mate", "the pattern %q cannot be a mate: expected the other agent's exact identity", e.Identity)
	case e.Via != "":
		problems.Errorf("mate", "a peer behind %s cannot be a mate, which needs a link of its own: "+
			"expected either via or mate", e.Via)
	case !slices.Contains(e.advertised(), wire.AppRelay):
		problems.Warnf("advertise", "lacks relay, so the mate will pass on only requests of these applications")
	}
}

func (o Options) checkVia(entry *Entry, entries Entries, problems input.Problems) {
	if entry.Via == "" {
		return
	}
	switch agent := entries.For(entry.Via); {
	case entry.Via.Equal(o.Origin.Host):
		problems.Errorf("via", "%q is this agent's own identity: expected the peer behind which %s is", entry.Via, entry.Identity)
	case slices.ContainsFunc(o.Hosted, entry.Via.Equal):
		problems.Errorf("via", "%q is a backend, which passes nothing on: expected the peer behind which %s is",
			entry.Via, entry.Identity)
	case agent == nil:
		problems.Errorf("via", "%q is not a peer: expected the identity of another entry in peers", entry.Via)
	case agent.Via != "":
		problems.Errorf("via", "%q is itself reached via %s: expected a peer that has a link of its own", entry.Via, agent.Via)
	}
	if len(entry.Connect) > 0 {
		problems.Errorf("connect", "a peer behind %s is never dialled: expected either via or connect", entry.Via)
	}
	noEffect := func(key string, isSet bool) {
		if isSet {
			problems.Warnf(key, "has no effect, since a peer behind %s has no link of its own", entry.Via)
		}
	}
	noEffect("from", len(entry.From) > 0)
	noEffect("host_ip_address", len(entry.HostIPAddress) > 0)
	noEffect("tls", entry.TLS != "")
	noEffect("advertise", len(entry.Advertise) > 0)
}

func (t Timers) check(problems input.Problems) {
	positive := func(key string, value, example time.Duration) {
		if value <= 0 {
			problems.Errorf(key, "%q is not a period: expected a duration above zero, such as %s", value, example)
		}
	}
	defaults := DefaultTimers()
	positive("watchdog", t.Watchdog, defaults.Watchdog)
	positive("reconnect", t.Reconnect, defaults.Reconnect)
	positive("handshake", t.Handshake, defaults.Handshake)
	if 0 < t.Watchdog && t.Watchdog < minWatchdog {
		problems.Warnf("watchdog", "%s is below the %s that RFC 3539 allows, so a short stall may close a healthy link",
			t.Watchdog, minWatchdog)
	}
}
