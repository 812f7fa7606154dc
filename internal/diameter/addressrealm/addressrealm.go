// Package addressrealm compares values of Address-Realm. One that is text, such as a domain name, is compared
// without case. Any other, such as a VPN's number, is compared octet by octet.
package addressrealm

import (
	"unicode/utf8"

	"github.com/secant-dra/secant/wire"
)

// Append appends the form that all spellings of the realm share.
func Append[R wire.Octets](to []byte, realm R) []byte {
	if needsFolding(realm) {
		return wire.AppendFold(to, realm)
	}
	return append(to, realm...)
}

// Fold returns the form that all spellings of the realm share.
func Fold(realm string) string {
	if needsFolding(realm) {
		return string(wire.AppendFold(nil, realm))
	}
	return realm
}

// Equal reports whether both name one realm.
func Equal[A, B wire.Octets](a A, b B) bool {
	return string(a) == string(b) || wire.EqualFold(a, b) && IsText(a)
}

func needsFolding[R wire.Octets](realm R) bool {
	for i := range len(realm) {
		if 'A' <= realm[i] && realm[i] <= 'Z' {
			return IsText(realm)
		}
	}
	return false
}

// IsText reports whether the realm is UTF-8 with no control character.
func IsText[R wire.Octets](realm R) bool {
	isASCII := true
	for i := range len(realm) {
		if realm[i] < ' ' || realm[i] == 0x7f {
			return false
		}
		isASCII = isASCII && realm[i] < utf8.RuneSelf
	}
	return isASCII || utf8.Valid([]byte(realm))
}
