package routing

import (
	"net/netip"
	"testing"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/wire"
)

func TestIPv6ChoosesWhenIPv4HasNoRow(t *testing.T) {
	n := newNetwork(t, Options{Routes: []Route{{Lookup: "addresses"}}})
	columns := csvfile.Columns{Required: []string{"range"}, Optional: []string{"address_realm"}}
	added := []map[string]string{{"range": "2001:db8::/32"}}
	csvfile.ReadRecords("row", added, columns, input.NewProblems(), func(row *csvfile.Row) {
		n.SetChanges("addresses", []realm.Entry{{Key: realm.ReadAddressKey(row), Target: "b.net.example"}})
	})
	for addresses, want := range map[[2]string]string{
		{"192.0.2.1", "2001:db8::"}: "c", {"198.51.100.1", "2001:db8::"}: "b", {"198.51.100.1", "2001:db9::"}: "5001",
	} {
		members := wire.AppendAVP([]byte{}, wire.FramedIPAddress, wire.Mandatory, netip.MustParseAddr(addresses[0]).AsSlice())
		members = wire.AppendAVP(members, wire.FramedIPv6Prefix, wire.Mandatory,
			append([]byte{0, 64}, netip.MustParseAddr(addresses[1]).AsSlice()...))
		request, from := sample{}.request(t)
		if err := request.Scan(wire.AppendAVP(request.Frame, wire.GloballyUniqueAddress, wire.Mandatory, members).Seal()); err != nil {
			t.Fatal(err)
		}
		var decision Decision
		n.route(request, from, &decision)
		if got := outcomeOf(&decision); got != want {
			t.Errorf("%s: got %s, want %s", addresses, got, want)
		}
	}
}

func TestACachedRedirectIsForOneAddress(t *testing.T) {
	for _, scope := range []usage{allUser, allSession} {
		n := newFollower(t)
		asked := sample{user: "ann", session: "1", address: "192.0.2.1"}
		n.follow(t, asked, redirect("a.net.example", scope, 60, "aaa://b.net.example"))
		n.want(t, asked, "b a")
		asked.address = "192.0.2.2"
		n.want(t, asked, "a")
	}
}

func TestACachedRedirectLeavesOtherRowsAlone(t *testing.T) {
	n := newFollower(t, Route{Lookup: "addresses", FollowRedirects: true})
	n.follow(t, sample{address: "192.0.2.1"}, redirect("a.net.example", allRealm, 60, "aaa://c.net.example"))
	n.want(t, sample{address: "192.0.2.2"}, "c a")
	n.want(t, sample{address: "192.0.2.100"}, "b")
}
