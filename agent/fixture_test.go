package agent

import (
	"bytes"
	"errors"
	"log/slog"
	"sync"
	"testing"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// fakePeer is a link without a socket. It keeps what the agent sends it.
type fakePeer struct {
	endpoint endpoint

	mutex               sync.Mutex
	down, full, drained bool
	requests, answers   []wire.Frame
}

func (p *fakePeer) Usable() bool {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return !p.down && !p.drained
}

func (p *fakePeer) Draining() bool {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.drained
}

func (p *fakePeer) queueRequest(request wire.Frame, _ *transaction) failure {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.full {
		return queueFull
	}
	p.requests = append(p.requests, bytes.Clone(request))
	return none
}

func (p *fakePeer) QueueAnswer(answer wire.Frame) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.answers = append(p.answers, bytes.Clone(answer))
}

func (*fakePeer) Forgo(int)  {}
func (*fakePeer) Flush()     {}
func (*fakePeer) FlushSoon() {}

func (p *fakePeer) takeRequests() []wire.Frame {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	taken := p.requests
	p.requests = nil
	return taken
}

func (p *fakePeer) takeAnswers() []wire.Frame {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	taken := p.answers
	p.answers = nil
	return taken
}

// say has the peer send a message to the agent.
func (p *fakePeer) say(frame wire.Frame) {
	b := p.endpoint.agent.borrowBatch()
	p.endpoint.receive(bytes.Clone(frame), b)
	b.release()
}

func (p *fakePeer) answer(request wire.Frame, result wire.Result) {
	p.say(answerTo(request, p.endpoint.origin, result))
}

func (p *fakePeer) disconnect() {
	p.mutex.Lock()
	p.down = true
	p.mutex.Unlock()
	p.endpoint.agent.detach(&p.endpoint)
}

func answerTo(frame wire.Frame, origin wire.Origin, result wire.Result) wire.Frame {
	var request wire.Request
	_ = request.Scan(frame)
	return request.EndAnswer(request.BeginAnswer(nil, origin, result))
}

var serverNames = []string{"a.net.example", "b.net.example", "c.net.example"}

func testOptions(routes ...routing.Route) Options {
	options := DefaultOptions()
	options.Identity, options.Realm, options.Routes = "dra.example", "example", routes
	options.Peers = []peers.Entry{{Identity: "*.example"}}
	return options
}

func loadPlan(t testing.TB, options Options) *Plan {
	t.Helper()
	problems := input.NewProblems()
	plan := Load(options, problems)
	if problems.Errors() > 0 {
		t.Fatal(problems.All())
	}
	return plan
}

// newTestAgent returns an agent that has no sockets. Its timers end with the test.
func newTestAgent(t testing.TB, options Options) *Agent {
	t.Helper()
	plan := loadPlan(t, options)
	a := newAgent(plan, slog.New(slog.DiscardHandler))
	unbound := plan.peerOptions()
	unbound.Listen = nil
	var err error
	if a.manager, err = peers.Listen(unbound, linkHandler{a}, a.logger); err != nil {
		t.Fatal(err)
	}
	if _, err = a.tables.Open(t.Context(), "dra.example"); err != nil {
		t.Fatal(err)
	}
	if a.backends, err = a.openBackends(t.Context(), plan, startBackend); err != nil {
		t.Fatal(err)
	}
	a.joinBackends()
	t.Cleanup(func() {
		a.manager.Close(t.Context())
		if err := errors.Join(closeBackends(a.backends), a.tables.Close()); err != nil {
			t.Error(err)
		}
	})
	return a
}

func (a *Agent) connect(host string) *fakePeer {
	peer := &fakePeer{}
	a.connectSink(&peer.endpoint, peer, host)
	return peer
}

func (a *Agent) connectSink(p *endpoint, sink sink, host string) {
	p.sink, p.entry = sink, &peers.Entry{}
	p.origin = wire.Origin{Host: wire.Identity(host), Realm: wire.Identity(host).Parent()}
	p.init(a, []wire.Application{wire.AppE2}, 0)
	a.attach(p)
}

// newNetwork returns a client and three servers, which the route leads to in order.
func newNetwork(t testing.TB, action routing.Action, mode routing.Mode) (client *fakePeer, servers []*fakePeer) {
	t.Helper()
	a := newTestAgent(t, testOptions(routing.Route{To: serverNames, Action: action, Mode: mode}))
	for _, name := range serverNames {
		servers = append(servers, a.connect(name))
	}
	return a.connect("af.ims.example"), servers
}

func query(id int, user string) wire.Frame {
	frame := wire.Begin(nil, wire.Header{
		Flags: wire.FlagRequest | wire.FlagProxiable, Command: wire.UserData, Application: wire.AppE2,
		HopByHop: wire.HopByHop(id), EndToEnd: wire.EndToEnd(id),
	})
	frame = wire.AppendAVP(frame, wire.SessionID, wire.Mandatory, "af.ims.example;1;1")
	frame = wire.AppendAVP(frame, wire.OriginHost, wire.Mandatory, "af.ims.example")
	frame = wire.AppendAVP(frame, wire.OriginRealm, wire.Mandatory, "ims.example")
	frame = wire.AppendAVP(frame, wire.DestinationRealm, wire.Mandatory, "net.example")
	return wire.AppendAVP(frame, wire.UserName, wire.Mandatory, user).Seal()
}

func only(t testing.TB, frames []wire.Frame) wire.Frame {
	t.Helper()
	if len(frames) != 1 {
		t.Fatalf("got %d messages, want 1", len(frames))
	}
	return frames[0]
}
