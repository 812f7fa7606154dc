package peers

import (
	"bytes"
	"errors"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/wire"
)

// The peer is another agent with a backlog of its own: it reads nothing until all of that is written.
func TestTwoBacklogsOfAnswersDoNotWaitForEachOther(t *testing.T) {
	simulate(t, anyPeer, func(t *testing.T, r *rig) {
		peer, link := r.join("agent.example")
		const count = 100
		request := query(64 << 10)
		answer := bytes.Clone(request)
		answer[4] &^= 0x80
		for range count {
			if err := link.QueueRequest(query(40), wire.DefaultPriority); err != nil {
				t.Fatal(err)
			}
		}
		for range count {
			link.QueueAnswer(answer)
		}
		link.Flush()
		var written atomic.Bool
		go func() {
			_, err := peer.Write(bytes.Repeat(answer, count))
			written.Store(err == nil)
		}()
		time.Sleep(3 * stallTimeout)
		synctest.Wait()
		if !written.Load() {
			t.Fatal("both ends have stopped reading")
		}
		for range count {
			peer.expect(wire.UserData, true)
		}
		for range count {
			peer.expect(wire.UserData, false)
		}
		peer.ping()
	})
}

func TestAFullQueueRefusesTheLessUrgentFirst(t *testing.T) {
	simulate(t, anyPeer, func(t *testing.T, r *rig) {
		_, link := r.join("stalled.example")
		synctest.Wait() // until the CEA no longer counts as queued
		request, queued := query(64<<10), 0
		for _, step := range []struct {
			priority wire.Priority
			room     int
		}{{wire.LeastPriority, 2 << 20}, {wire.DefaultPriority, 4 << 20}, {wire.TopPriority, 5 << 20}} {
			for link.QueueRequest(request, step.priority) == nil {
				queued += len(request)
			}
			if err := link.QueueRequest(request, step.priority); !errors.Is(err, ErrQueueFull) || queued != step.room {
				t.Errorf("priority %d: %v at %d bytes, want %d", step.priority, err, queued, step.room)
			}
		}
	})
}

// narrowConn is a transport that carries only short messages, as SCTP does.
type narrowConn struct{ net.Conn }

func (narrowConn) MaxMessage() int { return 1000 }

func TestAMessageThatTheTransportCannotCarryLeavesTheLinkOpen(t *testing.T) {
	simulate(t, anyPeer, func(t *testing.T, r *rig) {
		ours, theirs := net.Pipe()
		r.receive(narrowConn{ours})
		peer := newRemote(t, theirs)
		peer.send(cer("af.example", app(wire.AppE2)))
		peer.expectAnswer(wire.CapabilitiesExchange, wire.Success)
		link := r.link()
		if err := link.QueueRequest(query(1004), wire.DefaultPriority); !errors.Is(err, ErrTooLarge) {
			t.Errorf("a long request: %v", err)
		}
		answer := query(1004)
		answer[4] &^= 0x80
		answer.SetHopByHop(77)
		link.QueueAnswer(answer)
		link.Flush()
		if got := peer.expectAnswer(wire.UserData, wire.UnableToComply); got.HopByHop() != 77 {
			t.Errorf("the error answers %d", got.HopByHop())
		}
		peer.ping()
	})
}
