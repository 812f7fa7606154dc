package peers

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
)

// record is what is known of one identity beyond its state machine. The manager's mutex guards it.
type record struct {
	identity wire.Identity
	mode     Mode
	link     *Link
	dialling bool
	since    time.Time
	opened   uint64
	failures uint64 // of attempts to dial
	last     *ending
	lastAt   time.Time
	heeded   *settings // the latest that its state machine has acted on
}

func (r *record) note(why *ending) { r.last, r.lastAt = why, time.Now() }

// recordFor needs the mutex held.
func (m *Manager) recordFor(identity wire.Identity) *record {
	key := identity.Fold()
	if m.records[key] == nil {
		m.records[key] = &record{identity: identity, mode: Enabled, since: time.Now()}
	}
	return m.records[key]
}

// forgetIfIdle drops a record that has no state machine, entry of its own or mode. It needs the mutex held.
func (m *Manager) forgetIfIdle(key wire.Identity) {
	if m.peers[key] != nil {
		return
	}
	if entry := m.settings.Load().entryFor(key); entry == nil || (entry.Identity.IsWildcard() && m.records[key].mode == Enabled) {
		delete(m.records, key)
	}
}

// noteRefusal keeps why a known peer that has no link was turned away.
func (m *Manager) noteRefusal(identity wire.Identity, why *ending) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if known := m.records[identity.Fold()]; known != nil && known.link == nil && why.cause.isFailure() {
		known.note(why)
	}
}

// SetMode enables, drains or disables a peer. When it returns, a peer that is not enabled is given no
// more requests. The mode lasts for as long as some entry matches the peer.
func (m *Manager) SetMode(identity wire.Identity, mode Mode) error {
	if mode != Enabled && mode != Draining && mode != Disabled {
		return fmt.Errorf("%q is not a mode: expected %s, %s or %s", mode, Enabled, Draining, Disabled)
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	switch entry := m.settings.Load().entryFor(identity); {
	case entry == nil || new(wire.Identity).UnmarshalText([]byte(identity)) != nil:
		return fmt.Errorf("%q is %w", identity, ErrUnknownPeer)
	case entry.Via != "" && mode != Enabled:
		return fmt.Errorf("%s has no link of its own: it is reached via %s", identity, entry.Via)
	}
	known := m.recordFor(identity)
	if known.mode != mode {
		m.node.log(slog.LevelInfo, "peer mode changed", slog.String("peer", string(identity)), slog.String("mode", string(mode)))
	}
	known.mode = mode
	if known.link != nil {
		known.link.withhold(mode != Enabled)
	}
	if running := m.peers[identity.Fold()]; running != nil {
		running.noteChange()
	}
	m.forgetIfIdle(identity.Fold())
	return nil
}

// Peers describes, in order of identity, every peer that an entry names, and every other that has a
// link or is not enabled.
func (m *Manager) Peers() []Status {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	current := m.settings.Load()
	all := make([]Status, 0, len(m.records))
	for _, key := range slices.Sorted(maps.Keys(m.records)) {
		all = append(all, m.records[key].status(current.entryFor(key)))
	}
	return all
}

func (r *record) status(entry *Entry) Status {
	status := Status{Identity: r.identity, State: StateClosed, Mode: r.mode, Since: r.since, LinksOpened: r.opened}
	if r.last != nil {
		status.LastCause, status.LastDetail, status.LastCauseAt = string(r.last.cause), r.last.detail, r.lastAt
	}
	if entry != nil {
		status.Entry, status.Realm, status.Via, status.Dialled = entry.Identity, entry.Realm, entry.Via, len(entry.Connect) > 0
		status.Mate = entry.Mate
	}
	switch link := r.link; {
	case link != nil:
		status.State, status.Realm = link.state(), cmp.Or(link.Realm(), status.Realm)
		status.Address, status.Transport = link.conn.RemoteAddr().String(), string(link.scheme())
		status.Applications, status.QueuedBytes = slices.Clone(link.Applications()), link.output.backlog()
	case status.Via != "":
		status.State = StateIndirect
	case status.Dialled:
		status.Address, status.Transport = entry.Connect[0].Address(), string(entry.Connect[0].Scheme())
		if r.dialling {
			status.State = StateConnecting
		}
	}
	return status
}

func (l *Link) state() State {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	switch {
	case l.retiring != nil || l.farewell != nil || l.ending != nil:
		return StateClosing
	case l.watchdog.health != healthOkay:
		return StateSuspect
	default:
		return StateOpen
	}
}

func (l *Link) scheme() transport.Scheme {
	switch {
	case transport.TLSVersion(l.conn) != "":
		return transport.TLS
	case l.conn.RemoteAddr().Network() == "sctp":
		return transport.SCTP
	default:
		return transport.TCP
	}
}

// withhold keeps requests from the link, or lets them come again.
func (l *Link) withhold(withheld bool) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.withheld = withheld
	l.noteHealth()
}

// retire keeps requests from the link for good, unless why is nil. It returns the latest reason given.
func (l *Link) retire(why *ending) *ending {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.retiring = cmp.Or(why, l.retiring)
	l.noteHealth()
	return l.retiring
}
