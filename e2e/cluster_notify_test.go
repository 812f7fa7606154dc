package e2e

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

const (
	listeningAF = "af.ims.example"
	aliceLines  = "logical_access_id,user_name,country,city\nline-a,alice@isp.example,FR,Nice\n"
)

// sharedStore is nodes that share a store, and are not each other's peers.
type sharedStore struct {
	*testing.T
	etcd   *etcdtest.Cluster
	prefix string
}

func newSharedStore(t *testing.T) *sharedStore {
	t.Helper()
	t.Parallel()
	return &sharedStore{t, etcdtest.Shared(t), etcdtest.Prefix()}
}

type storeNode struct {
	*harness.Agent
	t    *testing.T
	nacf *raw.Link
}

func (c *sharedStore) start(name, backend string, files harness.Files) *storeNode {
	c.Helper()
	config := fmt.Sprintf(`identity: %s.example
peers: [{identity: '*.ims.example'}, {identity: '*.access.example'}]
backends: [{%s}]
`, name, backend)
	// A test may kill it, which harness.Start would take for a fault.
	path := harness.WriteConfig(c.T, harness.AdminConfig(config), files)
	process := harness.Launch(c.T, "run", "-c", path)
	process.WaitLog("msg=ready")
	return &storeNode{Agent: &harness.Agent{Process: process, Address: process.WaitListening(), Config: path}, t: c.T}
}

// clf starts a node that notifies listeningAF of every session.
func (c *sharedStore) clf(name, keys string) *storeNode {
	c.Helper()
	return c.clfOn(c.etcd.Setting(c.prefix), name, keys, aliceLines)
}

func (c *sharedStore) clfOn(store, name, keys, lines string) *storeNode {
	c.Helper()
	backend := fmt.Sprintf(`kind: clf, identity: clf1.access.example, store: %q, lines: lines.csv, nacfs: "*.access.example", `+
		`afs: [{id: p-cscf, from: "*.ims.example", items: all, events: all, notify: [{host: %s}]}], %s`, store, listeningAF, keys)
	node := c.start(name, backend, harness.Files{"lines.csv": lines})
	node.nacf = raw.Dial(c.T, node.Address, raw.Node{Host: "nacf9.access.example"})
	return node
}

// writes counts the changes that etcd makes under the prefix from now on: all of them, and those that take a lease.
func (c *sharedStore) writes() func() (all, leases int) {
	ctx, stop := context.WithCancel(c.Context())
	c.Cleanup(stop)
	changes := c.etcd.Client().Watch(ctx, "/"+strings.Trim(c.prefix, "/")+"/",
		clientv3.WithPrefix(), clientv3.WithRev(c.etcd.Revision()+1))
	var mutex sync.Mutex
	var total, leased int
	go func() {
		for batch := range changes {
			mutex.Lock()
			for _, event := range batch.Events {
				total++
				if event.Kv.Lease != 0 {
					leased++
				}
			}
			mutex.Unlock()
		}
	}()
	return func() (int, int) {
		mutex.Lock()
		defer mutex.Unlock()
		return total, leased
	}
}

// toggle binds and unbinds one address, and returns the events that this raises.
func (n *storeNode) toggle(times int) (events []string) {
	n.t.Helper()
	for range times {
		wantResult(n.t, n.nacf.Ask(bindRequest(n.nacf.Node, "192.0.2.1", "line-a")), raw.Success)
		wantResult(n.t, n.nacf.Ask(unbindRequest(n.nacf.Node, "192.0.2.1")), raw.Success)
		events = append(events, fmt.Sprint(eventLogon), fmt.Sprint(eventLogoff))
	}
	return events
}

func (n *storeNode) awaitRecords(dataset string, count int) {
	n.t.Helper()
	harness.Eventually(n.t, fmt.Sprintf("%d %s", count, dataset), func() bool {
		_, metrics := n.HTTP("GET", "/metrics", "")
		return strings.Contains(metrics, fmt.Sprintf(`dataset=%q,kind="clf"} %d`+"\n", dataset, count))
	})
}

// listener is an AF or a CLF that acknowledges all that comes, on any of its links.
type listener struct {
	t        *testing.T
	node     raw.Node
	describe func(*raw.Message) string
	mutex    sync.Mutex
	received []*raw.Message
}

func newListeningAF(t *testing.T) *listener {
	event := func(m *raw.Message) string { return fmt.Sprint(m.Number(raw.EventType)) }
	return &listener{t: t, node: raw.Node{Host: listeningAF}, describe: event}
}

func (l *listener) link(to *storeNode) *raw.Link {
	l.t.Helper()
	link := raw.Connect(l.t, to.Address, l.node)
	link.Handle(func(request *raw.Message) *raw.Message {
		l.mutex.Lock()
		defer l.mutex.Unlock()
		l.received = append(l.received, request)
		return l.node.Answer(request, raw.Success)
	})
	wantResult(l.t, link.SendCER(), raw.Success)
	return link
}

// want waits for exactly these requests in all, each with ids of its own.
func (l *listener) want(all ...string) {
	l.t.Helper()
	var received []*raw.Message
	harness.Eventually(l.t, fmt.Sprintf("%d requests", len(all)), func() bool {
		l.mutex.Lock()
		defer l.mutex.Unlock()
		received = slices.Clone(l.received)
		return len(received) >= len(all)
	})
	var got []string
	sessions, ids := map[string]bool{}, map[uint32]bool{}
	for _, each := range received {
		got = append(got, l.describe(each))
		sessions[each.Text(raw.SessionID)], ids[each.EndToEnd] = true, true
	}
	if !slices.Equal(got, all) || len(sessions) != len(all) || len(ids) != len(all) {
		l.t.Fatalf("received %q with %d Session-Ids and %d End-to-End ids, want %q", got, len(sessions), len(ids), all)
	}
}

func TestNotificationsOutliveTheNodeThatTookTheBind(t *testing.T) {
	c := newSharedStore(t)
	linked, victim, af := c.clf("linked", ""), c.clf("victim", ""), newListeningAF(t)
	af.link(linked)
	events := victim.toggle(10)
	victim.Kill()
	af.want(events...)
	linked.awaitRecords("notifications", 0)
	af.want(events...)
}

func TestNotificationsFollowTheAFsLinks(t *testing.T) {
	c := newSharedStore(t)
	a, b, third, af := c.clf("a", ""), c.clf("b", ""), c.clf("c", ""), newListeningAF(t)
	var events []string
	raise := func(at *storeNode, times int) {
		t.Helper()
		events = append(events, at.toggle(times)...)
		af.want(events...)
		third.awaitRecords("notifications", 0)
	}
	first := af.link(a)
	raise(b, 1)
	first.Close()
	af.link(b)
	raise(a, 2)

	// With links to two nodes, a busy AF hears each event once, and no notification needs a new lease.
	writes := c.writes()
	af.link(third)
	raise(a, 15)
	raise(third, 15)
	if all, leases := writes(); all == 0 || leases > 2 {
		t.Errorf("60 notifications cost %d writes, of which %d took a lease", all, leases)
	}
	b.Kill()
	raise(a, 2)
}

func TestALeaseHolderWhoseLinkLeadsNowhereGivesWay(t *testing.T) {
	c := newSharedStore(t)
	holder, other, af := c.clf("holder", ""), c.clf("other", ""), newListeningAF(t)
	deadEnd := raw.Dial(t, holder.Address, af.node)
	events := holder.toggle(2)
	first := deadEnd.NextRequest()
	af.link(other)
	deadEnd.Serve(3002).Reply(first, 3002)
	af.want(events...)
}

func TestOnlyNotificationsThatNoNodeCanSendAgeOut(t *testing.T) {
	c := newSharedStore(t)
	const brief = "retry: {after: 100ms, count: 2}"
	linked, other := c.clf("linked", brief), c.clf("other", brief)
	af := dialAs(t, linked.Agent, listeningAF)
	other.toggle(1)
	logon := af.NextRequest()
	time.Sleep(3 * time.Second) // the AF is slow, so the other node's retries run out meanwhile
	af.Reply(logon, raw.Success)
	if logoff := af.NextRequest(); logoff.Number(raw.EventType) != eventLogoff || logoff.Is(raw.FlagT) {
		t.Errorf("want the logoff, sent for the first time, got %v", logoff)
	}

	af.Close()
	other.toggle(3)
	other.awaitRecords("notifications", 0)
	if log := linked.Log() + other.Log(); !strings.Contains(log, "gave up notifications") {
		t.Errorf("the log does not report the loss: %s", log)
	}
}

func TestANodeThatIsCutOffSendsNothing(t *testing.T) {
	c := newSharedStore(t)
	gate := c.etcd.Gate()
	cut := c.clfOn(gate.Setting(c.prefix), "cut", "etcd: {timeout: 500ms, stale_reads: 1h}", aliceLines)
	other, af := c.clf("other", ""), newListeningAF(t)
	events := other.toggle(2)
	cut.awaitRecords("notifications", len(events))
	gate.Cut()
	refusal := cut.nacf.Ask(unbindRequest(cut.nacf.Node, "192.0.2.99"))
	wantResult(t, refusal, 5012)
	if !strings.Contains(refusal.Text(raw.ErrorMessage), "cannot write to its store") {
		t.Errorf("the refusal says %q", refusal.Text(raw.ErrorMessage))
	}

	// The cut node's copy still has the notifications that the other now sends.
	af.link(cut)
	af.link(other)
	af.want(events...)
	other.awaitRecords("notifications", 0)
	gate.Mend()
	cut.awaitRecords("notifications", 0)
	events = append(events, other.toggle(1)...)
	af.want(events...)
	if log := cut.Log(); strings.Contains(log, "backend failed a request") {
		t.Errorf("the log has a line for a refused request: %s", log)
	}
}

func TestAnotherNodeTakesOverTheSweep(t *testing.T) {
	c := newSharedStore(t)
	first := c.clf("first", "max_expiry: 1s")
	second := c.clf("second", "")
	af := dialAs(t, first.Agent, "subscriber.ims.example")
	wantResult(t, af.Ask(subscribeRequest(af.Node, byUser("alice@isp.example"), eventLogon)), raw.Success)
	second.awaitRecords("subscriptions", 1)
	first.Kill()
	second.awaitRecords("subscriptions", 0)
}

func TestABindingExpiresOnceAndIsReportedByTheNodeThatCan(t *testing.T) {
	c := newSharedStore(t)
	start := func(name string) *storeNode {
		const nacf = "kind: nacf, identity: nacf1.access.example, address_realm: public, store: %q, clf: {host: clf1.access.example}"
		return c.start(name, fmt.Sprintf(nacf, c.etcd.Setting(c.prefix)), nil)
	}
	first, linked, third := start("first"), start("linked"), start("third")
	lineOf := func(m *raw.Message) string {
		if m.Number(raw.IPConnectivityStatus) == connectivityLost {
			return "not " + m.Text(raw.LogicalAccessID)
		}
		return m.Text(raw.LogicalAccessID)
	}
	clf := &listener{t: t, node: raw.Node{Host: "clf1.access.example"}, describe: lineOf}
	clf.link(linked)
	put := func(at *storeNode, line string) {
		t.Helper()
		// Long enough for a slow machine to start the command, and for the bind to be sent.
		expires := time.Now().Add(8 * time.Second).UTC().Format(time.RFC3339Nano)
		mustAsk(t, at.Agent, 0, "", "records", "add", "bindings", "address=192.0.2.1", "logical_access_id="+line, "expires="+expires)
	}
	put(third, "line-a")
	clf.want("line-a", "not line-a")

	writes := c.writes()
	harness.Eventually(t, "a second and a half in which no node writes", func() bool {
		before, _ := writes()
		time.Sleep(1500 * time.Millisecond)
		after, _ := writes()
		return before == after
	})

	put(first, "line-b")
	clf.want("line-a", "not line-a", "line-b")
	first.Kill() // it started first, so it holds the lease for expiry
	clf.want("line-a", "not line-a", "line-b", "not line-b")
}

func TestANodeWithAnOlderFileOfLinesUndoesNothing(t *testing.T) {
	const locationChanged = "1"
	c := newSharedStore(t)
	ahead, behind, af := c.clf("ahead", ""), c.clf("behind", ""), newListeningAF(t)
	af.link(ahead)
	bind := func() {
		wantResult(t, behind.nacf.Ask(bindRequest(behind.nacf.Node, "192.0.2.1", "line-a")), raw.Success)
	}
	move := func(at *storeNode, city string) {
		t.Helper()
		harness.WriteFile(t, filepath.Join(filepath.Dir(at.Config), "lines.csv"), strings.Replace(aliceLines, "Nice", city, 1))
		mustAsk(t, at.Agent, 0, "", "reload")
	}
	bind()
	move(ahead, "Lyon")
	events := []string{fmt.Sprint(eventLogon), locationChanged}
	af.want(events...)

	behind.Kill()
	behind = c.clf("behind", "")
	behind.WaitLog("another node's file has changed")
	bind()
	move(behind, "Lyon")
	move(behind, "Nice") // a change back is a change like any other
	wantResult(t, behind.nacf.Ask(unbindRequest(behind.nacf.Node, "192.0.2.1")), raw.Success)
	af.want(append(events, locationChanged, fmt.Sprint(eventLogoff))...)
}
