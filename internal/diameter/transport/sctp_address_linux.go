package transport

import (
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"
)

// sctpAddr is one end of an association. It has at least one address, and IPv4 ones are unmapped.
type sctpAddr struct {
	ips  []netip.Addr
	port uint16
}

func (sctpAddr) Network() string { return string(SCTP) }

// String gives the first address alone, in the form that callers of package net expect.
func (a sctpAddr) String() string { return netip.AddrPortFrom(a.ips[0], a.port).String() }

// IPs returns every address, without zones.
func (a sctpAddr) IPs() []netip.Addr {
	ips := make([]netip.Addr, len(a.ips))
	for i, ip := range a.ips {
		ips[i] = ip.WithZone("")
	}
	return ips
}

func (a sctpAddr) hasIPv6() bool { return slices.ContainsFunc(a.ips, netip.Addr.Is6) }

func (a sctpAddr) forLibrary() *sctp.SCTPAddr {
	address := &sctp.SCTPAddr{Port: int(a.port)}
	for _, ip := range a.ips {
		address.IPAddrs = append(address.IPAddrs, net.IPAddr{IP: ip.AsSlice(), Zone: ip.Zone()})
	}
	return address
}

func (a *sctpAddr) add(ip netip.Addr) {
	ip = ip.Unmap()
	if !slices.Contains(a.ips, ip) {
		a.ips = append(a.ips, ip)
	}
}

// sctpAddrOf converts the one address that package net knows of a socket's end.
func sctpAddrOf(end net.Addr) sctpAddr {
	address, _ := end.(*net.TCPAddr)
	known := address.AddrPort()
	return sctpAddr{ips: []netip.Addr{known.Addr().Unmap()}, port: known.Port()}
}

// resolveSCTP gives each host of the URL one path. As with TCP, a name's IPv4 address is preferred.
// Its other addresses may well be other machines.
func resolveSCTP(ctx context.Context, url URL) (sctpAddr, error) {
	address := sctpAddr{port: url.port}
	for _, host := range url.Hosts() {
		if host == "" {
			address.add(netip.IPv6Unspecified())
			continue
		}
		found, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		if err != nil {
			return sctpAddr{}, err
		}
		address.add(found[max(0, slices.IndexFunc(found, func(ip netip.Addr) bool { return ip.Unmap().Is4() }))])
	}
	return address, nil
}

// setAddresses binds or connects, as the option says. The library's SCTPBind and SCTPConnect pass the kernel pointers
// to values that the runtime may by then have moved or freed.
func (s sctpSocket) setAddresses(option int, address sctpAddr) error {
	return unix.SetsockoptString(int(s), sctp.SOL_SCTP, option, string(address.forLibrary().ToRawSockAddrBuf()))
}

// addresses reads SCTP_GET_LOCAL_ADDRS or SCTP_GET_PEER_ADDRS. The library's reader takes all
// entries to be of the first one's family, which they need not be.
func (s sctpSocket) addresses(option int, association sctp.SCTPAssocID) (sctpAddr, error) {
	list := struct {
		association sctp.SCTPAssocID
		count       uint32
		packed      [16 << 10]byte
	}{association: association}
	if err := getSCTPOption(s, option, &list); err != nil {
		return sctpAddr{}, err
	}
	var address sctpAddr
	rest := list.packed[:]
	for range list.count {
		address.port = binary.BigEndian.Uint16(rest[2:])
		if binary.NativeEndian.Uint16(rest) == unix.AF_INET {
			address.add(netip.AddrFrom4([4]byte(rest[4:])))
			rest = rest[unix.SizeofSockaddrInet4:]
		} else {
			address.add(netip.AddrFrom16([16]byte(rest[8:])))
			rest = rest[unix.SizeofSockaddrInet6:]
		}
	}
	if len(address.ips) == 0 {
		return sctpAddr{}, unix.ENOTCONN
	}
	return address, nil
}
