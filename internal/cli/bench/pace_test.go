package bench

import (
	"bytes"
	"math"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

// bufferedConn takes a write without waiting for the reader, as a socket does, but only after a delay.
type bufferedConn struct {
	net.Conn
	delay  time.Duration
	queued chan []byte
}

func buffered(t *testing.T, conn net.Conn, delay time.Duration) net.Conn {
	c := bufferedConn{conn, delay, make(chan []byte, 4096)}
	go func() {
		for {
			select {
			case data := <-c.queued:
				_, _ = conn.Write(data)
			case <-t.Context().Done():
				return
			}
		}
	}()
	return c
}

func (c bufferedConn) Write(data []byte) (int, error) {
	time.Sleep(c.delay)
	c.queued <- bytes.Clone(data)
	return len(data), nil
}

// pacedLoad is a second at 1,000 requests a second, on the fake clock. Load itself would use a timer of the kernel.
type pacedLoad struct {
	connections, inFlight int
	timeout, writeTime    time.Duration
	stall                 time.Duration // the server reads nothing for so long from the start
}

func (l pacedLoad) run(t *testing.T) (report Report) {
	synctest.Test(t, func(t *testing.T) {
		options := DefaultLoadOptions()
		options.Connections, options.InFlight, options.Timeout, options.Rate = l.connections, l.inFlight, l.timeout, 1000
		timing := &schedule{epoch: time.Now(), rate: options.Rate}
		timing.start.Store(1)
		timing.stop.Store(1 + int64(time.Second))
		clients, outcomes := make([]*loadClient, l.connections), make(chan error)
		for i := range clients {
			near, far := net.Pipe()
			defer near.Close()
			c, server := newLoadClient(&options, i, timing), newPair(options).server
			c.link, c.warm = newLink(buffered(t, near, l.writeTime), c.origin, nil), true
			server.link = newLink(buffered(t, far, 0), server.options.Origin, nil)
			clients[i] = c
			time.AfterFunc(l.stall, server.run)
			go func() { outcomes <- c.exchange() }()
		}
		for range clients {
			if err := <-outcomes; err != nil {
				t.Error(err)
			}
		}
		report = newReport(&options, clients, 1, 1+time.Second)
	})
	return report
}

func isAbout(got, want float64) bool { return math.Abs(got-want) <= want/100 }

func TestFixedRateIsSharedAmongConnections(t *testing.T) {
	r := pacedLoad{connections: 3, inFlight: 1, timeout: time.Second}.run(t)
	if r.Sent != 1000 || r.Answered != 1000 || r.Rate != 1000 || r.Latency.Max >= 1 {
		t.Errorf("want 1,000 requests, each sent when due, got\n%s", r)
	}
}

// Only one request is in flight during the stall, but 800 were due in it.
func TestLatencyCountsFromWhenARequestWasDue(t *testing.T) {
	r := pacedLoad{connections: 1, inFlight: 1, timeout: time.Second, stall: 800 * time.Millisecond}.run(t)
	if l := r.Latency; r.Answered != 1000 || !isAbout(l.P50, 300e3) || !isAbout(l.P99, 790e3) || !isAbout(l.P999, 799e3) {
		t.Errorf("want 1,000 answers with p50 300 ms, p99 790 ms and p99.9 799 ms, got\n%s", r)
	}
}

func TestEveryDueRequestIsAccountedFor(t *testing.T) {
	r := pacedLoad{connections: 1, inFlight: 1, timeout: 100 * time.Millisecond, stall: 800 * time.Millisecond}.run(t)
	if skipped := r.Causes[unsent.String()]; skipped < 600 || r.Answered+skipped+r.Causes[timedOut.String()] != 1000 {
		t.Errorf("want each of 1,000 requests answered, timed out or unsent, got\n%s", r)
	}
}

func TestAnswersAreReadWhenWritesOutlastTheInterval(t *testing.T) {
	r := pacedLoad{connections: 1, inFlight: 64, timeout: time.Second, writeTime: 2 * time.Millisecond}.run(t)
	if r.Answered != 1000 || r.Latency.Max > 5000 {
		t.Errorf("want no answer later than two writes, got\n%s", r)
	}
}
