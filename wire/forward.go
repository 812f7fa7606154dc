package wire

// Destination says how forwarding changes Destination-Host and Destination-Realm.
// The zero value changes neither.
type Destination struct {
	Host     Identity // replaces or adds Destination-Host
	Realm    Realm    // replaces Destination-Realm
	DropHost bool     // removes Destination-Host, if Host is empty
}

// Forward writes, in buffer's storage, the request as the next hop gets it (RFC 6733 section 6.1.9):
// with its destination changed as asked, and a last Route-Record that names the peer it came from.
// The request must have passed CheckRoutable.
func (r *Request) Forward(buffer []byte, to Destination, from Identity) Frame {
	out, copied := Frame(buffer[:0]), 0
	cut := func(s span) {
		out = append(out, r.Frame[copied:s.start]...)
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
	out = append(out, r.Frame[copied:]...)
	return AppendAVP(out, RouteRecord, Mandatory, from).Seal()
}
