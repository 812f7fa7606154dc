package raw

import (
	"net"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
)

// Server is a scripted peer that the agent dials. Until the test calls Accept, the agent's CER goes
// unanswered and the server counts as down.
type Server struct {
	Node
	Address string // HOST:PORT

	t        testing.TB
	listener *net.TCPListener
}

// Listen listens on a free loopback port.
func Listen(t testing.TB, node Node) *Server {
	t.Helper()
	server := &Server{Node: node, Address: "127.0.0.1:0", t: t}
	server.Reopen()
	return server
}

// URL returns the server's address as `connect` takes it.
func (s *Server) URL() string { return "tcp://" + s.Address }

// Accept waits for the agent's connection and answers its CER. On a first connection, the agent can
// route to the link once Accept returns; after a lost one, see AwaitWatchdogs.
func (s *Server) Accept() *Link {
	s.t.Helper()
	link := s.AcceptCER()
	link.SendCEA(Success)
	link.Ping()
	return link
}

// AcceptCER waits for the agent's connection, and leaves its CER unanswered in Handshake.
func (s *Server) AcceptCER() *Link {
	s.t.Helper()
	link := newLink(s.t, s.accept(), s.Node)
	link.Handshake = link.NextRequest()
	if link.Handshake.Command != CER {
		s.t.Fatalf("%s's first message is not a CER: %v", s.Host, link.Handshake)
	}
	return link
}

func (s *Server) accept() net.Conn {
	s.t.Helper()
	_ = s.listener.SetDeadline(time.Now().Add(harness.Timeout)) // Accept reports a closed listener
	conn, err := s.listener.Accept()
	if err != nil {
		s.t.Fatalf("%s was not dialled: %v", s.Host, err)
	}
	return conn
}

// Dialled reports whether a connection is waiting, and drops it.
func (s *Server) Dialled() bool {
	_ = s.listener.SetDeadline(time.Now().Add(50 * time.Millisecond)) // one in the past would not even look
	conn, err := s.listener.Accept()
	if err == nil {
		_ = conn.Close()
	}
	return err == nil
}

// Refuse stops listening until Reopen. A connection to itself holds the port against other tests.
func (s *Server) Refuse() {
	s.t.Helper()
	Connect(s.t, s.Address, s.Node)
	newLink(s.t, s.accept(), s.Node)
	_ = s.listener.Close()
}

// Reopen listens again after Refuse.
func (s *Server) Reopen() {
	s.t.Helper()
	address, err := net.ResolveTCPAddr("tcp", s.Address)
	if err != nil {
		s.t.Fatal(err)
	}
	listener, err := net.ListenTCP("tcp", address)
	if err != nil {
		s.t.Fatal(err)
	}
	s.listener, s.Address = listener, listener.Addr().String()
	s.t.Cleanup(func() { _ = listener.Close() })
}
