package peers

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/wire"
)

func TestPeerThatStopsReadingFillsOnlyItsOwnQueue(t *testing.T) {
	simulate(t, anyPeer, func(t *testing.T, r *rig) {
		stalled, link := r.join("stalled.example")
		other, _ := r.join("other.example")
		synctest.Wait() // until the CEA no longer counts as queued
		request, queued := query(64<<10), 0
		for ; link.QueueRequest(request, wire.DefaultPriority) == nil; queued++ {
			link.Flush()
		}
		if err := link.QueueRequest(request, wire.DefaultPriority); !errors.Is(err, ErrQueueFull) ||
			queued*len(request) != maxUnsent {
			t.Fatalf("%v after %d requests", err, queued)
		}
		other.ping()

		// Queued requests must not stop the reader, and the DWA must be accepted.
		stalled.send(message(wire.DeviceWatchdog, origin("stalled.example")...))
		stalled.send(query(40))
		take(t, link.frames, "a message from the stalled peer")
		for range queued {
			stalled.expectRequest(wire.UserData)
		}
		stalled.expectAnswer(wire.DeviceWatchdog, wire.Success)
		if err := link.QueueRequest(request, wire.DefaultPriority); err != nil {
			t.Errorf("after the backlog: %v", err)
		}
	})
}

func TestAWatchdogWithANewStateShowsARestart(t *testing.T) {
	simulate(t, anyPeer, func(t *testing.T, r *rig) {
		peer, link := r.join("nacf.example")
		for _, state := range []uint32{link.StateID(), 0, 900, 900, 800} {
			peer.send(base.DWR{Origin: wire.Origin{Host: "nacf.example", Realm: "example"}, OriginStateID: state}.Encode())
			peer.expectAnswer(wire.DeviceWatchdog, wire.Success)
		}
		if len(link.states) != 2 || <-link.states != 900 || <-link.states != 800 {
			t.Error("want a restart for 900, and one for 800")
		}
	})
}

func (o *output) capacity() int {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return cap(o.batch) + cap(o.queued)
}

func TestUnreadAnswersPauseTheReader(t *testing.T) {
	simulate(t, anyPeer, func(t *testing.T, r *rig) {
		var received atomic.Int64
		r.onReceive = func(link *Link, frame wire.Frame) { received.Add(int64(len(frame))); echo(link, frame) }
		peer, link := r.join("af.example")
		const count = 200
		request := query(64 << 10)
		go func() { _, _ = peer.Write(bytes.Repeat(request, count)) }()
		synctest.Wait()
		if got := received.Load(); got <= maxUnsentAnswers || got > maxUnsentAnswers+batchReadBuffer {
			t.Errorf("read %d bytes", got)
		}
		for range count {
			peer.expect(wire.UserData, false)
		}
		synctest.Wait()
		if link.output.capacity() > 2*largeWriteBuffer {
			t.Error("the backlog's buffers were kept")
		}
		for range 3 {
			peer.answerWatchdog()
		}
		synctest.Wait()
		if held := link.output.capacity() + len(link.input.buffer); held > 3*minReadBuffer {
			t.Errorf("an idle link holds %d bytes", held)
		}
	})
}

func TestFatalBacklogClosesTheLink(t *testing.T) {
	simulate(t, anyPeer, func(t *testing.T, r *rig) {
		_, link := r.join("af.example")
		answer := query(maxMessage)
		for range fatalUnsent / maxMessage {
			link.QueueAnswer(answer)
		}
		if !link.Usable() {
			t.Fatal("closed too soon")
		}
		link.QueueAnswer(answer)
		take(t, link.closed, "Closed")
		r.expectLog("cause=peer_not_reading")
		if err := link.QueueRequest(query(40), wire.DefaultPriority); !errors.Is(err, errClosed) {
			t.Errorf("got %v", err)
		}
	})
}

func TestReadBufferFollowsBytesNotClaims(t *testing.T) {
	large := query(maxMessage)
	var stream bytes.Buffer
	in := newReadBuffer(&stream)
	feed := func(data []byte) (frame wire.Frame) {
		for stream.Write(data); stream.Len() > 0; {
			if err := in.fill(); err != nil {
				t.Fatal(err)
			}
			frame, _ = in.next(maxMessage)
		}
		return frame
	}
	feed(large[:100])
	if len(in.buffer) != minReadBuffer {
		t.Errorf("%d bytes for a claim", len(in.buffer))
	}
	feed(large[100:200_000])
	if len(in.buffer) > 400_000 {
		t.Errorf("%d bytes for 200,000", len(in.buffer))
	}
	if !bytes.Equal(feed(large[200_000:]), large) {
		t.Error("the message changed")
	}
	in.trim(0)
	feed(query(40))
	in.trim(shrinkAfter + time.Second)
	if len(in.buffer) != minReadBuffer {
		t.Errorf("%d bytes when idle", len(in.buffer))
	}
}

func TestInputSurvivesAnyCutting(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var sent, got []byte
	for i := range 500 {
		frame := query(28 + 4*random.IntN(1<<random.IntN(17)))
		frame.SetHopByHop(wire.HopByHop(i))
		sent = append(sent, frame...)
	}
	stream := &io.LimitedReader{R: bytes.NewReader(sent)}
	in := newReadBuffer(stream)
	for now := time.Duration(0); len(got) < len(sent); now += 3 * time.Second {
		stream.N = 1 + random.Int64N(1<<random.IntN(19))
		if err := in.fill(); err != nil {
			t.Fatal(err)
		}
		for frame, _ := in.next(maxMessage); frame != nil; frame, _ = in.next(maxMessage) {
			got = append(got, frame...)
		}
		in.trim(now)
	}
	if !bytes.Equal(got, sent) {
		t.Error("the stream changed")
	}
}

func TestBrokenFramingIsAnsweredAndClosesThatLinkAlone(t *testing.T) {
	r := listen(t, Options{Peers: anyPeer})
	r.onReceive = echo
	r.Start()
	other, _ := r.join("other.example")
	for _, length := range []int{0, 19, 42, maxMessage + 4} {
		peer, link := r.join("af.example")
		broken := query(200_000)
		broken[1], broken[2], broken[3] = byte(length>>16), byte(length>>8), byte(length)
		peer.send(query(40), broken)
		take(t, link.closed, "Closed")
		peer.expect(wire.UserData, false)
		peer.expectAnswer(wire.UserData, wire.InvalidMessageLength)
		peer.expectEOF()
		other.ping()
	}
	r.expectLog("cause=broken_framing")
}

func TestConcurrentSendersKeepTheirOrder(t *testing.T) {
	r := listen(t, Options{Peers: anyPeer})
	r.Start()
	peer, link := r.join("af.example")
	const senders, each = 4, 600
	var running sync.WaitGroup
	for sender := range senders {
		running.Go(func() {
			frame := query(40 + sender*8000)
			frame.SetEndToEnd(wire.EndToEnd(sender))
			for i := range each {
				frame.SetHopByHop(wire.HopByHop(i))
				link.QueueAnswer(frame)
				if sender == 0 {
					link.FlushSoon()
				} else {
					link.Flush()
				}
			}
		})
	}
	running.Wait() // by now the socket is full, and the writer has the rest
	var next [senders]wire.HopByHop
	for range senders * each {
		frame := peer.expectRequest(wire.UserData)
		if frame.HopByHop() != next[frame.EndToEnd()] {
			t.Fatalf("sender %d: got message %d, want %d", frame.EndToEnd(), frame.HopByHop(), next[frame.EndToEnd()])
		}
		next[frame.EndToEnd()]++
	}
}

// roundTripper returns a function that sends a batch of requests and reads their echoes.
func roundTripper(tb testing.TB, batch int) func() {
	r := listen(tb, Options{Peers: anyPeer})
	r.onReceive = echo
	r.Start()
	peer, _ := r.join("af.example")
	_ = peer.SetDeadline(time.Time{})
	requests := bytes.Repeat(query(256), batch)
	answers := make([]byte, len(requests))
	return func() {
		if _, err := peer.Write(requests); err != nil {
			tb.Fatal(err)
		}
		if _, err := io.ReadFull(peer.Conn, answers); err != nil {
			tb.Fatal(err)
		}
	}
}

func TestSteadyTrafficDoesNotAllocate(t *testing.T) {
	roundTrip := roundTripper(t, 64)
	for range 20 {
		roundTrip()
	}
	if got := testing.AllocsPerRun(200, roundTrip); got != 0 {
		t.Errorf("%v allocations for each batch", got)
	}
}

func BenchmarkEcho(b *testing.B) {
	for name, batch := range map[string]int{"1 in flight": 1, "64 in flight": 64} {
		b.Run(name, func(b *testing.B) {
			roundTrip := roundTripper(b, batch)
			b.ReportAllocs()
			for b.Loop() {
				roundTrip()
			}
			b.ReportMetric(float64(b.N*batch)/b.Elapsed().Seconds(), "messages/s")
		})
	}
}

// The default limits.
const (
	maxMessage       = 1 << 20
	maxUnsent        = 4 << 20
	maxUnsentAnswers = maxUnsent
	fatalUnsent      = 32 << 20
)
