package csvfile

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"net/netip"
	"strconv"
	"strings"
)

// ParseAddr reads one address, with or without its netmask.
func ParseAddr(text string) (netip.Addr, error) {
	prefix, err := ParsePrefix(text)
	if err == nil && prefix == prefix.Masked() && prefix.Bits() < prefix.Addr().BitLen()-1 {
		return netip.Addr{}, fmt.Errorf("%s is a network: expected one address", quote(text))
	}
	return prefix.Addr(), err
}

// ParsePrefix reads an address, alone or with a length or a netmask. It keeps the bits past the length.
func ParsePrefix(text string) (netip.Prefix, error) {
	host, mask, hasMask := strings.Cut(text, "/")
	if space := strings.IndexFunc(text, isBlank); !hasMask && space >= 0 {
		host, mask, hasMask = text[:space], text[space:], true
	}
	address, err := parseHost(strings.TrimFunc(host, isBlank))
	if err != nil {
		return netip.Prefix{}, fmt.Errorf("%s is not an address or prefix: "+
			"expected one such as 192.0.2.7, 192.0.2.0/24 or 2001:db8::/48", quote(text))
	}
	length := address.BitLen()
	if hasMask {
		var ok bool
		length, ok = parseMask(strings.TrimFunc(mask, isBlank), address)
		if !ok {
			return netip.Prefix{}, fmt.Errorf("%s has a bad mask: "+
				"expected a length from 0 to %d, or for IPv4 a netmask such as 255.255.255.0", quote(text), address.BitLen())
		}
	}
	const mappedBits = 96
	if address.Is4In6() && length >= mappedBits {
		address, length = address.Unmap(), length-mappedBits
	}
	return netip.PrefixFrom(address, length), nil
}

func parseHost(text string) (netip.Addr, error) {
	if len(text) > 2 && text[0] == '[' && text[len(text)-1] == ']' {
		text = text[1 : len(text)-1]
	}
	address, err := netip.ParseAddr(text)
	if err != nil {
		return netip.ParseAddr(withoutPadding(text))
	}
	if address.Zone() != "" {
		return netip.Addr{}, strconv.ErrSyntax
	}
	return address, nil
}

// withoutPadding removes the zeros of 192.000.002.010, which people add for sorting. It leaves a lone 010,
// which some programs read as octal.
func withoutPadding(text string) string {
	octets := strings.Split(text, ".")
	for i, octet := range octets {
		if !allDigits(octet) {
			return text
		}
		if value, err := strconv.Atoi(octet); err == nil && (value < 8 || len(text) == len("000.000.000.000")) {
			octets[i] = strconv.Itoa(value)
		}
	}
	return strings.Join(octets, ".")
}

func parseMask(text string, address netip.Addr) (length int, ok bool) {
	if allDigits(text) {
		length, err := strconv.Atoi(text)
		return length, err == nil && length <= address.BitLen()
	}
	netmask, err := parseHost(text)
	if err != nil || !netmask.Is4() || !address.Is4() {
		return 0, false
	}
	octets := netmask.As4()
	mask := binary.BigEndian.Uint32(octets[:])
	length = bits.LeadingZeros32(^mask)
	return length, mask<<length == 0
}
