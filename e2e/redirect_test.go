package e2e

import (
	"testing"

	"github.com/secant-dra/secant/e2e/internal/raw"
)

const followingRoute = "routes: [{name: slf, to: $slf, follow_redirects: true}]"

func redirectTo(uri string) raw.AVP { return raw.Text(raw.RedirectHost, expandLabels(uri)) }

// redirects has the server answer its next request with 3006.
func (r *rig) redirects(label string, avps ...raw.AVP) {
	r.t.Helper()
	r.links[label].Reply(r.links[label].NextRequest(), 3006, avps...)
}

func TestRedirectToAURIWithNoPortIsFollowedAndCached(t *testing.T) {
	t.Parallel()
	const allUser = 6
	r := layout{up: "slf a", config: followingRoute}.start(t)
	request := r.client.Send(r.query(byUser("alice")))
	r.redirects("slf", redirectTo("aaa://stranger.example"), redirectTo("aaa://$a"),
		raw.Number(raw.RedirectHostUsage, allUser), raw.Number(raw.RedirectMaxCacheTime, 3600))
	forwarded := r.links["a"].NextRequest()
	wantTexts(t, forwarded, raw.DestinationHost, farmHost("a"))
	wantTexts(t, forwarded, raw.RouteRecord, r.client.Host)
	if forwarded.Is(raw.FlagT) {
		t.Errorf("a redirected request is no retransmission: %v", forwarded)
	}
	r.links["a"].Reply(forwarded, raw.Success)
	wantAnswer(t, r.client.AnswerTo(request), raw.Success, farmHost("a"))

	wantTexts(t, r.through("a", r.query(byUser("alice"))), raw.DestinationHost, farmHost("a"))
	r.through("slf", r.query(byUser("bob")))

	// The route's own server stands behind the cached one.
	request = r.client.Send(r.query(byUser("alice")))
	r.links["a"].Reply(r.links["a"].NextRequest(), 3004)
	r.links["slf"].Reply(r.links["slf"].NextRequest(), raw.Success)
	wantAnswer(t, r.client.AnswerTo(request), raw.Success, farmHost("slf"))
	r.wantQuiet()
}

func TestRedirectThatLeadsNowhereReachesTheClient(t *testing.T) {
	t.Parallel()
	r := layout{up: "slf a", config: followingRoute}.start(t)
	unconfigured := raw.Listen(t, raw.Node{Host: "stranger.example"})
	for _, uri := range []string{"aaa://$slf", "aaa://" + unconfigured.Address + ";transport=tcp"} {
		request := r.client.Send(r.query())
		r.redirects("slf", redirectTo(uri))
		answer := r.client.AnswerTo(request)
		wantAnswer(t, answer, 3006, farmHost("slf"))
		wantTexts(t, answer, raw.RedirectHost, expandLabels(uri))
	}
	if unconfigured.Dialled() {
		t.Error("the agent dialled an address from a redirect")
	}

	request := r.client.Send(r.query())
	r.redirects("slf", redirectTo("aaa://$a"))
	r.redirects("a", redirectTo("aaa://$slf"))
	wantAnswer(t, r.client.AnswerTo(request), 3006, farmHost("a"))
	r.wantQuiet()
}

func TestRedirectFailsOverAmongItsHosts(t *testing.T) {
	t.Parallel()
	r := layout{up: "slf b", down: "a", config: followingRoute}.start(t)
	r.links["b"].Serve(raw.Success)
	request := r.client.Send(r.query())
	r.redirects("slf", redirectTo("aaa://$a"), redirectTo("aaa://$b"))
	wantAnswer(t, r.client.AnswerTo(request), raw.Success, farmHost("b"))

	request = r.client.Send(r.query())
	r.redirects("slf", redirectTo("aaa://$a"))
	wantResult(t, r.client.AnswerTo(request), 3002)
}
