package realm

import (
	"net/netip"
	"strconv"

	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/wire"
)

// Key is what a row matches. Two spellings of one range, number or name give equal keys.
type Key struct {
	form        form
	kind        kind  // of an identity
	family      space // of a range of addresses
	first, last point
	name        string // folded: a user, or an address realm other than "*"
}

// Entry is a whole row.
type Entry struct {
	Key     Key
	Target  string
	Rewrite Rewrite
	Line    int // zero for a row that is not in the file
}

// Cells returns the key's address_realm and range, or its type and match, as a file could hold them.
func (k Key) Cells() (scope, match string) {
	if k.form == addressRange {
		if k.name == "" {
			return "*", k.rangeText()
		}
		return k.name, k.rangeText()
	}
	match = k.name
	switch k.form {
	case wildcard:
		match = "*"
	case exactNumber:
		match = numberText(k.first)
	case numberPrefix:
		match = numberText(k.first) + "*"
	case numberRange:
		match = numberText(k.first) + "-" + numberText(k.last)
	case namePrefix:
		match += "*"
	case nameDomain:
		if match[0] == '.' {
			match = "@*" + match
		}
	default:
	}
	if len(withoutScheme([]byte(match))) < len(match) {
		match = "sip:" + match // reading takes one scheme off
	}
	return [kinds]string{"imsi", "msisdn", "user"}[k.kind], match
}

// numberText undoes numberKey.
func numberText(at point) string { return strconv.FormatUint(at.low, 10)[1:] }

// Range returns the ends of an address table's key.
func (k Key) Range() (first, last netip.Addr) {
	return k.first.address(k.family), k.last.address(k.family)
}

func (k Key) rangeText() string {
	first, last := k.Range()
	if first == last {
		return first.String()
	}
	network := netip.PrefixFrom(first, first.BitLen()-k.last.minus(k.first).bitLength()).Masked()
	if network.Addr() == first && LastAddress(network) == last {
		return network.String()
	}
	return first.String() + "-" + last.String()
}

// ReadAddressKey reads the cells address_realm and range, and reports their faults to the row.
func ReadAddressKey(row *csvfile.Row) Key {
	first, last := readRange(row, row.Get("range"))
	name := []byte(row.Get("address_realm"))
	if string(name) == "*" {
		name = nil
	}
	checkRealm(row, name)
	if row.Failed() {
		return Key{}
	}
	return Key{
		form: addressRange, family: familyOf(first), first: addressPoint(first), last: addressPoint(last),
		name: string(appendRealm(nil, name)),
	}
}

// ReadIdentityKey reads the cells type and match, and reports their faults to the row.
func ReadIdentityKey(row *csvfile.Row) Key {
	kind, m, ok := readMatch(row, []byte(row.Get("type")), []byte(row.Get("match")))
	if !ok {
		return Key{}
	}
	key := Key{form: m.form, kind: kind, name: string(appendFold(nil, m.name))}
	if m.first != 0 {
		key.first = numberPoint(m.first)
	}
	if m.last != 0 {
		key.last = numberPoint(m.last)
	}
	return key
}

// ReadRewrite reads the cells of a Rewrite, and reports their faults to the row.
func ReadRewrite(row *csvfile.Row) Rewrite {
	destination, address := row.Get(destinationRealmColumn), row.Get(addressRealmColumn)
	rewrite, _ := targetCells{nil, []byte(destination), []byte(address)}.readRewrite(row)
	return *rewrite
}

func (k Key) match() match {
	digits := func(at point) wire.Digits {
		number, _ := wire.ParseDigits(numberText(at))
		return number
	}
	return match{form: k.form, first: digits(k.first), last: digits(k.last), name: []byte(k.name)}
}
