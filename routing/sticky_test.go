package routing

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/wire"
)

var stickyMembers = []Member{
	{Peer: "a.net.example", Weight: new(3)}, {Peer: "b.net.example"}, {Peer: "c.net.example", Weight: new(2)},
}

func newSticky(t *testing.T, balance Balance, members ...Member) *network {
	t.Helper()
	return newNetwork(t, Options{Groups: map[string]Group{"g": {balance, members}}, Routes: []Route{{To: []string{"g"}}}})
}

func session(i int) sample { return sample{session: fmt.Sprintf("af.ims.example;1;%d", i)} }

func TestStickyGroupSharesByWeightAndMovesOnlyALostServersKeys(t *testing.T) {
	whole := newSticky(t, BySession, stickyMembers...)
	reordered := newSticky(t, BySession, stickyMembers[2], Member{Peer: "B.NET.example"}, stickyMembers[0])
	withoutA := newSticky(t, BySession, stickyMembers[1:]...)
	const sessions = 12000
	firsts, heirs := map[string]int{}, map[string]int{}
	for i := range sessions {
		order := whole.outcome(t, session(i))
		reordered.want(t, session(i), order)
		withoutA.want(t, session(i), strings.Join(strings.Fields(strings.Replace(order, "a", "", 1)), " "))
		if firsts[order[:1]]++; order[0] == 'a' {
			heirs[order[2:3]]++
		}
	}
	for _, share := range [][2]int{
		{firsts["a"], 6000}, {firsts["b"], 2000}, {firsts["c"], 4000}, {heirs["b"], 2000}, {heirs["c"], 4000},
	} {
		if got, want := share[0], share[1]; got < want*95/100 || got > want*105/100 {
			t.Fatalf("first %v, and in a's place %v", firsts, heirs)
		}
	}
}

// A change here would move sessions during a rolling upgrade.
func TestStickyChoicesNeverChange(t *testing.T) {
	n := newSticky(t, ByUser, stickyMembers...)
	var bySession, byUser string
	for i := range 24 {
		bySession += n.outcome(t, session(i))[:1]
		byUser += n.outcome(t, sample{user: fmt.Sprintf("0010100000000%02d", i)})[:1]
	}
	if bySession != "bcacbcbacaaacccaaacbaaca" || byUser != "aacaaaacaaaaaaacaaaccaab" {
		t.Errorf("by session %s, by user %s", bySession, byUser)
	}
}

func TestStickyGroupKeepsPrioritiesAndTakesTurnsWithoutAKey(t *testing.T) {
	n := newSticky(t, BySession, Member{
		Peer: "c.net.example", Priority: new(2), Weight: new(1000),
	}, Member{Peer: "a.net.example"}, Member{Peer: "b.net.example"})
	for i := range 50 {
		if order := n.outcome(t, session(i)); !strings.HasSuffix(order, "c") {
			t.Fatalf("the standby is not last in %q", order)
		}
	}
	n.want(t, sample{}, "a b c")
	n.want(t, sample{}, "b a c")
}

func TestOneUserHasOneKeyInAnyAVP(t *testing.T) {
	subscription := func(kind uint32, data string) []byte {
		members := wire.AppendAVP(wire.AppendUint32([]byte{}, 450, wire.Mandatory, kind), 444, wire.Mandatory, data)
		return wire.AppendAVP([]byte{}, wire.SubscriptionID, wire.Mandatory, members)
	}
	text := func(id wire.AVPID, data string) []byte { return wire.AppendAVP([]byte{}, id, wire.Mandatory, data) }
	const imsi = "001010000000001"
	n := newSticky(t, ByUser, stickyMembers...)
	for user, forms := range map[string][][]byte{
		imsi: {
			text(wire.UserName, imsi), text(wire.UserName, imsi+"@ims.example"), subscription(1, imsi),
			append(subscription(0, "15550100"), subscription(1, imsi)...),
		},
		"+15550100": {
			subscription(0, "15550100"), text(wire.MSISDN, "\x51\x55\x10\x00"), text(wire.PublicIdentity, "tel:+1-555-0100"),
		},
		"alice@isp.example": {text(wire.UserName, "Alice@ISP.example"), text(wire.PublicIdentity, "sip:alice@isp.example")},
	} {
		for _, avps := range forms {
			request, from := session(1).request(t)
			if err := request.Scan(append(request.Frame, avps...).Seal()); err != nil {
				t.Fatal(err)
			}
			got := n.explain(request, from).Reasons
			if !slices.Contains(got, fmt.Sprintf("group g is ordered by a hash of the user %q", user)) {
				t.Errorf("%q: %q", avps, got)
			}
			var decision Decision
			if allocations := testing.AllocsPerRun(20, func() { n.route(request, from, &decision) }); allocations != 0 {
				t.Errorf("%q: %v allocations", avps, allocations)
			}
		}
	}
}
