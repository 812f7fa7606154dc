package agent

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/policy"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

type lastTransaction struct{ *observe.Transaction }

func (*lastTransaction) Wants(*wire.Request, wire.Identity) bool { return true }
func (l *lastTransaction) Record(t *observe.Transaction)         { l.Transaction = t }

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func randomConditions(random *rand.Rand) match.Conditions {
	return oneOf(random, match.Conditions{}, match.Conditions{Realm: []wire.Pattern{"net.example"}},
		match.Conditions{Has: []string{"Route-Record"}}, match.Conditions{Application: []wire.Application{wire.AppSLh}},
		match.Conditions{OriginHost: []wire.Pattern{"other.ims.example"}})
}

func randomOptions(random *rand.Rand, folder string) Options {
	options := testOptions()
	options.Folder = folder
	options.Peers = []peers.Entry{{Identity: "af.ims.example", Origins: oneOf(random, nil, nil, []wire.Pattern{"af.ims.example"})}}
	for _, name := range serverNames {
		options.Peers = append(options.Peers, peers.Entry{Identity: wire.Pattern(name)})
	}
	options.Tables = map[string]routing.Table{"users": {Kind: routing.IdentityTable, File: csvfile.File{Name: "users.csv"}}}
	options.Groups = map[string]routing.Group{"all": {
		Balance: oneOf(random, routing.RoundRobin, routing.ByUser),
		Members: []routing.Member{
			{Peer: "a.net.example", Weight: new(2)}, {Peer: "b.net.example"}, {Peer: "c.net.example", Priority: new(2)},
		},
	}}
	for i := range 1 + random.IntN(3) {
		route := routing.Route{Name: fmt.Sprint("r", i), Match: randomConditions(random)}
		switch route.Action = oneOf(random, routing.Relay, routing.Proxy, routing.Fanout, routing.Redirect, routing.Reject); {
		case route.Action == routing.Reject:
			route.Result = wire.UnableToComply
		case random.IntN(2) == 0:
			route.Lookup, route.Miss = "users", oneOf(random, "", routing.MissNext)
		default:
			route.To = oneOf(random, []string{"all"}, serverNames[:1], serverNames[1:])
		}
		options.Routes = append(options.Routes, route)
	}
	if random.IntN(3) == 0 {
		options.Policies = []policy.Rule{
			{Name: "p", Match: randomConditions(random), Route: oneOf(random, nil, []string{"r0"}), Action: "deny"},
		}
	}
	return options
}

func randomRequest(random *rand.Rand, id int) wire.Frame {
	frame := wire.Begin(nil, wire.Header{
		Flags: wire.FlagRequest | wire.FlagProxiable, Command: wire.UserData, Application: wire.AppE2,
		HopByHop: wire.HopByHop(id), EndToEnd: wire.EndToEnd(id),
	})
	add := func(id wire.AVPID, values ...string) {
		if value := oneOf(random, values...); value != "" {
			frame = wire.AppendAVP(frame, id, wire.Mandatory, value)
		}
	}
	add(wire.OriginHost, "af.ims.example", "af.ims.example", "af.ims.example", "other.ims.example")
	add(wire.OriginRealm, append(slices.Repeat([]string{"ims.example"}, 20), "")...)
	add(wire.DestinationRealm, "net.example", "net.example", "example", "elsewhere.test")
	add(wire.DestinationHost, "", "", "", "", "dra.example", "b.net.example", "far.net.example")
	add(wire.UserName, "", "alice@isp.example", "bob@isp.example", "eve@unknown.test")
	add(wire.RouteRecord, "", "", "", "", "a.net.example", "c.net.example", "dra.example")
	return frame.Seal()
}

func TestExplainAgreesWithTraffic(t *testing.T) {
	folder := t.TempDir()
	rows := "type,match,target\nuser,alice@isp.example,b.net.example\nuser,@isp.example,all\n"
	if err := os.WriteFile(filepath.Join(folder, "users.csv"), []byte(rows), 0o600); err != nil {
		t.Fatal(err)
	}
	seen := map[string]int{}
	seeds := uint64(200)
	if testing.Short() {
		seeds = 60
	}
	for seed := range seeds {
		random := rand.New(rand.NewPCG(seed, 1))
		options := randomOptions(random, folder)
		a, last := newTestAgent(t, options), new(lastTransaction)
		a.Watch(last)
		client := a.connect("af.ims.example")
		client.endpoint.entry = &options.Peers[0]
		var servers []*fakePeer
		for _, name := range serverNames {
			if seed%2 == 0 || random.IntN(2) == 0 {
				servers = append(servers, a.connect(name))
			}
		}
		offline := NewOfflineExplainer(loadPlan(t, options))

		for id := range 25 {
			request := randomRequest(random, id)
			why := a.Explain(request, "af.ims.example")
			last.Transaction = nil
			client.say(request)
			for _, server := range servers {
				for _, forwarded := range server.takeRequests() {
					server.answer(forwarded, wire.Success)
				}
			}
			if fault := disagreement(why, last.Transaction); fault != "" {
				t.Fatalf("seed %d, request %d: %s\nexplained %+v\nbut %+v", seed, id, fault, why, last.Transaction)
			}
			seen[string(why.Action)]++
			seen[why.Result.Name()]++
			if len(servers) < len(serverNames) {
				continue
			}
			// Only the rotation may differ.
			assumed := offline.Explain(request, "af.ims.example")
			if assumed.Result != why.Result || assumed.Route != why.Route || len(assumed.Down) > 0 ||
				!slices.Equal(slices.Sorted(slices.Values(assumed.Candidates)), slices.Sorted(slices.Values(why.Candidates))) {
				t.Fatalf("seed %d, request %d: with all servers up\n%+v\nbut offline\n%+v", seed, id, why, assumed)
			}
		}
	}
	for kind := range strings.FieldsSeq(`relay proxy fanout redirect UNABLE_TO_DELIVER REALM_NOT_SERVED LOOP_DETECTED
		USER_UNKNOWN UNABLE_TO_COMPLY AUTHORIZATION_REJECTED OPERATION_NOT_ALLOWED MISSING_AVP`) {
		if seen[kind] == 0 {
			t.Errorf("no request came to %s: %v", kind, seen)
		}
	}
}

func disagreement(why Explanation, live *observe.Transaction) string {
	result, message := live.Answer.Frame.Result(), string(live.Answer.Frame.AVPs().Find(wire.ErrorMessage).Data())
	var asked []wire.Identity
	for _, try := range live.Attempts {
		if try.Request.Frame != nil {
			asked = append(asked, try.Server)
		}
	}
	up := slices.DeleteFunc(slices.Clone(why.Candidates), func(name wire.Identity) bool { return slices.Contains(why.Down, name) })
	switch {
	case why.Route != live.Route || string(why.Action) != live.Action || !slices.Equal(why.Candidates, live.Candidates):
		return "the decision differs"
	case why.Result != 0:
		if !live.Own || result != why.Result || why.Message == "" || !strings.HasSuffix(message, why.Message) {
			return fmt.Sprintf("the answer is %s, %q", result, message)
		}
	case why.Action == routing.Redirect:
		if result != wire.RedirectIndication {
			return "no redirect"
		}
	case result != wire.Success, why.Action == routing.Fanout && !slices.Equal(asked, up),
		why.Action != routing.Fanout && !slices.Equal(asked, up[:1]):
		return fmt.Sprintf("%s were asked, and the answer is %s", asked, result)
	}
	return ""
}

func removing(path string) (rule policy.Rule) {
	rule.Edit.Request = slices.Grow(rule.Edit.Request, 1)[:1] // the type of its items is internal to policy
	rule.Edit.Request[0].Remove = path
	return rule
}

// Traffic screens before it edits, so a denial comes before an earlier rule's edit can fail.
func TestExplainAppliesPoliciesInTheOrderOfTraffic(t *testing.T) {
	editing := removing("Subscription-Id.Subscription-Id-Data")
	for _, rules := range [][]policy.Rule{{editing}, {editing, {Name: "denies", Action: "deny"}}} {
		options, last := testOptions(), new(lastTransaction)
		options.Policies = rules
		a := newTestAgent(t, options)
		a.Watch(last)
		request := wire.AppendAVP(query(1, "alice"), wire.SubscriptionID, wire.Mandatory, "not an AVP").Seal()
		why := a.Explain(request, "")
		a.connect("af.ims.example").say(request)
		if fault := disagreement(why, last.Transaction); fault != "" || why.Result == 0 {
			t.Errorf("%s: explained %+v", fault, why)
		}
	}
}

func TestExplainLeavesTheRequestAlone(t *testing.T) {
	options, request := testOptions(), query(1, "alice")
	options.Policies = []policy.Rule{removing("Session-Id")}
	why := newTestAgent(t, options).Explain(request, "")
	if !bytes.Equal(request, query(1, "alice")) || why.Policies[0].Effects[0] != "edits the request: remove Session-Id" {
		t.Errorf("the request is now %x: %+v", request, why)
	}
}

func TestExplainTakesAnyBytes(t *testing.T) {
	a := newTestAgent(t, testOptions())
	request := query(1, "alice")
	for _, frame := range []wire.Frame{nil, request[:7], request[:len(request)-4], answerTo(request, a.origin, wire.Success)} {
		if why := a.Explain(frame, ""); why.Result == 0 || why.Message == "" {
			t.Errorf("%x: %+v", frame, why)
		}
	}
}

func TestExplainFindsTheLinkOfARequest(t *testing.T) {
	options := testOptions()
	options.Peers = []peers.Entry{{Identity: "edge.example"}, {Identity: "af.ims.example", Via: "edge.example"}}
	offline := NewOfflineExplainer(loadPlan(t, options))
	if why := offline.Explain(query(1, "alice"), ""); why.Peer != "edge.example" {
		t.Errorf("the link is %q, want that of the host's via", why.Peer)
	}
	if why := offline.Explain(query(1, "alice"), "stranger.test"); !strings.Contains(strings.Join(why.Notes, " "), "3010") {
		t.Errorf("nothing says that the peer is not admitted: %q", why.Notes)
	}
}

func TestEveryFailureHasAReason(t *testing.T) {
	for cause, name := range failureNames[linkDown:] {
		if refusal := refusals[int(linkDown)+cause]; refusal.Result == 0 || refusal.Message == "" {
			t.Errorf("%s: %+v", name, refusal)
		}
	}
}
