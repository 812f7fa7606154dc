package e2e

import (
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

func TestNamesAreNotHiddenFromABackend(t *testing.T) {
	t.Parallel()
	agent := harness.Start(t, `
peers: [{identity: nacf9.core.example}]
policies: [{name: border, hide: {peers: '*', hosts: '*.core.example', key: hiding.key}}]
backends: [{kind: clf, identity: clf1.access.example, store: file:data, nacfs: nacf9.core.example}]
`, harness.Files{"hiding.key": hidingKey})
	nacf := dialAs(t, agent, "nacf9.core.example")
	request := bindRequest(nacf.Node, "192.0.2.10", "line-a").Set(toRealm("access.example"))
	wantAnswer(t, nacf.Ask(request), raw.Success, "clf1.access.example")
}

func TestARefusalEchoesTheRequestAsItArrived(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", config: `
routes: [{name: farm, to: $a}]
policies:
  - edit:
      request: [{rewrite: Session-Id, from: "af.*", to: "edge.*"}, {remove: Proxy-Info}]
      answer: {rewrite: Session-Id, from: "edge.*", to: "af.*"}
  - {route: farm, action: deny}
`}.start(t)
	request := r.query(viaProxy("proxy.ims.example", "7"))
	answer := r.wantRefused(5003, request)
	wantTexts(t, answer, raw.SessionID, request.Text(raw.SessionID))
	wantTexts(t, answer, raw.ProxyInfo, request.Text(raw.ProxyInfo))
}

func TestNamesStayHiddenThroughFanOutRedirectsAndOverloadReports(t *testing.T) {
	t.Parallel()
	r := layout{up: "alpha beta", files: harness.Files{"hiding.key": hidingKey}, config: hidingPolicy + `
  - {name: doic, overload: doic}
routes:
  - {match: {application: ne}, action: fanout, to: [$alpha, $beta]}
  - {match: {application: slh}, action: redirect, to: $beta}
  - {to: [$alpha, $beta], follow_redirects: true}
`}.start(t)
	alpha, beta := r.links["alpha"], r.links["beta"]

	request := r.client.Send(r.client.Request(raw.Ne, raw.UDR, farmRealm))
	alpha.Reply(alpha.NextRequest(), 5012)
	beta.Reply(beta.NextRequest(), raw.Success)
	answer := r.client.AnswerTo(request)
	wantResult(t, answer, raw.Success)
	wantHidden(t, answer, "alpha.", "beta.")
	pseudonym := answer.Text(raw.OriginHost)

	wantHidden(t, r.wantRefused(3006, r.client.Request(raw.SLh, raw.RIR, farmRealm)), "beta.")

	request = r.client.Send(r.query())
	alpha.Reply(alpha.NextRequest(), 3004)
	r.redirects("beta", redirectTo("aaa://$gamma:3868"))
	answer = r.client.AnswerTo(request)
	wantAnswer(t, answer, 3006, pseudonym)
	wantHidden(t, answer, "beta.", "gamma.")

	request = r.client.Send(r.query())
	r.redirects("alpha", redirectTo("aaa://$beta"))
	beta.Reply(beta.NextRequest(), raw.Success, ocReport(1, hostReport, 100)...)
	answer = r.client.AnswerTo(request)
	wantAnswer(t, answer, raw.Success, pseudonym)
	wantDOIC(t, answer)
	wantHidden(t, r.wantRefused(5012, r.query(toHost(pseudonym))), "beta.")
	r.wantQuiet()
}

func TestARedirectIsCachedForTheRequestAsItWasRouted(t *testing.T) {
	t.Parallel()
	const allUser = 6
	r := layout{up: "slf a", config: followingRoute + `
policies: [{route: slf, edit: {request: {rewrite: User-Name, from: "*", to: "*@isp.example"}}}]
`}.start(t)
	request := r.client.Send(r.query(byUser("alice")))
	r.redirects("slf", redirectTo("aaa://$a"), raw.Number(raw.RedirectHostUsage, allUser),
		raw.Number(raw.RedirectMaxCacheTime, 3600))
	r.links["a"].Reply(r.links["a"].NextRequest(), raw.Success)
	r.client.AnswerTo(request)

	r.serve()
	r.wantServedBy("a", r.query(byUser("alice")))
	r.wantServedBy("slf", r.query(byUser("alice@isp.example")))
}
