package e2e

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/configs"
	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

var (
	faultRequests = flag.Int("fault.requests", 30_000, "how many requests the fault test sends")
	faultSeed     = flag.Uint64("fault.seed", 1, "the seed of the fault test's requests and faults")
)

const (
	faultServers  = 4
	faultClients  = 4
	faultInFlight = 1024
	// faultStep is the number of requests between two changes in the servers' conditions.
	faultStep = 1500
	// heapSlack allows for the buffers of the servers' idle links, and what the runtime keeps of past goroutines.
	heapSlack = 512 << 10

	// tokenAVP goes back in the answer.
	tokenAVP raw.ID = 9998
)

// The agent runs in this process, so that its goroutines and heap can be counted. Hence the test is not parallel.
func TestEachRequestHasOneAnswerWhileServersFail(t *testing.T) {
	testkit.Slow(t)
	f := startFaults(t)
	f.awaitIdle()
	before := measureFootprint()

	// A subtest, so that the clients are gone when it returns.
	if !t.Run("traffic", f.runTraffic) {
		t.Fatalf("with -fault.seed %d -fault.requests %d", *faultSeed, *faultRequests)
	}

	var after footprint
	defer func() { t.Logf("before: %+v; after: %+v", before, after) }()
	harness.Eventually(t, "goroutines, descriptors and heap to return to where they began", func() bool {
		after = measureFootprint()
		return after.goroutines <= before.goroutines && after.descriptors <= before.descriptors && after.heap <= before.heap+heapSlack
	})
}

type footprint struct {
	goroutines, descriptors int
	heap                    uint64
}

func measureFootprint() footprint {
	runtime.GC()
	runtime.GC() // a sync.Pool keeps its contents through one
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	descriptors, _ := os.ReadDir("/dev/fd") // Windows has none to count
	return footprint{runtime.NumGoroutine(), len(descriptors), memory.HeapAlloc}
}

// faults is an agent among servers that fail by a seeded schedule.
type faults struct {
	t        *testing.T
	agent    *agent.Agent
	servers  []*faultyServer
	random   *rand.Rand
	healsAt  [faultServers]int // the step at which each is healthy again
	injected int               // faults so far
}

func startFaults(t *testing.T) *faults {
	t.Helper()
	f := &faults{t: t, random: rand.New(rand.NewPCG(*faultSeed, 0))}
	text := "timers: {answer: 500ms, attempt: 50ms, watchdog: 1s, reconnect: 20ms}\npeers:\n  - {identity: '*.ims.example'}\n"
	var hosts []string
	for i := range faultServers {
		server := startFaultyServer(t, farmHost(fmt.Sprint("s", i)))
		f.servers, hosts = append(f.servers, server), append(hosts, server.Host)
		text += fmt.Sprintf("  - {identity: %s, connect: 'tcp://%s'}\n", server.Host, server.listener.Addr())
	}
	text += fmt.Sprintf(`
groups: {farm: [%s]}
routes:
  - {name: first, match: {command: SNR}, to: farm, action: fanout}
  - {name: all, match: {command: PNR}, to: farm, action: fanout, mode: all}
  - {name: one, to: farm, action: proxy}
`, strings.Join(hosts, ", "))
	config, problems := configs.Load(harness.WriteConfig(t, text, nil), nil)
	if config == nil {
		t.Fatal(problems)
	}
	var err error
	if f.agent, err = agent.Start(t.Context(), config.Plan, slog.New(slog.DiscardHandler)); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		for _, server := range f.servers {
			server.become(healthy)
		}
		if err := f.agent.Stop(context.Background()); err != nil {
			t.Error(err)
		}
	})
	return f
}

func (f *faults) dial(t *testing.T, host string) *raw.Link {
	t.Helper()
	return raw.Dial(t, strings.TrimPrefix(f.agent.Addresses()[0].String(), "tcp://"), raw.Node{Host: host})
}

// awaitIdle waits until each server serves, and nothing else is going on.
func (f *faults) awaitIdle() {
	f.t.Run("start", f.askEachServer)
	// The connection that asked does not leave at once.
	now := measureFootprint()
	harness.Eventually(f.t, "the process to settle", func() bool {
		time.Sleep(50 * time.Millisecond)
		last := now
		now = measureFootprint()
		return now.goroutines == last.goroutines && now.descriptors == last.descriptors
	})
}

// askEachServer heals each server and waits until it serves. By then the agent has read all its earlier answers.
func (f *faults) askEachServer(t *testing.T) {
	probe := f.dial(t, "probe.ims.example")
	for _, server := range f.servers {
		server.become(healthy)
		harness.Eventually(t, server.Host+" to serve", func() bool {
			return probe.Ask(probe.Request(raw.E2, raw.UDR, farmRealm, toHost(server.Host))).Result() == raw.Success
		})
	}
}

// step heals the servers whose time is up, and gives a healthy one the next kind of fault. A few faults
// outlast the watchdog.
func (f *faults) step(step int) {
	for i, server := range f.servers {
		if f.healsAt[i] <= step {
			server.become(healthy)
		}
	}
	if victim := f.random.IntN(faultServers); f.healsAt[victim] <= step {
		f.servers[victim].become(1 + condition(f.injected)%(conditions-1))
		f.healsAt[victim] = step + 1 + f.random.IntN(3)
		f.injected++
		if f.injected%37 == 0 {
			f.healsAt[victim] += 40
		}
	}
}

// request returns a client's request with this number. All clients use the same ids, as they may.
func (f *faults) request(client raw.Node, number int) *raw.Message {
	request := client.Request(raw.E2, raw.UDR, farmRealm)
	switch f.random.IntN(100) {
	case 0, 1:
		request.Command = raw.SNR
	case 2:
		request.Command = raw.PNR
	case 3, 4:
		request.Add(toHost(f.servers[f.random.IntN(faultServers)].Host))
	case 5:
		request.Add(filler(f.random.IntN(40 << 10)))
	}
	request.HopByHop, request.EndToEnd = uint32(number), uint32(number)
	session := faultSession(client, request.HopByHop)
	return request.Set(raw.Text(raw.SessionID, session), raw.Bytes(tokenAVP, faultToken(session, request.HopByHop)...))
}

func faultSession(client raw.Node, number uint32) string {
	return fmt.Sprintf("%s;1;%d", client.Host, number)
}

func faultToken(session string, number uint32) []byte {
	return bytes.Repeat([]byte(session), 1+int(number%7))
}

// answerCounter counts the answers to each request of each client.
type answerCounter struct {
	t        *testing.T
	inFlight chan struct{}

	mutex   sync.Mutex
	answers map[string][]uint8 // by client, then by number
	results map[raw.Result]int
}

func (l *answerCounter) record(client raw.Node, answer *raw.Message) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	number, counts, result := answer.HopByHop, l.answers[client.Host], answer.Result()
	session := faultSession(client, number)
	switch {
	case l.t.Failed():
	case int(number) >= len(counts) || answer.EndToEnd != number || answer.Text(raw.SessionID) != session,
		result == raw.Success && !bytes.Equal(answer.Find(tokenAVP).Data, faultToken(session, number)):
		l.t.Errorf("%s got another's answer: %v", client.Host, answer)
	case counts[number] > 0:
		l.t.Errorf("%s got a second answer: %v", client.Host, answer)
	case result != raw.Success && result != 3002 && result != 3004:
		l.t.Errorf("want success, 3002 or 3004, got %v", answer)
	default:
		counts[number]++
		l.results[result]++
		<-l.inFlight
	}
}

// reserve waits until one more request may be in flight.
func (l *answerCounter) reserve() {
	select {
	case l.inFlight <- struct{}{}:
	case <-time.After(harness.Timeout):
		l.t.Fatal("some requests got no answer")
	}
}

func (f *faults) runTraffic(t *testing.T) {
	total := *faultRequests
	counter := &answerCounter{
		t: t, inFlight: make(chan struct{}, faultInFlight), answers: map[string][]uint8{}, results: map[raw.Result]int{},
	}
	var clients []*raw.Link
	for i := range faultClients {
		client := f.dial(t, fmt.Sprintf("c%d.ims.example", i))
		clients, counter.answers[client.Host] = append(clients, client), make([]uint8, total/faultClients+1)
		client.Handle(func(answer *raw.Message) *raw.Message {
			counter.record(client.Node, answer)
			return nil
		})
	}
	for i := 0; i < total && !t.Failed(); i++ {
		if i%faultStep == 0 {
			f.step(i / faultStep)
		}
		counter.reserve()
		client := clients[i%faultClients]
		client.Send(f.request(client.Node, i/faultClients))
	}
	for i := 0; i < faultInFlight && !t.Failed(); i++ {
		counter.reserve()
	}

	// Any second answer has arrived once each server, and then each client, has answered a request.
	f.askEachServer(t)
	for _, client := range clients {
		client.ExpectNothing()
	}
	var retransmissions int64
	for _, server := range f.servers {
		retransmissions += server.retransmissions.Load()
	}
	counter.mutex.Lock()
	defer counter.mutex.Unlock()
	traffic := f.agent.Traffic()
	t.Logf("%d requests, %d faults, %d retransmissions, %d late answers; results: %v",
		total, f.injected, retransmissions, traffic.LateAnswers, counter.results)
	for _, queue := range traffic.Queues {
		if queue.InFlight != 0 {
			t.Errorf("the agent still counts %d requests in flight from %s", queue.InFlight, queue.Identity)
		}
	}
	if retransmissions == 0 || traffic.LateAnswers == 0 || counter.results[raw.Success] < total/2 {
		t.Error("want some retransmissions, some late answers, and success for most requests")
	}
}
