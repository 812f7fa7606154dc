package routing

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/internal/diameter"
	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/wire"
)

const testCacheSize = 100

// newFollower sends everything to a, and follows redirects.
func newFollower(t testing.TB, before ...Route) *network {
	t.Helper()
	return newNetwork(t, Options{Routes: append(before, Route{Name: "slf", To: []string{"a.net.example"}, FollowRedirects: true})})
}

func redirect(author string, scope usage, seconds uint32, uris ...string) wire.Frame {
	frame := wire.AppendUint32(wire.Begin(nil, wire.Header{Flags: wire.FlagError}), wire.ResultCode, wire.Mandatory, 3006)
	frame = wire.AppendAVP(frame, wire.OriginHost, wire.Mandatory, author)
	for _, uri := range uris {
		frame = wire.AppendAVP(frame, wire.RedirectHost, wire.Mandatory, uri)
	}
	frame = wire.AppendUint32(frame, wire.RedirectHostUsage, wire.Mandatory, uint32(scope))
	return wire.AppendUint32(frame, wire.RedirectMaxCacheTime, wire.Mandatory, seconds).Seal()
}

// follow routes the request and offers each answer. It returns the decision, and how many were followed.
func (n *network) follow(t testing.TB, a sample, answers ...wire.Frame) (decision *Decision, followed int) {
	t.Helper()
	decision = new(Decision)
	request, from := a.request(t)
	n.route(request, from, decision)
	for followed < len(answers) && n.Redirected(request, from, answers[followed], decision) {
		followed++
	}
	return decision, followed
}

func (n *network) want(t *testing.T, a sample, want string) {
	t.Helper()
	if got := n.outcome(t, a); got != want {
		t.Errorf("%+v: got %q, want %q", a, got, want)
	}
}

func TestWhichRedirectsAreFollowed(t *testing.T) {
	const unchanged = "a"
	for uris, want := range map[string]string{
		"aaa://b.net.example": "b",
		"AAAS://B.net.example:5868;transport=sctp;protocol=Diameter":       "b",
		"aaa://b.net.example;transport=tcp":                                "b",
		"b.net.example":                                                    "b",
		"aaa://c.net.example aaa://b.net.example aaa://c.net.example":      "c b",
		"aaa://stranger.example aaa://a.net.example aaa://far.far.example": "far",
		"aaa://stranger.example":                                           unchanged,
		"aaa://a.net.example":                                              unchanged,
		"aaa://dra.example":                                                unchanged,
		"aaa://af.ims.example":                                             unchanged, // the client
		"aaa://b.net.example;protocol=radius":                              unchanged,
		"http://b.net.example":                                             unchanged,
		"aaa:// aaa://[::1]:3868 ;":                                        unchanged,
		"":                                                                 unchanged,
	} {
		n := newFollower(t)
		n.open("af.ims.example", wire.AppE2)
		decision, followed := n.follow(t, sample{}, redirect("a.net.example", 0, 0, strings.Fields(uris)...))
		if got := outcomeOf(decision); got != want || (followed == 0) != (want == unchanged) {
			t.Errorf("%s: followed %d to %q, want %q", uris, followed, got, want)
		}
	}
}

func TestOnlyARouteThatAsksFollows(t *testing.T) {
	n := newNetwork(t, Options{Routes: []Route{{To: []string{"a.net.example"}}}})
	if _, followed := n.follow(t, sample{}, redirect("a.net.example", 0, 0, "aaa://b.net.example")); followed != 0 {
		t.Error("the redirect was followed")
	}
}

func TestRedirectLoopsEnd(t *testing.T) {
	n := newFollower(t)
	there, back := redirect("a.net.example", 0, 0, "aaa://b.net.example"), redirect("b.net.example", 0, 0, "aaa://a.net.example")
	if _, followed := n.follow(t, sample{}, there, back); followed != 1 {
		t.Errorf("there and back: followed %d", followed)
	}
	alias := redirect("alias.example", 0, 0, "aaa://a.net.example")
	if _, followed := n.follow(t, sample{}, slices.Repeat([]wire.Frame{alias}, 20)...); followed != maxRedirects {
		t.Errorf("to itself under another name: followed %d", followed)
	}
}

func TestDestinationAfterARedirect(t *testing.T) {
	for name, test := range map[string]struct {
		host, author, to string
		want             diameter.Destination
	}{
		"a server is named": {
			"", "a.net.example", "far.far.example", diameter.Destination{Host: "far.far.example", Realm: "far.example"},
		},
		"an agent routes for itself": {"", "a.net.example", "edge.example", diameter.Destination{}},
		"another's host stays":       {"x.y", "a.net.example", "b.net.example", diameter.Destination{}},
		"the host hands over": {
			"x.y", "X.y", "b.net.example", diameter.Destination{Host: "b.net.example", Realm: "net.example"},
		},
	} {
		decision, followed := newFollower(t).follow(t, sample{host: test.host}, redirect(test.author, 0, 0, "aaa://"+test.to))
		if got := decision.Destination(decision.Candidates[0]); followed != 1 || got != test.want {
			t.Errorf("%s: followed %d with %+v", name, followed, got)
		}
	}
}

func TestEachUsageCoversItsRequestsForItsTime(t *testing.T) {
	first := sample{session: "s;1", user: "alice"}
	probes := map[string]sample{
		"session":     {session: "s;1", realm: "x", application: wire.AppSLh},
		"user":        {user: "alice", realm: "x", application: wire.AppSLh},
		"both":        {realm: "NET.example"},
		"realm":       {application: wire.AppSLh},
		"application": {realm: "x"},
		"other":       {session: "S;1", user: "bob", realm: "x", application: wire.AppSLh},
	}
	for scope, covered := range map[usage]string{
		0: "", 7: "", 1 << 31: "", allSession: "session", allUser: "user", realmAndApplication: "both", allRealm: "both realm",
		allApplication: "both application", allHost: "session user both realm application other",
	} {
		t.Run(fmt.Sprint(uint32(scope)), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n := newFollower(t)
				if _, followed := n.follow(t, first, redirect("a.net.example", scope, 60, "aaa://b.net.example")); followed != 1 {
					t.Fatal("not followed")
				}
				time.Sleep(time.Minute - time.Nanosecond)
				for name, probe := range probes {
					if slices.Contains(strings.Fields(covered), name) {
						n.want(t, probe, "b a")
					} else {
						n.want(t, probe, "a")
					}
				}
				time.Sleep(time.Nanosecond)
				n.want(t, first, "a")
			})
		})
	}
}

func TestUsagesTakePrecedenceInTheStandardsOrder(t *testing.T) {
	order := []usage{allSession, allUser, realmAndApplication, allRealm, allApplication, allHost}
	a := sample{session: "s;1", user: "alice"}
	for i, stronger := range order {
		for _, weaker := range order[i+1:] {
			n := newFollower(t)
			n.follow(t, a, redirect("a.net.example", stronger, 60, "aaa://b.net.example"))
			n.follow(t, a, redirect("a.net.example", weaker, 60, "aaa://c.net.example"))
			n.want(t, a, "b a")
			n.links["b.net.example"].down = true
			n.want(t, a, "c a")
			n.links["b.net.example"].down = false
			n.want(t, a, "c a") // the entry ended with its host
		}
	}
}

func TestWhatIsNotRemembered(t *testing.T) {
	toB := func(scope usage, seconds uint32) wire.Frame {
		return redirect("a.net.example", scope, seconds, "aaa://b.net.example")
	}
	viaC := sample{application: wire.AppSLh}
	for name, test := range map[string]struct {
		first, then sample
		answer      wire.Frame
		want        string
	}{
		"no cache time":          {answer: toB(allRealm, 0), want: "a"},
		"no session":             {answer: toB(allSession, 60), want: "a"},
		"no user":                {answer: toB(allUser, 60), want: "a"},
		"learnt for one host":    {first: sample{host: "x.y"}, answer: toB(allRealm, 60), want: "a"},
		"asked for one host":     {then: sample{host: "x.y"}, answer: toB(allRealm, 60), want: "a"},
		"another route":          {then: viaC, answer: toB(allRealm, 60), want: "c"},
		"the host is the sender": {then: sample{from: "b.net.example"}, answer: toB(allRealm, 60), want: "a"},
	} {
		t.Run(name, func(t *testing.T) {
			n := newFollower(t, Route{
				Match: match.Conditions{Application: []wire.Application{wire.AppSLh}}, To: []string{"c.net.example"},
				FollowRedirects: true,
			})
			// The other route must have an entry of this usage, or it would not even look.
			n.follow(t, sample{application: wire.AppSLh, realm: "x"}, redirect("c.net.example", allRealm, 60, "aaa://b.net.example"))
			if _, followed := n.follow(t, test.first, test.answer); followed != 1 {
				t.Fatal("not followed")
			}
			n.want(t, test.then, test.want)
		})
	}
}

func TestServerCannotRedirectAnothersRequests(t *testing.T) {
	n := newFollower(t, Route{Lookup: "users", FollowRedirects: true})
	forA, forB := sample{user: "001010000000002"}, sample{user: "001010000000001"}
	claim := redirect("b.net.example", allHost, 60, "aaa://c.net.example")
	n.follow(t, forA, claim)
	n.want(t, forB, "b")
	n.follow(t, forB, claim)
	n.want(t, forB, "c b")
	n.want(t, forA, "a")
}

func TestChainOfHostRedirectsIsExplained(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newFollower(t)
		n.follow(t, sample{}, redirect("a.net.example", allHost, 60, "aaa://b.net.example"),
			redirect("b.net.example", allHost, 30, "aaa://c.net.example"))
		n.want(t, sample{}, "c b a")
		want := []string{
			"route slf matches: relay", "route slf follows redirects to configured peers",
			"a redirect for ALL_HOST, cached for another 1m0s, puts b.net.example first",
			"a redirect for ALL_HOST, cached for another 30s, puts c.net.example first",
		}
		if got := n.explain(sample{}.request(t)).Reasons; !slices.Equal(got, want) {
			t.Errorf("reasons: %q", got)
		}
	})
}

func TestFullCacheKeepsItsSizeAndItsLongestEntries(t *testing.T) {
	n := newFollower(t)
	n.follow(t, sample{user: "alice"}, redirect("a.net.example", allUser, 1<<32-1, "aaa://c.net.example"))
	const writers, each = 4, 10 * testCacheSize
	var group sync.WaitGroup
	for writer := range writers {
		group.Go(func() {
			for i := range each {
				n.follow(t, sample{session: fmt.Sprint(writer*each + i)}, redirect("a.net.example", allSession, 3600, "aaa://b.net.example"))
			}
		})
	}
	group.Wait()
	remembered := 0
	for i := range writers * each {
		if n.outcome(t, sample{session: fmt.Sprint(i)}) == "b a" {
			remembered++
		}
	}
	if remembered != testCacheSize-1 {
		t.Errorf("%d sessions are remembered, want %d", remembered, testCacheSize-1)
	}
	n.want(t, sample{user: "alice"}, "c a")
}

func TestRedirectsAllocateNothing(t *testing.T) {
	for scope := range allUser + 1 {
		n, answer := newFollower(t), redirect("a.net.example", scope, 60, "aaa://b.net.example:3868;transport=tcp",
			"aaa://c.net.example")
		request, from := sample{session: "s;1", user: "alice"}.request(t)
		var decision Decision
		run := func() {
			n.route(request, from, &decision)
			if !n.Redirected(request, from, answer, &decision) {
				t.Fatal("not followed")
			}
		}
		run()
		if allocations := testing.AllocsPerRun(100, run); allocations != 0 {
			t.Errorf("%s: %v allocations", scope, allocations)
		}
	}
}
