package e2e

import (
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

const (
	s6aApplication            = 16777251
	authenticationInformation = 318
)

// startHSS runs an agent with no routes, and returns an MME in the realm of the HSS that it dials.
func startHSS(t *testing.T) (*rig, *raw.Link) {
	t.Helper()
	r := layout{
		up: "hss", applications: map[string][]uint32{"hss": {s6aApplication}},
		peers: "{identity: $mme1}\n{identity: $mme2}", config: harness.AdminConfig(""),
	}.start(t)
	r.links["hss"].Ping()
	return r, r.dial(farmHost("mme1"), s6aApplication)
}

func TestATraceFindsTheSubscriberAndWithholdsTheKeys(t *testing.T) {
	t.Parallel()
	const imsi, key, of3GPP = "001010000000001", "a-key-of-16-byte", raw.ID(raw.Vendor3GPP << 32)
	r, mme := startHSS(t)
	pcap := filepath.Join(t.TempDir(), "trace.pcap")
	var traces []*harness.Process
	for _, form := range []string{"--pcap=" + pcap, "--json"} {
		traces = append(traces, harness.Launch(t, "trace", "--admin", r.AdminURL(), "--user", imsi, "--count", "1", form))
		traces[len(traces)-1].WaitLog("tracing")
	}
	request := mme.Send(mme.Request(s6aApplication, authenticationInformation, farmRealm, byUser("void@internet"), raw.Text(2, key),
		raw.Group(raw.SubscriptionID, raw.Number(raw.SubscriptionIDType, 1), raw.Text(raw.SubscriptionIDData, imsi))))
	vector := raw.Group(of3GPP|1413, raw.Group(of3GPP|1414, raw.Text(of3GPP|1448, key), raw.Text(of3GPP|1450, key)))
	r.links["hss"].Reply(r.links["hss"].NextRequest(), raw.Success, vector)
	wantTexts(t, mme.AnswerTo(request), vector.ID, string(vector.Data))

	wantPrinted(t, traces[0], 0, "KASME: (16 bytes withheld)", "User-Password: (16 bytes withheld)")
	wantPrinted(t, traces[1], 0, "KASME")
	var event struct{ Request, Answer struct{ Raw []byte } }
	if err := json.Unmarshal([]byte(traces[1].Stdout()), &event); err != nil {
		t.Fatal(err)
	}
	shown := traces[0].Log() + traces[1].Log() + string(harness.ReadFile(t, pcap)) +
		string(event.Request.Raw) + string(event.Answer.Raw)
	if strings.Contains(shown, key) || strings.Contains(shown, hex.EncodeToString([]byte(key))) {
		t.Errorf("a key is shown in %q", shown)
	}
}

func TestAnMMEIsNoStandInForTheHSS(t *testing.T) {
	t.Parallel()
	r, mme := startHSS(t)
	other := r.dial(farmHost("mme2"), s6aApplication).Serve(raw.Success)
	other.Ping()
	air := func(avps ...raw.AVP) *raw.Message {
		return mme.Ask(mme.Request(s6aApplication, authenticationInformation, farmRealm, avps...))
	}
	r.links["hss"].Serve(3004)
	wantAnswer(t, air(), 3004, farmHost("hss"))

	wantPrinted(t, r.Ask("peer", "drain", farmHost("hss")), 0)
	for _, answer := range []*raw.Message{air(), air(toHost(farmHost("hss")))} {
		wantAnswer(t, answer, 3002, harness.Identity)
		if why := answer.Text(raw.ErrorMessage); !strings.Contains(why, "draining") {
			t.Errorf("the reason is %q", why)
		}
	}

	r.servers["hss"].Refuse()
	r.links["hss"].Close()
	harness.Eventually(t, "the link to close", func() bool { return strings.Contains(air().Text(raw.ErrorMessage), "is down") })
}

func TestAProxyRouteDoesNotNameAPlainRelay(t *testing.T) {
	t.Parallel()
	r := layout{
		up: "edge", applications: map[string][]uint32{"edge": {raw.Relay}}, config: "routes: [{to: $edge, action: proxy}]",
	}.start(t)
	r.links["edge"].Ping()
	for _, request := range []*raw.Message{r.query(), r.query(toHost(harness.Identity))} {
		forwarded := r.through("edge", request.Set(toRealm("far.test")))
		wantTexts(t, forwarded, raw.DestinationHost)
		wantTexts(t, forwarded, raw.DestinationRealm, "far.test")
	}
}

func TestMatesFollowARedirectBetweenThem(t *testing.T) {
	t.Parallel()
	a, b := startMates(t, "", "  - {identity: $slf}\n  - {identity: $hss}\nroutes: [{to: $slf, follow_redirects: true}]\n",
		[2]string{}, nil)
	slf, hss, client := a.dial(farmHost("slf")), b.dial(farmHost("hss")), b.dial("af.ims.example")
	hss.Serve(raw.Success)
	request := client.Send(client.Request(raw.E2, raw.UDR, farmRealm))
	slf.Reply(slf.NextRequest(), 3006, raw.Text(raw.RedirectHost, "aaa://"+hss.Host))
	wantAnswer(t, client.AnswerTo(request), raw.Success, hss.Host)
}

func TestCheckSaysThatARejectRouteDoesNotScreen(t *testing.T) {
	t.Parallel()
	const route = "peers: [{identity: '*.example'}]\nroutes: [{match: {application: slh}, action: reject, result: 5003}]\n"
	wantPrinted(t, harness.Run(t, "check", "-c", harness.WriteConfig(t, route, nil)), 0, "a policy with `action: deny` is needed")
	const policy = "policies: [{match: {application: slh}, action: deny}]\n"
	screened := harness.Run(t, "check", "-c", harness.WriteConfig(t, route+policy, nil))
	if screened.Wait() != 0 || strings.Contains(screened.Log(), "action: deny") {
		t.Errorf("with the policy: %s", screened.Log())
	}
}

func TestExplainAnswersAlikeInTheCommandAndTheAPI(t *testing.T) {
	t.Parallel()
	r := layout{config: harness.AdminConfig("policies: [{match: {origin_host: gmlc.ims.example}, action: deny}]")}.start(t)
	wantPrinted(t, r.Ask("explain", "udr", "--user", "alice", "--peer", "gmlc.ims.example"), 0,
		"from gmlc.ims.example", "answers 5003")
	if _, body := r.HTTP("POST", "/api/v1/explain",
		`{"request": "udr", "flags": {"user": "alice"}, "peer": "gmlc.ims.example"}`); !strings.Contains(body, "5003") {
		t.Errorf("the API says %s", body)
	}

	stranger := raw.Node{Host: "stranger.test"}
	for _, c := range []struct {
		request *raw.Message
		result  string
	}{
		{r.client.Base(raw.DWR), "2001"},
		{r.client.Base(raw.CER, r.client.Capabilities()...), "2001"},
		{stranger.Base(raw.CER, stranger.Capabilities()...), "3010"},
		{r.client.Base(raw.DPR), "5005"},
	} {
		packet := append(make([]byte, 54), c.request.Encode()...)
		for _, text := range []string{hex.Dump(packet), base64.StdEncoding.EncodeToString(c.request.Encode())} {
			wantPrinted(t, r.Ask("explain", tempFile(t, "pasted", text)), 0, "the agent answers "+c.result)
			question, _ := json.Marshal(map[string]string{"text": text})
			if _, body := r.HTTP("POST", "/api/v1/explain", string(question)); !strings.Contains(body, c.result) {
				t.Errorf("the API says %s, want %s", body, c.result)
			}
		}
	}
}
