package e2e

import (
	"bufio"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/raw"
)

// condition is how a faulty server behaves. Each but the first begins with the next message that it reads.
type condition int32

const (
	healthy   condition = iota
	killed              // resets its connection halfway through an answer, and each new one
	stalled             // stops reading
	slowed              // takes a millisecond for each request
	restarted           // sends a DPR, and closes with requests unanswered
	repeating           // answers twice
	conditions
)

// faultyServer accepts the agent's connections for as long as the test runs. Unlike a raw.Server it
// keeps nothing of those that have closed, which would hide the agent's heap.
type faultyServer struct {
	raw.Node
	listener        net.Listener
	condition       atomic.Int32
	retransmissions atomic.Int64
}

func startFaultyServer(t *testing.T, host string) *faultyServer {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := &faultyServer{Node: raw.Node{Host: host}, listener: listener}
	var running sync.WaitGroup
	running.Go(func() {
		for boots := uint32(1); ; boots++ {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { s.serve(conn.(*net.TCPConn), boots) })
		}
	})
	t.Cleanup(func() {
		s.become(healthy)
		_ = listener.Close()
		running.Wait()
	})
	return s
}

func (s *faultyServer) become(c condition) { s.condition.Store(int32(c)) }

func (s *faultyServer) is() condition { return condition(s.condition.Load()) }

// serve ignores the errors of writes, since the next read fails too.
func (s *faultyServer) serve(conn *net.TCPConn, boots uint32) {
	defer conn.Close()
	reader := bufio.NewReader(conn)
	for leaving := false; ; {
		message, err := raw.Read(reader)
		if err != nil || !message.Is(raw.FlagR) { // the only answer that it can get is a DPA
			return
		}
		answer := s.Answer(message, raw.Success, message.All(tokenAVP)...)
		if message.Command == raw.CER {
			answer.Add(s.Capabilities()...).Add(raw.Number(raw.OriginStateID, boots))
		}
		if message.Is(raw.FlagT) {
			s.retransmissions.Add(1)
		}
		out := answer.Encode()
		switch now := s.is(); {
		case leaving:
			continue
		case now == killed:
			_, _ = conn.Write(out[:len(out)/2])
			_ = conn.SetLinger(0)
			return
		case now == stalled:
			for s.is() == stalled {
				time.Sleep(time.Millisecond)
			}
		case message.Application == 0:
		case now == slowed:
			time.Sleep(time.Millisecond)
		case now == restarted:
			leaving, out = true, s.Base(raw.DPR, raw.Number(raw.DisconnectCause, causeRebooting)).Encode()
		case now == repeating:
			out = append(out, out...)
		}
		_, _ = conn.Write(out)
	}
}
