package e2e

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

const unableToComply raw.Result = 5012

// clfNodeConfig takes the node's name, its store, and further keys of the backend.
const clfNodeConfig = `
identity: %s.example
peers:
  - {identity: "*.ims.example"}
  - {identity: nacf.access.example}
  - {identity: front.example, origins: ["*.ims.example", nacf.access.example]}
backends:
  - kind: clf
    identity: clf.access.example
    realm: access.example
    store: %s
    nacfs: nacf.access.example
    afs: [{id: p-cscf, from: "*.ims.example", items: all, events: all}]
    %s
`

// clfNode is an agent with an AF and a NACF linked to it.
type clfNode struct {
	*harness.Process
	address  string
	af, nacf *raw.Caller
}

func startCLFNode(t testing.TB, name, store, keys string) *clfNode {
	t.Helper()
	return startLinked(t, fmt.Sprintf(clfNodeConfig, name, store, keys), nil)
}

func startLinked(t testing.TB, config string, files harness.Files) *clfNode {
	t.Helper()
	path := harness.WriteConfig(t, harness.AdminConfig(config), files)
	n := &clfNode{Process: harness.Launch(t, "run", "-c", path)}
	n.address = n.WaitListening()
	n.WaitLog(`msg=ready`)
	n.af = raw.NewCaller(raw.Dial(t, n.address, raw.Node{Host: "af.ims.example"}))
	n.nacf = raw.NewCaller(raw.Dial(t, n.address, raw.Node{Host: "nacf.access.example"}))
	return n
}

// startFront runs an agent that shares all requests among the nodes, named node0 and so on, and waits for its links.
func startFront(t testing.TB, keys string, nodes ...*clfNode) *clfNode {
	t.Helper()
	config := "identity: front.example\n" + keys +
		"\npeers:\n  - {identity: \"*.ims.example\"}\n  - {identity: nacf.access.example}\n"
	var members string
	for i, node := range nodes {
		config += fmt.Sprintf("  - {identity: node%d.example, connect: tcp://%s}\n", i, node.address)
		members += fmt.Sprintf("node%d.example,", i)
	}
	front := startLinked(t, config+"groups: {nodes: ["+members+"]}\nroutes: [{name: all, to: nodes}]\n", nil)
	for i := range nodes {
		front.WaitLog(fmt.Sprintf(`link opened.*node%d\.example`, i))
	}
	return front
}

// reply is what came of a request. The zero value stands for no answer.
type reply struct {
	result raw.Result
	line   string
}

func replyOf(answer *raw.Message) reply {
	if answer == nil {
		return reply{}
	}
	return reply{answer.Result(), answer.Text(raw.LogicalAccessID)}
}

func (r reply) unknown() bool { return r.result == raw.Unknown || r.result == raw.UnknownNe }

// definite is false for a failure. A write that failed may have happened, or may yet.
func (r reply) definite() bool { return r.result == raw.Success || r.unknown() }

func (n *clfNode) bind(address, line string) reply {
	return replyOf(n.nacf.Call(bindRequest(n.nacf.Node, address, line)))
}

func (n *clfNode) unbind(address string) reply {
	return replyOf(n.nacf.Call(unbindRequest(n.nacf.Node, address)))
}

func (n *clfNode) query(address string) reply {
	return replyOf(n.af.Call(afRequest(n.af.Node, raw.UDR, publicAddress(address))))
}

// retry repeats a request until its reply is definite: on a busy machine, any request may time out.
func retry(t testing.TB, request func() reply) (last reply) {
	t.Helper()
	harness.Eventually(t, "an answer that is no failure", func() bool {
		last = request()
		return last.definite()
	})
	return last
}

func (n *clfNode) mustBind(t testing.TB, address, line string) {
	t.Helper()
	retry(t, func() reply { return n.bind(address, line) })
}

func (n *clfNode) wantLine(t testing.TB, address, line string) {
	t.Helper()
	if got := retry(t, func() reply { return n.query(address) }); got.line != line {
		t.Fatalf("%s is on line %q (%v), want %q", address, got.line, got.result, line)
	}
}

// metric returns the value of the first series that starts with the pattern.
func (n *clfNode) metric(t testing.TB, pattern string) float64 {
	t.Helper()
	_, text := n.HTTP(http.MethodGet, "/metrics", "")
	found := regexp.MustCompile(`(?m)^` + pattern + `.* (\S+)$`).FindStringSubmatch(text)
	if found == nil {
		t.Fatalf("no metric matches %s", pattern)
	}
	value, err := strconv.ParseFloat(found[1], 64)
	if err != nil {
		t.Fatal(err)
	}
	return value
}

// nthAddress counts from 100.64.0.0.
func nthAddress(n int) string {
	return fmt.Sprintf("100.%d.%d.%d", 64+n>>16, n>>8&255, n&255)
}
