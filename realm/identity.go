package realm

import (
	"bytes"

	"github.com/secant-dra/secant/wire"
)

// IdentityTable maps IMSIs, MSISDNs and users' names to targets.
//
// From narrowest to widest, its rows are: exact ones; prefixes and ranges of numbers, by how many
// numbers of the key's length they hold; prefixes and domains of names, longest first; and "*".
type IdentityTable struct {
	contents
	numbers  numberIndex
	names    nameIndex
	prefixes nameIndex
	domains  nameIndex // "@domain", and ".domain" for all that are under it
	wildcard [kinds][]Row
}

// kind is a value of the type column.
type kind int

const (
	imsiKind kind = iota
	msisdnKind
	userKind
	kinds
	numberKinds = userKind
)

// Narrowest appends the narrowest rows that match any reading of the key, in file order.
func (t *IdentityTable) Narrowest(key wire.UserKey, rows []Row) []Row {
	start := len(rows)
	numbers, name := [numberKinds]wire.Digits{key.IMSI, key.MSISDN}, withoutScheme(key.Name)
	for kind, number := range numbers {
		if number != 0 {
			rows = t.numbers.exact[kind].rows(numberKey(number), rows)
		}
	}
	rows = t.names.rows(name, rows)
	sortByLine(rows[start:])
	if len(rows) == start {
		rows = t.numbers.blocks(numbers, rows)
	}
	if len(rows) == start {
		rows = t.namePatterns(name, rows)
	}
	if len(rows) == start {
		for kind, present := range [kinds]bool{key.IMSI != 0, key.MSISDN != 0, len(name) > 0} {
			if present {
				rows = append(rows, t.wildcard[kind]...)
			}
		}
		sortByLine(rows[start:])
	}
	return rows
}

// namePatterns appends the longest of the prefixes and domains that match a name.
func (t *IdentityTable) namePatterns(name []byte, rows []Row) []Row {
	at := bytes.LastIndexByte(name, '@')
	prefixes, domains := t.prefixes.lengths, t.domains.lengths
	for len(prefixes) > 0 || len(domains) > 0 {
		start, length := len(rows), max(longest(prefixes), longest(domains))
		if longest(prefixes) == length {
			prefixes = prefixes[1:]
			if length <= len(name) {
				rows = t.prefixes.rows(name[:length], rows)
			}
		}
		if longest(domains) == length {
			domains = domains[1:]
			if from := len(name) - length; startsDomain(from, at) {
				rows = t.domains.rows(name[from:], rows)
			}
		}
		sortByLine(rows[start:])
		if len(rows) > start {
			break
		}
	}
	return rows
}

// startsDomain reports whether a domain may start at index from, in a name whose last "@" is at index at.
func startsDomain(from, at int) bool { return at >= 0 && (from == at || from > at+1) }

func longest(lengths []int) int {
	if len(lengths) == 0 {
		return 0
	}
	return lengths[0]
}

// withoutScheme makes "sip:alice@ims.example" and "alice@ims.example" the same user.
func withoutScheme(name []byte) []byte {
	if len(name) <= len("sips:") || name[3] != ':' && name[4] != ':' {
		return name
	}
	scheme, rest, _ := bytes.Cut(name, []byte(":"))
	if wire.EqualFold(scheme, "sip") || wire.EqualFold(scheme, "sips") || wire.EqualFold(scheme, "tel") {
		return rest
	}
	return name
}
