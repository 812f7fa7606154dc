package peers

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/wire"
)

// changePoll is how often a change looks at what it waits for. Polling spares traffic any part in it.
const changePoll = 5 * time.Millisecond

// settings are the options that can change while the manager runs. They are replaced whole.
type settings struct {
	entries   []Entry
	named     map[wire.Identity]*Entry // by folded identity; nil for a name that no peer may take
	wildcards Options
	hosted    []wire.Identity
	timers    Timers
	news      map[wire.Pattern]*slog.Logger // by entry, so that one restless peer hides no other
}

func (s *settings) entryFor(identity wire.Identity) *Entry {
	if entry, named := s.named[identity.Fold()]; named {
		return entry
	}
	return s.wildcards.EntryFor(identity)
}

// Reconfigure changes to the peers, timers and hosted names of these options, which must have passed
// Check. A link stays if its new entry could have opened it. Any other closes once it has drained.
func (m *Manager) Reconfigure(options Options) {
	next := &settings{
		entries: options.Peers, hosted: options.Hosted, timers: options.Timers,
		named: map[wire.Identity]*Entry{}, news: map[wire.Pattern]*slog.Logger{},
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	for i := range options.Peers {
		entry, newLogger := &options.Peers[i], observe.LimitedLogger
		if entry.Identity.IsWildcard() {
			next.wildcards.Peers, newLogger = append(next.wildcards.Peers, *entry), observe.WideLimitedLogger
		} else {
			next.named[wire.Identity(entry.Identity).Fold()] = entry
		}
		if next.news[entry.Identity] = m.settings.Load().news[entry.Identity]; next.news[entry.Identity] == nil {
			next.news[entry.Identity] = newLogger(m.node.logger)
		}
	}
	next.named[m.options.Origin.Host.Fold()] = nil
	for _, identity := range options.Hosted {
		next.named[identity.Fold()] = nil
	}
	m.settings.Store(next)

	for _, running := range m.peers {
		running.noteChange()
	}
	for key, entry := range next.named {
		if entry != nil {
			m.recordFor(wire.Identity(entry.Identity))
			m.startIfDialled(key)
		}
	}
	for key := range m.records {
		m.forgetIfIdle(key)
	}
}

// startIfDialled needs the mutex held.
func (m *Manager) startIfDialled(key wire.Identity) {
	current := m.settings.Load()
	if entry := current.named[key]; entry != nil && len(entry.Connect) > 0 && m.peers[key] == nil && m.running.Err() == nil {
		m.startPeer(newPeer(m, wire.Identity(entry.Identity), entry, current))
	}
}

// Introduce goes before Reconfigure, so that new servers are ready before the old ones leave. It dials
// the peers that only these options dial, and waits until each has a link, has failed at every
// address, or ctx ends.
func (m *Manager) Introduce(ctx context.Context, options Options) {
	current := m.settings.Load()
	interim := Options{Peers: slices.Clone(current.entries), Hosted: slices.Clone(current.hosted), Timers: current.timers}
	awaited := map[wire.Identity]uint64{} // the count of failures at which each is given up
	m.mutex.Lock()
	for _, entry := range options.Peers {
		identity := wire.Identity(entry.Identity)
		if before := current.named[identity.Fold()]; len(entry.Connect) == 0 || (before != nil && len(before.Connect) > 0) {
			continue
		}
		// Of two entries for one name, the later counts.
		interim.Peers, interim.Hosted = append(interim.Peers, entry), slices.DeleteFunc(interim.Hosted, identity.Equal)
		awaited[identity.Fold()] = m.recordFor(identity).failures + uint64(len(entry.Connect))
	}
	m.mutex.Unlock()
	if len(awaited) == 0 {
		return
	}
	m.Reconfigure(interim)
	poll := time.NewTicker(changePoll)
	defer poll.Stop()
	for !m.settled(awaited) {
		select {
		case <-poll.C:
		case <-ctx.Done():
			return
		}
	}
}

func (m *Manager) settled(awaited map[wire.Identity]uint64) bool {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	for key, givenUpAt := range awaited {
		known := m.records[key]
		linked := known.heeded == m.settings.Load() && known.link != nil && known.link.state() == StateOpen
		if !linked && known.mode != Disabled && known.failures < givenUpAt {
			return false
		}
	}
	return true
}

// wanted returns the peer's present entry, or else why it may have no link.
func (p *peer) wanted() (*settings, *Entry, *ending) {
	p.manager.mutex.Lock()
	defer p.manager.mutex.Unlock()
	current := p.manager.settings.Load()
	entry, barred := p.standing(current)
	return current, entry, barred
}

// standing needs the manager's mutex held.
func (p *peer) standing(current *settings) (*Entry, *ending) {
	switch entry := current.entryFor(p.identity); {
	case entry == nil || entry.Via != "":
		return nil, causeRemoved.because("the configuration no longer gives it a link")
	case p.record.mode == Disabled:
		return entry, causeDisabled.because("the operator has disabled it")
	default:
		return entry, nil
	}
}

// noteChange needs the manager's mutex held. It retires a barred peer's link itself, since the next
// change may lift the bar before the state machine looks.
func (p *peer) noteChange() {
	if link := p.record.link; link != nil {
		_, barred := p.standing(p.manager.settings.Load())
		link.retire(barred)
	}
	p.changed.Notify()
}

// review takes up the present settings and mode. No initiator's task may be running.
func (p *peer) review() {
	current, entry, barred := p.wanted()
	wasBarred := p.barred != nil
	p.settings, p.barred = current, barred
	if entry == nil {
		return
	}
	if wasBarred || !dialsAlike(p.entry, entry) || p.redial.longest != current.timers.Reconnect {
		p.redial = newRedial(entry.Connect, current.timers.Reconnect)
	}
	p.entry, p.news = entry, current.news[entry.Identity]
}

func dialsAlike(a, b *Entry) bool {
	return slices.Equal(a.Connect, b.Connect) && advertisesAlike(a, b)
}

func advertisesAlike(a, b *Entry) bool {
	return slices.Equal(slices.Sorted(slices.Values(a.advertised())), slices.Sorted(slices.Values(b.advertised())))
}

// dialIsOutdated reports whether the attempt under way should give way to a change.
func (p *peer) dialIsOutdated() bool {
	_, entry, barred := p.wanted()
	return barred != nil || !dialsAlike(p.entry, entry)
}

// reviewLink applies the present settings to the open link, and returns why it must go, if it must.
func (p *peer) reviewLink() *ending {
	p.review()
	p.link.setWatchdog(p.settings.timers.Watchdog)
	why := p.barred
	if why == nil {
		why = p.misfit()
	}
	why = p.link.retire(why)
	p.update(func(r *record) { r.heeded = p.settings })
	return why
}

// misfit returns why the peer's entry could not have opened its link, or nil.
func (p *peer) misfit() *ending {
	link, before, entry := p.link, p.vetted, p.entry
	p.vetted = entry
	switch proven, _ := transport.Authenticate(link.conn, p.identity); {
	case !advertisesAlike(link.entry, entry):
		return causeReconfigured.because("advertise has changed in its entry")
	case entry.needsTLS() && !proven:
		return causeReconfigured.because("its entry now requires TLS")
	case link.dialled && !slices.Contains(entry.Connect, link.url):
		return causeReconfigured.because("%s is no longer in its entry's connect", link.url)
	case link.dialled || (slices.Equal(before.From, entry.From) && slices.Equal(before.Connect, entry.Connect)):
		return nil
	}
	ctx, cancel := context.WithTimeout(p.manager.running, p.settings.timers.Handshake)
	defer cancel()
	for _, address := range transport.IPs(link.conn.RemoteAddr()) {
		if !entry.admits(ctx, address) {
			return causeReconfigured.because("its entry no longer admits it from %s", address)
		}
	}
	return nil
}

func (l *Link) setWatchdog(period time.Duration) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if period != l.period {
		l.period, l.watchdog.draw = period, jittered(period)
		l.watchdog.interval = l.watchdog.draw()
		// A DWR that is out must have the whole of the new period for its answer.
		if l.watchdog.pending {
			l.watchdog.since = l.age()
		}
	}
}

// retirement is the wait between deciding to close a link and sending its DPR.
type retirement struct {
	why     *ending
	due     <-chan time.Time // nil until it begins
	wasIdle bool
}

func (r *retirement) begin(why *ending, link *Link) {
	if why == nil {
		return
	}
	if r.why = why; r.due == nil {
		r.isOver(link)
	}
}

// isOver needs two looks that find the link idle, since the last answer is queued just after it is counted off.
func (r *retirement) isOver(link *Link) bool {
	idle := link.receiver.Drain()
	over := idle && r.wasIdle
	r.wasIdle, r.due = idle, time.After(changePoll)
	return over
}
