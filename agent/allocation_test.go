//go:build !race

// The race detector makes sync.Pool drop what it holds, so these counts mean nothing under it.

package agent

import (
	"context"
	"math"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// nullSink is a link that remembers only the last message's header.
type nullSink struct {
	endpoint endpoint
	last     wire.Header
	answers  int
}

func (*nullSink) Usable() bool   { return true }
func (*nullSink) Draining() bool { return false }
func (*nullSink) Forgo(int)      {}
func (*nullSink) Flush()         {}
func (*nullSink) FlushSoon()     {}

func (s *nullSink) queueRequest(request wire.Frame, _ *transaction) failure {
	s.last = request.Header()
	return none
}

func (s *nullSink) QueueAnswer(wire.Frame) { s.answers++ }

// roundTrip returns a function that takes one request through the agent by an address table.
func roundTrip(t testing.TB, action routing.Action) (run func(), client *nullSink) {
	options := testOptions(routing.Route{Lookup: "ranges", Action: action})
	options.Folder = t.TempDir()
	options.Tables = map[string]routing.Table{"ranges": {Kind: routing.AddressTable, File: csvfile.File{Name: "ranges.csv"}}}
	rows := "address_realm,range,target\n*,192.0.2.0/24,a.net.example\n*,192.0.0.0/16,b.net.example\n*,192.0.0.0/8,c.net.example\n"
	if err := os.WriteFile(filepath.Join(options.Folder, "ranges.csv"), []byte(rows), 0o600); err != nil {
		t.Fatal(err)
	}
	a := newTestAgent(t, options)
	client, servers := &nullSink{}, make([]nullSink, len(serverNames))
	a.connectSink(&client.endpoint, client, "af.ims.example")
	for i, name := range serverNames {
		a.connectSink(&servers[i].endpoint, &servers[i], name)
	}
	request := wire.AppendAVP(query(1, "alice"), wire.FramedIPAddress, wire.Mandatory, []byte{192, 0, 2, 1}).Seal()
	answer := answerTo(request, servers[0].endpoint.origin, wire.Success)
	b := &batch{agent: a}
	return func() {
		client.endpoint.receive(request, b)
		for i := range servers {
			if server := &servers[i]; server.endpoint.pending.count > 0 {
				answer.SetHopByHop(server.last.HopByHop)
				server.endpoint.receive(answer, b)
			}
		}
		b.flush(sink.Flush)
	}, client
}

var fastActions = []routing.Action{routing.Relay, routing.Proxy, routing.Redirect, routing.Fanout}

func TestTransactionsAllocateNothing(t *testing.T) {
	for _, action := range fastActions {
		run, client := roundTrip(t, action)
		const runs = 1000
		if allocations := testing.AllocsPerRun(runs, run); allocations != 0 || client.answers != runs+1 {
			t.Errorf("%s: %v allocations each, %d answers", action, allocations, client.answers)
		}
	}
}

func TestABorrowedRequestAllocatesOnlyItsSendersRealm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		origin := wire.Origin{Host: "own.net.example", Realm: "net.example"}
		options, script := testOptions(), &scripted{serve: func(_ context.Context, request *backend.Request) (wire.Frame, error) {
			return request.EndAnswer(request.BeginAnswer(request.Buffer, origin, wire.Success)), nil
		}}
		options.Backends = []BackendOptions{{Kind: "scripted", Identity: origin.Host, Options: script}}
		a := newTestAgent(t, options)
		setBorrows(a.backends[0], true)
		client, request, b := &nullSink{}, query(1, "alice"), &batch{agent: a}
		a.connectSink(&client.endpoint, client, "af.ims.example")
		const runs = 1000
		allocations := testing.AllocsPerRun(runs, func() {
			client.endpoint.receive(request, b)
			b.flush(sink.Flush)
			synctest.Wait()
		})
		if allocations > 1 || client.answers != runs+1 {
			t.Errorf("%v allocations each, %d answers", allocations, client.answers)
		}
	})
}

func BenchmarkTransaction(b *testing.B) {
	for _, action := range fastActions {
		b.Run(string(action), func(b *testing.B) {
			run, _ := roundTrip(b, action)
			b.ReportAllocs()
			for b.Loop() {
				run()
			}
		})
	}
}

func TestPassingToAMateAllocatesNothing(t *testing.T) {
	byRealm := query(1, "alice")
	for name, test := range map[string]struct {
		routes  []routing.Route
		request wire.Frame
	}{
		"host":   {nil, queryFor("b.net.example")},
		"realm":  {nil, byRealm},
		"relay":  {[]routing.Route{{To: serverNames}}, byRealm},
		"proxy":  {[]routing.Route{{To: serverNames, Action: routing.Proxy}}, byRealm},
		"fanout": {[]routing.Route{{To: serverNames[:1], Action: routing.Fanout}}, byRealm},
	} {
		a := newTestAgent(t, optionsWithMates(test.routes...))
		client, mate, b := &nullSink{}, &nullSink{}, &batch{agent: a}
		a.connectSink(&client.endpoint, client, "af.ims.example")
		a.connectSink(&mate.endpoint, mate, mateNames[0])
		answer := answerTo(test.request, mate.endpoint.origin, wire.Success)
		const runs = 1000
		allocations := testing.AllocsPerRun(runs, func() {
			client.endpoint.receive(test.request, b)
			answer.SetHopByHop(mate.last.HopByHop)
			mate.endpoint.receive(answer, b)
			b.flush(sink.Flush)
		})
		if allocations != 0 || client.answers != runs+1 || a.strayAnswers.Load() > 0 {
			t.Errorf("%s: %v allocations each, %d answers", name, allocations, client.answers)
		}
	}
}

// Batches of uneven length each end with a spare transaction, which must not be lost.
func TestPrefetchingAllocatesNothing(t *testing.T) {
	a := newTestAgent(t, testOptions(routing.Route{To: serverNames[:1]}))
	client, server, b := &nullSink{}, &nullSink{}, &batch{agent: a}
	a.connectSink(&client.endpoint, client, "af.ims.example")
	a.connectSink(&server.endpoint, server, serverNames[0])
	request := query(1, "alice")
	answer := answerTo(request, server.endpoint.origin, wire.Success)
	const waiting, runs = 3 * prefetchFrom, 25
	run := func() {
		for i := range waiting {
			if client.endpoint.receive(request, b); i%7 == 0 {
				b.flush(sink.Flush)
			}
		}
		for i := range wire.HopByHop(waiting) {
			answer.SetHopByHop(server.last.HopByHop - waiting + 1 + i)
			server.endpoint.receive(answer, b)
		}
		b.flush(sink.Flush)
	}
	// The count is the whole process's, and a run lasts long enough for other goroutines to add to it.
	least := math.Inf(1)
	for range runs {
		least = min(least, testing.AllocsPerRun(1, run))
	}
	if least != 0 || !b.prefetches || client.answers != 2*runs*waiting {
		t.Errorf("%v allocations or more for each run, %d answers, prefetches: %t", least, client.answers, b.prefetches)
	}
}
