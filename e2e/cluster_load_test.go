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
	// An address is retired after so many operations or failed writes, since each failed write doubles the checker's work.
	mostOperations, mostFailedWrites = 200, 2
)

// workload has clients on every node bind, unbind and query the same few addresses, and records it all.
type workload struct {
	t       *testing.T
	nodes   []atomic.Pointer[clfNode]
	clock   atomic.Int64 // only the order of events matters
	stop    context.CancelFunc
	clients sync.WaitGroup

	mutex        sync.Mutex
	history      map[string][]operation
	hot          [hotAddresses]string
	failedWrites map[string]int
	used         int
	counts       []counts // by node
}

type counts struct{ writes, queries, failedWrites, failedQueries int }

func startWorkload(t *testing.T, nodes ...*clfNode) *workload {
	c := &workload{
		t: t, nodes: make([]atomic.Pointer[clfNode], len(nodes)), counts: make([]counts, len(nodes)),
		history: map[string][]operation{}, failedWrites: map[string]int{},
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

func (c *workload) choose(random *rand.Rand) (string, operationKind) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	fresh := func() string {
		c.used++
		return nthAddress(c.used)
	}
	hot := &c.hot[random.IntN(hotAddresses)]
	if *hot == "" || c.failedWrites[*hot] >= mostFailedWrites || len(c.history[*hot]) >= mostOperations {
		*hot = fresh()
	}
	switch choice := random.IntN(20); {
	case choice < 1:
		return fresh(), opBind // nothing overwrites this one, so its loss cannot go unseen
	case choice < 3:
		return nthAddress(1 + random.IntN(c.used)), opQuery
	case choice < 8:
		return *hot, opBind
	case choice < 11:
		return *hot, opUnbind
	default:
		return *hot, opQuery
	}
}

func (c *workload) do(node int, address string, kind operationKind) reply {
	op := operation{kind: kind, node: node, sent: c.clock.Add(1)}
	switch to := c.nodes[node].Load(); kind {
	case opBind:
		op.line = fmt.Sprint("line-", op.sent)
		op.reply = to.bind(address, op.line)
	case opUnbind:
		op.reply = to.unbind(address)
	default:
		op.reply = to.query(address)
	}
	op.done = c.clock.Add(1)

	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.history[address] = append(c.history[address], op)
	switch count := &c.counts[node]; {
	case op.reply.definite() && kind == opQuery:
		count.queries++
	case op.reply.definite():
		count.writes++
	case op.reply != reply{} && op.reply.result != unableToComply:
		c.t.Errorf("node%d answered a %s with %v, want %v for a failure", node, kind, op.reply.result, unableToComply)
	case kind == opQuery:
		count.failedQueries++
	default:
		count.failedWrites++
		c.failedWrites[address]++
	}
	return op.reply
}

func (c *workload) countsOf(node int) counts {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.counts[node]
}

// awaitService waits until each of these nodes has served further writes and queries.
func (c *workload) awaitService(when string, nodes ...int) {
	c.t.Helper()
	const enough = 30
	for _, node := range nodes {
		before := c.countsOf(node)
		harness.Eventually(c.t, fmt.Sprintf("node%d to serve %s", node, when), func() bool {
			now := c.countsOf(node)
			return now.writes >= before.writes+enough && now.queries >= before.queries+enough
		})
	}
}

func (c *workload) awaitRefusals(node int) {
	c.t.Helper()
	before := c.countsOf(node)
	harness.Eventually(c.t, fmt.Sprintf("node%d to refuse", node), func() bool {
		now := c.countsOf(node)
		return now.failedWrites > before.failedWrites && now.failedQueries > before.failedQueries
	})
}

// finish ends the load, asks every node about every address, and checks the whole history.
func (c *workload) finish() {
	c.t.Helper()
	c.stop()
	c.clients.Wait()
	addresses := slices.Collect(maps.Keys(c.history))
	lasting := map[string]string{}
	for address, history := range c.history {
		writes := slices.DeleteFunc(slices.Clone(history), func(op operation) bool { return op.kind == opQuery })
		if len(writes) == 1 && writes[0].kind == opBind && writes[0].reply.result == raw.Success {
			lasting[address] = writes[0].line
		}
	}
	for node := range c.nodes {
		for _, address := range addresses {
			got := retry(c.t, func() reply { return c.do(node, address, opQuery) })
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
