package wire

import "bytes"

// UserKey is one identity of the user that a request asks about. A value that can be read in two ways
// fills two fields: "001010000000001@isp.example" may be an IMSI or a user's name.
type UserKey struct {
	IMSI   Digits
	MSISDN Digits
	Name   []byte // points into the request
}

// minIMSIDigits is a country code, a network code and one more digit.
const minIMSIDigits = 6

// The values of Subscription-Id-Type that are not names (RFC 8506 section 8.47).
const (
	endUserE164   = 0
	endUserIMSI   = 1
	endUserSIPURI = 2
)

// UserKeys appends the key in User-Name, else that in MSISDN, else those in each Subscription-Id
// and Public-Identity, also inside Sh's User-Identity. After either of the first two come the IMSIs and MSISDNs in
// Subscription-Id, since a gateway's User-Name is often one that all users of an APN share.
func (r *Request) UserKeys(keys []UserKey) ([]UserKey, *Error) {
	var err *Error
	switch name := r.UserName(); {
	case len(name) > 0:
		keys = append(keys, UserKeyOf(name))
	case r.msisdn.present():
		keys, err = appendUserKeys(keys, Group(r.avp(r.msisdn)), false)
	default:
		return appendUserKeys(keys, r.from(r.otherIdentity), true)
	}
	if err != nil || !r.otherIdentity.present() {
		return keys, err
	}
	for avp := range r.from(r.otherIdentity).All() {
		if avp.ID() != SubscriptionID {
			continue
		}
		// A malformed one is for the server to refuse, since the request has a key without it.
		if more, fault := appendSubscriptionKey(keys, avp); fault == nil && more[len(keys)].Name == nil {
			keys = more
		}
	}
	return keys, nil
}

// AllUserKeys appends every identity in the request that can be read, whether or not routing would take it.
func (r *Request) AllUserKeys(keys []UserKey) []UserKey {
	if name := r.UserName(); len(name) > 0 {
		keys = append(keys, UserKeyOf(name))
	}
	for avp := range r.Frame.AVPs().All() {
		keys, _ = appendUserKeys(keys, Group(avp), true)
	}
	return keys
}

// UserKeyOf reads a User-Name: an IMSI, with or without "@realm", or any other name.
func UserKeyOf(name []byte) UserKey {
	key := UserKey{Name: name}
	local, _, _ := bytes.Cut(name, []byte("@"))
	if len(local) >= minIMSIDigits {
		key.IMSI, _ = ParseDigits(local)
	}
	return key
}

func appendUserKeys(keys []UserKey, avps Group, topLevel bool) ([]UserKey, *Error) {
	for length := avps.first(); length != 0; length = avps.first() {
		avp := AVP(avps[:length])
		avps = avps.after(length)
		var err *Error
		switch id := avp.ID(); {
		case id == MSISDN:
			number, ok := ParseTBCD(avp.Data())
			if !ok {
				return keys, Errorf(InvalidAVPValue, "MSISDN is not 1 to 15 digits in TBCD").Blame(avp)
			}
			keys = append(keys, UserKey{MSISDN: number})
		case id == PublicIdentity:
			keys = append(keys, uriKey(avp.Data()))
		case id == SubscriptionID:
			keys, err = appendSubscriptionKey(keys, avp)
		case id == userIdentity && topLevel:
			keys, err = appendUserKeys(keys, avp.Group(), false)
		}
		if err != nil {
			return keys, err
		}
	}
	return keys, nil
}

func appendSubscriptionKey(keys []UserKey, group AVP) ([]UserKey, *Error) {
	if err := group.Group().Check(); err != nil {
		return keys, err.Inside(group)
	}
	kind, hasKind := group.Group().Find(subscriptionIDType).Uint32()
	data := group.Group().Find(subscriptionIDData).Data()
	var key UserKey
	valid := len(data) > 0
	switch kind {
	case endUserE164:
		key.MSISDN, valid = ParseDigits(bytes.TrimPrefix(data, []byte("+")))
	case endUserIMSI:
		key.IMSI, valid = ParseDigits(data)
	case endUserSIPURI:
		key = uriKey(data)
	default:
		key = UserKeyOf(data)
	}
	if !hasKind || !valid {
		return keys, Errorf(InvalidAVPValue, "Subscription-Id does not hold an identity of its type").Blame(group)
	}
	return append(keys, key), nil
}

// uriKey reads a sip, sips or tel URI. The name is the URI without its scheme and parameters.
func uriKey(uri []byte) UserKey {
	scheme, name, found := bytes.Cut(uri, []byte(":"))
	isTel := EqualFold(scheme, "tel")
	if !found || !isTel && !EqualFold(scheme, "sip") && !EqualFold(scheme, "sips") {
		name = uri
	}
	name, _, _ = bytes.Cut(name, []byte(";"))
	local, _, _ := bytes.Cut(name, []byte("@"))
	if number, global := bytes.CutPrefix(local, []byte("+")); global || isTel {
		return UserKey{MSISDN: dialledDigits(number), Name: name}
	}
	return UserKeyOf(name)
}

// dialledDigits skips the visual separators of RFC 3966.
func dialledDigits(number []byte) Digits {
	digits := make([]byte, 0, MaxDigits+1)
	for _, c := range number {
		if c != '-' && c != '.' && c != '(' && c != ')' && len(digits) < cap(digits) {
			digits = append(digits, c)
		}
	}
	parsed, _ := ParseDigits(digits)
	return parsed
}
