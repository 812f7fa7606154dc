package e2e

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// procPath returns a path under the agent's folder in /proc, and skips the test where there is none.
func (r *rig) procPath(name string) string {
	r.t.Helper()
	if runtime.GOOS != "linux" {
		r.t.Skip("needs Linux's /proc")
	}
	return fmt.Sprintf("/proc/%d/%s", r.Pid(), name)
}

func (r *rig) descriptors() int {
	r.t.Helper()
	entries, err := os.ReadDir(r.procPath("fd"))
	if err != nil {
		r.t.Fatal(err)
	}
	return len(entries)
}

func (r *rig) residentBytes() int {
	r.t.Helper()
	var size, resident int
	statm, err := os.ReadFile(r.procPath("statm"))
	if err == nil {
		_, err = fmt.Sscan(string(statm), &size, &resident)
	}
	if err != nil {
		r.t.Fatal(err)
	}
	return resident * os.Getpagesize()
}

// wantNoGrowth checks that the agent has grown by less than half of the bytes sent since it had the size before.
// The race detector's own memory would hide that growth.
func (r *rig) wantNoGrowth(before, sent int) {
	r.t.Helper()
	if grown := r.residentBytes() - before; grown > sent/2 && !testkit.Race() {
		r.t.Errorf("the agent grew by %d MB while %d MB were sent", grown>>20, sent>>20)
	}
}

// flood sends copies of a request under new ids, and returns their size.
func flood(link *raw.Link, request *raw.Message, count int) int {
	one := request.Encode()
	stream := bytes.Repeat(one, count)
	for i := range count {
		binary.BigEndian.PutUint32(stream[i*len(one)+12:], request.HopByHop+uint32(i))
		binary.BigEndian.PutUint32(stream[i*len(one)+16:], request.EndToEnd+uint32(i))
	}
	link.Write(stream)
	return len(stream)
}

// countRefusals counts the link's answers, which must all have one of these results.
func countRefusals(t *testing.T, link *raw.Link, results ...raw.Result) *atomic.Int64 {
	var count atomic.Int64
	link.Handle(func(answer *raw.Message) *raw.Message {
		if !slices.Contains(results, answer.Result()) && !t.Failed() {
			t.Errorf("want one of %v, got %v", results, answer)
		}
		count.Add(1)
		return nil
	})
	return &count
}

func filler(size int) raw.AVP { return raw.Bytes(raw.ID(9999), make([]byte, size)...) }

func TestSilentConnectionsAreClosedOnTheHandshakeTimer(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	r := layout{timers: "{handshake: 2s}"}.start(t)
	before := r.descriptors()
	var waiting []*raw.Link
	for i := range 200 {
		link := raw.Connect(t, r.Address, raw.Node{Host: "slow.ims.example"})
		if i%3 != 0 {
			link.Write(link.Base(raw.CER, link.Capabilities()...).Encode()[:50])
		}
		if i%3 == 1 {
			link.Close()
		}
		waiting = append(waiting, link)
	}
	for _, link := range waiting {
		wantNoSuccess(t, link.AwaitClose())
	}
	harness.Eventually(t, "the descriptors to be released", func() bool { return r.descriptors() <= before })
	r.client.Ping()
	r.dial("slow.ims.example")
}

func TestAServerThatStopsReadingHoldsUpNobodyElse(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	r := layout{up: "stuck healthy"}.start(t)
	r.links["healthy"].Serve(raw.Success)
	r.links["stuck"].Stall()
	sender := r.dial("sender.ims.example")
	refused := countRefusals(t, sender, 3002, 3004)
	send := func() int {
		sent := flood(sender, sender.Request(raw.E2, raw.UDR, farmRealm, toHost(farmHost("stuck")), filler(16<<10)), 256)
		sender.Ping()
		r.wantServedBy("healthy", r.query(toHost(farmHost("healthy"))))
		return sent
	}
	for sent := 0; refused.Load() == 0; sent += send() {
		if sent > 256<<20 {
			t.Fatalf("nothing was refused after %d MB", sent>>20)
		}
	}
	before, sent := r.residentBytes(), 0
	for sent < 128<<20 {
		sent += send()
	}
	r.wantNoGrowth(before, sent)

	sender.Handle(nil)
	wantAnswer(t, sender.Ask(sender.Request(raw.E2, raw.UDR, farmRealm, toHost(farmHost("healthy")))),
		raw.Success, farmHost("healthy"))
	r.links["healthy"].Ping()
}

func TestRequestsThatLeadNowhereLeaveNothingBehind(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	const rounds, warmUp = 20, 4
	perRound := 5000
	if testkit.Race() {
		perRound = 500
	}
	for name, row := range map[string]struct {
		realm  string
		leaves bool
	}{"no route": {realm: "nowhere.test"}, "no answer": {realm: farmRealm}, "client left": {farmRealm, true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := layout{up: "a", timers: "{answer: 100ms, attempt: 50ms}"}.start(t)
			r.links["a"].Handle(func(*raw.Message) *raw.Message { return nil })
			var before, sent int
			for round := range rounds {
				if round == warmUp {
					before, sent = r.residentBytes(), 0
				}
				sender := r.dial(fmt.Sprintf("sender%d.ims.example", round))
				refused := countRefusals(t, sender, 3002, 3003, 3004)
				sent += flood(sender, sender.Request(raw.E2, raw.UDR, row.realm, filler(1000)), perRound)
				if !row.leaves {
					harness.Eventually(t, "every answer", func() bool { return refused.Load() >= int64(perRound) })
				}
				sender.Ping()
				sender.Close()
				if row.leaves {
					r.client.Ask(r.query()) // times out after those of the client that left
				} else if got := refused.Load(); got != int64(perRound) {
					t.Fatalf("%d answers to %d requests", got, perRound)
				}
			}
			r.wantNoGrowth(before, sent)

			// A table still full of old requests would refuse this one without asking the server.
			r.links["a"].Ping()
			r.links["a"].Serve(raw.Success)
			harness.Eventually(t, "a success", func() bool { return r.client.Ask(r.query()).Result() == raw.Success })
		})
	}
}
