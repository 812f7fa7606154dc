package e2e

import (
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

// flow keeps a window of requests in flight until it ends.
type flow struct {
	t                    *testing.T
	sent, answered, lost atomic.Int64
	ending               atomic.Bool
}

// startFlow sends requests that next makes, and shows each answer to good.
func startFlow(t *testing.T, client *raw.Link, next func() *raw.Message, good func(*raw.Message) bool) *flow {
	const window = 16
	f := &flow{t: t}
	client.Handle(func(answer *raw.Message) *raw.Message {
		defer f.answered.Add(1)
		if !good(answer) && f.lost.Add(1) == 1 {
			t.Errorf("a request failed: %v", answer)
		}
		if f.ending.Load() {
			return nil
		}
		f.sent.Add(1)
		return next()
	})
	for range window {
		f.sent.Add(1)
		client.Send(next())
	}
	return f
}

func isSuccess(answer *raw.Message) bool { return answer.Result() == raw.Success }

func (f *flow) end() {
	f.t.Helper()
	f.ending.Store(true)
	harness.Eventually(f.t, "every answer", func() bool { return f.answered.Load() >= f.sent.Load() })
	if f.lost.Load() > 0 {
		f.t.Errorf("%d of %d requests failed", f.lost.Load(), f.sent.Load())
	}
}

// awaitMore waits for several windows, so that whatever was in flight has passed too.
func awaitMore(t *testing.T, what string, count *atomic.Int64) {
	t.Helper()
	enough := count.Load() + 100
	harness.Eventually(t, what, func() bool { return count.Load() >= enough })
}

// serveLate delays each answer by up to 20 ms, so that some requests are always pending.
func serveLate(link *raw.Link, served *atomic.Int64) {
	link.Handle(func(request *raw.Message) *raw.Message {
		served.Add(1)
		time.AfterFunc(time.Duration(request.EndToEnd%20)*time.Millisecond, func() { link.Reply(request, raw.Success) })
		return nil
	})
}

func TestDrainDisableAndEnableUnderTrafficLoseNoRequest(t *testing.T) {
	t.Parallel()
	r := layout{up: "a b", config: harness.AdminConfig("routes: [{to: [$a, $b]}]")}.start(t)
	r.WaitLog("msg=ready")
	var atA, atB atomic.Int64
	serveLate(r.links["a"], &atA)
	serveLate(r.links["b"], &atB)
	traffic := startFlow(t, r.client, func() *raw.Message { return r.query() }, isSuccess)
	act := func(action string) {
		t.Helper()
		wantMatches(t, r.Ask("peer", action, farmHost("a")), 0)
	}
	wantAllAtB := func() {
		t.Helper()
		awaitMore(t, "traffic at the other server", &atB)
		r.links["b"].Ping()
		if !r.links["a"].Closed() {
			r.links["a"].Ping() // it has now read all that was sent to it
		}
		before := atA.Load()
		awaitMore(t, "traffic at the other server", &atB)
		if atA.Load() != before {
			t.Errorf("a server out of service got %d requests", atA.Load()-before)
		}
	}

	awaitMore(t, "traffic", &atA)
	act("drain")
	wantAllAtB()
	if r.links["a"].Closed() {
		t.Fatal("draining closed the link")
	}
	act("enable")
	awaitMore(t, "traffic after the drain", &atA)

	act("disable")
	wantDisconnected(t, r.links["a"])
	wantAllAtB()
	if r.servers["a"].Dialled() {
		t.Error("a disabled peer was dialled")
	}
	act("enable")
	link := r.servers["a"].AcceptCER()
	serveLate(link, &atA)
	link.SendCEA(raw.Success)
	awaitMore(t, "traffic on the new link", &atA)

	traffic.end()
	if served := atA.Load() + atB.Load(); served != traffic.sent.Load() {
		t.Errorf("%d requests reached a server %d times", traffic.sent.Load(), served)
	}
}

func TestABackendMovesToAPeerOfItsNameAndBackUnderTraffic(t *testing.T) {
	const routes = "routes: [{to: $hss}]\n"
	const hosted = routes + "backends: [{kind: hss, identity: $hss, realm: " + farmRealm + ", networks: ims.example}]\n"
	r := startReloading(t, layout{config: hosted})
	var atBackend, atPeer atomic.Int64
	traffic := startFlow(t, r.client,
		func() *raw.Message {
			return r.client.Request(raw.SLh, raw.RIR, farmRealm).Set(byUser("001010000000001"))
		},
		func(answer *raw.Message) bool {
			// The backend has no subscribers, so only the peer answers success.
			if answer.Result() == raw.Unknown {
				atBackend.Add(1)
			}
			return (answer.Result() == raw.Success || answer.Result() == raw.Unknown) &&
				strings.EqualFold(answer.Text(raw.OriginHost), farmHost("hss"))
		})
	for range 3 {
		awaitMore(t, "answers from the backend", &atBackend)
		r.begin(routes + "peers: [{identity: '*.ims.example'}, " + r.entry("hss") + "]")
		link := r.servers["hss"].AcceptCER()
		serveLate(link, &atPeer)
		link.SendCEA(raw.Success)
		r.await()
		awaitMore(t, "traffic at the peer", &atPeer)

		r.reload(hosted + "peers: [{identity: '*.ims.example'}]")
		wantDisconnected(t, link)
	}
	awaitMore(t, "answers from the backend", &atBackend)
	traffic.end()
}
