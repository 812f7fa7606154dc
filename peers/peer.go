package peers

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/secant-dra/secant/wire"
)

// peer is one Diameter identity, whether or not it is connected. The manager's mutex guards it, but its machine
// reads link without the mutex, being the only writer.
type peer struct {
	identity wire.Identity
	mode     Mode
	machine  *machine  // nil until the peer is dialled or connects
	link     *Link     // nil unless the machine is in Open or Closing
	applied  *settings // the latest settings that link was checked against

	dialling     bool
	since        time.Time
	linksOpened  uint64
	failures     uint64 // of attempts to dial
	lastReason   *reason
	lastReasonAt time.Time
}

func (p *peer) setLastReason(why *reason) { p.lastReason, p.lastReasonAt = why, time.Now() }

// entryIn returns the peer's entry, and why the peer may have no link if that is so.
func (p *peer) entryIn(current *settings) (entry *Entry, blocked *reason) {
	switch entry := current.For(p.identity); {
	case entry == nil || entry.Via != "":
		return nil, causeRemoved.because("the configuration no longer gives it a link")
	case p.mode == Disabled:
		return entry, causeDisabled.because("the operator has disabled it")
	default:
		return entry, nil
	}
}

// notifyChange tells the machine of new settings or a new mode. It starts to drain a blocked peer's link itself,
// since the next change may unblock the peer before the machine runs.
func (p *peer) notifyChange(current *settings) {
	if p.link != nil {
		_, blocked := p.entryIn(current)
		p.link.drain(blocked)
	}
	if p.machine != nil {
		p.machine.changed.Notify()
	}
}

func (p *peer) status(entry *Entry) Status {
	status := Status{Identity: p.identity, State: StateClosed, Mode: p.mode, Since: p.since, LinksOpened: p.linksOpened}
	if last := p.lastReason; last != nil {
		status.LastCause, status.LastDetail, status.LastCauseAt = string(last.cause), last.detail, p.lastReasonAt
	}
	if entry != nil {
		status.Entry, status.Realm, status.Via = entry.Identity, entry.Realm, entry.Via
		status.Mate, status.Dialled = entry.Mate, len(entry.Connect) > 0
	}
	switch link := p.link; {
	case link != nil:
		status.State, status.Realm = link.state(), cmp.Or(link.Realm(), status.Realm)
		status.Address, status.Transport = link.conn.RemoteAddr().String(), string(link.scheme())
		status.Applications, status.QueuedBytes = slices.Clone(link.Applications()), link.output.backlog()
	case status.Via != "":
		status.State = StateIndirect
	case status.Dialled:
		status.Address, status.Transport = entry.Connect[0].Address(), string(entry.Connect[0].Scheme())
		if p.dialling {
			status.State = StateConnecting
		}
	}
	return status
}

// peerFor returns the peer, adding it if it is new. It needs the mutex held.
func (m *Manager) peerFor(identity wire.Identity) *peer {
	key := identity.Fold()
	if m.peers[key] == nil {
		m.peers[key] = &peer{identity: identity, mode: Enabled, since: time.Now()}
	}
	return m.peers[key]
}

// forgetIfIdle drops a peer that has no machine, no entry of its own and no mode to keep. It needs the mutex held.
func (m *Manager) forgetIfIdle(key wire.Identity) {
	p, entry := m.peers[key], m.settings.Load().For(key)
	if p.machine == nil && (entry == nil || entry.Identity.IsWildcard() && p.mode == Enabled) {
		delete(m.peers, key)
	}
}

// recordRefusal keeps, for its status, why a known peer without a link was refused.
func (m *Manager) recordRefusal(identity wire.Identity, why *reason) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if p := m.peers[identity.Fold()]; p != nil && p.link == nil && why.cause.isFailure() {
		p.setLastReason(why)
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
	current := m.settings.Load()
	switch entry := current.For(identity); {
	case entry == nil || new(wire.Identity).UnmarshalText([]byte(identity)) != nil:
		return fmt.Errorf("%q is %w", identity, ErrUnknownPeer)
	case entry.Via != "" && mode != Enabled:
		return fmt.Errorf("%s has no link of its own: it is reached via %s", identity, entry.Via)
	}
	p := m.peerFor(identity)
	if p.mode != mode {
		m.logger.Info("peer mode changed", "peer", string(identity), "mode", string(mode))
	}
	p.mode = mode
	if p.link != nil {
		p.link.setPaused(mode != Enabled)
	}
	p.notifyChange(current)
	m.forgetIfIdle(identity.Fold())
	return nil
}

// Peers describes, in order of identity, every peer that an entry names, and every other that has a
// link or is not enabled.
func (m *Manager) Peers() []Status {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	current := m.settings.Load()
	all := make([]Status, 0, len(m.peers))
	for _, key := range slices.Sorted(maps.Keys(m.peers)) {
		all = append(all, m.peers[key].status(current.For(key)))
	}
	return all
}
