package e2e

import (
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

// BenchmarkClusterFailover measures, at a client of two nodes, the longest time between two successes
// of requests that are sent one after another. A frozen process stands for a machine that lost power.
func BenchmarkClusterFailover(b *testing.B) {
	for _, fault := range []struct {
		name string
		make func(*etcdtest.Cluster, *clfNode)
	}{
		{"node-killed", func(_ *etcdtest.Cluster, n *clfNode) { n.Kill() }},
		{"node-frozen", func(_ *etcdtest.Cluster, n *clfNode) { n.Signal(syscall.SIGSTOP) }},
		{"leader-killed", func(etcd *etcdtest.Cluster, _ *clfNode) { etcd.Kill(etcd.Leader()) }},
		{"leader-frozen", func(etcd *etcdtest.Cluster, _ *clfNode) { etcd.Freeze(etcd.Leader()) }},
	} {
		b.Run(fault.name, func(b *testing.B) {
			etcd := etcdtest.Start(b, etcdDefaults)
			first, second := startCLFNode(b, "node0", etcd.Setting("clf"), ""), startCLFNode(b, "node1", etcd.Setting("clf"), "")
			front := startFront(b, "timers: {attempt: 1500ms}", first, second)
			front.mustBind(b, "192.0.2.1", "line")

			done := elapsed(7 * time.Second)
			var clients sync.WaitGroup
			var queries, binds outage
			clients.Go(func() { queries.watch(done, func() reply { return front.query("192.0.2.1") }) })
			clients.Go(func() { binds.watch(done, func() reply { return front.bind("192.0.2.2", time.Now().String()) }) })
			time.Sleep(200 * time.Millisecond)
			fault.make(etcd, first)
			clients.Wait()
			queries.report(b, "queries")
			binds.report(b, "binds")
		})
	}
}

type outage struct {
	longest        time.Duration
	served, failed int
}

func (o *outage) watch(done func() bool, request func() reply) {
	for last := time.Now(); !done(); time.Sleep(5 * time.Millisecond) {
		got := request()
		o.longest = max(o.longest, time.Since(last))
		if got.result == raw.Success {
			o.served, last = o.served+1, time.Now()
		} else {
			o.failed++
		}
	}
}

func (o *outage) report(b *testing.B, name string) {
	b.ReportMetric(float64(o.longest.Milliseconds()), name+"-gap-ms")
	b.ReportMetric(float64(o.served), name+"-served")
	b.ReportMetric(float64(o.failed), name+"-failed")
	b.ReportMetric(0, "ns/op")
}
