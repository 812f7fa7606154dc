package e2e

import (
	"fmt"
	"regexp"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

const noStaleReads = "etcd: {stale_reads: 0s}"

func TestAClusterStaysLinearizableThroughFaults(t *testing.T) {
	t.Parallel()
	etcd := etcdtest.Start(t, etcdtest.Options{Members: 3})
	gate := etcd.Gate()
	start := func(node int, store string) *clfNode {
		return startCLFNode(t, fmt.Sprint("node", node), store, noStaleReads)
	}
	steady, victim, remote := start(0, etcd.Setting("clf")), start(1, etcd.Setting("clf")), start(2, gate.Setting("clf"))
	load := startWorkload(t, steady, victim, remote)
	load.awaitService("at the start", 0, 1, 2)

	victim.Kill()
	load.awaitService("with a node killed", 0, 2)
	load.nodes[1].Store(start(1, etcd.Setting("clf")))
	load.awaitService("after its restart", 1)

	leader := etcd.Leader()
	etcd.Kill(leader)
	load.awaitService("with etcd's leader killed", 0, 1, 2)
	etcd.Restart(leader)

	// The writes that the node gave up on reach etcd when it comes back.
	gate.Cut()
	load.awaitRefusals(2)
	load.awaitService("with a node cut off", 0, 1)
	gate.Mend()
	load.awaitService("after the cut", 2)

	reloads := remote.metric(t, "secant_store_resyncs_total")
	gate.Cut()
	load.awaitRefusals(2)
	gate.Drop()
	load.awaitService("with a node cut off for long", 0, 1)
	etcd.Compact()
	gate.Mend()
	load.awaitService("after the compaction", 2, 0, 1)
	if remote.metric(t, "secant_store_resyncs_total") == reloads {
		t.Error("the node did not read its records anew, so it was not compacted past")
	}
	load.finish()
}

func TestTwoNodesWithoutASharedStoreAreFoundOut(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	load := startWorkload(t, startCLFNode(t, "node0", "memory", ""), startCLFNode(t, "node1", "memory", ""))
	load.awaitService("at the start", 0, 1)
	load.stop()
	load.clients.Wait()
	for _, history := range load.history {
		if linearizable(history) == porcupine.Illegal {
			return
		}
	}
	t.Error("the check passed two nodes that know nothing of each other's binds")
}

func TestWithoutAQuorumQueriesGetTheLastCopyForATime(t *testing.T) {
	t.Parallel()
	etcd := etcdtest.Start(t, etcdtest.Options{Members: 3})
	lenient := startCLFNode(t, "node0", etcd.Setting("clf"), "etcd: {stale_reads: 1h}")
	strict := startCLFNode(t, "node1", etcd.Setting("clf"), "etcd: {stale_reads: 2s}")
	nodes := []*clfNode{lenient, strict}
	strict.mustBind(t, "192.0.2.1", "before")
	for _, node := range nodes {
		node.wantLine(t, "192.0.2.1", "before")
		node.awaitStoreState(t, "ok")
	}

	// The leader is left, and believes for a while that it still leads.
	leader := etcd.Leader()
	etcd.Kill((leader + 1) % 3)
	etcd.Kill((leader + 2) % 3)
	if got := lenient.query("192.0.2.1"); got != (reply{raw.Success, "before"}) {
		t.Errorf("the first query without a quorum got %v, want the last copy's line", got)
	}
	for _, got := range []reply{
		lenient.bind("192.0.2.2", "during"), strict.bind("192.0.2.2", "during"), lenient.unbind("192.0.2.3"),
	} {
		if got.result != unableToComply {
			t.Errorf("a write without a quorum got %v, want %v", got.result, unableToComply)
		}
	}
	lenient.awaitStoreState(t, "stale")
	lenient.WaitLog(`level=WARN.*last copy`)
	if got := lenient.query("192.0.2.2"); !got.unknown() {
		t.Errorf("a bind that failed shows in the last copy: %v", got)
	}
	if lenient.metric(t, "secant_store_stale_reads_total") < 2 {
		t.Error("the stale queries were not counted")
	}

	strict.awaitStoreState(t, "unavailable")
	strict.WaitLog(`level=ERROR.*etcd`)
	for _, address := range []string{"192.0.2.1", "192.0.2.9"} {
		if got := strict.query(address); got.result != unableToComply {
			t.Errorf("past its time, a query for %s got %v, want %v", address, got, unableToComply)
		}
	}
	if got := lenient.query("192.0.2.1"); got.line != "before" {
		t.Errorf("within its time, a query got %v, want the last copy's line", got)
	}

	etcd.Restart((leader + 1) % 3)
	for i, node := range nodes {
		node.awaitStoreState(t, "ok")
		node.WaitLog(`level=INFO.*etcd.*again`)
		node.mustBind(t, nthAddress(i), "after")
	}
	for i, node := range nodes {
		node.wantLine(t, nthAddress(1-i), "after")
		node.wantLine(t, "192.0.2.1", "before")
	}
}

// awaitStoreState waits until the metrics and `status` both show the state.
func (n *clfNode) awaitStoreState(t *testing.T, state string) {
	t.Helper()
	harness.Eventually(t, "the store's state "+state+" in the metrics", func() bool {
		return n.metric(t, `secant_store_state\{.*state="`+state+`"`) == 1
	})
	row := regexp.MustCompile(`(?i)clf\.access\.example +etcd +` + state + `\b`)
	harness.Eventually(t, "the store's state "+state+" in status", func() bool { return row.MatchString(n.Ask("status").Stdout()) })
}

func TestAClientOfTwoNodesOutlivesOne(t *testing.T) {
	t.Parallel()
	store := etcdtest.Shared(t).Setting(etcdtest.Prefix())
	first, second := startCLFNode(t, "node0", store, noStaleReads), startCLFNode(t, "node1", store, noStaleReads)
	first.mustBind(t, "192.0.2.1", "by the first")
	front := startFront(t, "", first, second)
	front.wantLine(t, "192.0.2.1", "by the first")

	first.Kill()
	// The front learns of the loss from the link, or from the first request that it sends there.
	for i := range 10 {
		if got := front.bind(nthAddress(i), "line"); got.result != raw.Success && got.result != unableToComply {
			t.Fatalf("a bind got %v, which the remaining node did not give", got.result)
		}
	}
	front.mustBind(t, "192.0.2.2", "by the second")
	front.wantLine(t, "192.0.2.2", "by the second")
	front.wantLine(t, "192.0.2.1", "by the first")
}
