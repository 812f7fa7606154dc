package overload

import (
	"fmt"
	"math"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/secant-dra/secant/wire"
)

var server = wire.Origin{Host: "a.farm.example", Realm: "farm.example"}

var direct = Reporters{Server: server, Realm: []byte("farm.example")}

func answerFrom(origin wire.Origin) wire.Frame {
	answer := wire.Begin(nil, wire.Header{Command: wire.UserData, Application: wire.AppE2})
	answer = wire.AppendAVP(answer, wire.OriginHost, wire.Mandatory, origin.Host)
	return wire.AppendAVP(answer, wire.OriginRealm, wire.Mandatory, origin.Realm).Seal()
}

func reporting(origin wire.Origin, reports ...report) wire.Frame {
	answer := Announce(answerFrom(origin))
	for _, r := range reports {
		answer = r.appendTo(answer)
	}
	return answer
}

func hostReport(sequence uint64, percent uint32, validity time.Duration) wire.Frame {
	return reporting(server, report{sequence, hostScope, percent, validity})
}

func wantAbated(t *testing.T, r *Reactor, host wire.Identity, now time.Duration, percent int) {
	t.Helper()
	abated := 0
	for range 1000 {
		if r.AbatesHost(wire.AppE2, host, wire.DefaultPriority, now) {
			abated++
		}
	}
	if exact := percent%100 == 0; abated != 10*percent && (exact || math.Abs(float64(abated-10*percent)) > 5) {
		t.Errorf("at %v, %d of 1000 requests to %s were abated, want %d%%", now, abated, host, percent)
	}
}

func TestSequenceNumbers(t *testing.T) {
	for name, test := range map[string]struct {
		first, second uint64
		want          int
	}{
		"greater":          {5, 6, 70},
		"equal":            {5, 5, 30},
		"less":             {5, 4, 30},
		"from zero":        {0, 1, 70},
		"rolled over":      {math.MaxUint64 - 9, 3, 70},
		"not near the top": {math.MaxUint64 / 2, 3, 30},
		"not near zero":    {math.MaxUint64, math.MaxUint64 / 2, 30},
	} {
		t.Run(name, func(t *testing.T) {
			var r Reactor
			r.Learn(hostReport(test.first, 30, time.Minute), direct, 0)
			r.Learn(hostReport(test.second, 70, time.Minute), direct, 0)
			wantAbated(t, &r, server.Host, 0, test.want)
		})
	}
}

func TestAReportLastsFromItsFirstArrivalAndThenFades(t *testing.T) {
	var r Reactor
	r.Learn(hostReport(9, 100, 10*time.Second), direct, 0)
	r.Learn(hostReport(9, 100, 10*time.Second), direct, 9*time.Second)
	r.Learn(reporting(server), direct, 9*time.Second)
	wantAbated(t, &r, server.Host, 10*time.Second, 100)
	r.Learn(hostReport(9, 100, 10*time.Second), direct, 11*time.Second)
	wantAbated(t, &r, server.Host, 11*time.Second, 80)
	wantAbated(t, &r, server.Host, 14*time.Second, 20)
	wantAbated(t, &r, server.Host, 15*time.Second, 0)

	r.Learn(hostReport(0, 40, 10*time.Second), direct, 15*time.Second)
	wantAbated(t, &r, server.Host, 15*time.Second, 40)
}

func TestAValidityOfZeroEndsAReport(t *testing.T) {
	var r Reactor
	r.Learn(hostReport(1, 50, 0), direct, 0)
	wantAbated(t, &r, server.Host, 0, 0)
	r.Learn(hostReport(2, 50, time.Hour), direct, 0)
	r.Learn(hostReport(4, 0, 0), direct, time.Second)
	r.Learn(hostReport(3, 90, time.Hour), direct, time.Second)
	r.Learn(hostReport(5, 0, 0), direct, 2*time.Second)
	wantAbated(t, &r, server.Host, 2*time.Second, 40)
	wantAbated(t, &r, server.Host, 6*time.Second, 0)
}

func TestReadingAReport(t *testing.T) {
	type values map[wire.AVPID]uint32
	for name, test := range map[string]struct {
		values values
		want   time.Duration // zero: ignored
	}{
		"no validity":      {values{reportTypeAVP: 0, reductionAVP: 10}, 30 * time.Second},
		"longest validity": {values{reportTypeAVP: 0, reductionAVP: 10, validityAVP: 86400}, 24 * time.Hour},
		"too long":         {values{reportTypeAVP: 0, reductionAVP: 10, validityAVP: 86401}, 30 * time.Second},
		"over 100%":        {values{reportTypeAVP: 0, reductionAVP: 101}, 0},
		"no percentage":    {values{reportTypeAVP: 0}, 0},
		"no type":          {values{reductionAVP: 10}, 0},
		"peer report":      {values{reportTypeAVP: 2, reductionAVP: 10}, 0},
	} {
		members := appendUint64(nil, sequenceNumberAVP, 1)
		for id, value := range test.values {
			members = wire.AppendUint32(members, id, wire.Optional, value)
		}
		got, valid := parseReport(wire.NewAVP(reportAVP, wire.Optional, []byte(members)))
		if valid != (test.want != 0) || (valid && got.validity != test.want) {
			t.Errorf("%s: got %+v, %v", name, got, valid)
		}
	}
}

func TestAReportForAnotherAlgorithmIsIgnored(t *testing.T) {
	const rateAlgorithm = 4
	features := appendUint64(nil, featureVectorAVP, rateAlgorithm)
	answer := wire.AppendAVP(answerFrom(server), wire.OCSupportedFeatures, wire.Optional, []byte(features))
	var r Reactor
	if !r.Learn(report{1, hostScope, 100, time.Minute}.appendTo(answer), direct, 0) {
		t.Error("the report may not be passed on")
	}
	wantAbated(t, &r, server.Host, 0, 0)
}

func TestAReportCoversOneNameInOneApplication(t *testing.T) {
	var r Reactor
	r.Learn(reporting(server, report{1, hostScope, 40, time.Minute}, report{1, realmScope, 100, time.Minute}), direct, 0)
	wantAbated(t, &r, "A.Farm.Example", 0, 40)
	wantAbated(t, &r, "b.farm.example", 0, 0)
	wantAbated(t, &r, "farm.example", 0, 0)
	wantAbated(t, &r, wire.Identity(strings.Repeat("a", 999)), 0, 0)
	if !r.AbatesRealm(wire.AppE2, []byte("FARM.example"), 0, 0) || r.AbatesRealm(wire.AppNe, []byte("farm.example"), 0, 0) {
		t.Error("the realm report must cover e2, and only e2")
	}
}

func TestWhoMayReport(t *testing.T) {
	relay := Reporters{Server: server, Relays: true, Host: []byte("odd.name"), Realm: []byte("far.example")}
	plain := relay
	plain.Relays = false
	for name, test := range map[string]struct {
		host  wire.Identity
		realm wire.Realm
		from  Reporters
		want  bool
	}{
		"itself":                      {"A.farm.example", "farm.example", plain, true},
		"a realm that it was asked":   {server.Host, "far.example", plain, true},
		"a realm of others":           {server.Host, "rival.example", plain, false},
		"its neighbour":               {"b.farm.example", "farm.example", direct, false},
		"behind a server":             {"x.far.example", "far.example", plain, false},
		"behind a relay":              {"x.far.example", "far.example", relay, true},
		"the host asked of a relay":   {"odd.name", "far.example", relay, true},
		"a host outside the realm":    {"x.afar.example", "far.example", relay, false},
		"a realm not asked of relays": {"x.rival.example", "rival.example", relay, false},
		"nobody":                      {"", "far.example", Reporters{Relays: true, Realm: relay.Realm}, false},
	} {
		var r Reactor
		answer := reporting(wire.Origin{Host: test.host, Realm: test.realm}, report{1, hostScope, 100, time.Minute},
			report{1, realmScope, 100, time.Minute})
		trusted := r.Learn(answer, test.from, 0)
		host, realm := r.AbatesDestination(wire.AppE2, []byte(test.host), 0, 0), r.AbatesRealm(wire.AppE2, []byte(test.realm), 0, 0)
		if trusted != test.want || host != test.want || realm != test.want {
			t.Errorf("%s: trusted %v, host abated %v, realm abated %v; want %v", name, trusted, host, realm, test.want)
		}
	}
}

func TestTheLeastUrgentAreAbatedFirst(t *testing.T) {
	mix := []wire.Priority{0, 5, 10, 15}
	for percent, want := range map[uint32][4]int{
		10: {0, 0, 0, 40}, 60: {0, 40, 100, 100}, 90: {60, 100, 100, 100}, 100: {100, 100, 100, 100},
	} {
		var r Reactor
		r.Learn(hostReport(1, percent, time.Minute), direct, 0)
		var abated [4]int
		for range 10000 {
			for i, priority := range mix {
				if r.AbatesHost(wire.AppE2, server.Host, priority, 0) {
					abated[i]++
				}
			}
		}
		for i, count := range abated {
			if math.Abs(float64(count-100*want[i])) > 150 || (want[i] == 0 && count > 0) {
				t.Errorf("under a report of %d%%, %d of 10000 at priority %d were abated, want %d%%", percent, count, mix[i], want[i])
			}
		}
	}
}

func TestStateIsBounded(t *testing.T) {
	var r Reactor
	flood := func(relay int, now time.Duration) {
		from := Reporters{Server: wire.Origin{Host: wire.Identity(fmt.Sprint("relay", relay))}, Relays: true, Realm: []byte("far")}
		for i := range maxConditionsPerPeer + 50 {
			origin := wire.Origin{Host: wire.Identity(fmt.Sprintf("h%d.r%d.far", i, relay)), Realm: "far"}
			r.Learn(reporting(origin, report{1, hostScope, 100, time.Minute}), from, now)
		}
	}
	flood(0, 0)
	r.Learn(hostReport(1, 100, time.Hour), direct, 0)
	wantAbated(t, &r, server.Host, 0, 100)
	if len(r.all()) != maxConditionsPerPeer+1 {
		t.Errorf("one relay and one server left %d conditions", len(r.all()))
	}
	for relay := range maxConditions/maxConditionsPerPeer + 1 {
		flood(relay, 0)
	}
	if len(r.all()) != maxConditions {
		t.Errorf("many relays left %d conditions", len(r.all()))
	}
	flood(99, 2*time.Minute)
	if len(r.all()) != maxConditionsPerPeer+1 {
		t.Errorf("%d conditions outlived their reports", len(r.all())-maxConditionsPerPeer-1)
	}
}

func TestTheNewestOfConcurrentReportsWins(t *testing.T) {
	var r Reactor
	var group sync.WaitGroup
	for worker := range uint32(4) {
		group.Go(func() {
			for percent := worker; percent < 80; percent += 4 {
				r.Learn(hostReport(uint64(percent), percent, time.Minute), direct, 0)
				r.AbatesHost(wire.AppE2, server.Host, wire.DefaultPriority, 0)
			}
		})
	}
	group.Wait()
	wantAbated(t, &r, server.Host, 0, 79)
}

func TestTheForwardingPathDoesNotAllocate(t *testing.T) {
	var reactor Reactor
	var reporter Reporter
	answer, buffer := hostReport(1, 50, time.Minute), make(wire.Frame, 0, 512)
	reactor.Learn(answer, direct, 0)
	if allocations := testing.AllocsPerRun(100, func() {
		reactor.Learn(answer, direct, 0)
		reactor.AbatesHost(wire.AppE2, server.Host, 3, 0)
		reactor.AbatesRealm(wire.AppE2, direct.Realm, 3, 0)
		reporter.Note(1, 0)
		reporter.Report(Strip(append(buffer, answer...)), 0)
	}); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
