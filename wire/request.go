package wire

import "bytes"

// Request is a request with the places of the AVPs that routing needs. Its fields point into Frame.
type Request struct {
	Frame Frame

	sessionID, originHost, originRealm, destinationHost, destinationRealm span
	userName, msisdn, uniqueAddress, framedIP, framedIPv6                 span
	priority                                                              span
	// These AVPs can repeat. Each span is that of the first.
	routeRecord, proxyInfo, otherIdentity span
}

// span is an AVP's place in a frame. Offsets keep a Request small and free of pointers to scan.
type span struct{ start, end uint32 }

func (s span) present() bool { return s.end != 0 }

func (s *span) keepFirst(found span) {
	if !s.present() {
		*s = found
	}
}

// Scan checks a request's header and top-level AVPs in one pass, and points r at it. After an error
// r still holds all that came before the fault, which is enough to answer it.
func (r *Request) Scan(frame Frame) *Error {
	*r = Request{Frame: frame}
	var repeated AVP
	for rest := frame.AVPs(); len(rest) > 0; {
		length := rest.first()
		if length == 0 {
			if err := frame.checkHeader(); err != nil {
				return err
			}
			return rest.lengthError()
		}
		start := uint32(len(frame) - len(rest))
		if !r.note(AVP(rest).ID(), span{start, start + uint32(length)}) && repeated == nil {
			repeated = AVP(rest[:length])
		}
		rest = rest.after(length)
	}
	if err := frame.checkHeader(); err != nil {
		return err
	}
	if repeated != nil {
		return Errorf(AVPOccursTooManyTimes, "AVP %s may occur only once", repeated.ID()).Blame(repeated)
	}
	if len(r.OriginHost()) == 0 {
		return r.lacks(OriginHost, "Origin-Host")
	}
	if len(r.OriginRealm()) == 0 {
		return r.lacks(OriginRealm, "Origin-Realm")
	}
	return nil
}

// note records an AVP. It returns false for a second origin or destination: the next node might
// believe the one that we did not check.
func (r *Request) note(id AVPID, found span) bool {
	var single *span
	switch id {
	case OriginHost:
		single = &r.originHost
	case OriginRealm:
		single = &r.originRealm
	case DestinationHost:
		single = &r.destinationHost
	case DestinationRealm:
		single = &r.destinationRealm
	case SessionID:
		r.sessionID.keepFirst(found)
	case UserName:
		r.userName.keepFirst(found)
	case MSISDN:
		r.msisdn.keepFirst(found)
	case GloballyUniqueAddress:
		r.uniqueAddress.keepFirst(found)
	case FramedIPAddress:
		r.framedIP.keepFirst(found)
	case FramedIPv6Prefix:
		r.framedIPv6.keepFirst(found)
	case DRMP:
		r.priority.keepFirst(found)
	case RouteRecord:
		r.routeRecord.keepFirst(found)
	case ProxyInfo:
		r.proxyInfo.keepFirst(found)
	case SubscriptionID, PublicIdentity, userIdentity:
		r.otherIdentity.keepFirst(found)
	}
	if single == nil {
		return true
	}
	single.keepFirst(found)
	return *single == found
}

func (r *Request) lacks(id AVPID, name string) *Error {
	if empty := r.Frame.AVPs().Find(id); empty != nil {
		return Errorf(InvalidAVPValue, "%s is empty", name).Blame(empty)
	}
	return Errorf(MissingAVP, "%s is missing", name).Blame(NewAVP(id, Mandatory, make([]byte, id.leastData())))
}

func (r *Request) avp(s span) AVP {
	if !s.present() {
		return nil
	}
	return AVP(r.Frame[s.start:s.end])
}

func (r *Request) data(s span) []byte { return r.avp(s).Data() }

// from returns the AVPs from s to the end of the message.
func (r *Request) from(s span) Group {
	if !s.present() {
		return nil
	}
	return Group(r.Frame[s.start:])
}

// SessionID returns the value of Session-Id, or nil.
func (r *Request) SessionID() []byte { return r.data(r.sessionID) }

// OriginHost returns the value of Origin-Host.
func (r *Request) OriginHost() []byte { return r.data(r.originHost) }

// OriginRealm returns the value of Origin-Realm.
func (r *Request) OriginRealm() []byte { return r.data(r.originRealm) }

// DestinationHost returns the value of Destination-Host, or nil.
func (r *Request) DestinationHost() []byte { return r.data(r.destinationHost) }

// DestinationRealm returns the value of Destination-Realm, or nil. Some border controllers send
// ADDRESS@REALM there; only the realm is returned.
func (r *Request) DestinationRealm() []byte {
	realm := r.data(r.destinationRealm)
	if bytes.IndexByte(realm, '@') < 0 {
		return realm
	}
	return realm[bytes.LastIndexByte(realm, '@')+1:]
}

// UserName returns the value of User-Name, or nil.
func (r *Request) UserName() []byte { return r.data(r.userName) }

// Visited reports whether a Route-Record names the host.
func (r *Request) Visited(host Identity) bool {
	for avp := range r.from(r.routeRecord).All() {
		if avp.ID() == RouteRecord && EqualFold(avp.Data(), host) {
			return true
		}
	}
	return false
}
