package raw

import (
	"bufio"
	"errors"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
)

// Link is one connection of a scripted peer. It answers DWR and DPR itself, and keeps what else
// arrives until the test takes it. Methods that wait belong on the test's goroutine.
type Link struct {
	Node
	Handshake *Message // the other side's CER or CEA

	t       testing.TB
	conn    net.Conn
	changed chan struct{} // signals a waiting test that the state has changed
	closed  chan struct{}

	mutex     sync.Mutex
	inbox     []*Message
	handle    func(*Message) *Message
	muted     bool
	watchdogs int
	stall     chan struct{} // the reader waits for this to close
}

func newLink(t testing.TB, conn net.Conn, node Node) *Link {
	l := &Link{Node: node, t: t, conn: conn, changed: make(chan struct{}, 1), closed: make(chan struct{})}
	go l.read()
	t.Cleanup(l.Close)
	return l
}

// Connect opens a connection and sends nothing.
func Connect(t testing.TB, address string, node Node) *Link {
	t.Helper()
	conn, err := net.DialTimeout("tcp", address, harness.Timeout)
	if err != nil {
		t.Fatal(err)
	}
	return newLink(t, conn, node)
}

// Over is Connect for a connection that the test made, such as one with TLS.
func Over(t testing.TB, conn net.Conn, node Node) *Link { return newLink(t, conn, node) }

// Dial connects and exchanges capabilities. The agent can route to the link once Dial returns.
func Dial(t testing.TB, address string, node Node) *Link {
	t.Helper()
	link := Connect(t, address, node)
	if cea := link.SendCER(); cea.Result() != Success {
		t.Fatalf("%s was refused: %v", node.Host, cea)
	}
	return link
}

// SendCER sends a CER, with any further AVPs, and returns the CEA.
func (l *Link) SendCER(avps ...AVP) *Message {
	l.t.Helper()
	l.Handshake = l.Ask(l.Base(CER, l.Capabilities()...).Add(avps...))
	return l.Handshake
}

// SendCEA answers the CER that Server.AcceptCER received.
func (l *Link) SendCEA(result Result) { l.Reply(l.Handshake, result, l.Capabilities()...) }

func (l *Link) read() {
	defer close(l.closed)
	reader := bufio.NewReader(l.conn)
	for {
		message, err := Read(reader)
		if errors.As(err, new(malformedError)) {
			l.t.Errorf("%s got a malformed message: %v", l.Host, err)
		}
		if err != nil {
			return
		}
		l.receive(message)
	}
}

func (l *Link) receive(message *Message) {
	l.mutex.Lock()
	handle, muted, stall := l.handle, l.muted, l.stall
	l.mutex.Unlock()
	if stall != nil {
		<-stall
	}
	isRequest := message.Is(FlagR)
	switch {
	case isRequest && message.Command == DWR:
		if !muted {
			l.Send(l.Answer(message, Success))
			l.update(func() { l.watchdogs++ })
		}
	case isRequest && message.Command == DPR:
		l.update(func() { l.inbox = append(l.inbox, message) })
		if !muted {
			l.Send(l.Answer(message, Success))
		}
	case handle != nil && message.Application != 0:
		if answer := handle(message); answer != nil {
			l.Send(answer)
		}
	default:
		l.update(func() { l.inbox = append(l.inbox, message) })
	}
}

func (l *Link) update(change func()) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	change()
	select {
	case l.changed <- struct{}{}:
	default:
	}
}

// await waits until done, which runs under the lock, reports true.
func (l *Link) await(what string, done func() bool) {
	l.t.Helper()
	deadline := time.After(harness.Timeout)
	for {
		closed := l.Closed()
		l.mutex.Lock()
		finished, unread := done(), slices.Clone(l.inbox[:min(len(l.inbox), 3)])
		l.mutex.Unlock()
		switch {
		case finished:
			return
		case closed:
			l.t.Fatalf("the link closed while %s waited for %s; unread: %v", l.Host, what, unread)
		}
		select {
		case <-l.changed:
		case <-l.closed:
		case <-deadline:
			l.t.Fatalf("%s gave up waiting for %s; unread: %v", l.Host, what, unread)
		}
	}
}

func (l *Link) take(what string, wanted func(*Message) bool) (found *Message) {
	l.t.Helper()
	l.await(what, func() bool {
		if i := slices.IndexFunc(l.inbox, wanted); i >= 0 {
			found = l.inbox[i]
			l.inbox = slices.Delete(l.inbox, i, i+1)
		}
		return found != nil
	})
	return found
}

// Write sends any bytes. A failure shows as a closed link in the next wait.
func (l *Link) Write(data []byte) {
	_ = l.conn.SetWriteDeadline(time.Now().Add(harness.Timeout))
	if _, err := l.conn.Write(data); err != nil {
		l.t.Logf("%s could not write: %v", l.Host, err)
	}
}

// Send sends a message and returns it.
func (l *Link) Send(message *Message) *Message {
	l.Write(message.Encode())
	return message
}

// Reply answers a request.
func (l *Link) Reply(request *Message, result Result, avps ...AVP) *Message {
	return l.Send(l.Answer(request, result, avps...))
}

// Ask sends a request and waits for its answer.
func (l *Link) Ask(request *Message) *Message {
	l.t.Helper()
	return l.AnswerTo(l.Send(request))
}

// AnswerTo waits for the answer with the request's Hop-by-Hop id, and checks the rest of its header.
func (l *Link) AnswerTo(request *Message) *Message {
	l.t.Helper()
	answer := l.take("an answer", func(m *Message) bool { return !m.Is(FlagR) && m.HopByHop == request.HopByHop })
	if answer.EndToEnd != request.EndToEnd || answer.Command != request.Command || answer.Application != request.Application {
		l.t.Errorf("the answer's header does not fit its request:\n%v\n%v", request, answer)
	}
	return answer
}

// NextRequest waits for the next request other than a DWR.
func (l *Link) NextRequest() *Message {
	l.t.Helper()
	return l.take("a request", func(m *Message) bool { return m.Is(FlagR) })
}

// Serve answers every later request with this result, and does not keep it.
func (l *Link) Serve(result Result) *Link {
	l.Handle(func(message *Message) *Message {
		if message.Is(FlagR) {
			return l.Answer(message, result)
		}
		l.update(func() { l.inbox = append(l.inbox, message) })
		return nil
	})
	return l
}

// Handle gives every later message outside the base application to handle, on the reader's goroutine,
// and sends what it returns, unless that is nil. A nil handle keeps messages again.
func (l *Link) Handle(handle func(*Message) *Message) { l.update(func() { l.handle = handle }) }

// Mute stops the answers to DWR and DPR.
func (l *Link) Mute() { l.update(func() { l.muted = true }) }

// Stall stops reading at the next message, until Resume or Close.
func (l *Link) Stall() { l.update(func() { l.stall = make(chan struct{}) }) }

// Resume ends a Stall.
func (l *Link) Resume() {
	l.update(func() {
		if l.stall != nil {
			close(l.stall)
			l.stall = nil
		}
	})
}

// Ping exchanges a watchdog. By then the agent has read all that this link sent before, and this link
// has read all that the agent had queued for it.
func (l *Link) Ping() {
	l.t.Helper()
	if dwa := l.Ask(l.Base(DWR)); dwa.Result() != Success {
		l.t.Fatalf("%s's watchdog failed: %v", l.Host, dwa)
	}
}

// ExpectNothing pings, and fails the test if any message is left unread.
func (l *Link) ExpectNothing() {
	l.t.Helper()
	l.Ping()
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if len(l.inbox) > 0 {
		l.t.Errorf("%s got %d unexpected messages, first: %v", l.Host, len(l.inbox), l.inbox[0])
	}
}

// AwaitWatchdogs waits until the link has answered this many DWRs in all, and the agent has read the
// answers. A link that replaces a lost one is routable after three (RFC 3539 section 3.4.1).
func (l *Link) AwaitWatchdogs(count int) {
	l.t.Helper()
	l.await("watchdogs", func() bool { return l.watchdogs >= count })
	l.Ping()
}

// Closed reports whether the connection has ended.
func (l *Link) Closed() bool {
	select {
	case <-l.closed:
		return true
	default:
		return false
	}
}

// AwaitClose waits until the other side ends the connection, and returns the unread messages.
func (l *Link) AwaitClose() (unread []*Message) {
	l.t.Helper()
	l.await("the link to close", func() bool {
		unread = l.inbox
		return l.Closed()
	})
	return unread
}

// Close ends the connection without a DPR.
func (l *Link) Close() {
	_ = l.conn.Close() // it may be closed already
	l.Resume()
	<-l.closed
}

// Reset ends the connection with a TCP reset.
func (l *Link) Reset() {
	if conn, ok := l.conn.(*net.TCPConn); ok {
		_ = conn.SetLinger(0) // it may be closed already
	}
	l.Close()
}
