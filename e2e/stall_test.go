package e2e

import (
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// stallFillers make a request of about 200 bytes, of 4 kB, and one just within the limit of 1 MiB.
var stallFillers = []struct {
	name string
	size int
}{{"small", 0}, {"4kB", 3800}, {"1MiB", 1<<20 - 1024}}

// stall is an agent between two clients and two servers, one of which is to be stuck.
type stall struct {
	*harness.Agent
	t                                 testing.TB
	stuck, healthy, sender, bystander *raw.Link
	sent                              int64 // requests for the stuck server
	refused, served                   atomic.Int64
}

func startStall(t testing.TB, timers string) *stall {
	t.Helper()
	stuck, healthy := raw.Listen(t, raw.Node{Host: farmHost("stuck")}), raw.Listen(t, raw.Node{Host: farmHost("healthy")})
	s := &stall{t: t, Agent: harness.Start(t, fmt.Sprintf(`
timers: %s
peers: [{identity: '*.ims.example'}, {identity: %s, connect: %q}, {identity: %s, connect: %q}]
`, timers, stuck.Host, stuck.URL(), healthy.Host, healthy.URL()), nil)}
	s.stuck, s.healthy = stuck.Accept(), healthy.Accept().Serve(raw.Success)
	s.sender = raw.Dial(t, s.Address, raw.Node{Host: "sender.ims.example"})
	s.bystander = raw.Dial(t, s.Address, raw.Node{Host: "bystander.ims.example"})
	s.sender.Handle(func(answer *raw.Message) *raw.Message {
		switch result := answer.Result(); {
		case result == 3002 || result == 3004:
			s.refused.Add(1)
		case result == raw.Success:
			s.served.Add(1)
		case !t.Failed():
			t.Errorf("want success, 3002 or 3004, got %v", answer)
		}
		return nil
	})
	return s
}

// send sends the stuck server about a megabyte, and returns how many bytes exactly.
func (s *stall) send(size int) int {
	request := s.sender.Request(raw.E2, raw.UDR, farmRealm, toHost(s.stuck.Host), filler(size))
	count := max(1, 1<<20/len(request.Encode()))
	s.sent += int64(count)
	return flood(s.sender, request, count)
}

func (s *stall) toHealthy(from *raw.Link) *raw.Message {
	return from.Request(raw.E2, raw.UDR, farmRealm, toHost(s.healthy.Host))
}

func TestAStalledServersRequestsAreRefusedAtOnceOrServedLater(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	for _, row := range stallFillers {
		t.Run(row.name, func(t *testing.T) {
			t.Parallel()
			s := startStall(t, longTimers)
			s.stuck.Serve(raw.Success).Stall()
			for sent := 0; s.refused.Load() == 0; s.sender.Ping() {
				sent += s.send(row.size)
				if sent > 128<<20 {
					t.Fatalf("nothing was refused after %d MB", sent>>20)
				}
			}
			wantAnswer(t, s.bystander.Ask(s.toHealthy(s.bystander)), raw.Success, s.healthy.Host)

			s.stuck.Resume()
			harness.Eventually(t, "every answer", func() bool { return s.refused.Load()+s.served.Load() >= s.sent })
			s.stuck.Ping()
			s.sender.Ping()
			if refused, served := s.refused.Load(), s.served.Load(); refused+served != s.sent || served == 0 {
				t.Errorf("of %d requests, %d were refused and %d served", s.sent, refused, served)
			}
			harness.Eventually(t, "the server to be used again", func() bool {
				return s.bystander.Ask(s.toHealthy(s.bystander).Set(toHost(s.stuck.Host))).Result() == raw.Success
			})
		})
	}
}

// meanwhile has the bystander ask the healthy server one request after another while work runs.
// It returns the sorted times that they took, and how many failed.
func (s *stall) meanwhile(work func()) (took []time.Duration, failed int) {
	var stopping atomic.Bool
	stopped := make(chan struct{})
	began := time.Now()
	s.bystander.Handle(func(answer *raw.Message) *raw.Message {
		took, began = append(took, time.Since(began)), time.Now()
		if answer.Result() != raw.Success {
			failed++
		}
		if stopping.Load() {
			close(stopped)
			return nil
		}
		return s.toHealthy(s.bystander)
	})
	s.bystander.Send(s.toHealthy(s.bystander))
	work()
	stopping.Store(true)
	select {
	case <-stopped:
	case <-time.After(harness.Timeout):
		s.t.Fatal("a request to the healthy server got no answer")
	}
	slices.Sort(took)
	return took, failed
}

// BenchmarkStalledServer sends 800 MB to a server that has stopped reading, under the default timers and
// limits. Other traffic goes to a healthy server, from the same client and from another.
func BenchmarkStalledServer(b *testing.B) { benchmarkStall(b, (*raw.Link).Stall) }

// BenchmarkSilentServer has the server read all and answer nothing, which fills the pending table, not the queue.
func BenchmarkSilentServer(b *testing.B) {
	benchmarkStall(b, func(link *raw.Link) { link.Handle(func(*raw.Message) *raw.Message { return nil }) })
}

func benchmarkStall(b *testing.B, fail func(*raw.Link)) {
	for _, row := range stallFillers {
		b.Run(row.name, func(b *testing.B) {
			for b.Loop() {
				s := startStall(b, "{}")
				fail(s.stuck)
				s.measure(b, row.size)
				s.stuck.Close()
				s.Stop()
			}
		})
	}
}

func (s *stall) measure(b *testing.B, size int) {
	const volume, mostResident = 800e6, 300e6
	calm, _ := s.meanwhile(func() { time.Sleep(time.Second) })
	var interleaved int64
	began := time.Now()
	took, failed := s.meanwhile(func() {
		for sent := 0; sent < volume; sent += s.send(size) {
			s.sender.Send(s.toHealthy(s.sender))
			interleaved++
		}
	})
	b.ReportMetric(volume/1e6/time.Since(began).Seconds(), "sent-MB/s")
	harness.Eventually(b, "every answer", func() bool { return s.refused.Load()+s.served.Load() >= s.sent+interleaved })
	failed += int(interleaved - s.served.Load())

	peak := s.PeakResident()
	percentile := func(sorted []time.Duration, n int) float64 { return float64(sorted[len(sorted)*n/100].Microseconds()) }
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(peak)/1e6, "peak-MB")
	b.ReportMetric(float64(s.refused.Load()), "refused")
	b.ReportMetric(float64(len(took))+float64(interleaved), "others")
	b.ReportMetric(float64(failed), "others-failed")
	b.ReportMetric(percentile(took, 50), "others-p50-µs")
	b.ReportMetric(percentile(took, 99), "others-p99-µs")
	b.ReportMetric(percentile(calm, 50), "calm-p50-µs")
	b.ReportMetric(percentile(calm, 99), "calm-p99-µs")
	if peak >= mostResident || failed != 0 {
		b.Errorf("the peak was %d MB, and %d other requests failed", peak/1e6, failed)
	}
}
