package e2e

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

// farmRealm holds the scripted servers. Configurations name them by one label: $a is a.farm.example.
const farmRealm = "farm.example"

// longTimers never fire within a test, so they cannot be the cause of what it observes.
const longTimers = "{answer: 120s, attempt: 60s}"

// layout describes an agent among scripted peers.
type layout struct {
	up           string              // labels of servers that the agent dials
	down         string              // labels of servers that never answer its CER
	applications map[string][]uint32 // by label; default: e2, Ne and SLh
	peers        string              // further entries of `peers`, one to a line
	timers       string              // default: longTimers
	config       string
	files        harness.Files
}

// rig is a running agent with its layout of peers, with the client af.ims.example connected.
type rig struct {
	*harness.Agent
	t       *testing.T
	client  *raw.Link
	links   map[string]*raw.Link
	servers map[string]*raw.Server
}

func farmHost(label string) string { return label + "." + farmRealm }

func expandLabels(text string) string { return os.Expand(text, farmHost) }

func (l layout) start(t *testing.T) *rig {
	t.Helper()
	r := &rig{t: t, links: map[string]*raw.Link{}, servers: map[string]*raw.Server{}}
	config := fmt.Sprintf("timers: %s\npeers:\n  - {identity: '*.ims.example'}\n", cmp.Or(l.timers, longTimers))
	for label := range strings.FieldsSeq(l.up + " " + l.down) {
		r.servers[label] = raw.Listen(t, raw.Node{Host: farmHost(label), Applications: l.applications[label]})
		config += fmt.Sprintf("  - {identity: $%s, realm: %s, connect: %q}\n", label, farmRealm, r.servers[label].URL())
	}
	for entry := range strings.Lines(strings.TrimSpace(l.peers)) {
		config += "  - " + strings.TrimSpace(entry) + "\n"
	}
	files := harness.Files{}
	for name, content := range l.files {
		files[name] = expandLabels(content)
	}
	r.Agent = harness.Start(t, expandLabels(config+l.config), files)
	for label := range strings.FieldsSeq(l.up) {
		r.links[label] = r.servers[label].Accept()
	}
	r.client = r.dial("af.ims.example")
	return r
}

func dialAs(t testing.TB, agent *harness.Agent, host string) *raw.Link {
	t.Helper()
	return raw.Dial(t, agent.Address, raw.Node{Host: host})
}

func (r *rig) dial(host string, applications ...uint32) *raw.Link {
	r.t.Helper()
	return raw.Dial(r.t, r.Address, raw.Node{Host: host, Applications: applications})
}

// query returns an e2 query from the client to the servers' realm, with these AVPs set.
func (r *rig) query(avps ...raw.AVP) *raw.Message {
	return r.client.Request(raw.E2, raw.UDR, farmRealm).Set(avps...)
}

// serve has every connected server answer success.
func (r *rig) serve() *rig {
	for _, link := range r.links {
		link.Serve(raw.Success)
	}
	return r
}

// through passes a request from the client to one server and its success back. It returns what the server got.
func (r *rig) through(label string, request *raw.Message) *raw.Message {
	r.t.Helper()
	return roundTrip(r.t, r.client, r.links[label], request)
}

func roundTrip(t *testing.T, from, to *raw.Link, request *raw.Message) *raw.Message {
	t.Helper()
	from.Send(request)
	forwarded := to.NextRequest()
	to.Reply(forwarded, raw.Success)
	wantAnswer(t, from.AnswerTo(request), raw.Success, to.Host)
	return forwarded
}

// wantServedBy sends the request, and checks that the success came from this server.
func (r *rig) wantServedBy(label string, request *raw.Message) {
	r.t.Helper()
	wantAnswer(r.t, r.client.Ask(request), raw.Success, farmHost(label))
}

// wantRefused sends the request, and checks that the agent answered it.
func (r *rig) wantRefused(result raw.Result, request *raw.Message) *raw.Message {
	r.t.Helper()
	answer := r.client.Ask(request)
	wantAnswer(r.t, answer, result, harness.Identity)
	return answer
}

// wantQuiet checks that no server, and then not the client, has a message left.
func (r *rig) wantQuiet() {
	r.t.Helper()
	for _, link := range r.links {
		if !link.Closed() {
			link.ExpectNothing()
		}
	}
	r.client.ExpectNothing()
}

// wantResult also checks that the E flag is set for protocol errors, and only for them.
func wantResult(t *testing.T, answer *raw.Message, result raw.Result) {
	t.Helper()
	if answer.Result() != result || answer.Is(raw.FlagE) != (result/1000 == 3) {
		t.Errorf("want result %v, got %v", result, answer)
	}
}

func wantAnswer(t *testing.T, answer *raw.Message, result raw.Result, origin string) {
	t.Helper()
	wantResult(t, answer, result)
	wantTexts(t, answer, raw.OriginHost, origin)
}

// wantTexts checks all values of an AVP, in order. With none given, the AVP must be absent.
func wantTexts(t *testing.T, message *raw.Message, id raw.ID, want ...string) {
	t.Helper()
	if got := message.Texts(id); !slices.Equal(got, want) {
		t.Errorf("AVP %v is %q, want %q, in %v", id, got, want, message)
	}
}

func toHost(host string) raw.AVP { return raw.Text(raw.DestinationHost, host) }

func toRealm(realm string) raw.AVP { return raw.Text(raw.DestinationRealm, realm) }

func byUser(name string) raw.AVP { return raw.Text(raw.UserName, name) }

func visited(host string) raw.AVP { return raw.Text(raw.RouteRecord, host) }

func viaProxy(host, state string) raw.AVP {
	return raw.Group(raw.ProxyInfo, raw.Text(raw.ProxyHost, host), raw.Text(raw.ProxyState, state))
}
