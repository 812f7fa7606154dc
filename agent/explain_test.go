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
	for _, name := range mateNames[:oneOf(random, 0, 0, 1, 2)] {
		options.Peers = append(options.Peers, peers.Entry{Identity: wire.Pattern(name), Mate: true})
	}
	options.Tables = map[string]routing.Table{"users": {Kind: routing.IdentityTable, File: csvfile.File{Name: "users.csv"}}}
	options.Groups = map[string]routing.Group{"all": {
		Balance: oneOf(random, routing.RoundRobin, routing.ByUser, routing.BySession),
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
	for i := range random.IntN(4) {
		rule := oneOf(random, policy.Rule{Action: "deny"}, policy.Rule{Action: "allow"}, policy.Rule{Priority: new(3)},
			removing("User-Name"), removing("Destination-Host"), removing("Route-Record"),
			removing("Subscription-Id.Subscription-Id-Data"),
			setting("User-Name", "alice@isp.example"), setting("Destination-Realm", "net.example"))
		rule.Name, rule.Match, rule.Route = fmt.Sprint("p", i), randomConditions(random), oneOf(random, nil, nil, []string{"r0"})
		options.Policies = append(options.Policies, rule)
	}
	return options
}

// randomLinks gives each server and mate a link that is open, draining, suspect or closed, or none yet.
func randomLinks(random *rand.Rand, a *Agent, allUp bool) (links []*fakePeer) {
	for _, entry := range a.plan.Load().options.Peers[1:] {
		state := oneOf(random, "open", "open", "open", "draining", "draining", "suspect", "closed", "none")
		if allUp {
			state = "open"
		} else if state == "none" {
			continue
		}
		link := a.connect(string(entry.Identity))
		link.drained, link.down = state == "draining", state == "suspect"
		if state == "closed" {
			link.disconnect()
		}
		links = append(links, link)
	}
	return links
}

// answerAll answers every request that reaches a link, those that fail over included.
func answerAll(links []*fakePeer, result wire.Result) {
	for _, link := range links {
		for _, forwarded := range link.takeRequests() {
			link.answer(forwarded, result)
			answerAll(links, result)
		}
	}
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
	add(wire.RouteRecord, "", "", "", "", "", "a.net.example", "c.net.example", "dra.example", mateNames[0])
	add(wire.SessionID, "", "af;1", "af;2")
	imsi := wire.AppendAVP(wire.AppendUint32([]byte{}, 450, wire.Mandatory, 1), 444, wire.Mandatory, "001010000000001")
	add(wire.SubscriptionID, "", "", "", string(imsi), "not an AVP")
	return frame.Seal()
}

func TestExplainAgreesWithTraffic(t *testing.T) {
	folder := t.TempDir()
	rows := "type,match,target\nuser,alice@isp.example,b.net.example\nuser,@isp.example,all\nimsi,00101*,c.net.example\n"
	if err := os.WriteFile(filepath.Join(folder, "users.csv"), []byte(rows), 0o600); err != nil {
		t.Fatal(err)
	}
	seen := map[string]int{}
	seeds := uint64(200)
	if testing.Short() {
		seeds = 100
	}
	for seed := range seeds {
		random := rand.New(rand.NewPCG(seed, 1))
		options := randomOptions(random, folder)
		a, last := newTestAgent(t, options), new(lastTransaction)
		a.Watch(last)
		client := a.connect("af.ims.example")
		client.endpoint.entry = &options.Peers[0]
		allUp := seed%3 == 0
		links := randomLinks(random, a, allUp)
		offline := NewOfflineExplainer(loadPlan(t, options))

		for id := range 25 {
			request := randomRequest(random, id)
			from := client
			if mate := len(links) - 1; allUp && mate >= len(serverNames) && random.IntN(4) == 0 {
				from = links[mate]
			}
			why := a.Explain(request, from.endpoint.origin.Host)
			last.Transaction = nil
			from.say(request)
			// A refusal shows every path that the request can fail over to.
			answerAll(links, oneOf(random, wire.Success, wire.UnableToDeliver))
			if fault := disagreement(why, last.Transaction); fault != "" {
				t.Fatalf("seed %d, request %d: %s\nexplained %+v\nbut %+v", seed, id, fault, why, last.Transaction)
			}
			seen[string(why.Action)]++
			seen[why.Result.Name()]++
			seen[why.Message]++
			for _, try := range last.Attempts {
				seen[string(try.Link)]++
			}
			if !allUp {
				continue
			}
			// Only the rotation may differ.
			assumed := offline.Explain(request, from.endpoint.origin.Host)
			if assumed.Result != why.Result || assumed.Route != why.Route || len(assumed.Down) > 0 ||
				!slices.Equal(slices.Sorted(slices.Values(assumed.Candidates)), slices.Sorted(slices.Values(why.Candidates))) {
				t.Fatalf("seed %d, request %d: with all servers up\n%+v\nbut offline\n%+v", seed, id, why, assumed)
			}
		}
	}
	kinds := strings.Fields(`relay proxy fanout redirect UNABLE_TO_DELIVER REALM_NOT_SERVED LOOP_DETECTED
		USER_UNKNOWN UNABLE_TO_COMPLY AUTHORIZATION_REJECTED OPERATION_NOT_ALLOWED MISSING_AVP m1.example m2.example`)
	for _, kind := range append(kinds, serverDraining.Message) {
		if seen[kind] == 0 {
			t.Errorf("no request came to %s: %v", kind, seen)
		}
	}
}

func disagreement(why Explanation, live *observe.Transaction) string {
	result, message := live.Answer.Frame.Result(), string(live.Answer.Frame.AVPs().Find(wire.ErrorMessage).Data())
	var asked []wire.Identity // each link once, though a mate may be asked for several servers
	for _, try := range live.Attempts {
		if try.Request.Frame != nil && !slices.Contains(asked, try.Link) {
			asked = append(asked, try.Link)
		}
	}
	up := slices.DeleteFunc(slices.Clone(why.Candidates), func(name wire.Identity) bool { return slices.Contains(why.Down, name) })
	// After the candidates, an explanation lists the mates that stand in for them.
	chosen := slices.DeleteFunc(slices.Clone(why.Candidates), func(name wire.Identity) bool {
		return slices.Contains(mateNames, string(name)) && !slices.Contains(live.Candidates, name)
	})
	switch {
	case why.Route != live.Route || string(why.Action) != live.Action || !slices.Equal(chosen, live.Candidates):
		return "the decision differs"
	case why.Result != 0:
		if !live.Own || result != why.Result || why.Message == "" || !strings.HasSuffix(message, why.Message) || len(asked) > 0 {
			return fmt.Sprintf("the answer is %s, %q", result, message)
		}
		return ""
	case why.Action == routing.Redirect:
		if result != wire.RedirectIndication {
			return "no redirect"
		}
		return ""
	case why.Action == routing.Fanout:
		if result == wire.Success { // a mate is then asked only if the one before it was not
			up = slices.DeleteFunc(up, func(name wire.Identity) bool {
				return string(name) == mateNames[1] && slices.Contains(asked, wire.Identity(mateNames[0])) && !slices.Contains(asked, name)
			})
		}
		slices.Sort(asked)
		slices.Sort(up)
	case result == wire.Success:
		up = up[:1]
	}
	if !slices.Equal(asked, up) || result != wire.Success && result != wire.UnableToDeliver {
		return fmt.Sprintf("%s were asked, and the answer is %s", asked, result)
	}
	return ""
}

func setting(path, value string) policy.Rule {
	rule := removing("")
	rule.Edit.Request[0].Set, rule.Edit.Request[0].Value = path, &value
	return rule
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
