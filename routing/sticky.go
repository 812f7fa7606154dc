package routing

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/secant-dra/secant/wire"
)

// Agents of different versions must agree on a key's server, so nothing in this file may change what
// it computes.

// stickyKey returns the hash of what the group balances by, if the request holds it.
func (q *query) stickyKey(group *target) (key uint64, found bool) {
	if group.balance != BySession && group.balance != ByUser {
		return 0, false
	}
	var storage [wire.MaxNameLength]byte
	text, what := storage[:0], "user"
	if group.balance == ByUser {
		text = q.appendUser(text)
		q.decision.OtherKey = q.decision.OtherKey || len(q.decision.keys) > 1
	}
	if len(text) == 0 {
		text, what = q.Request.SessionID(), "Session-Id"
	}
	switch {
	case q.why == nil:
	case len(text) == 0:
		q.explain("group %s balances by %s, but the request has none, so its members take turns", group.name, group.balance)
	default:
		q.explain("group %s is ordered by a hash of the %s %q", group.name, what, string(text))
	}
	return stableHash(text), len(text) > 0
}

// appendUser appends the request's user in a form that does not depend on which AVP held it, or on the
// order of several: the IMSI, else "+" and the MSISDN, else the name in lower case.
func (q *query) appendUser(dst []byte) []byte {
	// A malformed identity is for the server to refuse. Those before it still count.
	q.decision.keys, _ = q.Request.UserKeys(q.decision.keys[:0])
	var user wire.UserKey
	var stated bool
	for _, key := range q.decision.keys {
		user.IMSI, user.MSISDN = cmp.Or(user.IMSI, key.IMSI), cmp.Or(user.MSISDN, key.MSISDN)
		if key.Name == nil && key.IMSI != 0 && !stated {
			user.IMSI, stated = key.IMSI, true // digits in a name may as well be a telephone number
		}
		if len(user.Name) == 0 {
			user.Name = key.Name
		}
	}
	switch {
	case user.IMSI != 0:
		return appendDigits(dst, user.IMSI)
	case user.MSISDN != 0:
		return appendDigits(append(dst, '+'), user.MSISDN)
	default:
		return wire.AppendFold(dst, user.Name)
	}
}

func appendDigits(dst []byte, number wire.Digits) []byte {
	var storage [wire.MaxDigits]byte
	digits := strconv.AppendUint(storage[:0], number.Value(), 10)
	for range number.Len() - len(digits) {
		dst = append(dst, '0')
	}
	return append(dst, digits...)
}

// score is a member's rank for one key. The lowest comes first.
type score struct {
	node  *Node
	value float64
}

// addByHash is weighted rendezvous hashing. Each member draws an exponential variate, at the rate of
// its weight, from its name and the key alone. So it wins its share of the keys, and its coming or
// going changes the order of no two others.
func (q *query) addByHash(tier *tier, key uint64) {
	scores := q.decision.scores[:0]
	for _, member := range tier.members {
		uniform := float64(mix(key^member.hash)>>12|1) / (1 << 52)
		scores = append(scores, score{member.node, -math.Log(uniform) / float64(member.weight)})
	}
	q.decision.scores = scores
	slices.SortFunc(scores, func(a, b score) int { return cmp.Compare(a.value, b.value) })
	for _, score := range scores {
		q.addCandidate(score.node)
	}
}

// stableHash is FNV-1a, mixed so that keys that differ in their last digit differ in every bit.
func stableHash(text []byte) uint64 {
	hash := uint64(14695981039346656037)
	for _, c := range text {
		hash = (hash ^ uint64(c)) * 1099511628211
	}
	return mix(hash)
}

// mix is the finalizer of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
