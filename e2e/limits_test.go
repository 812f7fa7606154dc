package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

const limitedPeers = "peers: [{identity: \"*.example\"}]\n"

func wantLimit(t *testing.T, answer *raw.Message, result raw.Result, key string) {
	t.Helper()
	wantResult(t, answer, result)
	if said := answer.All(raw.ErrorMessage); len(said) != 1 || !strings.Contains(string(said[0].Data), key) {
		t.Errorf("the answer does not name %s: %v", key, answer)
	}
}

func TestLimitsRefuseALongMessageOnItsHeaderAlone(t *testing.T) {
	t.Parallel()
	agent := harness.Start(t, limitedPeers+"limits: {message_size: 8KiB, handshake_message_size: 2KiB}", nil)
	padded := func(message *raw.Message, length int) *raw.Message {
		return message.Add(raw.AVP{ID: 9999, Data: make([]byte, length-len(message.Encode())-8)})
	}
	refuse := func(link *raw.Link, message *raw.Message, key string) {
		link.Write(message.Encode()[:20])
		wantLimit(t, link.AnswerTo(message), 5015, key)
		link.AwaitClose()
		agent.WaitLog("message_too_large.*" + key)
	}
	link := raw.Connect(t, agent.Address, raw.Node{Host: "a.example"})
	refuse(link, padded(link.Base(raw.CER, link.Capabilities()...), 2052), "limits.handshake_message_size")

	link = raw.Connect(t, agent.Address, raw.Node{Host: "a.example"})
	wantResult(t, link.Ask(padded(link.Base(raw.CER, link.Capabilities()...), 2048)), raw.Success)
	wantResult(t, link.Ask(padded(link.Base(raw.DWR), 8192)), raw.Success)
	refuse(link, padded(link.Base(raw.DWR), 8196), "limits.message_size")
}

func TestLimitsBoundHandshakes(t *testing.T) {
	t.Parallel()
	agent := harness.Start(t, limitedPeers+"limits: {handshakes: 2}\ntimers: {handshake: 5m}", nil)
	first := raw.Connect(t, agent.Address, raw.Node{Host: "a.example"})
	raw.Connect(t, agent.Address, raw.Node{Host: "b.example"})
	raw.Connect(t, agent.Address, raw.Node{Host: "c.example"}).AwaitClose()
	agent.WaitLog("too_many_handshakes.*limits.handshakes")
	wantResult(t, first.SendCER(), raw.Success)
	dialAs(t, agent, "c.example").Ping()
}

func TestLimitsBoundLinksAndKeepAPlaceForEachDialledPeer(t *testing.T) {
	t.Parallel()
	agent := harness.Start(t, fmt.Sprintf(`
limits: {links: 2}
peers: [{identity: "*.example"}, {identity: server.example, connect: "tcp://%s"}]
`, reserveAddress(t)), nil)
	first := dialAs(t, agent, "a.example")
	wantLimit(t, raw.Connect(t, agent.Address, raw.Node{Host: "b.example"}).SendCER(), 3004, "limits.links")
	dialAs(t, agent, "server.example").Ping()
	first.Close()
	harness.Eventually(t, "the place to be free", func() bool {
		return raw.Connect(t, agent.Address, raw.Node{Host: "b.example"}).SendCER().Result() == raw.Success
	})
}

func TestLimitsBoundNesting(t *testing.T) {
	t.Parallel()
	agent := harness.Start(t, limitedPeers+"limits: {avp_nesting: 4}\n"+
		"backends: [{kind: clf, identity: clf.example, realm: example, afs: [{id: p-cscf, from: \"*\", items: all}]}]", nil)
	link := dialAs(t, agent, "af.example")
	nested := func(depth int) *raw.Message {
		var inner []raw.AVP
		for range depth {
			inner = []raw.AVP{raw.Group(raw.ProxyInfo, append(inner, raw.Text(280, "p.example"), raw.Text(33, "state"))...)}
		}
		return afRequest(link.Node, raw.UDR, byUser("alice")).Set(toRealm("example")).Add(inner...)
	}
	if answer := link.Ask(nested(4)); answer.Result() == 5004 {
		t.Errorf("at the limit: %v", answer)
	}
	wantLimit(t, link.Ask(nested(5)), 5004, "limits.avp_nesting")
}

func TestFloodsOfBadConnectionsAndMessagesDoNotFloodTheLog(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	agent := harness.Start(t, "peers: [{identity: a.example}, {identity: quiet.example}]", nil)
	const rounds = 300
	for i := range rounds {
		stranger := raw.Connect(t, agent.Address, raw.Node{Host: fmt.Sprintf("s%d.example", i)})
		stranger.SendCER()
		stranger.Close()

		link := dialAs(t, agent, "a.example")
		link.Send(link.Answer(link.Request(raw.E2, raw.UDR, "example"), raw.Success))
		link.Send(link.Request(raw.E2, raw.UDR, "nowhere.example").Remove(raw.OriginHost))
		link.Write(make([]byte, 20))
		link.AwaitClose()
	}
	dialAs(t, agent, "quiet.example")
	agent.WaitLog("link opened.*quiet.example")
	if lines := strings.Count(agent.Log(), "\n"); lines > rounds/2 {
		t.Errorf("the log has %d lines", lines)
	}
}
