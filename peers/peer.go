package peers

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/secant-dra/secant/wire"
)

// A peer that only a wildcard admits stays listed after its link fails, within these bounds.
const (
	maxLost = 256
	lostFor = 24 * time.Hour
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
	since        time.Time // when its link opened or closed, or its mode changed
	linksOpened  uint64
	failures     uint64 // of attempts to dial
	lastReason   *reason
	lastReasonAt time.Time
	// firstReason began the present outage. It is nil while there is a link.
	firstReason   *reason
	firstReasonAt time.Time
}

func (p *peer) setLastReason(why *reason) {
	p.lastReason, p.lastReasonAt = why, time.Now()
	// A link that we chose to close does not explain why the next cannot open.
	if p.firstReason == nil || p.firstReason.cause.isOurs() {
		p.firstReason, p.firstReasonAt = why, p.lastReasonAt
	}
}

// isLost reports whether the peer's link failed, and not long ago.
func (p *peer) isLost() bool {
	return p.firstReason != nil && p.firstReason.cause.isFailure() && time.Since(p.firstReasonAt) < lostFor
}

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
	if first := p.firstReason; first != nil {
		status.FirstCause, status.FirstDetail, status.FirstCauseAt = string(first.cause), first.detail, p.firstReasonAt
	}
	if entry != nil {
		status.Entry, status.Realm, status.Via = entry.Identity, entry.Realm, entry.Via
		status.Mate, status.Dialled = entry.Mate, len(entry.Connect) > 0
	}
	switch link := p.link; {
	case link != nil:
		state, since := link.stateAndSince()
		if since.After(status.Since) {
			status.Since = since
		}
		status.State, status.Realm = state, cmp.Or(link.Realm(), status.Realm)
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

// forgetIfIdle drops a peer that has no machine, no entry of its own and no mode or failure to show.
// It needs the mutex held.
func (m *Manager) forgetIfIdle(key wire.Identity) {
	p, entry := m.peers[key], m.settings.Load().For(key)
	if p == nil || p.machine != nil || entry != nil && (!entry.Identity.IsWildcard() || p.mode != Enabled) {
		return
	}
	if entry == nil || !p.isLost() || !slices.Contains(m.lost, key) {
		delete(m.peers, key)
	}
}

// keepIfLost keeps a wildcard's peer listed after its link has failed, in place of the oldest such peer if there are
// too many. It needs the mutex held.
func (m *Manager) keepIfLost(key wire.Identity) {
	m.lost = slices.DeleteFunc(m.lost, func(each wire.Identity) bool { return each == key })
	if !m.peers[key].isLost() || m.settings.Load().named[key] != nil {
		return
	}
	m.lost = append(m.lost, key)
	if oldest := m.lost[0]; len(m.lost) > maxLost {
		m.lost = slices.Delete(m.lost, 0, 1)
		m.forgetIfIdle(oldest)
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
		p.since = time.Now()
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
// link, has lately lost one, or is not enabled.
func (m *Manager) Peers() []Status {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	current := m.settings.Load()
	for _, key := range m.lost {
		m.forgetIfIdle(key)
	}
	all := make([]Status, 0, len(m.peers))
	for _, key := range slices.Sorted(maps.Keys(m.peers)) {
		all = append(all, m.peers[key].status(current.For(key)))
	}
	return all
}
