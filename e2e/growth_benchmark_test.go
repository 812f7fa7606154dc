package e2e

import (
	"fmt"
	"math"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

// growth is one agent whose list has a given size.
type growth struct {
	*testing.B
	size  int
	agent *harness.Agent
	least map[string]time.Duration // by step
}

// BenchmarkGrowth takes each list that a user can make long at one size and at ten times it. For each step it reports
// the ratio of the agent's processor times, which is at most about 10 where the cost is linear. Each size is
// measured as often as -benchtime says, and the least time counts, since other programs only add to it.
func BenchmarkGrowth(b *testing.B) {
	for _, list := range []struct {
		name    string
		size    int
		measure func(*growth)
	}{
		{"peers", 1000, growPeers},
		{"members", 100, growMembers("turns", "")},
		{"members-by-session", 100, growMembers("session", "")},
		{"members-behind-an-agent", 100, growMembers("turns", ", via: edge.example")},
		{"routes", 500, growRoutes},
		{"policies", 500, growPolicies},
		{"afs", 500, growAFs},
		{"sessions-on-a-line", 2000, growLine},
		{"shares-of-an-address", 1000, growShares},
		// Both sizes are above one batch, which an import would not check beforehand.
		{"rows-for-a-table", 10_000, growTable},
		{"rows-for-lines", 6000, growLines},
		{"rows-for-bindings", 6000, growBindings},
	} {
		b.Run(list.name, func(b *testing.B) {
			small := &growth{B: b, size: list.size, least: map[string]time.Duration{}}
			large := &growth{B: b, size: 10 * list.size, least: map[string]time.Duration{}}
			for b.Loop() {
				for _, g := range []*growth{small, large} {
					list.measure(g)
					g.agent.Crash()
				}
			}
			b.ReportMetric(0, "ns/op")
			for step, spent := range large.least {
				b.ReportMetric(float64(spent)/float64(small.least[step]), step)
			}
		})
	}
}

func (g *growth) start(config string, files harness.Files) {
	// With the usual timers, a busy machine would make the agent shed some of the load.
	g.agent = harness.StartWithAdmin(g, "timers: {answer: 1m, attempt: 1m}\n"+config, files)
}

func (g *growth) step(name string, work func()) {
	before := g.agent.ProcessorTime()
	work()
	if _, measured := g.least[name]; !measured {
		g.least[name] = math.MaxInt64
	}
	g.least[name] = min(g.least[name], g.agent.ProcessorTime()-before)
}

func (g *growth) command(step string, arguments ...string) {
	g.step(step, func() {
		if command := g.agent.Ask(arguments...); command.Wait() != 0 {
			g.Fatal(command.Log())
		}
	})
}

// requests sends them from many goroutines, so that the agent spends little on system calls.
func (g *growth) requests(step string, from *raw.Caller, count int, request func(i int) *raw.Message) {
	const inFlight = 64
	g.step(step, func() {
		var callers sync.WaitGroup
		for first := range inFlight {
			callers.Go(func() {
				for i := first; i < count && !g.Failed(); i += inFlight {
					if answer := from.Call(request(i)); answer == nil || answer.Result() != raw.Success {
						g.Errorf("%s %d: got %v", step, i, answer)
						return
					}
				}
			})
		}
		callers.Wait()
	})
}

func (g *growth) dial(host string) *raw.Caller {
	return raw.NewCaller(raw.Dial(g, g.agent.Address, raw.Node{Host: host}))
}

// repeat writes the format once for each item, with the item's number for each #.
func (g *growth) repeat(format string) string {
	var text strings.Builder
	for i := range g.size {
		text.WriteString(strings.ReplaceAll(format, "#", fmt.Sprintf("%06d", i)))
	}
	return text.String()
}

// relay measures a reload, and requests that this server answers.
func (g *growth) relay(config, server string) {
	g.start(config, nil)
	raw.Dial(g, g.agent.Address, raw.Node{Host: server, Applications: []uint32{math.MaxUint32}}).Serve(raw.Success)
	g.command("reload", "reload")
	af := g.dial("af.ims.example")
	g.requests("request", af, 1000, func(int) *raw.Message { return afRequest(af.Node, raw.UDR, publicAddress("192.0.2.1")) })
}

const growthPeers = "peers:\n- identity: af.ims.example\n- identity: edge.example\n- identity: nacf.access.example\n"

func growPeers(g *growth) {
	g.relay(growthPeers+g.repeat("- {identity: s#.access.example}\n- {identity: s#.far.example, via: s#.access.example}\n"),
		"s000000.access.example")
}

// growMembers has one member up, or all behind one agent.
func growMembers(balance, via string) func(*growth) {
	return func(g *growth) {
		server := "s000000.access.example"
		if via != "" {
			server = "edge.example"
		}
		g.relay(growthPeers+g.repeat("- {identity: s#.access.example"+via+"}\n")+"routes: [{to: all, action: proxy}]\n"+
			"groups:\n all:\n  balance: "+balance+"\n  members:\n"+g.repeat("  - s#.access.example\n"), server)
	}
}

func growRoutes(g *growth) {
	g.relay(growthPeers+"routes:\n"+g.repeat("- {match: {realm: r#.example}, to: edge.example}\n")+"- {to: edge.example}\n",
		"edge.example")
}

func growPolicies(g *growth) {
	g.relay(growthPeers+"routes: [{to: edge.example}]\npolicies:\n"+
		g.repeat("- {match: {origin_realm: r#.example}, action: deny}\n"), "edge.example")
}

// growthCLF ends in its list of AFs.
const growthCLF = growthPeers + `backends:
- kind: clf
  identity: clf.access.example
  nacfs: "*.access.example"
  afs:
`

const growthAF = "  - {id: p-cscf, from: af.ims.example, items: all, events: all}\n"

func growAFs(g *growth) {
	g.start(growthCLF+g.repeat("  - {id: af#, from: af#.ims.example, items: all}\n")+growthAF, nil)
	g.command("reload", "reload")
	nacf, af := g.dial("nacf.access.example"), g.dial("af.ims.example")
	g.requests("bind", nacf, 2000, func(i int) *raw.Message { return bindRequest(nacf.Node, growthAddress(i), "line") })
	g.requests("query", af, 2000, func(i int) *raw.Message { return afRequest(af.Node, raw.UDR, publicAddress(growthAddress(i))) })
}

func growthAddress(i int) string {
	return netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)}).String()
}

func growLine(g *growth) {
	g.start(growthCLF+growthAF, nil)
	put := func(step string, cells ...string) {
		g.command(step, append([]string{"records", "add", "--volatile", "lines", "logical_access_id=line"}, cells...)...)
	}
	nacf := g.dial("nacf.access.example")
	g.requests("bind", nacf, g.size, func(i int) *raw.Message { return bindRequest(nacf.Node, growthAddress(i), "line") })
	put("add", "user_name=alice@isp.example")
	put("move", "user_name=alice@isp.example", "country=FR")
	put("hand-over", "user_name=bob@isp.example", "country=FR")
	g.requests("unbind", nacf, g.size, func(i int) *raw.Message { return unbindRequest(nacf.Node, growthAddress(i)) })
}

func growShares(g *growth) {
	g.start(growthCLF+growthAF, nil)
	const shared = "192.0.2.1"
	share := func(i int) raw.AVPs { return portNumbers(uint32(1024+4*i), uint32(1027+4*i)) }
	nacf, af := g.dial("nacf.access.example"), g.dial("af.ims.example")
	g.requests("bind", nacf, g.size, func(i int) *raw.Message {
		return bindRequest(nacf.Node, shared, fmt.Sprint("line-", i)).Add(share(i)...)
	})
	g.requests("query", af, g.size, func(i int) *raw.Message {
		return afRequest(af.Node, raw.UDR, publicAddress(shared)).Add(share(i)[0])
	})
	g.requests("unbind", nacf, g.size, func(i int) *raw.Message { return unbindRequest(nacf.Node, shared).Add(share(i)...) })
}

// importRows adds the rows to a set, and then removes them.
func (g *growth) importRows(set, rows string) {
	file := g.TempDir() + "/rows.csv"
	harness.WriteFile(g, file, rows)
	g.command("import", "import", "--volatile", set, file)
	g.command("remove", "records", "remove", "--volatile", set, "--file", file)
}

func growTable(g *growth) {
	const header = "type,match,target\n"
	g.start(growthPeers+"tables: {users: {kind: identity, file: users.csv}}\nroutes: [{lookup: users}]\n",
		harness.Files{"users.csv": header + "imsi,001020000000001,edge.example\n"})
	g.importRows("users", header+g.repeat("imsi,001010000#,edge.example\n"))
}

func growLines(g *growth) {
	g.start(growthCLF+growthAF, nil)
	g.importRows("lines", "logical_access_id,user_name,country\n"+g.repeat("line-#,user#@isp.example,FR\n"))
}

func growBindings(g *growth) {
	g.start(growthPeers+"backends: [{kind: nacf, identity: own.access.example}]\n", nil)
	rows := []byte("address,address_realm,logical_access_id\n")
	for i := range g.size {
		rows = fmt.Appendf(rows, "%s,public,line-%d\n", growthAddress(i), i)
	}
	g.importRows("bindings", string(rows))
}
