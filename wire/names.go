package wire

import (
	"fmt"
	"strings"
)

// MaxNameLength is the length of the longest DNS name, and so of any identity or realm.
const MaxNameLength = 255

// Identity is a DiameterIdentity. It keeps its spelling, because some stacks compare bytes:
// compare with Equal, and index by Fold.
type Identity string

// Realm is a Diameter realm. Like an Identity, it keeps its spelling.
type Realm string

// Octets is a value held as a string or as bytes, so that neither has to be copied into the other.
type Octets interface{ ~string | ~[]byte }

// EqualFold compares two names without ASCII case (RFC 6733 section 5.6.4).
func EqualFold[A, B Octets](a A, b B) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range len(a) {
		if a[i] != b[i] && lower(a[i]) != lower(b[i]) {
			return false
		}
	}
	return true
}

// AppendFold appends the name in ASCII lower case.
func AppendFold[N Octets](dst []byte, name N) []byte {
	for i := range len(name) {
		dst = append(dst, lower(name[i]))
	}
	return dst
}

func lower(c byte) byte {
	if c-'A' <= 'Z'-'A' {
		return c + 'a' - 'A'
	}
	return c
}

func isUnder[A, B Octets](host A, domain B) bool {
	dot := len(host) - len(domain) - 1
	if dot < 1 || host[dot] != '.' {
		return false
	}
	for i := range len(domain) {
		if lower(host[dot+1+i]) != lower(domain[i]) {
			return false
		}
	}
	return true
}

// Equal compares without case.
func (i Identity) Equal(other Identity) bool { return EqualFold(i, other) }

// Fold returns the identity in lower case.
func (i Identity) Fold() Identity { return Identity(AppendFold(nil, i)) }

// Under reports whether the identity is a name below the realm.
func (i Identity) Under(realm Realm) bool { return isUnder(i, realm) }

// Parent returns the identity without its first label: the usual realm of such a host.
func (i Identity) Parent() Realm {
	_, parent, _ := strings.Cut(string(i), ".")
	return Realm(parent)
}

// UnmarshalText reads a host name.
func (i *Identity) UnmarshalText(text []byte) error {
	if !isName(string(text)) {
		return fmt.Errorf("%q is not a Diameter identity: expected a host name such as dra.example", text)
	}
	*i = Identity(text)
	return nil
}

// Equal compares without case.
func (r Realm) Equal(other Realm) bool { return EqualFold(r, other) }

// Fold returns the realm in lower case.
func (r Realm) Fold() Realm { return Realm(AppendFold(nil, r)) }

// UnmarshalText reads a domain name.
func (r *Realm) UnmarshalText(text []byte) error {
	if !isName(string(text)) {
		return fmt.Errorf("%q is not a realm: expected a domain name such as access.example", text)
	}
	*r = Realm(text)
	return nil
}

// isName is looser than DNS, since deployed nodes use underscores and long labels.
func isName(text string) bool {
	if text == "" || len(text) > MaxNameLength || text[0] == '.' || strings.Contains(text, "..") {
		return false
	}
	return !strings.ContainsFunc(text, func(c rune) bool {
		letter := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
		return !letter && (c < '0' || c > '9') && c != '-' && c != '.' && c != '_'
	})
}

// Pattern matches identities or realms without case: one name, "*.x" for every name under x,
// or "*" for any.
type Pattern string

// Matches reports whether the pattern matches the name. Nothing matches an empty name.
func Matches[N Octets](pattern Pattern, name N) bool {
	switch {
	case len(name) == 0:
		return false
	case !pattern.IsWildcard():
		return EqualFold(pattern, name)
	default:
		return len(pattern) == 1 || isUnder(name, pattern[2:])
	}
}

// MatchesAny reports whether one of the patterns matches the name.
func MatchesAny[N Octets](patterns []Pattern, name N) bool {
	for _, pattern := range patterns {
		if Matches(pattern, name) {
			return true
		}
	}
	return false
}

// IsWildcard reports whether the pattern can match more than one name.
func (p Pattern) IsWildcard() bool { return len(p) > 0 && p[0] == '*' }

// UnmarshalText reads a name, "*.name" or "*".
func (p *Pattern) UnmarshalText(text []byte) error {
	if string(text) != "*" && !isName(strings.TrimPrefix(string(text), "*.")) {
		return fmt.Errorf(`%q is not a name or pattern: expected a name such as af.ims.example, "*.ims.example" or "*"`, text)
	}
	*p = Pattern(text)
	return nil
}
