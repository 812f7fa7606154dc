package peers

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/wire"
)

// The pause after a failed accept doubles between these.
const (
	leastAcceptPause = 5 * time.Millisecond
	mostAcceptPause  = time.Second
)

// Manager listens, dials, and keeps at most one link to each peer.
type Manager struct {
	options   Options // as they were at the start; settings has those that can change
	settings  atomic.Pointer[settings]
	handler   Handler
	node      *node
	dial      func(context.Context, transport.URL, wire.Identity) (net.Conn, error)
	listeners []net.Listener
	addresses []transport.URL

	handshakes places // accepted connections that await their CER
	farewells  places // refused ones that we wait to see closed
	refusals   *slog.Logger

	accepting sync.Once
	started   chan struct{} // closed by Start

	running    context.Context // ends when Close begins
	stop       context.CancelFunc
	patient    context.Context // ends when Close may wait no longer
	giveUp     context.CancelFunc
	goroutines sync.WaitGroup

	mutex   sync.Mutex
	peers   map[wire.Identity]*peer   // by folded identity
	records map[wire.Identity]*record // likewise
}

// Listen binds every listener, or none. The options must have passed Check, and must not change
// afterwards. No link opens before Start.
func Listen(options Options, handler Handler, logger *slog.Logger) (*Manager, error) {
	manager := newManager(options, handler, logger)
	for _, url := range options.Listen {
		listener, err := options.Transport.Listen(manager.running, url)
		if err != nil {
			manager.Close(context.Background())
			return nil, err
		}
		manager.listeners = append(manager.listeners, listener)
		manager.addresses = append(manager.addresses, url.BoundTo(listener))
	}
	return manager, nil
}

func newManager(options Options, handler Handler, logger *slog.Logger) *Manager {
	options.Limits = options.Limits.orDefault()
	manager := &Manager{
		options:  options,
		handler:  handler,
		node:     newNode(options.Origin, logger),
		started:  make(chan struct{}),
		dial:     options.Transport.DialPeer,
		records:  map[wire.Identity]*record{},
		refusals: observe.LimitedLogger(logger),
		peers:    map[wire.Identity]*peer{},
	}
	manager.settings.Store(&settings{timers: options.Timers})
	manager.running, manager.stop = context.WithCancel(context.Background())
	manager.patient, manager.giveUp = context.WithCancel(context.Background())
	return manager
}

// Start begins to accept and to dial. Call it once.
func (m *Manager) Start() {
	m.Reconfigure(m.options)
	close(m.started)
	m.AnswerEarly()
}

// AnswerEarly takes connections ahead of a Start that may be long in coming. Their CERs wait a moment
// for it, and then get 3004, so that their senders can turn to another agent.
func (m *Manager) AnswerEarly() {
	m.accepting.Do(func() {
		for _, listener := range m.listeners {
			m.goroutines.Go(func() { m.accept(listener) })
		}
	})
}

// Addresses returns where the manager listens, with the ports as bound.
func (m *Manager) Addresses() []transport.URL { return slices.Clone(m.addresses) }

// SetCredentials has new connections use these certificates. Links stay open. A manager that began
// without credentials has no use for any.
func (m *Manager) SetCredentials(next *transport.Credentials) {
	if current := m.options.Transport.TLS; current != nil && next != nil {
		current.Replace(next)
	}
}

// StopAccepting closes the listeners. Links stay open.
func (m *Manager) StopAccepting() {
	for _, listener := range m.listeners {
		_ = listener.Close()
	}
}

// Close sends each peer what is queued for it and then a DPR. It waits for the answers until ctx
// ends, or at most for the handshake timer, and returns when every goroutine has.
func (m *Manager) Close(ctx context.Context) {
	m.StopAccepting()
	m.stop()
	defer m.giveUp()
	defer context.AfterFunc(ctx, m.giveUp)()
	m.goroutines.Wait()
}

// accept outlasts errors such as a lack of descriptors, which pass when some connection closes.
func (m *Manager) accept(listener net.Listener) {
	var (
		pause    time.Duration
		loggedAt time.Time
	)
	for {
		conn, err := listener.Accept()
		if err == nil {
			pause = 0
			m.receive(conn)
			continue
		}
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if time.Since(loggedAt) >= observe.LogWindow {
			loggedAt = time.Now()
			m.node.log(slog.LevelError, "cannot accept connections", slog.String("address", listener.Addr().String()),
				slog.String("detail", err.Error()+"; trying again. If too many files are open, raise the limit (ulimit -n)"))
		}
		pause = min(max(2*pause, leastAcceptPause), mostAcceptPause)
		if !flow.Sleep(m.running, pause) {
			return
		}
	}
}

// handOver gives an admitted connection to its peer's state machine, starting one if there is none.
func (m *Manager) handOver(arrival *candidate, admittedUnder *settings) {
	identity, entry := arrival.remote.origin.Host, arrival.entry
	for {
		m.mutex.Lock()
		existing := m.peers[identity.Fold()]
		if limit := m.options.Limits.Links; existing == nil && len(m.peers) >= limit {
			m.mutex.Unlock()
			m.refuse(arrival, entry, causeTooManyLinks.because("all %d links are taken; to admit more, raise limits.links", limit),
				wire.Errorf(wire.TooBusy, "all %d links are taken (limits.links)", limit))
			return
		}
		if existing == nil {
			fresh := newPeer(m, identity, entry, admittedUnder)
			fresh.responder = arrival
			m.startPeer(fresh)
			m.mutex.Unlock()
			return
		}
		m.mutex.Unlock()
		select {
		case existing.arrivals <- arrival:
			return
		case <-existing.gone:
		}
	}
}

// startPeer needs the mutex held.
func (m *Manager) startPeer(p *peer) {
	key := p.identity.Fold()
	m.peers[key], p.record = p, m.recordFor(p.identity)
	m.goroutines.Go(func() {
		p.run()
		m.mutex.Lock()
		delete(m.peers, key)
		m.startIfDialled(key) // it may have been configured again as it left
		m.forgetIfIdle(key)
		m.mutex.Unlock()
		close(p.gone)
	})
}
