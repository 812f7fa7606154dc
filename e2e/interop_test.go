package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

// interopRoutes serves the three uses, whether the servers are backends or lie behind another agent.
const interopRoutes = `
tables:
  clfs: {kind: address, file: clfs.csv}
  nacfs: {kind: address, file: nacfs.csv}
  subscribers: {kind: identity, file: subscribers.csv}
routes:
  - {name: bind-query, match: {application: ne, command: UDR}, lookup: nacfs, action: fanout}
  - {name: by-address, match: {application: [e2, ne]}, lookup: clfs, action: proxy}
  - {name: slf, match: {application: slh}, lookup: subscribers, action: redirect, cache: 10m}
`

const interopBackends = `
backends:
  - {kind: clf, identity: clf1.access.example, realm: access.example}
  - kind: clf
    identity: clf2.access.example
    realm: access.example
    lines: lines.csv
    nacfs: nacf.visited.example
    afs: {id: p-cscf, from: "*.ims.example", items: all, events: all}
  - {kind: nacf, identity: nacf1.access.example, realm: access.example, address_realm: public, clfs: clf.visited.example}
  - {kind: nacf, identity: nacf2.access.example, realm: access.example, address_realm: public, clfs: clf.visited.example,
     bindings: bindings.csv}
  - {kind: nacf, identity: nacf3.access.example, realm: access.example, address_realm: public, clfs: clf.visited.example}
  - {kind: hss, identity: hss1.core.example, realm: core.example, networks: lcs.example, subscribers: hss1.csv}
  - {kind: hss, identity: hss2.core.example, realm: core.example, networks: lcs.example, subscribers: hss2.csv}
`

const (
	interopAddress = "192.0.2.130" // clf2's, and bound by nacf2 alone
	interopIMSI    = "001010000000002"
	interopLine    = "dslam-7 3/12"
)

func interopFiles() harness.Files {
	return harness.Files{
		"clfs.csv": "address_realm,range,target\n" +
			"public,192.0.2.0/25,clf1.access.example\npublic,192.0.2.128/25,clf2.access.example\n",
		"nacfs.csv": "address_realm,range,target\npublic,192.0.2.0/24,nacf1.access.example\n" +
			"public,192.0.2.128/25,nacf2.access.example\npublic,192.0.2.100-192.0.2.149,nacf3.access.example\n",
		"subscribers.csv": "type,match,target\nimsi,00101*,hss1.core.example\nimsi," + interopIMSI + ",hss2.core.example\n",
		"lines.csv": "logical_access_id,user_name,country,city,street,house_number,postcode,latitude,longitude\n" +
			interopLine + ",alice@isp.example,AU,Sydney,Bennelong Point,2,2000,-33.857,151.2152\n",
		"bindings.csv": "address,logical_access_id\n" + interopAddress + "," + interopLine + "\n",
		"hss1.csv":     "imsi,mme_name\n001010000000001,mme1.core.example\n",
		"hss2.csv":     "imsi,msisdn,mme_name,mme_realm\n" + interopIMSI + ",15550100002,mme2.core.example,core.example\n",
	}
}

// interopClients are the nodes that use the agent.
type interopClients struct{ af, nacf, clf, gmlc *raw.Link }

func interopClientNames() []string {
	return []string{"af.ims.example", "nacf.visited.example", "clf.visited.example", "gmlc.lcs.example"}
}

func dialInteropClients(t *testing.T, address string) interopClients {
	var links []*raw.Link
	for _, name := range interopClientNames() {
		links = append(links, raw.Dial(t, address, raw.Node{Host: name}))
	}
	return interopClients{links[0], links[1], links[2], links[3]}
}

func (c interopClients) query() *raw.Message {
	return afRequest(c.af.Node, raw.UDR, publicAddress(interopAddress))
}

func (c interopClients) subscription() *raw.Message {
	return subscribeRequest(c.af.Node, publicAddress(interopAddress), eventLogoff)
}

func (c interopClients) bind() *raw.Message {
	return bindRequest(c.nacf.Node, interopAddress, interopLine).Add(toHost(harness.Identity))
}

func (c interopClients) unbind() *raw.Message {
	return unbindRequest(c.nacf.Node, interopAddress).Add(toHost(harness.Identity))
}

func (c interopClients) bindQuery() *raw.Message {
	return c.clf.Request(raw.Ne, raw.UDR, "access.example",
		publicAddress(interopAddress), raw.Text(raw.AFApplicationIdentifier, c.clf.Host))
}

func (c interopClients) routingInfo() *raw.Message {
	return c.gmlc.Request(raw.SLh, raw.RIR, "core.example", byUser(interopIMSI))
}

func askExpecting(t *testing.T, link *raw.Link, request *raw.Message, result raw.Result, from string) *raw.Message {
	t.Helper()
	answer := link.Ask(request)
	if answer.Result() != result || answer.Text(raw.OriginHost) != from ||
		answer.Text(raw.SessionID) != request.Text(raw.SessionID) {
		t.Fatalf("want %v from %s\nrequest: %v\nanswer: %v", result, from, request, answer)
	}
	return answer
}

// awaitPath waits until a request for the host reaches it, since no relay says when its links are open.
func (c interopClients) awaitPath(t *testing.T, host string) {
	t.Helper()
	_, realm, _ := strings.Cut(host, ".")
	harness.Eventually(t, "a path to "+host, func() bool {
		probe := c.query().Set(toRealm(realm), toHost(host))
		return c.af.Ask(probe).Text(raw.OriginHost) == host
	})
}

// runThreeUses goes through the CLF proxy, the Ne fan-out and the SLh redirect. It calls logoff to
// have clf2 notify the AF, and returns the notification.
func (c interopClients) runThreeUses(t *testing.T, logoff func()) *raw.Message {
	const clf = "clf2.access.example"
	askExpecting(t, c.nacf, c.bind(), raw.Success, clf)
	if answer := askExpecting(t, c.af, c.query(), raw.Success, clf); answer.Text(raw.LogicalAccessID) != interopLine {
		t.Errorf("the query's answer lacks the line: %v", answer)
	}
	askExpecting(t, c.af, c.subscription(), raw.Success, clf)
	logoff()
	notification := c.af.NextRequest()
	c.af.Reply(notification, raw.Success)
	if notification.Command != raw.PNR || notification.Text(raw.OriginHost) != clf ||
		notification.Number(raw.EventType) != eventLogoff {
		t.Errorf("want clf2's notification of a logoff, got %v", notification)
	}

	answer := askExpecting(t, c.clf, c.bindQuery(), raw.Success, "nacf2.access.example")
	if answer.Text(raw.LogicalAccessID) != interopLine {
		t.Errorf("the bind query's answer lacks the line: %v", answer)
	}

	const hss = "hss2.core.example"
	redirect := askExpecting(t, c.gmlc, c.routingInfo(), 3006, harness.Identity)
	if !strings.HasPrefix(redirect.Text(raw.RedirectHost), "aaa://"+hss) {
		t.Fatalf("want a redirect to %s, got %v", hss, redirect)
	}
	answer = askExpecting(t, c.gmlc, c.routingInfo().Add(toHost(hss)), raw.Success, hss)
	if answer.Find(raw.ServingNode).Members().Text(raw.MMEName) != "mme2.core.example" {
		t.Errorf("the routing information lacks the MME: %v", answer)
	}
	return notification
}

func TestInteropRelayInFront(t *testing.T) {
	const config = `
peers:
  - {identity: edge.example, origins: ["*.ims.example", "*.visited.example", "*.lcs.example"]%s}
  - {identity: af.ims.example, realm: ims.example, via: edge.example}
` + interopRoutes + interopBackends
	withOtherRelays(t, func(t *testing.T, relay otherRelay) {
		relay.eachSideDialling(t, func(t *testing.T, link relayLink) {
			agent, edge := link(t, interopClientNames(), config, interopFiles())
			clients := dialInteropClients(t, edge)
			clients.awaitPath(t, "clf2.access.example")
			notification := clients.runThreeUses(t, func() {
				askExpecting(t, clients.nacf, clients.unbind(), raw.Success, "clf2.access.example")
			})
			if route := notification.Texts(raw.RouteRecord); !slices.Contains(route, harness.Identity) {
				t.Errorf("the notification's route is %q, which lacks the agent", route)
			}
			agent.Stop()
		})
	})
}

func TestInteropRelayBehind(t *testing.T) {
	servers := []string{
		"clf1.access.example", "clf2.access.example", "nacf1.access.example", "nacf2.access.example",
		"nacf3.access.example", "hss1.core.example", "hss2.core.example",
	}
	config := interopRoutes + "peers:\n  - {identity: edge.example%s}\n"
	for _, name := range interopClientNames() {
		config += "  - {identity: " + name + "}\n"
	}
	for _, name := range servers {
		_, realm, _ := strings.Cut(name, ".")
		config += fmt.Sprintf("  - {identity: %s, realm: %s, via: edge.example}\n", name, realm)
	}
	withOtherRelays(t, func(t *testing.T, relay otherRelay) {
		relay.eachSideDialling(t, func(t *testing.T, link relayLink) {
			agent, edge := link(t, servers, config, interopFiles())
			clients := dialInteropClients(t, agent.Address)
			bindQueries, notified := make(chan string, len(servers)), make(chan raw.Result, 1)
			links := map[string]*raw.Link{}
			for _, name := range servers {
				links[name] = raw.Dial(t, edge, raw.Node{Host: name})
				links[name].Handle(interopServer(links[name].Node, bindQueries, notified))
				clients.awaitPath(t, name)
			}

			notification := clients.runThreeUses(t, func() {
				clf := links["clf2.access.example"]
				clf.Send(clf.Request(raw.E2, raw.PNR, "ims.example", toHost(clients.af.Host),
					publicAddress(interopAddress), raw.Number(raw.EventType, eventLogoff)))
			})
			if route := notification.Texts(raw.RouteRecord); !slices.Equal(route, []string{"clf2.access.example", edgeIdentity}) {
				t.Errorf("the notification's route is %q", route)
			}
			harness.Eventually(t, "the AF's answer and three bind queries", func() bool {
				return len(notified) == 1 && len(bindQueries) == 3
			})
			if result := <-notified; result != raw.Success {
				t.Errorf("the notification was answered with %v", result)
			}
			hosts := slices.Sorted(slices.Values([]string{<-bindQueries, <-bindQueries, <-bindQueries}))
			if !slices.Equal(hosts, servers[2:5]) {
				t.Errorf("the bind query went to %q", hosts)
			}
			agent.Stop()
		})
	})
}

// The second link passes through REOPEN, whose three watchdogs we send back to back.
func TestInteropTrafficResumesAfterTheRelayCrashes(t *testing.T) {
	withOtherRelays(t, func(t *testing.T, relay otherRelay) {
		const clf = "clf1.access.example"
		edge := reserveAddress(t)
		r := layout{timers: "{answer: 1s, reconnect: 1s}", peers: fmt.Sprintf(`
			{identity: edge.example, connect: "tcp://%s"}
			{identity: %s, realm: access.example, via: edge.example}
		`, edge, clf)}.start(t)
		clients := interopClients{af: r.client}
		for range 2 {
			process := relay.startAt(t, edge, []string{clf})
			raw.Dial(t, edge, raw.Node{Host: clf}).Serve(raw.Success)
			clients.awaitPath(t, clf)
			process.Kill()
			r.wantRefused(3002, clients.query().Add(toHost(clf)))
		}
	})
}

// interopServer plays any of the servers. The second of each kind knows the user.
func interopServer(node raw.Node, bindQueries chan<- string, answered chan<- raw.Result) func(*raw.Message) *raw.Message {
	return func(message *raw.Message) *raw.Message {
		switch {
		case !message.Is(raw.FlagR):
			answered <- message.Result()
			return nil
		case message.Application == raw.Ne && message.Command == raw.UDR:
			bindQueries <- node.Host
		}
		switch {
		case !strings.Contains(node.Host, "2."):
			return node.Answer(message, raw.Unknown)
		case message.Application == raw.SLh:
			return node.Answer(message, raw.Success, raw.Group(raw.ServingNode, raw.Text(raw.MMEName, "mme2.core.example")))
		default:
			return node.Answer(message, raw.Success, raw.Text(raw.LogicalAccessID, interopLine))
		}
	}
}
