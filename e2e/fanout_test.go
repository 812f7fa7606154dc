package e2e

import (
	"slices"
	"testing"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// Outcomes of a server that gives no result.
const (
	serverDown raw.Result = iota + 1 // never connected
	serverLate                       // never answers
	serverLost                       // drops the link on the request
)

func fanOutLayout(mode string) layout {
	return layout{files: harness.Files{"ranges.csv": `address_realm,range,target
public,192.0.2.0/24,$c
public,192.0.2.0/28,$a
public,192.0.2.0/26,$b
public,192.0.2.128/25,$elsewhere
`}, peers: "{identity: $elsewhere}", config: `
tables: {ranges: {kind: address, file: ranges.csv}}
routes: [{name: fan, lookup: ranges, action: fanout` + mode + `}]
`}
}

func (r *rig) fanOutQuery() *raw.Message {
	return r.query(raw.Address("192.0.2.1", "public"), toRealm(harness.Realm))
}

func TestFanOutConcludesByItsMode(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	const (
		ok, unknown      = raw.Success, raw.Unknown
		down, late, lost = serverDown, serverLate, serverLost
		failed           = raw.Result(5003)
	)
	modes := []string{"parallel", "sequential", "unique", "all"}
	for name, row := range map[string]struct {
		servers [3]raw.Result
		want    [4]raw.Result // by mode
	}{
		"one success":       {[3]raw.Result{unknown, ok, unknown}, [4]raw.Result{ok, ok, ok, ok}},
		"two successes":     {[3]raw.Result{ok, unknown, ok}, [4]raw.Result{ok, ok, 5012, ok}},
		"all unknown":       {[3]raw.Result{unknown, raw.UnknownNe, unknown}, [4]raw.Result{unknown, unknown, unknown, unknown}},
		"unknown and down":  {[3]raw.Result{unknown, down, unknown}, [4]raw.Result{3002, 3002, 3002, 3002}},
		"unknown and late":  {[3]raw.Result{unknown, late, unknown}, [4]raw.Result{3002, 3002, 3002, 3002}},
		"unknown and lost":  {[3]raw.Result{unknown, lost, unknown}, [4]raw.Result{3002, 3002, 3002, 3002}},
		"unknown and error": {[3]raw.Result{unknown, failed, unknown}, [4]raw.Result{failed, failed, failed, failed}},
		"AVP unsupported":   {[3]raw.Result{unknown, 5001, unknown}, [4]raw.Result{5001, 5001, 5001, 5001}},
		"success and down":  {[3]raw.Result{down, unknown, ok}, [4]raw.Result{ok, ok, 3002, 3002}},
		"success and late":  {[3]raw.Result{late, unknown, ok}, [4]raw.Result{ok, ok, 3002, 3002}},
		"success and error": {[3]raw.Result{failed, unknown, ok}, [4]raw.Result{ok, ok, failed, failed}},
		"all down":          {[3]raw.Result{down, down, down}, [4]raw.Result{3002, 3002, 3002, 3002}},
	} {
		for i, mode := range modes {
			t.Run(name+"/"+mode, func(t *testing.T) {
				t.Parallel()
				answer := fanOut(t, mode, row.servers, row.want[i] == 3002)
				if row.want[i] != unknown || answer.Result() != raw.UnknownNe {
					wantResult(t, answer, row.want[i])
				}
			})
		}
	}
}

// fanOut returns the one answer to a request that three servers with these outcomes cover. The answer
// timer is short only where it may expire, so that a slow machine cannot change the result.
func fanOut(t *testing.T, mode string, outcomes [3]raw.Result, mayExpire bool) *raw.Message {
	t.Helper()
	labels := []string{"a", "b", "c"}
	l := fanOutLayout(", mode: " + mode)
	for i, outcome := range outcomes {
		if outcome == serverDown {
			l.down += " " + labels[i]
		} else {
			l.up += " " + labels[i]
		}
		if outcome == serverLate && mayExpire {
			l.timers = "{answer: 600ms, attempt: 200ms}"
		} else if outcome == serverLate {
			l.timers = "{answer: 120s, attempt: 200ms}"
		}
	}
	r := l.start(t)
	for i, outcome := range outcomes {
		if outcome > serverLost {
			r.links[labels[i]].Serve(outcome)
		}
	}
	request := r.client.Send(r.fanOutQuery())
	if i := slices.Index(outcomes[:], serverLost); i >= 0 {
		r.links[labels[i]].NextRequest()
		r.links[labels[i]].Reset()
	}
	answer := r.client.AnswerTo(request)
	r.client.ExpectNothing()
	return answer
}

func TestFanOutAsksEveryCoveringServerAtOnceByDefault(t *testing.T) {
	t.Parallel()
	l := fanOutLayout("")
	l.up = "a b c"
	r := l.start(t)
	request := r.client.Send(r.fanOutQuery())
	copies := map[string]*raw.Message{}
	for label, link := range r.links {
		copies[label] = link.NextRequest()
		wantTexts(t, copies[label], raw.DestinationHost, link.Host)
		wantTexts(t, copies[label], raw.DestinationRealm, farmRealm)
		wantTexts(t, copies[label], raw.RouteRecord, r.client.Host)
		if copies[label].Is(raw.FlagT) {
			t.Errorf("a first copy has the T flag: %v", copies[label])
		}
	}
	r.links["c"].Reply(copies["c"], raw.Success)
	wantAnswer(t, r.client.AnswerTo(request), raw.Success, farmHost("c"))
	r.links["a"].Reply(copies["a"], raw.Success)
	r.links["b"].Reply(copies["b"], raw.Unknown)
	r.wantQuiet()
}

func TestSequentialFanOutAsksTheNarrowestFirstAndStopsAtASuccess(t *testing.T) {
	t.Parallel()
	l := fanOutLayout(", mode: sequential")
	l.up = "a b c"
	r := l.start(t)
	request := r.client.Send(r.fanOutQuery())
	first := r.links["a"].NextRequest()
	r.wantQuiet()
	r.links["a"].Reply(first, raw.Unknown)
	r.links["b"].Reply(r.links["b"].NextRequest(), raw.Success)
	wantAnswer(t, r.client.AnswerTo(request), raw.Success, farmHost("b"))
	r.wantQuiet()
}

func TestUniqueAndAllWaitForEveryMemberOfAGroup(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"unique", "all"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			r := layout{up: "a b", config: `
groups: {both: [$a, {peer: $b, priority: 2}]}
routes: [{name: fan, to: [both, $a], action: fanout, mode: ` + mode + `}]
`}.start(t)
			request := r.client.Send(r.query(byUser("alice")))
			first, second := r.links["a"].NextRequest(), r.links["b"].NextRequest()
			r.links["a"].Reply(first, raw.Success)
			r.wantQuiet()
			r.links["b"].Reply(second, raw.Unknown)
			wantAnswer(t, r.client.AnswerTo(request), raw.Success, farmHost("a"))
		})
	}
}
