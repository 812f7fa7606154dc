package input

import "net/netip"

// ParseAddrOrPrefix reads an IP prefix, or an address as the prefix that holds it alone.
func ParseAddrOrPrefix(text string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(text); err == nil {
		return address.Unmap().Prefix(address.Unmap().BitLen())
	}
	return netip.ParsePrefix(text)
}
