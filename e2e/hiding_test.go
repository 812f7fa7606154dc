package e2e

import (
	"bytes"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

const (
	hidingKey    = "5d1f0c2a9b7e4f6081a3c5e7092b4d6f\n"
	hidingPolicy = `
policies:
  - {name: border, hide: {peers: '*.ims.example', hosts: ['*.access.example', '*.farm.example'], key: hiding.key}}
`
)

func wantHidden(t *testing.T, message *raw.Message, names ...string) {
	t.Helper()
	for _, name := range names {
		if bytes.Contains(message.Encode(), []byte(name)) {
			t.Errorf("%q shows in %v", name, message)
		}
	}
}

func TestAHiddenCLFNotifiesItsSubscriberAfterARestart(t *testing.T) {
	t.Parallel()
	config := harness.WriteConfig(t, hidingPolicy+`
peers: [{identity: af.ims.example}, {identity: nacf9.access.example}]
backends:
  - kind: clf
    identity: clf1.access.example
    store: file:data
    lines: lines.csv
    nacfs: nacf9.access.example
    afs: [{id: p-cscf, from: af.ims.example, items: all, events: all}]
`, harness.Files{"hiding.key": hidingKey, "lines.csv": "logical_access_id,user_name\nline-a,alice@isp.example\n"})
	start := func() (*harness.Agent, *raw.Link) {
		agent := harness.StartFile(t, config)
		return agent, dialAs(t, agent, "af.ims.example")
	}
	subscription := func(af *raw.Link, kind uint32) *raw.Message {
		return subscribeRequest(af.Node, byUser("alice@isp.example"), eventLogon).Set(raw.Number(raw.SubsReqType, kind))
	}

	agent, af := start()
	answer := af.Ask(subscription(af, 0))
	wantResult(t, answer, raw.Success)
	wantHidden(t, answer, "clf1")
	pseudonym := answer.Text(raw.OriginHost)
	agent.Stop()

	agent, af = start()
	nacf := dialAs(t, agent, "nacf9.access.example")
	wantAnswer(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.10", "line-a")), raw.Success, "clf1.access.example")
	notification := af.NextRequest()
	wantHidden(t, notification, "clf1", "nacf9")
	wantTexts(t, notification, raw.OriginHost, pseudonym)
	wantTexts(t, notification, raw.RouteRecord, pseudonym)
	if session := notification.Text(raw.SessionID); notification.Command != raw.PNR || !strings.HasPrefix(session, pseudonym+";") {
		t.Errorf("want a PNR in a session of %s, got %v", pseudonym, notification)
	}
	af.Reply(notification, raw.Success)

	wantAnswer(t, af.Ask(subscription(af, 1).Set(toHost(strings.ToUpper(pseudonym)))), raw.Success, pseudonym)
	wantResult(t, nacf.Ask(bindRequest(nacf.Node, "192.0.2.11", "line-a")), raw.Success)
	af.ExpectNothing()
}

func startBorder(t *testing.T) *rig {
	t.Helper()
	return layout{up: "alpha beta", config: hidingPolicy, files: harness.Files{"hiding.key": hidingKey}}.start(t)
}

// outbound passes a request from the inner server beta to the client, and returns it as sent and as received.
func outbound(r *rig) (sent, received *raw.Message) {
	server := r.links["beta"]
	sent = server.Send(server.Request(raw.E2, raw.PNR, "ims.example", toHost(r.client.Host), visited(farmHost("Gamma"))))
	return sent, r.client.NextRequest()
}

func TestAnotherNodeRestoresPseudonyms(t *testing.T) {
	t.Parallel()
	first, second := startBorder(t), startBorder(t)
	sent, received := outbound(first)
	wantHidden(t, received, "beta.", "Gamma.")
	pseudonym := received.Text(raw.OriginHost)
	first.client.Reply(received, 5004, raw.Group(raw.FailedAVP, received.Find(raw.OriginHost)))
	answer := first.links["beta"].AnswerTo(sent)
	wantTexts(t, answer, raw.SessionID, sent.Text(raw.SessionID))
	if failed := answer.Find(raw.FailedAVP).Members().Text(raw.OriginHost); failed != farmHost("beta") {
		t.Errorf("Failed-AVP names %q", failed)
	}

	request := second.client.Send(second.query(toHost(pseudonym), received.Find(raw.SessionID)))
	forwarded := second.links["beta"].NextRequest()
	wantTexts(t, forwarded, raw.DestinationHost, farmHost("beta"))
	wantTexts(t, forwarded, raw.SessionID, sent.Text(raw.SessionID))
	second.links["beta"].Reply(forwarded, 5012, raw.Text(raw.ErrorMessage, "lost "+farmHost("alpha")+"."),
		raw.Text(raw.ErrorReportingHost, farmHost("alpha")))
	answer = second.client.AnswerTo(request)
	wantAnswer(t, answer, 5012, pseudonym)
	wantTexts(t, answer, raw.SessionID, received.Text(raw.SessionID))
	wantHidden(t, answer, "alpha.", "beta.")
	second.wantQuiet()
}

func TestTheAgentsOwnRefusalsKeepNamesHidden(t *testing.T) {
	t.Parallel()
	r := startBorder(t)
	sent, received := outbound(r)
	r.client.Reply(received, raw.Success)
	r.links["beta"].AnswerTo(sent)
	pseudonym, session := received.Text(raw.OriginHost), received.Find(raw.SessionID)

	for result, request := range map[raw.Result]*raw.Message{
		3005: r.query(session, visited(harness.Identity)),
		3002: r.query(session, toHost(pseudonym), visited(pseudonym)), // its only server has seen it
		5009: r.query(session, toHost(pseudonym)).Add(toHost(pseudonym)),
	} {
		answer := r.wantRefused(result, request)
		wantTexts(t, answer, raw.SessionID, string(session.Data))
		wantHidden(t, answer, "beta.")
	}
	r.wantQuiet()
}

func TestAPseudonymDoesNotPassForAnotherOrigin(t *testing.T) {
	t.Parallel()
	r := layout{up: "alpha", peers: "{identity: front.edge.example, origins: '*.edge.example'}", config: `
policies:
  - {name: border, hide: {peers: front.edge.example, hosts: '*.farm.example', domain: edge.example, key: hiding.key}}
`, files: harness.Files{"hiding.key": hidingKey}}.start(t).serve()
	front := r.dial("front.edge.example")
	answer := front.Ask(front.Request(raw.E2, raw.UDR, farmRealm))
	wantResult(t, answer, raw.Success)
	wantResult(t, front.Ask(front.Request(raw.E2, raw.UDR, farmRealm).Set(answer.Find(raw.OriginHost))), raw.NotAllowed)
}
