package peers

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/testkit"
	"github.com/secant-dra/secant/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	ourName = "dra.example"
	// timeout is generous on the real clock, and costs nothing on the fake one.
	timeout = 90 * time.Second
)

func url(text string) transport.URL {
	parsed, err := transport.ParseURL(text)
	if err != nil {
		panic(err)
	}
	return parsed
}

func networks(texts ...string) []network {
	parsed := make([]network, len(texts))
	for i, text := range texts {
		if err := parsed[i].UnmarshalText([]byte(text)); err != nil {
			panic(err)
		}
	}
	return parsed
}

func dialledEntry(identity wire.Pattern) Entry {
	return Entry{Identity: identity, Connect: []transport.URL{url("tcp://192.0.2.9:3868")}}
}

// rig is a manager under test, with its handler and its log.
type rig struct {
	*Manager
	t      testing.TB
	opened chan *session
	dials  chan dial
	// onOpened and onReceive, if set before a link opens, run inside those calls.
	onOpened  func(*Link)
	onReceive func(*Link, wire.Frame)

	logMutex sync.Mutex
	logText  bytes.Buffer
}

// dial is an attempt by the manager, which waits for the test to accept or refuse it.
type dial struct {
	url    transport.URL
	at     time.Time
	result chan net.Conn
}

func newRig(t testing.TB) *rig {
	return &rig{t: t, opened: make(chan *session, 1000), dials: make(chan dial, 1000)}
}

func (r *rig) logger() *slog.Logger { return slog.New(slog.NewTextHandler(r, nil)) }

func (r *rig) closeNow() {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	r.Close(ctx)
}

// simulate runs a test on a fake clock, against a manager whose connections are pipes.
func simulate(t *testing.T, entries []Entry, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Manager = newManager(Options{
			Origin: wire.Origin{Host: ourName, Realm: "example"}, Peers: entries, Timers: DefaultTimers(), Limits: DefaultLimits(),
		}, r, r.logger())
		r.dial = func(ctx context.Context, url transport.URL, _ *Entry) (net.Conn, error) {
			attempt := dial{url: url, at: time.Now(), result: make(chan net.Conn)}
			r.dials <- attempt
			select {
			case conn := <-attempt.result:
				if conn == nil {
					return nil, errors.New("connection refused")
				}
				return conn, nil
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		}
		r.Start()
		defer r.closeNow()
		test(t, r)
	})
}

// listen starts a manager on real sockets.
func listen(t testing.TB, options Options) *rig {
	r := newRig(t)
	if options.Origin.Host == "" {
		options.Origin = wire.Origin{Host: ourName, Realm: "example"}
	}
	if options.Listen == nil {
		options.Listen = []transport.URL{url("tcp://127.0.0.1:0")}
	}
	options.Limits = cmp.Or(options.Limits, DefaultLimits())
	if options.Timers == (Timers{}) {
		options.Timers = DefaultTimers()
	}
	var err error
	r.Manager, err = Listen(options, r, r.logger())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.closeNow)
	return r
}

func (r *rig) Write(line []byte) (int, error) {
	r.logMutex.Lock()
	defer r.logMutex.Unlock()
	return r.logText.Write(line)
}

func (r *rig) logged(text string) int {
	r.logMutex.Lock()
	defer r.logMutex.Unlock()
	return strings.Count(r.logText.String(), text)
}

func (r *rig) expectLog(texts ...string) {
	r.t.Helper()
	for _, text := range texts {
		if !eventually(func() bool { return r.logged(text) > 0 }) {
			r.logMutex.Lock()
			defer r.logMutex.Unlock()
			r.t.Fatalf("the log lacks %q:\n%s", text, r.logText.String())
		}
	}
}

func eventually(condition func() bool) bool {
	return testkit.Poll(timeout, 2*time.Millisecond, condition)
}

func take[T any](t testing.TB, channel <-chan T, what string) T {
	t.Helper()
	select {
	case value := <-channel:
		return value
	case <-time.After(timeout):
		t.Fatalf("timed out waiting for %s", what)
		panic("unreachable")
	}
}

// session records what the handler saw of one link.
type session struct {
	*Link
	onReceive func(*Link, wire.Frame)
	frames    chan wire.Frame
	suspect   chan bool // Usable, as each call saw it
	closed    chan bool
	states    chan uint32 // those that Restarted reported
	busy      atomic.Bool // it has requests in flight
}

func (r *rig) Opened(link *Link) Receiver {
	s := &session{
		Link: link, onReceive: r.onReceive, frames: make(chan wire.Frame, 1000), suspect: make(chan bool, 10),
		closed: make(chan bool, 1), states: make(chan uint32, 10),
	}
	if r.onOpened != nil {
		r.onOpened(link)
	}
	r.opened <- s
	return s
}

func (s *session) Receive(frame wire.Frame) {
	if s.onReceive != nil {
		s.onReceive(s.Link, frame)
		return
	}
	s.frames <- bytes.Clone(frame)
}
func (s *session) EndOfBatch() { s.Flush() }
func (s *session) Drain() bool { return !s.busy.Load() }
func (s *session) Suspect()    { s.suspect <- s.Usable() }
func (s *session) Closed()     { s.closed <- s.Usable(); close(s.closed) }

func (s *session) Restarted(stateID uint32) { s.states <- stateID }

func echo(link *Link, frame wire.Frame) {
	frame.SetFlags(frame.Flags() &^ wire.FlagRequest)
	link.QueueAnswer(frame)
}

func (r *rig) link() *session { r.t.Helper(); return take(r.t, r.opened, "a link to open") }

type pipeEnd struct {
	net.Conn
	remote netip.Addr
}

func (pipeEnd) LocalAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 3868} }
func (p pipeEnd) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(p.remote, 40000))
}

// callFrom connects to a simulated manager.
func (r *rig) callFrom(address string) *remote {
	ours, theirs := net.Pipe()
	r.goroutines.Go(func() { r.awaitCER(pipeEnd{ours, netip.MustParseAddr(address)}) })
	return newRemote(r.t, theirs)
}

// call connects to the manager from loopback.
func (r *rig) call() *remote {
	if len(r.addresses) == 0 {
		return r.callFrom("127.0.0.1")
	}
	conn, err := transport.Settings{}.Dial(r.t.Context(), r.Addresses()[0])
	if err != nil {
		r.t.Fatal(err)
	}
	return newRemote(r.t, conn)
}

// join opens a link as a peer that dials.
func (r *rig) join(identity string, more ...wire.AVP) (*remote, *session) {
	r.t.Helper()
	peer := r.call()
	peer.send(cer(identity, append(more, app(wire.AppE2))...))
	peer.expectAnswer(wire.CapabilitiesExchange, wire.Success)
	return peer, r.link()
}

func (r *rig) nextDial() dial { r.t.Helper(); return take(r.t, r.dials, "a dial") }

func (r *rig) pickUp(attempt dial) *remote {
	ours, theirs := net.Pipe()
	attempt.result <- pipeEnd{ours, netip.MustParseAddr("192.0.2.9")}
	return newRemote(r.t, theirs)
}

// serve opens a link as clf.example, a peer that is dialled.
func (r *rig) serve() (*remote, *session) {
	r.t.Helper()
	peer := r.pickUp(r.nextDial())
	peer.send(answerTo(peer.expectRequest(wire.CapabilitiesExchange), "clf.example", wire.Success, app(wire.AppE2)))
	return peer, r.link()
}

// remote is the peer's end of a connection. It reads only when asked to.
type remote struct {
	t testing.TB
	net.Conn
}

func newRemote(t testing.TB, conn net.Conn) *remote {
	t.Cleanup(func() { _ = conn.Close() })
	return &remote{t, conn}
}

func (p *remote) send(frames ...[]byte) {
	p.t.Helper()
	_ = p.SetWriteDeadline(time.Now().Add(timeout))
	if _, err := p.Write(bytes.Join(frames, nil)); err != nil {
		p.t.Fatalf("send: %v", err)
	}
}

func (p *remote) read() (wire.Frame, error) {
	_ = p.SetReadDeadline(time.Now().Add(timeout))
	frame := make(wire.Frame, wire.HeaderLength)
	if _, err := io.ReadFull(p, frame); err != nil {
		return nil, err
	}
	frame = append(frame, make([]byte, frame.Length()-wire.HeaderLength)...)
	_, err := io.ReadFull(p, frame[wire.HeaderLength:])
	return frame, err
}

func (p *remote) expect(command wire.Command, isRequest bool) wire.Frame {
	p.t.Helper()
	frame, err := p.read()
	if err != nil {
		p.t.Fatalf("waiting for %s: %v", command, err)
	}
	if frame.Command() != command || frame.IsRequest() != isRequest {
		p.t.Fatalf("got %s, want %s with request=%t", describe(frame), command, isRequest)
	}
	if err := frame.Check(); err != nil {
		p.t.Fatalf("%s is malformed: %v", describe(frame), err)
	}
	return frame
}

func (p *remote) expectRequest(command wire.Command) wire.Frame {
	p.t.Helper()
	return p.expect(command, true)
}

func (p *remote) expectAnswer(command wire.Command, result wire.Result) wire.Frame {
	p.t.Helper()
	frame := p.expect(command, false)
	if frame.Result() != result || (frame.Flags()&wire.FlagError != 0) != result.IsProtocolError() {
		p.t.Fatalf("got %s with flags %#x (%s), want %s", frame.Result(), frame.Flags(),
			frame.AVPs().Find(wire.ErrorMessage).Data(), result)
	}
	return frame
}

func (p *remote) expectEOF() {
	p.t.Helper()
	if frame, err := p.read(); !errors.Is(err, io.EOF) {
		p.t.Fatalf("got %x, %v; want the connection closed", frame, err)
	}
}

// ping shows that the link is open and has processed all that was sent before.
func (p *remote) ping() {
	p.t.Helper()
	p.send(message(wire.DeviceWatchdog, origin("any.example")...))
	p.expectAnswer(wire.DeviceWatchdog, wire.Success)
}

func (p *remote) answerWatchdog() {
	p.t.Helper()
	p.send(answerTo(p.expectRequest(wire.DeviceWatchdog), "any.example", wire.Success))
}
