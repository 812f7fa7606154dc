package wire

import (
	"bytes"
	"net/netip"
)

// AddressKey is the address that a request asks about.
type AddressKey struct {
	Prefix netip.Prefix // a single address has the full length; invalid when the request holds none
	Realm  []byte       // Address-Realm, pointing into the request; nil when there is none
}

// AddressKey reads Globally-Unique-Address, else a top-level Framed-IP-Address or Framed-IPv6-Prefix.
func (r *Request) AddressKey() (AddressKey, *Error) {
	if r.uniqueAddress.present() {
		return ParseUniqueAddress(r.avp(r.uniqueAddress))
	}
	prefix, err := parseFramed(r.avp(r.framedIP), r.avp(r.framedIPv6))
	return AddressKey{Prefix: prefix}, err
}

// ParseUniqueAddress reads a Globally-Unique-Address AVP. If it holds both families, IPv4 is the key.
// An unspecified address, such as 0.0.0.0 or ::/0, counts as absent.
func ParseUniqueAddress(group AVP) (AddressKey, *Error) {
	var ip, ipv6, realm AVP
	for rest := group.Group(); len(rest) > 0; {
		length := rest.first()
		if length == 0 {
			return AddressKey{}, rest.lengthError().Inside(group)
		}
		member := AVP(rest[:length])
		rest = rest.after(length)
		var single *AVP
		switch member.ID() {
		case FramedIPAddress:
			single = &ip
		case FramedIPv6Prefix:
			single = &ipv6
		case AddressRealm:
			single = &realm
		default:
			continue
		}
		if *single != nil {
			err := Errorf(AVPOccursTooManyTimes, "AVP %s may occur only once in Globally-Unique-Address", member.ID())
			return AddressKey{}, err.Blame(member).Inside(group)
		}
		*single = member
	}
	prefix, err := parseFramed(ip, ipv6)
	if err != nil {
		return AddressKey{}, err.Inside(group)
	}
	if !prefix.IsValid() || prefix.Addr().IsUnspecified() {
		return AddressKey{}, Errorf(InvalidAVPValue, "Globally-Unique-Address holds no address").Blame(group)
	}
	return AddressKey{Prefix: prefix, Realm: realm.Data()}, nil
}

// Inside wraps the failed AVPs in their group, to show where they were (RFC 6733 section 7.5).
func (e *Error) Inside(group AVP) *Error {
	var members []byte
	for _, failed := range e.Failed {
		members = AppendCopy(members, failed)
	}
	e.Failed = []AVP{NewAVP(group.ID(), group.Flags(), members)}
	return e
}

func parseFramed(ip, ipv6 AVP) (netip.Prefix, *Error) {
	switch {
	case ip != nil:
		address, ok := ParseFramedIP(ip.Data())
		if !ok {
			return netip.Prefix{}, Errorf(InvalidAVPValue, "Framed-IP-Address is not an IPv4 address").Blame(ip)
		}
		if ipv6 != nil && address.IsUnspecified() {
			return parseFramed(nil, ipv6)
		}
		return netip.PrefixFrom(address, 32), nil
	case ipv6 != nil:
		prefix, ok := ParseFramedIPv6(ipv6.Data())
		if !ok {
			return netip.Prefix{}, Errorf(InvalidAVPValue, "Framed-IPv6-Prefix is not an IPv6 prefix").Blame(ipv6)
		}
		return prefix, nil
	default:
		return netip.Prefix{}, nil
	}
}

// ParseFramedIP reads a Framed-IP-Address: four bytes, or, as some stacks send it, those four after
// the address family, or dotted text.
func ParseFramedIP(data []byte) (netip.Addr, bool) {
	switch {
	case len(data) == 4:
		return netip.AddrFrom4([4]byte(data)), true
	case len(data) == 6 && data[0] == 0 && data[1] == 1:
		return netip.AddrFrom4([4]byte(data[2:])), true
	default:
		return parseDotted(data)
	}
}

// parseDotted is netip.ParseAddr for IPv4, without the copy that its string argument would cost.
func parseDotted(text []byte) (netip.Addr, bool) {
	var address [4]byte
	for i := range address {
		field, rest, more := bytes.Cut(text, []byte("."))
		octet, ok := ParseDigits(field)
		if !ok || octet.Value() > 255 || len(field) > 1 && field[0] == '0' || more != (i < len(address)-1) {
			return netip.Addr{}, false
		}
		address[i], text = byte(octet.Value()), rest
	}
	return netip.AddrFrom4(address), true
}

// ParseFramedIPv6 reads a Framed-IPv6-Prefix (RFC 3162 section 2.3). It ignores the reserved byte,
// which some stacks fill, and any bits past the prefix length.
func ParseFramedIPv6(data []byte) (netip.Prefix, bool) {
	var address [16]byte
	if len(data) < 2 || len(data) > 2+len(address) || int(data[1]) > 8*(len(data)-2) {
		return netip.Prefix{}, false
	}
	copy(address[:], data[2:])
	return netip.PrefixFrom(netip.AddrFrom16(address), int(data[1])).Masked(), true
}
