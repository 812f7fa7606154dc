package e2e

import (
	"encoding/binary"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

// The AVPs and report types of RFC 7683 and RFC 7944.
const (
	drmpAVP             raw.ID = 301
	ocSupportedFeatures raw.ID = 621
	ocFeatureVector     raw.ID = 622
	ocOLR               raw.ID = 623
	ocSequenceNumber    raw.ID = 624
	ocValidityDuration  raw.ID = 625
	ocReportType        raw.ID = 626
	ocReduction         raw.ID = 627

	hostReport  = 0
	realmReport = 1
)

const doicPolicy = "policies: [{name: doic, overload: doic}]\n"

func withoutMBit(avp raw.AVP) raw.AVP {
	avp.Flags = 0
	return avp
}

func atPriority(priority uint32) raw.AVP { return withoutMBit(raw.Number(drmpAVP, priority)) }

func ocNumber64(id raw.ID, value uint64) raw.AVP {
	return raw.AVP{ID: id, Data: binary.BigEndian.AppendUint64(nil, value)}
}

func ocFeatures(vector uint64) raw.AVP {
	return withoutMBit(raw.Group(ocSupportedFeatures, ocNumber64(ocFeatureVector, vector)))
}

// ocReport returns what an overloaded server adds to its answers. The report outlasts any test.
func ocReport(sequence uint64, kind, percent uint32) []raw.AVP {
	return []raw.AVP{ocFeatures(1), withoutMBit(raw.Group(ocOLR, ocNumber64(ocSequenceNumber, sequence),
		raw.Number(ocReportType, kind), raw.Number(ocReduction, percent), raw.Number(ocValidityDuration, 3600)))}
}

// wantDOIC checks that a message holds exactly these AVPs of overload control.
func wantDOIC(t *testing.T, message *raw.Message, want ...raw.AVP) {
	t.Helper()
	got := append(message.All(ocSupportedFeatures), message.All(ocOLR)...)
	if !reflect.DeepEqual(got.Encode(), raw.AVPs(want).Encode()) {
		t.Errorf("want overload AVPs %v in %v", want, message)
	}
}

func startOverloadPair(t *testing.T) *rig {
	t.Helper()
	return layout{up: "main spare", config: doicPolicy + `
groups: {both: [$main, {peer: $spare, priority: 2}]}
routes: [{name: all, to: both}]
`}.start(t).serve()
}

// reportOverload has a server add these AVPs to its answers, and returns the answer to one query for it.
func (r *rig) reportOverload(label string, avps ...raw.AVP) *raw.Message {
	r.t.Helper()
	link := r.links[label]
	link.Handle(func(request *raw.Message) *raw.Message { return link.Answer(request, raw.Success, avps...) })
	answer := r.client.Ask(r.query(toHost(link.Host), ocFeatures(1)))
	wantAnswer(r.t, answer, raw.Success, link.Host)
	return answer
}

// countAnswerers sends 100 queries one after another, and counts the answers by the first label of their Origin-Host.
func (r *rig) countAnswerers(avps ...raw.AVP) map[string]int {
	r.t.Helper()
	counts := map[string]int{}
	for range 100 {
		answer := r.client.Ask(r.query(avps...))
		label, _, _ := strings.Cut(answer.Text(raw.OriginHost), ".")
		counts[label]++
		if label == "dra" {
			wantResult(r.t, answer, 5012)
		}
	}
	return counts
}

func (r *rig) wantAnswerers(want map[string]int, avps ...raw.AVP) {
	r.t.Helper()
	got := r.countAnswerers(avps...)
	for label, count := range got {
		if want[label] == 0 || count < want[label]-3 || count > want[label]+3 {
			r.t.Errorf("the answers came from %v, want about %v", got, want)
			return
		}
	}
}

func TestOverloadControlIsOffByDefault(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", config: "routes: [{name: all, to: $a}]"}.start(t)
	wantDOIC(t, r.through("a", r.query()))
	report := ocReport(1, hostReport, 100)
	wantDOIC(t, r.reportOverload("a", report...), report...)
	r.wantAnswerers(map[string]int{"a": 100})
}

func TestOverloadIsAnnouncedAndHiddenForAClientWithoutIt(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", config: doicPolicy + "routes: [{name: all, to: $a}]"}.start(t)
	request := r.client.Send(r.query())
	forwarded := r.links["a"].NextRequest()
	wantDOIC(t, forwarded, ocFeatures(1))
	r.links["a"].Reply(forwarded, raw.Success, ocReport(1, hostReport, 100)...)
	wantDOIC(t, r.client.AnswerTo(request))

	refusal := r.wantRefused(5012, r.query())
	wantDOIC(t, refusal)
	if !strings.Contains(refusal.Text(raw.ErrorMessage), "overload") {
		t.Errorf("the cause is not named in %v", refusal)
	}
	r.wantQuiet()
}

func TestOverloadDivertsBeforeItThrottles(t *testing.T) {
	t.Parallel()
	r := startOverloadPair(t)
	r.reportOverload("main", ocReport(5, hostReport, 40)...)
	r.wantAnswerers(map[string]int{"main": 60, "spare": 40})
	r.wantAnswerers(map[string]int{"main": 60, "dra": 40}, toHost(farmHost("main")))
	r.reportOverload("spare", ocReport(1, hostReport, 50)...)
	r.wantAnswerers(map[string]int{"main": 60, "spare": 20, "dra": 20})

	r.reportOverload("main", ocReport(4, hostReport, 0)...)
	r.wantAnswerers(map[string]int{"main": 60, "spare": 20, "dra": 20})
	r.reportOverload("main", ocReport(6, hostReport, 0)...)
	r.wantAnswerers(map[string]int{"main": 100})
}

func TestOverloadIsLearntFromAnAnswerThatFailsOver(t *testing.T) {
	t.Parallel()
	r := startOverloadPair(t)
	r.links["main"].Handle(nil)
	request := r.client.Send(r.query())
	r.links["main"].Reply(r.links["main"].NextRequest(), 3004, ocReport(1, hostReport, 100)...)
	wantAnswer(t, r.client.AnswerTo(request), raw.Success, farmHost("spare"))
	r.wantAnswerers(map[string]int{"spare": 100})
	r.wantQuiet()
}

func TestOverloadOfARealmThrottlesOnlyRequestsToTheRealm(t *testing.T) {
	t.Parallel()
	r := startOverloadPair(t)
	r.reportOverload("main", ocReport(1, realmReport, 30)...)
	r.wantAnswerers(map[string]int{"main": 70, "dra": 30})
	r.wantAnswerers(map[string]int{"main": 100}, toHost(farmHost("main")))
	r.wantAnswerers(map[string]int{"main": 100}, ocFeatures(1))
	r.wantServedBy("main", r.client.Request(raw.SLh, raw.RIR, farmRealm))
}

func TestOverloadOfARealmThatAProxyRouteHides(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", config: doicPolicy + "routes: [{name: all, to: $a, action: proxy}]"}.start(t)
	r.reportOverload("a", ocReport(1, realmReport, 30)...)
	r.wantAnswerers(map[string]int{"a": 70, "dra": 30}, toRealm(harness.Realm))
}

func TestOverloadOfASecondRealmThatAServerServes(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", config: doicPolicy + "routes: [{name: all, to: $a}]"}.start(t)
	server := raw.Node{Host: farmHost("a"), Realm: "second.example"}
	r.links["a"].Handle(func(request *raw.Message) *raw.Message {
		return server.Answer(request, raw.Success, ocReport(1, realmReport, 30)...)
	})
	r.wantAnswerers(map[string]int{"a": 70, "dra": 30}, toRealm(server.Realm))
}

func TestOverloadPassesThroughForAClientWithIt(t *testing.T) {
	t.Parallel()
	r := startOverloadPair(t)
	const lossAndRate = 5
	r.links["main"].Handle(nil)
	wantDOIC(t, r.through("main", r.query(ocFeatures(lossAndRate))), ocFeatures(lossAndRate))
	report := ocReport(1, hostReport, 100)
	wantDOIC(t, r.reportOverload("main", report...), report...)
	// The client has abated these itself. Where it names no host, only the agent can.
	r.wantAnswerers(map[string]int{"main": 100}, ocFeatures(1), toHost(farmHost("main")))
	r.wantAnswerers(map[string]int{"spare": 100}, ocFeatures(1))
}

func TestOverloadOfAnotherServerIsNotBelievedOrPassedOn(t *testing.T) {
	t.Parallel()
	r := startOverloadPair(t)
	r.links["spare"].Handle(func(request *raw.Message) *raw.Message {
		return r.links["main"].Answer(request, raw.Success, ocReport(1, hostReport, 100)...)
	})
	wantDOIC(t, r.client.Ask(r.query(toHost(farmHost("spare")), ocFeatures(1))))
	r.links["spare"].Serve(raw.Success)
	r.wantAnswerers(map[string]int{"main": 100})
}

func TestOverloadOfAHostBehindARelay(t *testing.T) {
	t.Parallel()
	r := layout{
		up: "relay", applications: map[string][]uint32{"relay": {raw.Relay}},
		config: doicPolicy + "routes: [{name: all, to: $relay}]",
	}.start(t)
	r.links["relay"].Handle(func(request *raw.Message) *raw.Message {
		server := raw.Node{Host: request.Text(raw.DestinationHost)}
		if server.Host == "busy.far.example" {
			return server.Answer(request, raw.Success, ocReport(1, hostReport, 50)...)
		}
		return server.Answer(request, raw.Success)
	})
	r.wantAnswerers(map[string]int{"busy": 50, "dra": 50}, toRealm("far.example"), toHost("busy.far.example"))
	r.wantAnswerers(map[string]int{"calm": 100}, toRealm("far.example"), toHost("calm.far.example"))
}

func TestOverloadThrottlesTheLeastUrgentFirst(t *testing.T) {
	t.Parallel()
	r := layout{up: "a", config: `
policies:
  - {name: doic, overload: doic}
  - {name: emergency, match: {peer: ecscf.ims.example}, priority: 0}
routes: [{name: all, to: $a}]
`}.start(t)
	emergency := r.dial("ecscf.ims.example")
	r.reportOverload("a", ocReport(1, hostReport, 50)...)
	throttled := 0
	for range 50 {
		r.wantRefused(5012, r.query(atPriority(15)))
		wantResult(t, emergency.Ask(emergency.Request(raw.E2, raw.UDR, farmRealm, atPriority(15))), raw.Success)
		for range 2 {
			if r.client.Ask(r.query()).Result() == 5012 {
				throttled++
			}
		}
	}
	if throttled < 45 || throttled > 55 {
		t.Errorf("%d of 100 requests of the default priority were throttled, want half", throttled)
	}
}

func TestOverloadOfABackendIsReported(t *testing.T) {
	t.Parallel()
	const hss = "hss.core.example"
	r := layout{files: harness.Files{"hss.csv": "imsi,mme_name\n001010000000001,mme1.core.example\n"}, config: doicPolicy + `
limits: {backend_requests: 4}
routes: [{name: all, to: hss.core.example}]
backends: [{kind: hss, identity: hss.core.example, realm: core.example, subscribers: hss.csv}]
`}.start(t)
	query := func(avps ...raw.AVP) *raw.Message {
		return r.client.Request(raw.SLh, raw.RIR, coreRealm, toHost(hss), byUser("001010000000001")).Add(avps...)
	}
	wantDOIC(t, r.client.Ask(query()))
	wantDOIC(t, r.client.Ask(query(ocFeatures(5))), ocFeatures(1))

	var reported *raw.Message
	for deadline := time.Now().Add(harness.Timeout); reported == nil; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the backend reported no overload")
		}
		var burst []*raw.Message
		var encoded []byte
		for i := range 100 {
			burst = append(burst, query(ocFeatures(1)))
			encoded = append(encoded, burst[i].Encode()...)
		}
		r.client.Write(encoded)
		for _, request := range burst {
			if answer := r.client.AnswerTo(request); answer.Has(ocOLR) {
				wantTexts(t, answer, raw.OriginHost, hss)
				reported = answer
			}
		}
	}
	report := reported.Find(ocOLR).Members()
	if percent := report.Number(ocReduction); percent == 0 || percent > 95 || report.Number(ocReportType) != hostReport ||
		report.Number(ocValidityDuration) != 5 || len(report.Find(ocSequenceNumber).Data) != 8 {
		t.Errorf("the report is %v", report)
	}
	wantDOIC(t, r.client.Ask(query()))
}
