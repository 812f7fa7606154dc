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
	minAcceptPause = 5 * time.Millisecond
	maxAcceptPause = time.Second
)

// Manager listens, dials, and keeps at most one link to each peer.
type Manager struct {
	options   Options // as they were at the start; settings has those that can change
	settings  atomic.Pointer[settings]
	handler   Handler
	node      *node
	logger    *slog.Logger
	dial      func(context.Context, transport.URL, *Entry) (net.Conn, error)
	listeners []net.Listener
	addresses []transport.URL

	handshakes semaphore // accepted connections that await their CER
	lingering  semaphore // refused connections that we wait for the peer to close
	refusals   *slog.Logger

	accepting sync.Once
	started   chan struct{} // closed by Start

	running       context.Context // ends when Close begins
	stop          context.CancelFunc
	lingerCtx     context.Context // ends when Close may wait no longer
	stopLingering context.CancelFunc
	goroutines    flow.Group

	mutex    sync.Mutex
	peers    map[wire.Identity]*peer // by folded identity
	lost     []wire.Identity         // the keys of wildcards' peers whose links failed, oldest first
	machines int                     // how many peers have a state machine running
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
	m := &Manager{
		options: options, handler: handler, node: newNode(options.Origin),
		logger: logger, refusals: observe.LimitedLogger(logger), started: make(chan struct{}), peers: map[wire.Identity]*peer{},
	}
	m.dial = func(ctx context.Context, url transport.URL, entry *Entry) (net.Conn, error) {
		from := options.Transport
		from.Source = entry.Source
		return from.DialPeer(ctx, url, wire.Identity(entry.Identity))
	}
	m.node.addresses.Store(&options.HostIPAddress)
	m.settings.Store(&settings{Entries: NewEntries(options.Peers), timers: options.Timers}) // so that SetMode may precede Start
	m.running, m.stop = context.WithCancel(context.Background())
	m.lingerCtx, m.stopLingering = context.WithCancel(context.Background())
	return m
}

// Start begins to accept and to dial. Call it once.
func (m *Manager) Start() {
	m.Reconfigure(m.options)
	close(m.started)
	m.AnswerEarly()
}

// AnswerEarly accepts connections before Start, which may take long. Their CERs wait briefly for it and then get
// 3004, so that their senders can try another agent.
func (m *Manager) AnswerEarly() {
	m.accepting.Do(func() {
		for _, listener := range m.listeners {
			m.goroutines.Go(func() { m.accept(listener) })
		}
	})
}

// Addresses returns where the manager listens, with the ports as bound.
func (m *Manager) Addresses() []transport.URL { return slices.Clone(m.addresses) }

// SetCredentials makes new connections use these certificates. Links stay open. It does nothing if the manager began
// without credentials.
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
	defer m.stopLingering()
	defer context.AfterFunc(ctx, m.stopLingering)()
	m.goroutines.Wait()
}

// accept retries after errors such as a lack of descriptors, which end when some connection closes.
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
			m.logger.Error("cannot accept connections", "address", listener.Addr().String(),
				"detail", err.Error()+"; trying again. If too many files are open, raise the limit (ulimit -n)")
		}
		pause = min(max(2*pause, minAcceptPause), maxAcceptPause)
		if !flow.Sleep(m.running, pause) {
			return
		}
	}
}

// handOver gives an admitted connection to its peer's state machine, starting one if there is none.
func (m *Manager) handOver(c *connection, admittedUnder *settings) {
	identity, limit := c.remote.origin.Host, m.options.Limits.Links
	m.mutex.Lock()
	switch p := m.peers[identity.Fold()]; {
	case p != nil && p.machine != nil:
		running := p.machine
		m.mutex.Unlock()
		select {
		case running.incoming <- c:
		case <-running.gone:
			m.handOver(c, admittedUnder)
		}
	case m.machines < limit:
		m.startMachine(identity, c.entry, admittedUnder, c)
		m.mutex.Unlock()
	default:
		m.mutex.Unlock()
		m.refuse(c, causeTooManyLinks.because("all %d links are taken; to admit more, raise limits.links", limit).
			answering(wire.TooBusy, "all %d links are taken (limits.links)", limit))
	}
}
