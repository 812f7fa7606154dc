package simulation

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// share is an address or prefix, whole or some of its ports.
type share struct {
	prefix netip.Prefix
	ports  ne.Ports
}

func shareOf(prefix string, first, last uint16) share {
	return share{netip.MustParsePrefix(prefix), ne.Ports{First: first, Last: last}}
}

func (s share) address() e2.Address { return e2.Address{Prefix: s.prefix, Realm: "public"} }

// excludes reports whether the two cannot be held at once. Nested prefixes can.
func (s share) excludes(other share) bool {
	return s.prefix == other.prefix && access.Overlap(s.ports, other.ports)
}

func (s share) String() string {
	return strings.TrimSpace(access.AddressCell(s.prefix) + " " + s.ports.String())
}

// pool is some shares that bear on each other, and the questions that tell them apart.
type pool struct {
	shares    []share
	questions []question
}

var pools = []pool{
	{[]share{shareOf("192.0.2.1/32", 0, 0)}, []question{about("192.0.2.1", 0), about("192.0.2.1", 5060)}},
	{[]share{shareOf("2001:db8:2::/64", 0, 0)}, []question{about("2001:db8:2::1", 0)}},
	{
		[]share{
			shareOf("192.0.2.9/32", 0, 0), shareOf("192.0.2.9/32", 1024, 3071),
			shareOf("192.0.2.9/32", 1024, 2047), shareOf("192.0.2.9/32", 2048, 3071),
		},
		[]question{about("192.0.2.9", 0), about("192.0.2.9", 1500), about("192.0.2.9", 2500), about("192.0.2.9", 5060)},
	},
	{
		[]share{shareOf("2001:db8:1::/48", 0, 0), shareOf("2001:db8:1::/56", 0, 0), shareOf("2001:db8:1:7::/64", 0, 0)},
		[]question{about("2001:db8:1:f00::1", 0), about("2001:db8:1::1", 0), about("2001:db8:1:7::1", 0)},
	},
}

// lines are named after their users. Ann has two.
var lines = []string{"ann-1", "ann-2", "bob-1", "eve-1"}

func userOf(line string) string {
	name, _, _ := strings.Cut(line, "-")
	return name + "@isp.example"
}

// question asks for the line of an address, with a port unless that is zero, or else of a user.
type question struct {
	address netip.Addr
	port    uint16
	user    string
}

func about(address string, port uint16) question {
	return question{address: netip.MustParseAddr(address), port: port}
}

// fits reports whether a share on this line could be the answer.
func (q question) fits(held share, line string) bool {
	if q.user != "" {
		return userOf(line) == q.user
	}
	return held.prefix.Contains(q.address) && (q.port == 0 || held.ports.Contains(q.port))
}

func (q question) String() string {
	switch {
	case q.user != "":
		return q.user
	case q.port != 0:
		return fmt.Sprintf("%s port %d", q.address, q.port)
	default:
		return q.address.String()
	}
}

// An answer is a line, one of these, or another result.
const (
	unknown     = "unknown"
	ambiguous   = "ambiguous"
	unavailable = "unavailable"
)

// lease is one line's hold on a share, by way of one NACF.
type lease struct {
	share
	line           string
	nacf           *nacfNode
	began, expires time.Time // expires is zero for never
	ended          time.Time // by a release or a move

	// stamped is the latest Event-Timestamp that its NACF can have given it.
	stamped time.Time
	// unnoticed is set while its NACF's feed has not shown that it ended.
	unnoticed bool
	// hasty is set if it followed another NACF's lease too closely for their times to tell which came first.
	hasty bool
}

func isBefore(at, end time.Time) bool { return end.IsZero() || at.Before(end) }

func (l *lease) isLive(at time.Time) bool {
	return !at.Before(l.began) && isBefore(at, l.expires) && isBefore(at, l.ended)
}

// truth is who really holds each address, and who did. Only the script changes it.
type truth struct {
	mutex  sync.Mutex
	leases []*lease
}

func (t *truth) change(apply func()) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	apply()
}

func (t *truth) live(at time.Time) []*lease {
	return slices.DeleteFunc(slices.Clone(t.leases), func(l *lease) bool { return !l.isLive(at) })
}

// shownTo returns what a NACF's feed says at present.
func (t *truth) shownTo(nacf *nacfNode) []*lease {
	now := time.Now()
	return slices.DeleteFunc(slices.Clone(t.leases), func(l *lease) bool {
		isShown := l.isLive(now) || l.unnoticed && isBefore(now, l.expires)
		return l.nacf != nacf || !isShown
	})
}

// rightAnswer is the answer while these leases are live.
func rightAnswer(q question, live []*lease) string {
	var found *lease
	for _, each := range live {
		switch {
		case each == nil || !q.fits(each.share, each.line):
		case q.user != "" && found != nil && found.line != each.line, q.user == "" && q.port == 0 && !each.ports.IsZero():
			return ambiguous
		case found == nil || each.prefix.Bits() > found.prefix.Bits():
			found = each
		}
	}
	if found == nil {
		return unknown
	}
	return found.line
}

// holdersSince returns each lease that has held a share since then, and nil if it has been free.
func (t *truth) holdersSince(held share, since time.Time) []*lease {
	var holders []*lease
	for _, at := range t.instantsSince(since) {
		var holder *lease
		if i := slices.IndexFunc(t.leases, func(l *lease) bool { return l.share == held && l.isLive(at) }); i >= 0 {
			holder = t.leases[i]
		}
		if !slices.Contains(holders, holder) {
			holders = append(holders, holder)
		}
	}
	return holders
}

// instantsSince returns a time in each state that the map has had since then.
func (t *truth) instantsSince(since time.Time) []time.Time {
	instants, now := []time.Time{since}, time.Now()
	for _, each := range t.leases {
		for _, at := range []time.Time{each.began, each.expires, each.ended} {
			if at.After(since) && !at.After(now) {
				instants = append(instants, at)
			}
		}
	}
	return instants
}
