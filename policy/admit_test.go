package policy

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/policy/internal/edit"
	"github.com/secant-dra/secant/wire"
)

func editing(edits ...edit.Options) editOptions { return editOptions{Request: edits} }

func TestTheFirstActionDecides(t *testing.T) {
	g := newGate(t,
		Rule{Match: from("bad.ims.example"), Action: deny, Result: wire.UnableToComply},
		Rule{Match: from("vip.ims.example"), Action: allow},
		Rule{Route: []string{"north"}, Action: deny, Result: wire.OperationNotAllowed},
		Rule{Match: from("*.ims.example"), Action: allow},
		Rule{Action: deny},
	)
	want(t, "denied first", g.offer(query("bad.ims.example"), ""), wire.UnableToComply)
	want(t, "allowed", g.offer(query(client), "south"), 0)
	want(t, "a route denied above the allow", g.offer(query(client), "North"), wire.OperationNotAllowed)
	want(t, "allowed above the route's denial", g.offer(query("vip.ims.example"), "North"), 0)
	want(t, "the rest", g.offer(query("x.example"), ""), wire.AuthorizationRejected)
}

func TestPriorityAndOverloadFollowTheFirstRule(t *testing.T) {
	g := newGate(t,
		Rule{Route: []string{"south"}, Priority: new(3)},
		Rule{Match: from("psap.example"), Priority: new(0), Overload: noDOIC},
		Rule{Match: from("*.ims.example"), DefaultPriority: new(12)},
		Rule{Overload: doic},
	)
	for _, test := range []struct {
		request  wire.Frame
		route    string
		priority wire.Priority
		overload bool
	}{
		{query("psap.example", drmp(15)), "", 0, false},
		{query("psap.example"), "south", 3, false},
		{query(client), "", 12, true},
		{query(client, drmp(10)), "", 10, true},
		{query("x.example"), "", 10, true},
	} {
		g.offer(test.request, test.route)
		want(t, "priority", g.Priority, test.priority)
		want(t, "overload", g.Overload, test.overload)
		want(t, "untouched", bytes.Equal(g.request.Frame, test.request), true)
	}
	none := newGate(t)
	want(t, "no rules", none.offer(query(client, drmp(2)), ""), 0)
	want(t, "priority without rules", none.Priority, 2)
}

func TestInFlightCap(t *testing.T) {
	g := newGate(t, Rule{InFlight: new(8)})
	for priority, most := range map[byte]int{0: 10, 10: 8, 15: 4} {
		g.source.InFlight = most
		want(t, "at the cap", g.offer(query(client, drmp(priority)), ""), 0)
		g.source.InFlight++
		want(t, "over it", g.offer(query(client, drmp(priority)), ""), wire.TooBusy)
	}
}

func TestRulesMatchTheRequestAsItArrived(t *testing.T) {
	inRealm := func(realm wire.Pattern) match.Conditions { return match.Conditions{Realm: []wire.Pattern{realm}} }
	g := newGate(t,
		Rule{Edit: editing(edit.Options{Set: "Destination-Realm", Value: new("new.example")})},
		Rule{Match: inRealm("new.example"), Action: deny},
		Rule{
			Match: inRealm("new.example"), Route: []string{"south"},
			Edit: editing(edit.Options{Add: "User-Name", Value: new("late")}),
		},
	)
	want(t, "result", g.offer(query(client), "south"), 0)
	want(t, "realm", string(g.request.DestinationRealm()), "new.example")
	want(t, "user", string(g.request.UserName()), "late")
}

func TestAnEditCannotHideALoop(t *testing.T) {
	g := newGate(t, Rule{Edit: editing(edit.Options{Remove: "Route-Record"})})
	for host, kept := range map[wire.Identity]bool{"dra.example": true, "edge.example": false} {
		g.offer(query(client, wire.NewAVP(wire.RouteRecord, wire.Mandatory, host)), "")
		want(t, string(host), g.request.Visited(host), kept)
	}
}

func TestMessagesThatCannotBeEditedDoNotPass(t *testing.T) {
	removal := []edit.Options{{Remove: "Subscription-Id.Subscription-Id-Data"}}
	g := newGate(t, Rule{Edit: editOptions{Request: removal, Answer: removal}})
	broken := query(client, wire.NewAVP(wire.SubscriptionID, wire.Mandatory, "secret, and no AVP"))
	want(t, "request", g.offer(broken, ""), wire.InvalidAVPLength)

	g.offer(query(client), "")
	broken.SetFlags(wire.FlagProxiable)
	answer := g.Answering(&g.Verdict, broken, client, &g.scratch)
	want(t, "answer", answer.Result(), wire.UnableToComply)
	want(t, "leak", bytes.Contains(answer, []byte("secret")), false)
	want(t, "session", string(answer.AVPs().Find(wire.SessionID).Data()), client+";1;2")
}

func TestExplainTellsEachRuleAndCountsNothing(t *testing.T) {
	g := newGate(t,
		Rule{Name: "vip", Match: from("vip.example"), Action: allow},
		Rule{
			Name: "slow", Rate: rate(t, "1/s", ""), Priority: new(4),
			Edit: editing(edit.Options{Set: "Destination-Realm", Value: new("new.example")}),
		},
		Rule{Name: "closed", Route: []string{"south"}, Action: deny},
	)
	var why Explanation
	g.source.Why = &why
	want(t, "result", g.offer(query(client), "south"), wire.AuthorizationRejected)
	g.source.Why = nil
	want(t, "routed realm", string(g.request.DestinationRealm()), "new.example")
	want(t, "priority", g.Priority, 4)
	want(t, "steps", fmt.Sprint(why.Steps), strings.Join([]string{
		`[{vip Origin-Host is "af.ims.example", not vip.example []}`,
		`{slow  [sets priority 4 limits the rate to 1/s (per: peer, burst: 1)`,
		`edits the request: set Destination-Realm = "new.example"]}`,
		`{closed  [denies it with 5003 AUTHORIZATION_REJECTED]}]`,
	}, " "))
	want(t, "hits", g.Counts()[1].Hits, 0)
	want(t, "refusals", g.Counts()[2].Refusals, 0)
	want(t, "tokens", g.passes(5, query(client), ""), flow.Share(wire.Priority(4), 1))
}
