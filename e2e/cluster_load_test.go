package e2e

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

const (
	clientsPerNode = 4
	hotAddresses   = 3
	// An address is left alone after so many deeds, or failed writes, each of which doubles the checker's work.
	mostDeeds, mostDoubts = 200, 2
)

// contest has clients on every node bind, unbind and query the same few addresses, and records it all.
type contest struct {
	t       *testing.T
	nodes   []atomic.Pointer[clfNode]
	clock   atomic.Int64 // only the order of events matters
	stop    context.CancelFunc
	clients sync.WaitGroup

	mutex   sync.Mutex
	history map[string][]deed
	hot     [hotAddresses]string
	doubts  map[string]int
	used    int
	counts  []tally // by node
}

type tally struct{ writes, queries, failedWrites, failedQueries int }

func startContest(t *testing.T, nodes ...*clfNode) *contest {
	c := &contest{
		t: t, nodes: make([]atomic.Pointer[clfNode], len(nodes)), counts: make([]tally, len(nodes)),
		history: map[string][]deed{}, doubts: map[string]int{},
	}
	var ctx context.Context
	ctx, c.stop = context.WithCancel(t.Context())
	for node := range nodes {
		c.nodes[node].Store(nodes[node])
		for client := range clientsPerNode {
			random := rand.New(rand.NewPCG(uint64(node), uint64(client)))
			c.clients.Go(func() {
				for ctx.Err() == nil {
					// The pause leaves the machine to other tests.
					pause := time.Duration(random.Int64N(int64(10 * time.Millisecond)))
					if address, kind := c.choose(random); !c.do(node, address, kind).definite() {
						pause += 20 * time.Millisecond
					}
					time.Sleep(pause)
				}
			})
		}
	}
	t.Cleanup(c.clients.Wait)
	return c
}

func (c *contest) choose(random *rand.Rand) (string, deedKind) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	fresh := func() string {
		c.used++
		return nthAddress(c.used)
	}
	hot := &c.hot[random.IntN(hotAddresses)]
	if *hot == "" || c.doubts[*hot] >= mostDoubts || len(c.history[*hot]) >= mostDeeds {
		*hot = fresh()
	}
	switch lot := random.IntN(20); {
	case lot < 1:
		return fresh(), deedBind // nothing overwrites this one, so its loss cannot go unseen
	case lot < 3:
		return nthAddress(1 + random.IntN(c.used)), deedQuery
	case lot < 8:
		return *hot, deedBind
	case lot < 11:
		return *hot, deedUnbind
	default:
		return *hot, deedQuery
	}
}

func (c *contest) do(node int, address string, kind deedKind) reply {
	d := deed{kind: kind, node: node, sent: c.clock.Add(1)}
	switch to := c.nodes[node].Load(); kind {
	case deedBind:
		d.line = fmt.Sprint("line-", d.sent)
		d.reply = to.bind(address, d.line)
	case deedUnbind:
		d.reply = to.unbind(address)
	default:
		d.reply = to.query(address)
	}
	d.done = c.clock.Add(1)

	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.history[address] = append(c.history[address], d)
	switch count := &c.counts[node]; {
	case d.reply.definite() && kind == deedQuery:
		count.queries++
	case d.reply.definite():
		count.writes++
	case d.reply != reply{} && d.reply.result != unableToComply:
		c.t.Errorf("node%d answered a %s with %v, want %v for a failure", node, kind, d.reply.result, unableToComply)
	case kind == deedQuery:
		count.failedQueries++
	default:
		count.failedWrites++
		c.doubts[address]++
	}
	return d.reply
}

func (c *contest) tally(node int) tally {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.counts[node]
}

// awaitService waits until each of these nodes has served further writes and queries.
func (c *contest) awaitService(when string, nodes ...int) {
	c.t.Helper()
	const enough = 30
	for _, node := range nodes {
		before := c.tally(node)
		harness.Eventually(c.t, fmt.Sprintf("node%d to serve %s", node, when), func() bool {
			now := c.tally(node)
			return now.writes >= before.writes+enough && now.queries >= before.queries+enough
		})
	}
}

func (c *contest) awaitRefusals(node int) {
	c.t.Helper()
	before := c.tally(node)
	harness.Eventually(c.t, fmt.Sprintf("node%d to refuse", node), func() bool {
		now := c.tally(node)
		return now.failedWrites > before.failedWrites && now.failedQueries > before.failedQueries
	})
}

// finish ends the load, asks every node about every address, and checks the whole history.
func (c *contest) finish() {
	c.t.Helper()
	c.stop()
	c.clients.Wait()
	addresses := slices.Collect(maps.Keys(c.history))
	lasting := map[string]string{}
	for address, deeds := range c.history {
		writes := slices.DeleteFunc(slices.Clone(deeds), func(d deed) bool { return d.kind == deedQuery })
		if len(writes) == 1 && writes[0].kind == deedBind && writes[0].reply.result == raw.Success {
			lasting[address] = writes[0].line
		}
	}
	for node := range c.nodes {
		for _, address := range addresses {
			got := insist(c.t, func() reply { return c.do(node, address, deedQuery) })
			if line, found := lasting[address]; found && got.line != line {
				c.t.Errorf("node%d has lost the acknowledged bind of %s to %s: %v", node, address, line, got)
			}
		}
	}
	c.t.Logf("%d addresses, %d of them bound once; by node: %+v", len(addresses), len(lasting), c.counts)
	if len(lasting) == 0 {
		c.t.Error("no bind was left to look for")
	}
	wantLinearizable(c.t, c.history)
}
