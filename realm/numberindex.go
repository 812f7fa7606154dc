package realm

import (
	"cmp"
	"slices"

	"github.com/secant-dra/secant/wire"
)

// numberIndex holds the rows of IMSIs and MSISDNs.
type numberIndex struct {
	exact         [numberKinds]hashIndex
	prefixes      [numberKinds]hashIndex
	prefixLengths [numberKinds][wire.MaxDigits + 1]bool
	ranges        rangeIndex // a space for each kind
}

func powerOfTen(exponent int) uint64 {
	return [...]uint64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15}[exponent]
}

// numberKey puts a 1 before the digits: leading zeros then count, and the key fits in 51 bits.
func numberKey(number wire.Digits) uint64 { return powerOfTen(number.Len()) + number.Value() }

func numberPoint(number wire.Digits) point { return point{low: numberKey(number)} }

func (x *numberIndex) build() {
	for kind := range numberKinds {
		x.exact[kind].build()
		x.prefixes[kind].build()
	}
	x.ranges.byRank = true
	x.ranges.build(int(numberKinds))
}

// blocks appends the narrowest of the prefixes and ranges that hold either number. To allocate nothing it sorts in
// the caller's slice, where each candidate's Target also encodes its size until the end.
func (x *numberIndex) blocks(numbers [numberKinds]wire.Digits, rows []Row) []Row {
	start := len(rows)
	for kind, number := range numbers {
		if number != 0 {
			rows = x.appendPrefixes(kind, number, rows)
			rows = x.appendRanges(space(kind), numberPoint(number), rows)
		}
	}
	found := rows[start:]
	slices.SortFunc(found, func(a, b Row) int { return cmp.Or(cmp.Compare(x.size(a), x.size(b)), cmp.Compare(a.Line, b.Line)) })
	for len(found) > 1 && x.size(found[len(found)-1]) != x.size(found[0]) {
		found = found[:len(found)-1]
	}
	for i, candidate := range found {
		if candidate.Target < 0 {
			found[i] = x.ranges.spans[^candidate.Target].row.unpack()
		} else {
			found[i].Target &= 1<<targetBits - 1
		}
	}
	return rows[:start+len(found)]
}

// appendPrefixes appends candidates whose Target also holds, above its own bits, the count of digits after the
// prefix.
func (x *numberIndex) appendPrefixes(kind int, number wire.Digits, rows []Row) []Row {
	start := len(rows)
	for free := 0; free < number.Len() && len(rows) == start; free++ {
		if x.prefixLengths[kind][number.Len()-free] {
			from := len(rows)
			rows = x.prefixes[kind].rows(numberKey(number)/powerOfTen(free), rows)
			for i := from; i < len(rows); i++ {
				rows[i].Target |= free << targetBits
			}
		}
	}
	return rows
}

// appendRanges appends candidates whose Target is the complement of their rank.
func (x *numberIndex) appendRanges(in space, at point, rows []Row) []Row {
	candidate := func(rank uint32) {
		rows = append(rows, Row{Target: ^int(rank), Line: x.ranges.spans[rank].row.unpack().Line})
	}
	if found := x.ranges.directory.find(in, at); found != noOwner {
		x.ranges.eachTied(uint32(found), at, candidate)
	}
	return rows
}

// size returns how many numbers a candidate's row matches.
func (x *numberIndex) size(candidate Row) uint64 {
	if candidate.Target < 0 {
		return x.ranges.spans[^candidate.Target].width.low + 1
	}
	return powerOfTen(candidate.Target >> targetBits)
}
