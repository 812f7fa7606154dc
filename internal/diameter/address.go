package diameter

import (
	"net/netip"

	"github.com/secant-dra/secant/wire"
)

// IPv6Prefix returns a message's IPv6 prefix, which wire.Request's AddressKey leaves out if there is an IPv4 address too.
// It is invalid if there is none, or only a malformed or unspecified one.
func IPv6Prefix(message wire.Frame) netip.Prefix {
	avps := message.AVPs()
	if unique := avps.Find(wire.GloballyUniqueAddress); unique != nil {
		avps = unique.Group()
	}
	prefix, _ := wire.ParseFramedIPv6(avps.Find(wire.FramedIPv6Prefix).Data())
	if prefix.Addr().IsUnspecified() {
		return netip.Prefix{}
	}
	return prefix
}
