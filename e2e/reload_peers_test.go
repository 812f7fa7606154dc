package e2e

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// reloading is an agent whose file a test rewrites, with the client af.ims.example connected.
type reloading struct {
	*rig
	reloads int
}

func startReloading(t *testing.T, l layout) *reloading {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no SIGHUP")
	}
	t.Parallel()
	return &reloading{rig: l.start(t)}
}

// entry returns the entry for a server that the agent is to dial.
func (r *reloading) entry(label string) string {
	if r.servers[label] == nil {
		r.servers[label] = raw.Listen(r.t, raw.Node{Host: farmHost(label)})
	}
	return fmt.Sprintf("{identity: $%s, realm: %s, connect: %q}", label, farmRealm, r.servers[label].URL())
}

// begin rewrites the file and sends SIGHUP.
func (r *reloading) begin(config string) {
	r.t.Helper()
	path := harness.WriteConfig(r.t, expandLabels("timers: "+longTimers+"\n"+config), nil)
	if err := os.Rename(path, r.Config); err != nil {
		r.t.Fatal(err)
	}
	r.reloads++
	r.Signal(syscall.SIGHUP)
}

func (r *reloading) await() {
	r.t.Helper()
	harness.Eventually(r.t, "the reload", func() bool { return strings.Count(r.Log(), "reloaded") == r.reloads })
}

func (r *reloading) reload(config string) {
	r.t.Helper()
	r.begin(config)
	r.await()
}

func wantDisconnected(t *testing.T, link *raw.Link) {
	t.Helper()
	if unread := link.AwaitClose(); len(unread) != 1 || unread[0].Command != raw.DPR {
		t.Errorf("%s's last messages are %v, want a DPR alone", link.Host, unread)
	}
}

// Each reload replaces the one server that the route leads to, so nothing can fail over.
func TestAHundredReloadsUnderLoadLoseNoRequest(t *testing.T) {
	testkit.Slow(t)
	const reloads, clients = 100, 3
	r := startReloading(t, layout{up: "s0", config: "routes: [{to: $s0}]"})
	var served [reloads + 1]atomic.Int64
	links := []*raw.Link{r.links["s0"]}
	serveLate(links[0], &served[0])

	var flows []*flow
	for i := range clients {
		client := r.dial(fmt.Sprintf("af%d.ims.example", i))
		next := func() *raw.Message { return client.Request(raw.E2, raw.UDR, farmRealm) }
		flows = append(flows, startFlow(t, client, next, isSuccess))
	}

	for reload := 1; reload <= reloads; reload++ {
		// With two names, a server often comes back while its last link still drains.
		label := fmt.Sprintf("s%d", reload%2)
		r.begin(fmt.Sprintf("peers: [{identity: '*.ims.example', max_pending: %d}, %s]\nroutes: [{name: reload%d, to: $%s}]",
			reload, r.entry(label), reload, label))
		link := r.servers[label].AcceptCER()
		serveLate(link, &served[reload])
		link.SendCEA(raw.Success)
		links = append(links, link)
		r.await()
		harness.Eventually(t, "traffic at the new server", func() bool { return served[reload].Load() > 0 })
	}
	var sent, total int64
	for _, each := range flows {
		each.end()
		sent += each.sent.Load()
	}
	for reload := range served {
		total += served[reload].Load()
	}
	if total != sent {
		t.Errorf("%d requests reached a server %d times", sent, total)
	}
	for _, link := range links[:reloads] {
		wantDisconnected(t, link)
	}
	r.client.ExpectNothing()
	t.Logf("%d requests", total)
}

func TestARemovedClientGetsItsAnswersBeforeTheDPR(t *testing.T) {
	r := startReloading(t, layout{up: "a"})
	request := r.client.Send(r.query())
	forwarded := r.links["a"].NextRequest()
	r.reload("peers: [" + r.entry("a") + "]")

	if refusal := r.wantRefused(3002, r.query()); !strings.Contains(refusal.Text(raw.ErrorMessage), "closing this link") {
		t.Errorf("the refusal does not say why: %v", refusal)
	}
	r.client.ExpectNothing()
	r.links["a"].Reply(forwarded, raw.Success)
	wantAnswer(t, r.client.AnswerTo(request), raw.Success, farmHost("a"))
	wantDisconnected(t, r.client)
	wantResult(t, raw.Connect(t, r.Address, r.client.Node).SendCER(), 3010)
	r.links["a"].ExpectNothing()
}

func TestOriginsAndMaxPendingApplyToTheLiveLink(t *testing.T) {
	r := startReloading(t, layout{up: "a"})
	foreign := func() *raw.Message { return r.query(raw.Text(raw.OriginHost, "other.example")) }
	r.through("a", foreign())
	capped := strings.Replace(r.entry("a"), "}", ", max_pending: 1}", 1)
	r.reload("peers: [{identity: af.ims.example, origins: friend.example}, " + capped + "]")

	if answer := r.client.Ask(foreign()); !strings.Contains(answer.Text(raw.ErrorMessage), "`origins`") {
		t.Errorf("a foreign origin got %v", answer)
	}
	first := r.client.Send(r.query())
	forwarded := r.links["a"].NextRequest()
	r.wantRefused(3004, r.query())
	r.links["a"].Reply(forwarded, raw.Success)
	wantAnswer(t, r.client.AnswerTo(first), raw.Success, farmHost("a"))
	r.wantQuiet()
}

func TestAnAddedPeersFirstRequestWaitsForTheNewRoutes(t *testing.T) {
	r := startReloading(t, layout{up: "a", config: "routes: [{action: reject, result: 5012}]"})
	r.begin(fmt.Sprintf("peers: [%s, %s, %s]\nroutes: [{to: $a}]", r.entry("a"), r.entry("early"), r.entry("late")))
	early := r.servers["early"].Accept()
	request := early.Send(early.Request(raw.E2, raw.UDR, farmRealm))
	r.servers["late"].Accept()
	r.links["a"].Reply(r.links["a"].NextRequest(), raw.Success)
	wantAnswer(t, early.AnswerTo(request), raw.Success, farmHost("a"))
}
