package e2e

import (
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

func startWithSpare(t *testing.T, timers string) *rig {
	t.Helper()
	return layout{up: "main spare", timers: timers, config: `
groups: {both: [$main, {peer: $spare, priority: 2}]}
routes: [{name: all, to: both, action: proxy}]
`}.start(t)
}

// wantFailover has the spare serve the request, and checks the copy that it got.
func (r *rig) wantFailover(request *raw.Message, retransmitted bool) {
	r.t.Helper()
	spare := r.links["spare"]
	again := spare.NextRequest()
	if again.Is(raw.FlagT) != retransmitted || again.EndToEnd != request.EndToEnd {
		r.t.Errorf("want T flag %v and End-to-End id %#x in %v", retransmitted, request.EndToEnd, again)
	}
	wantTexts(r.t, again, raw.DestinationHost, spare.Host)
	wantTexts(r.t, again, raw.RouteRecord, r.client.Host)
	spare.Reply(again, raw.Success)
	wantAnswer(r.t, r.client.AnswerTo(request), raw.Success, spare.Host)
}

func TestFailoverOnLinkLoss(t *testing.T) {
	t.Parallel()
	r := startWithSpare(t, "")
	var pending []*raw.Message
	for range 50 {
		pending = append(pending, r.client.Send(r.query()))
		r.links["main"].NextRequest()
	}
	r.links["main"].Reset()
	for range pending {
		again := r.links["spare"].NextRequest()
		if !again.Is(raw.FlagT) {
			t.Fatalf("no T flag in %v", again)
		}
		r.links["spare"].Reply(again, raw.Success)
	}
	for _, request := range pending {
		wantAnswer(t, r.client.AnswerTo(request), raw.Success, farmHost("spare"))
	}
	// This one cannot have arrived anywhere else.
	r.wantFailover(r.client.Send(r.query()), false)
	r.wantQuiet()
}

func TestFailoverOnTheAttemptTimerDropsTheLateAnswer(t *testing.T) {
	t.Parallel()
	r := startWithSpare(t, "{answer: 120s, attempt: 100ms}")
	request := r.client.Send(r.query())
	slow := r.links["main"].NextRequest()
	r.wantFailover(request, true)
	r.links["main"].Reply(slow, raw.Success)
	r.wantQuiet()
}

func TestFailoverWhenAServerGoesSilent(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	r := startWithSpare(t, "{answer: 120s, attempt: 60s, watchdog: 1500ms}")
	request := r.client.Send(r.query())
	r.links["main"].NextRequest()
	r.links["main"].Mute()
	r.wantFailover(request, true)
	r.links["main"].AwaitClose()
}

func TestFailoverOnUnableToDeliverAndTooBusy(t *testing.T) {
	t.Parallel()
	r := startWithSpare(t, "")
	for _, result := range []raw.Result{3002, 3004} {
		request := r.client.Send(r.query())
		r.links["main"].Reply(r.links["main"].NextRequest(), result)
		// RFC 6733 section 3: no T flag once an error answer has been received.
		r.wantFailover(request, false)
	}
	request := r.client.Send(r.query())
	r.links["main"].Reply(r.links["main"].NextRequest(), 3004)
	r.links["spare"].Reply(r.links["spare"].NextRequest(), 3004)
	wantResult(t, r.client.AnswerTo(request), 3004)
	r.wantQuiet()
}

func TestOtherErrorsGoBackToTheClient(t *testing.T) {
	t.Parallel()
	r := startWithSpare(t, "")
	for _, result := range []raw.Result{3001, 5012, raw.Unknown, raw.Vendor3GPP<<32 | 3002} {
		request := r.client.Send(r.query())
		r.links["main"].Reply(r.links["main"].NextRequest(), result)
		answer := r.client.AnswerTo(request)
		wantAnswer(t, answer, result, farmHost("main"))
		wantTexts(t, answer, raw.ErrorReportingHost)
	}
	r.wantQuiet()
}

func TestAServersRedirectGoesBackToTheClient(t *testing.T) {
	t.Parallel()
	r := startWithSpare(t, "")
	for _, label := range []string{"spare", "main"} {
		uri := "aaa://" + farmHost(label)
		request := r.client.Send(r.query())
		r.links["main"].Reply(r.links["main"].NextRequest(), 3006, raw.Text(raw.RedirectHost, uri))
		answer := r.client.AnswerTo(request)
		wantAnswer(t, answer, 3006, farmHost("main"))
		wantTexts(t, answer, raw.RedirectHost, uri)
	}
	r.wantQuiet()
}

func TestARequestForOneHostNeverFailsOverToAnother(t *testing.T) {
	t.Parallel()
	r := startWithSpare(t, "")
	request := r.client.Send(r.query(toHost(farmHost("main"))))
	r.links["main"].NextRequest()
	r.links["main"].Reset()
	wantAnswer(t, r.client.AnswerTo(request), 3002, harness.Identity)
	r.wantQuiet()
}

func TestTheAnswerTimerGivesOneAnswer(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", timers: "{answer: 200ms, attempt: 100ms}"}.start(t)
	request := r.query()
	wantTexts(t, r.wantRefused(3002, request), raw.SessionID, request.Text(raw.SessionID))
	r.links["a"].Reply(r.links["a"].NextRequest(), raw.Success)
	r.wantQuiet()
}

func TestTheAttemptTimerSparesTheLastServer(t *testing.T) {
	t.Parallel()
	r := startWithSpare(t, "{answer: 120s, attempt: 50ms}")
	request := r.client.Send(r.query())
	last := r.links["spare"].NextRequest()
	// Two more failovers take two more attempt times.
	for range 2 {
		r.wantFailover(r.client.Send(r.query()), true)
	}
	r.links["spare"].Reply(last, raw.Success)
	wantResult(t, r.client.AnswerTo(request), raw.Success)
}

func TestStrayAndRepeatedAnswersAreDropped(t *testing.T) {
	t.Parallel()
	r := startWithSpare(t, "")
	server := r.links["main"]
	request := r.client.Send(r.query())
	forwarded := server.NextRequest()
	server.Reply(r.query(), 5012)
	r.links["spare"].Reply(forwarded, 5012)
	r.client.Reply(forwarded, 5012)
	r.wantQuiet()
	server.Reply(forwarded, raw.Success)
	server.Reply(forwarded, 5012)
	wantAnswer(t, r.client.AnswerTo(request), raw.Success, server.Host)
	r.wantQuiet()
}

func TestAnAnswerForAClientThatLeftGoesToNobody(t *testing.T) {
	t.Parallel()
	r := layout{up: "a"}.start(t)
	leaver := r.dial("leaver.ims.example")
	leaver.Send(leaver.Request(raw.E2, raw.UDR, farmRealm))
	orphan := r.links["a"].NextRequest()
	leaver.Close()
	r.links["a"].Reply(orphan, raw.Success)
	r.wantQuiet()
	r.through("a", r.query())
}

// RFC 6733 section 7.3 asks for Error-Reporting-Host when the one who set the result is not Origin-Host.
func TestAnAnswerTurnedIntoAnErrorNamesTheAgent(t *testing.T) {
	t.Parallel()
	r := layout{up: "a b", config: "routes: [{name: fan, to: [$a, $b], action: fanout, mode: unique}]"}.start(t).serve()
	answer := r.client.Ask(r.query(byUser("alice")))
	wantResult(t, answer, 5012)
	wantTexts(t, answer, raw.ErrorReportingHost, harness.Identity)
}
