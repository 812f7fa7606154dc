package e2e

import (
	"encoding/json"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

const (
	bindsInFlight  = 256
	queriedRange   = "100.64.0.0/18"
	queriedCount   = 1 << 14
	measuredPeriod = 2 * time.Second
)

// etcdDefaults undoes the quick timers of the tests.
var etcdDefaults = etcdtest.Options{Members: 3, Flags: []string{"--heartbeat-interval", "100", "--election-timeout", "1000"}}

// binder binds one new address after another.
type binder struct {
	b    *testing.B
	next atomic.Int64
}

// run shares the binds in flight among the nodes until done, and returns the binds a second.
func (w *binder) run(inFlight int, done func() bool, nodes ...*clfNode) float64 {
	var clients sync.WaitGroup
	began, first := time.Now(), w.next.Load()
	for i := range inFlight {
		clients.Go(func() {
			for !done() {
				n := int(w.next.Add(1) - 1)
				line := fmt.Sprintf("olt-%04d eth 1/1/%02d/%02d:100", n>>12, n>>6&63, n&63)
				if got := nodes[i%len(nodes)].bind(nthAddress(n), line); got.result != raw.Success {
					w.b.Errorf("a bind got %v", got.result)
					return
				}
			}
		})
	}
	clients.Wait()
	return float64(w.next.Load()-first) / time.Since(began).Seconds()
}

func (w *binder) reached(count int64) func() bool {
	return func() bool { return w.next.Load() >= count }
}

func elapsed(period time.Duration) func() bool {
	end := time.Now().Add(period)
	return func() bool { return time.Now().After(end) }
}

type queryFigures struct {
	Rate    float64
	Latency struct{ P50 float64 } `json:"latency_us"`
}

// benchQueries runs `secant bench` against a node, and calls meanwhile, if any, while it runs.
func benchQueries(b *testing.B, node *clfNode, meanwhile func(done func() bool), flags ...string) (figures queryFigures) {
	bench := harness.Spawn(b, harness.Command(append([]string{
		"bench", "--json", "--to", "tcp://" + node.address, "--range", queriedRange, "--duration", measuredPeriod.String(),
	}, flags...)...))
	if meanwhile != nil {
		meanwhile(bench.Exited)
	}
	if status := bench.Wait(); status != 0 {
		b.Fatalf("exit status %d", status)
	}
	if err := json.Unmarshal([]byte(bench.Stdout()), &figures); err != nil {
		b.Fatal(err)
	}
	return figures
}

// BenchmarkClusterRates measures each load on a file store and then on etcd.
func BenchmarkClusterRates(b *testing.B) {
	etcd := etcdtest.Start(b, etcdDefaults)
	file, fileBinds := startCLFNode(b, "alone", "file:data", ""), &binder{b: b}
	first, etcdBinds := startCLFNode(b, "node0", etcd.Setting("clf"), ""), &binder{b: b}
	report := func(name string, onFile, onEtcd float64) {
		b.ReportMetric(onFile, name+"-file")
		b.ReportMetric(onEtcd, name+"-etcd")
		b.ReportMetric(onEtcd/onFile, name+"-ratio")
	}
	compare := func(name string, measure func(*clfNode, *binder) float64) {
		report(name, measure(file, fileBinds), measure(first, etcdBinds))
	}
	fileBinds.run(bindsInFlight, fileBinds.reached(queriedCount), file)
	etcdBinds.run(bindsInFlight, etcdBinds.reached(queriedCount), first)

	compare("queries/s", func(n *clfNode, _ *binder) float64 { return benchQueries(b, n, nil).Rate })
	compare("queries/s-1024-in-flight", func(n *clfNode, _ *binder) float64 {
		return benchQueries(b, n, nil, "--in-flight", "256").Rate
	})
	compare("query-µs", func(n *clfNode, _ *binder) float64 {
		return benchQueries(b, n, nil, "--connections", "1", "--in-flight", "1", "--duration", "500ms").Latency.P50
	})
	compare("queries/s-during-binds", func(n *clfNode, w *binder) float64 {
		// The same 1,000 binds a second on both, so that the faster store is not given more to do.
		return benchQueries(b, n, func(done func() bool) {
			const perTick = 20
			var ticks sync.WaitGroup
			for tick := time.Tick(20 * time.Millisecond); !done(); <-tick {
				ticks.Go(func() {
					var left atomic.Int64
					w.run(perTick, func() bool { return left.Add(1) > perTick }, n)
				})
			}
			ticks.Wait()
		}).Rate
	})
	compare("bind-µs", func(n *clfNode, w *binder) float64 { return 1e6 / w.run(1, elapsed(measuredPeriod/4), n) })
	compare("binds/s", func(n *clfNode, w *binder) float64 { return w.run(bindsInFlight, elapsed(measuredPeriod), n) })

	nodes := []*clfNode{first, startCLFNode(b, "node1", etcd.Setting("clf"), ""), startCLFNode(b, "node2", etcd.Setting("clf"), "")}
	report("binds/s-3-nodes", fileBinds.run(bindsInFlight, elapsed(measuredPeriod), file),
		etcdBinds.run(bindsInFlight, elapsed(measuredPeriod), nodes...))
	b.ReportMetric(0, "ns/op")
}

// BenchmarkClusterSpace measures what a session costs in etcd and in a node.
func BenchmarkClusterSpace(b *testing.B) {
	const sessions, singles = 100_000, 2000
	etcd := etcdtest.Start(b, etcdtest.Options{})
	node, binds := startCLFNode(b, "node0", etcd.Setting("clf"), ""), &binder{b: b}
	// Each write of a key raises its version.
	puts := func() (sum int64) {
		all, err := etcd.Client().Get(b.Context(), "", clientv3.WithPrefix(), clientv3.WithKeysOnly())
		if err != nil {
			b.Fatal(err)
		}
		for _, key := range all.Kvs {
			sum += key.Version
		}
		return sum
	}
	measure := func(name string, inFlight int, count int64) {
		etcd.Compact()
		size, revision, written, first := etcd.Size(), etcd.Revision(), puts(), binds.next.Load()
		binds.run(inFlight, binds.reached(first+count), node)
		each := func(total int64) float64 { return float64(total) / float64(binds.next.Load()-first) }
		b.ReportMetric(each(etcd.Revision()-revision), "commits/bind-"+name)
		b.ReportMetric(each(puts()-written), "puts/bind-"+name)
		b.ReportMetric(each(etcd.Size()-size), "B/bind-"+name)
		etcd.Compact()
		b.ReportMetric(each(etcd.Size()-size), "B/session-"+name)
	}
	idle := node.PeakResident()
	measure("grouped", bindsInFlight, sessions)
	b.ReportMetric(float64(node.PeakResident()-idle)/sessions, "node-B/session")
	began := time.Now()
	startCLFNode(b, "node1", etcd.Setting("clf"), "").wantLine(b, nthAddress(0), "olt-0000 eth 1/1/00/00:100")
	b.ReportMetric(sessions/time.Since(began).Seconds(), "loaded-sessions/s")
	measure("single", 1, singles)
	b.ReportMetric(0, "ns/op")
}
