package e2e

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

const (
	overloadCapacity = 2000 // requests a second, for all servers together
	overloadOffered  = 3 * overloadCapacity
	// overloadLength is several answer timers, so that an unchecked queue would make every answer late.
	overloadLength = 20 * time.Second
	// overloadTimeout is how long the client waits: the agent's default answer timer.
	overloadTimeout = 5 * time.Second
)

// overloadMix is the priorities of every ten requests.
var overloadMix = [...]uint32{0, 10, 15, 10, 10, 15, 10, 10, 15, 10}

// serveAtRate answers in order at a fixed rate. Like most servers, it queues without bound, and cannot
// tell that a client has given up.
func serveAtRate(b *testing.B, link *raw.Link, rate int) {
	type queuedAnswer struct {
		answer *raw.Message
		due    time.Time
	}
	queue := make(chan queuedAnswer, overloadOffered*overloadLength/time.Second)
	var due time.Time
	link.Handle(func(request *raw.Message) *raw.Message {
		if now := time.Now(); due.Before(now) {
			due = now
		}
		due = due.Add(time.Second / time.Duration(rate))
		queue <- queuedAnswer{link.Answer(request, raw.Success), due}
		return nil
	})
	var server sync.WaitGroup
	server.Go(func() {
		for b.Context().Err() == nil {
			select {
			case next := <-queue:
				time.Sleep(time.Until(next.due))
				link.Send(next.answer)
			case <-b.Context().Done():
			}
		}
	})
	b.Cleanup(server.Wait)
}

// overloadOutcome counts what came of the requests. Only a success within the client's timeout counts.
type overloadOutcome struct {
	delivered int // while the load was offered
	sent      [16]int
	succeeded [16]int
}

func offerOverload(client *raw.Link) overloadOutcome {
	var mutex sync.Mutex
	var outcome overloadOutcome
	sentAt := make([]time.Duration, overloadOffered*overloadLength/time.Second)
	priorityOf := func(id uint32) uint32 { return overloadMix[int(id)%len(overloadMix)] }
	began := time.Now()
	client.Handle(func(answer *raw.Message) *raw.Message {
		mutex.Lock()
		defer mutex.Unlock()
		if now := time.Since(began); answer.Result() == raw.Success && now-sentAt[answer.HopByHop] <= overloadTimeout {
			outcome.succeeded[priorityOf(answer.HopByHop)]++
			if now <= overloadLength {
				outcome.delivered++
			}
		}
		return nil
	})
	for id := range uint32(len(sentAt)) {
		time.Sleep(time.Until(began.Add(time.Duration(id) * time.Second / overloadOffered)))
		request := client.Request(raw.E2, raw.UDR, farmRealm, atPriority(priorityOf(id)))
		request.HopByHop = id
		mutex.Lock()
		sentAt[id] = time.Since(began)
		outcome.sent[priorityOf(id)]++
		mutex.Unlock()
		client.Send(request)
	}
	time.Sleep(overloadTimeout)
	mutex.Lock()
	defer mutex.Unlock()
	return outcome
}

// report gives the figures, and requeue the part of the capacity delivered and the top-priority requests lost.
func (o overloadOutcome) report(b *testing.B) (delivered float64, lost int) {
	delivered, lost = float64(o.delivered)/overloadCapacity/overloadLength.Seconds(), o.sent[0]-o.succeeded[0]
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(100*delivered, "%capacity")
	b.ReportMetric(float64(lost), "top-priority-lost")
	for _, priority := range []int{10, 15} {
		b.ReportMetric(100*float64(o.succeeded[priority])/float64(o.sent[priority]), fmt.Sprintf("%%served-at-%d", priority))
	}
	return delivered, lost
}

// BenchmarkOverload offers servers three times their capacity, through an agent with default settings.
// The servers know nothing of DOIC. Each case is one run, whatever b.N is.
func BenchmarkOverload(b *testing.B) {
	client := raw.Node{Host: "af.ims.example"}
	for _, count := range []int{1, 2} {
		b.Run(fmt.Sprint("servers=", count), func(b *testing.B) {
			var servers []*raw.Server
			peers, group := "peers:\n  - {identity: "+client.Host+"}\n", "groups:\n  farm:\n"
			for i := range count {
				servers = append(servers, raw.Listen(b, raw.Node{Host: farmHost(fmt.Sprint("s", i))}))
				peers += fmt.Sprintf("  - {identity: %s, connect: %q}\n", servers[i].Host, servers[i].URL())
				group += "    - " + servers[i].Host + "\n"
			}
			agent := harness.Start(b, peers+group+"routes: [{name: all, to: farm}]", nil)
			for _, server := range servers {
				serveAtRate(b, server.Accept(), overloadCapacity/count)
			}
			if delivered, lost := offerOverload(raw.Dial(b, agent.Address, client)).report(b); delivered < 0.9 || lost > 0 {
				b.Errorf("%.1f%% of the capacity was delivered, and %d top-priority requests were lost", 100*delivered, lost)
			}
		})
	}
	b.Run("no-agent", func(b *testing.B) {
		server := raw.Listen(b, raw.Node{Host: farmHost("s0")})
		link := raw.Connect(b, server.Address, client)
		link.Send(link.Base(raw.CER, link.Capabilities()...))
		serveAtRate(b, server.Accept(), overloadCapacity)
		offerOverload(link).report(b)
	})
}
