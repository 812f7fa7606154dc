package wire

// Destination says how forwarding changes where a request is bound. The zero value changes nothing.
type Destination struct {
	Host     Identity // replaces or adds Destination-Host
	Realm    Realm    // replaces Destination-Realm
	DropHost bool     // removes Destination-Host, if Host is empty
	// AddressRealm replaces or adds Address-Realm, if the request has a sound Globally-Unique-Address.
	AddressRealm string
}

// Forward writes, in buffer's storage, the request as the next hop gets it (RFC 6733 section 6.1.9):
// with its destination changed as asked, and a last Route-Record that names the peer it came from.
// The request must have passed CheckRoutable.
func (r *Request) Forward(buffer []byte, to Destination, from Identity) Frame {
	out, copied := Frame(buffer[:0]), 0
	address := r.uniqueAddress
	setsAddress := to.AddressRealm != "" && address.present() && r.avp(address).Group().Check() == nil
	copyUpTo := func(end uint32) {
		if setsAddress && address.start < end {
			out = appendInAddressRealm(append(out, r.Frame[copied:address.start]...), r.avp(address), to.AddressRealm)
			copied, setsAddress = padded(int(address.end)), false
		}
		out = append(out, r.Frame[copied:end]...)
	}
	cut := func(s span) {
		copyUpTo(s.start)
		copied = padded(int(s.end))
	}
	host := func() {
		if to.Host == "" && !to.DropHost {
			return
		}
		if r.destinationHost.present() {
			cut(r.destinationHost)
		} else {
			// Grammars list it just before Destination-Realm.
			cut(span{r.destinationRealm.start, r.destinationRealm.start})
		}
		if to.Host != "" {
			out = AppendAVP(out, DestinationHost, Mandatory, to.Host)
		}
	}

	hostFirst := r.destinationHost.start < r.destinationRealm.start
	if hostFirst {
		host()
	}
	if to.Realm != "" {
		cut(r.destinationRealm)
		out = AppendAVP(out, DestinationRealm, Mandatory, to.Realm)
	}
	if !hostFirst {
		host()
	}
	copyUpTo(uint32(len(r.Frame)))
	return AppendAVP(out, RouteRecord, Mandatory, from).Seal()
}

// appendInAddressRealm appends a Globally-Unique-Address with its Address-Realm replaced or added.
func appendInAddressRealm(dst Frame, address AVP, realm string) Frame {
	dst, start := BeginGroup(dst, GloballyUniqueAddress, address.Flags())
	replaced := false
	for member := range address.Group().All() {
		if member.ID() == AddressRealm {
			dst, replaced = AppendAVP(dst, AddressRealm, member.Flags(), realm), true
		} else {
			dst = AppendCopy(dst, member)
		}
	}
	if !replaced {
		dst = AppendAVP(dst, AddressRealm, address.Flags()&Mandatory, realm)
	}
	EndGroup(dst, start)
	return dst
}
