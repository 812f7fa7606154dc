package peers

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/wire"
)

// changePoll is how often a reload or a drain checks its progress. Polling keeps that off the forwarding path.
const changePoll = 5 * time.Millisecond

// settings are the options that can change while the manager runs. They are replaced whole.
type settings struct {
	Entries // a name that no peer may take has a nil entry
	list    []Entry
	hosted  []wire.Identity
	timers  Timers
	loggers map[wire.Pattern]*slog.Logger // by entry, so that a flapping peer uses up only its own rate limit
}

// Reconfigure changes to the peers, timers, addresses and hosted names of these options, which must have passed
// Check. A link stays if its new entry could have opened it. Any other closes once it has drained.
func (m *Manager) Reconfigure(options Options) {
	next := &settings{
		list: options.Peers, hosted: options.Hosted, timers: options.Timers,
		Entries: NewEntries(options.Peers), loggers: map[wire.Pattern]*slog.Logger{},
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	for i := range options.Peers {
		entry, newLogger := &options.Peers[i], observe.LimitedLogger
		if entry.Identity.IsWildcard() {
			newLogger = observe.WideLimitedLogger
		}
		logger := m.settings.Load().loggers[entry.Identity]
		if logger == nil {
			logger = newLogger(m.logger)
		}
		next.loggers[entry.Identity] = logger
	}
	next.named[m.options.Origin.Host.Fold()] = nil
	for _, identity := range options.Hosted {
		next.named[identity.Fold()] = nil
	}
	m.node.addresses.Store(&options.HostIPAddress)
	m.settings.Store(next)

	for _, p := range m.peers {
		p.notifyChange(next)
	}
	for key, entry := range next.named {
		if entry != nil {
			m.peerFor(wire.Identity(entry.Identity))
			m.startIfDialled(key)
		}
	}
	for key := range m.peers {
		m.forgetIfIdle(key)
	}
}

// startIfDialled needs the mutex held.
func (m *Manager) startIfDialled(key wire.Identity) {
	current := m.settings.Load()
	entry := current.named[key]
	if entry != nil && len(entry.Connect) > 0 && m.peers[key].machine == nil && m.running.Err() == nil {
		m.startMachine(wire.Identity(entry.Identity), entry, current, nil)
	}
}

// Introduce is called before Reconfigure, so that new servers are ready before the old ones are removed. It dials the
// peers that these options add, and waits until each has a link or has failed at every address, or ctx ends.
func (m *Manager) Introduce(ctx context.Context, options Options) {
	current := m.settings.Load()
	interim := Options{
		Peers: slices.Clone(current.list), Hosted: slices.Clone(current.hosted), Timers: current.timers,
		HostIPAddress: options.HostIPAddress,
	}
	awaited := map[wire.Identity]uint64{} // the count of failed dials at which to stop waiting
	m.mutex.Lock()
	for _, entry := range options.Peers {
		identity := wire.Identity(entry.Identity)
		if before := current.named[identity.Fold()]; len(entry.Connect) == 0 || (before != nil && len(before.Connect) > 0) {
			continue
		}
		// Of two entries for one name, the later counts.
		interim.Peers, interim.Hosted = append(interim.Peers, entry), slices.DeleteFunc(interim.Hosted, identity.Equal)
		awaited[identity.Fold()] = m.peerFor(identity).failures + uint64(len(entry.Connect))
	}
	m.mutex.Unlock()
	if len(awaited) == 0 {
		return
	}
	m.Reconfigure(interim)
	for !m.settled(awaited) && ctx.Err() == nil {
		flow.Sleep(ctx, changePoll)
	}
}

func (m *Manager) settled(awaited map[wire.Identity]uint64) bool {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	for key, maxFailures := range awaited {
		known := m.peers[key]
		linked := known.applied == m.settings.Load() && known.link != nil && known.link.state() == StateOpen
		if !linked && known.mode != Disabled && known.failures < maxFailures {
			return false
		}
	}
	return true
}

// currentSettings returns the manager's settings, and what entryIn finds in them.
func (sm *machine) currentSettings() (current *settings, entry *Entry, blocked *reason) {
	sm.manager.mutex.Lock()
	defer sm.manager.mutex.Unlock()
	current = sm.manager.settings.Load()
	entry, blocked = sm.entryIn(current)
	return current, entry, blocked
}

// review loads the current settings and mode. No initiator's task may be running.
func (sm *machine) review() {
	current, entry, blocked := sm.currentSettings()
	wasBlocked := sm.blocked != nil
	sm.settings, sm.blocked = current, blocked
	if entry == nil {
		return
	}
	if wasBlocked || !sameDialling(sm.entry, entry) || sm.redial.longest != current.timers.Reconnect {
		sm.redial = newRedial(entry.Connect, current.timers.Reconnect)
	}
	sm.entry, sm.logger = entry, current.loggers[entry.Identity]
}

func sameDialling(a, b *Entry) bool {
	return slices.Equal(a.Connect, b.Connect) && a.Source == b.Source && sameAdvertised(a, b) &&
		slices.Equal(a.HostIPAddress, b.HostIPAddress)
}

func sameAdvertised(a, b *Entry) bool {
	return slices.Equal(slices.Sorted(slices.Values(a.advertised())), slices.Sorted(slices.Values(b.advertised())))
}

// reviewLink applies the current settings to the open link, and drains it if they do not allow it.
func (sm *machine) reviewLink() {
	sm.review()
	sm.link.watch(func(w *watchdog, now time.Duration) action { return w.setPeriod(sm.settings.timers.Watchdog, now) })
	why := sm.blocked
	if why == nil {
		ctx, cancel := context.WithTimeout(sm.manager.running, sm.settings.timers.Handshake)
		defer cancel()
		why = sm.link.checkEntry(ctx, sm.entry)
	}
	sm.link.drain(why)
	sm.update(func() { sm.applied = sm.settings })
}

// checkEntry returns why the entry could not have opened the link, or nil.
func (l *Link) checkEntry(ctx context.Context, entry *Entry) *reason {
	before := l.checkedEntry
	l.checkedEntry = entry
	switch authenticated, _ := transport.Authenticate(l.conn, l.Identity()); {
	case !sameAdvertised(l.entry, entry):
		return causeReconfigured.because("advertise has changed in its entry")
	case entry.needsTLS() && !authenticated:
		return causeReconfigured.because("its entry now requires TLS")
	case l.dialled && !slices.Contains(entry.Connect, l.url):
		return causeReconfigured.because("%s is no longer in its entry's connect", l.url)
	case l.dialled && takesSource(l.url) && !entry.allowsSource(l.conn.LocalAddr()):
		return causeReconfigured.because("source is now %s in its entry", entry.Source)
	case l.dialled || (slices.Equal(before.From, entry.From) && slices.Equal(before.Connect, entry.Connect)):
		return nil
	}
	for _, address := range transport.IPs(l.conn.RemoteAddr()) {
		if !entry.admits(ctx, address) {
			return causeReconfigured.because("its entry no longer admits it from %s", address)
		}
	}
	return nil
}
