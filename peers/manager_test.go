package peers

import (
	"log/slog"
	"net"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
)

func TestListenBindsAllOrNone(t *testing.T) {
	taken := listen(t, Options{}).Addresses()[0]
	spare := listen(t, Options{})
	free := spare.Addresses()[0]
	spare.StopAccepting()

	_, err := Listen(Options{Listen: []transport.URL{free, taken}}, nil, slog.New(slog.DiscardHandler))
	if err == nil || !strings.Contains(err.Error(), taken.String()) || !strings.Contains(err.Error(), "choose another port") {
		t.Fatalf("got %v", err)
	}
	listen(t, Options{Listen: []transport.URL{free}})
}

func TestStopAcceptingKeepsLinks(t *testing.T) {
	r := listen(t, Options{Peers: anyPeer})
	r.Start()
	peer, _ := r.join("af.example")
	r.StopAccepting()
	if _, err := r.listeners[0].Accept(); err == nil {
		t.Error("still listening")
	}
	peer.ping()
}

// exhaustedListener fails at first, as a process that is out of descriptors does.
type exhaustedListener struct {
	net.Listener
	failures int
}

func (l *exhaustedListener) Accept() (net.Conn, error) {
	l.failures--
	if l.failures >= 0 {
		return nil, syscall.EMFILE
	}
	return l.Listener.Accept()
}

func TestListenerOutlastsAcceptErrors(t *testing.T) {
	r := listen(t, Options{Peers: anyPeer})
	r.listeners[0] = &exhaustedListener{r.listeners[0], 4}
	r.Start()
	r.join("af.example")
	if got := r.logged("cannot accept"); got != 1 {
		t.Errorf("%d log lines", got)
	}
}

func TestStalledHandshakesLeaveNothingBehind(t *testing.T) {
	timers := DefaultTimers()
	timers.Handshake = 200 * time.Millisecond
	r := listen(t, Options{Peers: anyPeer, Timers: timers})
	r.Start()
	descriptors := func() int {
		entries, _ := os.ReadDir("/dev/fd")
		return len(entries)
	}
	goroutinesBefore, descriptorsBefore := runtime.NumGoroutine(), descriptors()

	var silent []*remote
	for i := range 200 {
		peer := r.call()
		if i%2 == 0 {
			silent = append(silent, peer)
			continue
		}
		_, _ = peer.Write(cer("af.example", app(wire.AppE2))[:50])
		_ = peer.Close()
	}
	for _, peer := range silent {
		peer.expectEOF()
		_ = peer.Close()
	}
	if !eventually(func() bool { return runtime.NumGoroutine() <= goroutinesBefore && descriptors() <= descriptorsBefore }) {
		t.Errorf("goroutines: %d, then %d; descriptors: %d, then %d", goroutinesBefore, runtime.NumGoroutine(),
			descriptorsBefore, descriptors())
	}
}

func TestTrafficResumesAfterAResetAndRefusals(t *testing.T) {
	server := listen(t, Options{Origin: wire.Origin{Host: "clf.example", Realm: "example"}, Peers: anyPeer})
	server.Start()
	timers := DefaultTimers()
	timers.Reconnect = 20 * time.Millisecond
	r := listen(t, Options{Peers: []Entry{{Identity: "clf.example", Connect: server.Addresses()}}, Timers: timers})
	r.Start()
	r.link()

	server.StopAccepting()
	socket := server.link().conn.(*net.TCPConn)
	_ = socket.SetLinger(0)
	_ = socket.Close()
	r.expectLog("cause=connection_error", "check that the peer is running")

	server = listen(t, server.options.withListen(server.Addresses()))
	server.onReceive = echo
	server.Start()
	link := r.link()
	if !eventually(link.Usable) || link.QueueRequest(query(40), wire.DefaultPriority) != nil {
		t.Fatal("the link takes no requests")
	}
	link.Flush()
	take(t, link.frames, "the answer")
}

func (o Options) withListen(urls []transport.URL) Options {
	o.Listen = urls
	return o
}
