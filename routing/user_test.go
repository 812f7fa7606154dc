package routing

import (
	"fmt"
	"os"
	"testing"

	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/wire"
)

// gatewayRequest names the user as a packet gateway does.
func gatewayRequest(t *testing.T, name, imsi string) *wire.Request {
	t.Helper()
	request, _ := sample{user: name}.request(t)
	members := wire.AppendAVP(wire.AppendUint32([]byte{}, 450, wire.Mandatory, 1), 444, wire.Mandatory, imsi)
	if err := request.Scan(wire.AppendAVP(request.Frame, wire.SubscriptionID, wire.Mandatory, members).Seal()); err != nil {
		t.Fatal(err)
	}
	return request
}

func TestATableFindsTheIMSIBehindASharedUserName(t *testing.T) {
	file := t.TempDir() + "/users.csv"
	rows := "type,match,target\nimsi,00101*,a.net.example\nuser,alice@isp,b.net.example\nuser,*,c.net.example\n"
	if err := os.WriteFile(file, []byte(rows), 0o600); err != nil {
		t.Fatal(err)
	}
	n := newNetwork(t, Options{
		Tables: map[string]Table{"users": {Kind: IdentityTable, File: csvfile.File{Name: file}}}, Routes: []Route{{Lookup: "users"}},
	})
	for _, c := range [][3]string{
		{"void@internet", "001010000000001", "a"}, {"15550100001@internet", "001010000000001", "a"},
		{"alice@isp", "001010000000001", "b"}, {"void@internet", "999990000000001", "c"}, {"alice@isp", "malformed", "b"},
	} {
		var decision Decision
		n.route(gatewayRequest(t, c[0], c[1]), "af.ims.example", &decision)
		if got := outcomeOf(&decision); got != c[2] {
			t.Errorf("%s with the IMSI %s went to %q, want %q", c[0], c[1], got, c[2])
		}
	}
}

func TestAGroupBalancesByTheIMSIBehindASharedUserName(t *testing.T) {
	members := []Member{{Peer: "a.net.example"}, {Peer: "b.net.example"}, {Peer: "c.net.example"}}
	n := newNetwork(t, Options{
		Groups: map[string]Group{"all": {Balance: ByUser, Members: members}}, Routes: []Route{{To: []string{"all"}}},
	})
	for i := range 20 {
		imsi := fmt.Sprintf("00101%010d", i)
		for _, name := range []string{"void@internet", "15550100001@internet"} {
			var decision Decision
			n.route(gatewayRequest(t, name, imsi), "af.ims.example", &decision)
			if got, want := outcomeOf(&decision), n.outcome(t, sample{user: imsi}); got != want || !decision.OtherKey {
				t.Errorf("%s with the IMSI %s went to %q, want %q and no redirect for ALL_USER", name, imsi, got, want)
			}
		}
	}
}

func TestARedirectForOneSubscriberLeavesOthersOfThatUserNameAlone(t *testing.T) {
	n := newNetwork(t, Options{Routes: []Route{{To: []string{"a.net.example"}, FollowRedirects: true}}})
	first := gatewayRequest(t, "void@internet", "001010000000001")
	answer := first.BeginAnswer(nil, wire.Origin{Host: "a.net.example", Realm: "net.example"}, wire.RedirectIndication)
	answer = wire.AppendAVP(answer, wire.RedirectHost, wire.Mandatory, "aaa://b.net.example")
	answer = wire.AppendUint32(answer, wire.RedirectHostUsage, wire.Mandatory, uint32(allUser))
	answer = wire.AppendUint32(answer, wire.RedirectMaxCacheTime, wire.Mandatory, 600)
	var decision Decision
	n.route(first, "af.ims.example", &decision)
	n.Redirected(first, "af.ims.example", answer.Seal(), &decision)
	for imsi, want := range map[string]string{"001010000000001": "b a", "001010000000002": "a"} {
		n.route(gatewayRequest(t, "void@internet", imsi), "af.ims.example", &decision)
		if got := outcomeOf(&decision); got != want {
			t.Errorf("%s went to %q, want %q", imsi, got, want)
		}
	}
}
