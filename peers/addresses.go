package peers

import (
	"net"
	"net/netip"
	"slices"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/input"
)

// hostIPAddress returns the addresses that we give as ours on a connection. An unknown peer has a nil entry.
func (n *node) hostIPAddress(conn net.Conn, entry *Entry) []netip.Addr {
	if entry != nil && len(entry.HostIPAddress) > 0 {
		return entry.HostIPAddress
	}
	if configured := *n.addresses.Load(); len(configured) > 0 {
		return configured
	}
	return transport.IPs(conn.LocalAddr())
}

// takesSource is false for SCTP, whose associations have several local addresses.
func takesSource(url transport.URL) bool { return url.Scheme() != transport.SCTP }

// allowsSource reports whether a connection that we dialled may have this local end.
func (e Entry) allowsSource(local net.Addr) bool {
	return !e.Source.IsValid() || slices.Contains(transport.IPs(local), e.Source.Unmap().WithZone(""))
}

// checkSource does not ask whether the address is this machine's, since the file may be meant for another.
func (e Entry) checkSource(problems input.Problems) {
	switch {
	case !e.Source.IsValid():
		return
	case !isOfOneHost(e.Source):
		problems.Errorf("source", "%q cannot be dialled from: expected an address of this machine", e.Source)
		return
	case len(e.Connect) == 0:
		problems.Warnf("source", "has no effect without connect; to limit where the peer may dial from, use from")
	case !slices.ContainsFunc(e.Connect, takesSource):
		problems.Warnf("source", "has no effect on sctp://, which dials from the addresses in sctp.source")
	}
	for _, url := range e.Connect {
		host, err := netip.ParseAddr(url.Hosts()[0])
		if err == nil && takesSource(url) && host.Unmap().Is4() != e.Source.Unmap().Is4() {
			problems.Errorf("source", "%q cannot reach %q: expected an address of the same IP version", e.Source, url)
		}
	}
}

func checkHostIPAddress(addresses []netip.Addr, problems input.Problems) {
	seen := map[netip.Addr]bool{}
	for i, address := range addresses {
		switch at := problems.Under("host_ip_address[%d]", i); {
		case !isOfOneHost(address):
			at.Errorf("", "%q is not the address of a host: expected one at which peers reach this agent, such as 203.0.113.5",
				address)
		case address.Zone() != "":
			at.Errorf("", "%q has a zone, which Host-IP-Address cannot carry: expected %s", address, address.WithZone(""))
		case seen[address.Unmap()]:
			at.Errorf("", "%q is listed twice: expected each address once", address)
		}
		seen[address.Unmap()] = true
	}
}

func isOfOneHost(address netip.Addr) bool {
	address = address.Unmap()
	return address.IsGlobalUnicast() || address.IsLoopback() || address.IsLinkLocalUnicast()
}
