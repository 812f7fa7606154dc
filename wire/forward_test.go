package wire_test

import (
	"slices"
	"testing"

	"github.com/secant-dra/secant/internal/diameter"
	"github.com/secant-dra/secant/wire"
)

func TestForwardSetsAddressRealmWhereverTheAddressStands(t *testing.T) {
	message := func(avps ...[]byte) wire.Frame {
		origin := slices.Concat(avp(wire.OriginHost, "af"), avp(wire.OriginRealm, "ims"))
		header := wire.Begin(nil, wire.Header{Flags: wire.FlagRequest | wire.FlagProxiable})
		return append(append(header, origin...), slices.Concat(avps...)...).Seal()
	}
	address := func(members ...[]byte) []byte { return group(wire.GloballyUniqueAddress, members...) }
	ip, set := avp(wire.FramedIPAddress, "\xc0\x00\x02\x01"), avp(wire.AddressRealm, "vpn-a")
	broken := address(ip, []byte{0, 0, 0, 1, 0, 0, 0, 99})
	to := diameter.Destination{Host: "clf.east", Realm: "east", AddressRealm: "vpn-a"}
	for name, test := range map[string]struct{ before, after []byte }{
		"replaced":  {address(avp(wire.AddressRealm, "a longer name"), ip), address(set, ip)},
		"added":     {address(ip), address(ip, set)},
		"absent":    {ip, ip},
		"malformed": {broken, broken},
	} {
		t.Run(name, func(t *testing.T) {
			for place := range 3 {
				before := slices.Insert([][]byte{avp(wire.DestinationHost, "dra"), avp(wire.DestinationRealm, "any")}, place, test.before)
				after := slices.Insert([][]byte{avp(wire.DestinationHost, "clf.east"), avp(wire.DestinationRealm, "east")}, place, test.after)
				sameBytes(t, diameter.Forward(scan(t, message(before...)), dirty(), to, "af"),
					message(append(after, avp(wire.RouteRecord, "af"))...))
			}
		})
	}
}
