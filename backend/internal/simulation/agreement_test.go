package simulation

import (
	"fmt"
	"slices"
	"time"

	"github.com/secant-dra/secant/backend/internal/access"
)

// The stated times of the second assertion.
const (
	// recoveryTime is how soon all agrees once the faults stop. A request that was lost just before takes the answer timer
	// to fail. The CLF then waits up to 8 s before it checks again, and finds what is due once a second.
	recoveryTime = answerTimer + 8*time.Second + time.Second + roundTrips
	// lag is how far behind the map an answer may be from then on. A NACF ends its expired leases once a second.
	lag = time.Second + roundTrips

	roundTrips = 20 * latency
)

// settlingTime is recoveryTime, and more after a loss that has left no sign.
func (w *world) settlingTime() time.Duration { return recoveryTime + w.unseenFor }

// keptStaleSessions notes that the CLF may hold ended sessions, and have no cause to check them before they are due.
func (w *world) keptStaleSessions() {
	w.unseenFor = max(w.unseenFor, w.verifyAfter, longestLease+w.grace)
}

// lostSessions notes that the CLF may lack live sessions. Behind a relay, a NACF with no news asks once a minute.
func (w *world) lostSessions() {
	if w.relayed && len(w.truth.leases) > 0 {
		w.unseenFor = max(w.unseenFor, time.Minute)
	}
}

// wantTrue holds an answer to the map. Each share may lag by itself, since each has its own reports.
func (w *world) wantTrue(q question, asked time.Time, answer string) {
	w.truth.mutex.Lock()
	defer w.truth.mutex.Unlock()
	var isRight func(rest []share, live []*lease) bool
	isRight = func(rest []share, live []*lease) bool {
		if len(rest) == 0 {
			return rightAnswer(q, live) == answer
		}
		holders := w.truth.holdersSince(rest[0], asked.Add(-lag))
		// A move may be an unbind and then a bind. Between the two nobody holds the share, so a wider prefix answers.
		if slices.ContainsFunc(w.truth.leases, func(l *lease) bool { return l.share == rest[0] && asked.Sub(l.began) < roundTrips }) {
			holders = append(holders, nil)
		}
		return slices.ContainsFunc(holders, func(holder *lease) bool {
			return isRight(rest[1:], append(live, holder))
		})
	}
	// Meanwhile the CLF may also name no line.
	isUnderWay := func(l *lease) bool {
		return asked.Sub(l.began) < roundTrips && q.fits(share{prefix: l.prefix}, l.line)
	}
	mayLackLine := (answer == unknown || answer == unavailable) && slices.ContainsFunc(w.truth.leases, isUnderWay)
	if !mayLackLine && !isRight(w.shares, nil) {
		w.log.failf("assertion 2: the answer for %s is %s, want %s", q, answer, rightAnswer(q, w.truth.live(asked)))
	}
}

// wantSameState holds the CLF's sessions and the AF's picture to the map. It sends no query, which could mend them.
func (w *world) wantSameState() {
	stored := map[share]holder{}
	for _, each := range w.clf.records("sessions") {
		stored[w.shareOfRecord(each)] = holder{each["user_name"], each["logical_access_id"]}
	}
	if difference := w.differenceFromMap(stored); difference != "" {
		w.log.failf("assertion 2: the CLF has %s", difference)
	}
	if difference := w.differenceFromMap(w.af.picture().holders); difference != "" {
		w.log.failf("assertion 3: the AF has %s", difference)
	}
}

func (w *world) shareOfRecord(record map[string]string) share {
	i := slices.IndexFunc(w.shares, func(s share) bool {
		return access.AddressCell(s.prefix) == record["address"] && s.ports.String() == record["ports"]
	})
	if i < 0 {
		w.t.Fatalf("the record %v is about a share that was never leased", record)
	}
	return w.shares[i]
}

// differenceFromMap returns the first, or "".
func (w *world) differenceFromMap(holders map[share]holder) string {
	now := time.Now()
	for held := range holders {
		if !slices.Contains(w.shares, held) {
			return fmt.Sprintf("%s, which was never leased", held)
		}
	}
	for _, each := range w.shares {
		got := holders[each]
		if !slices.ContainsFunc(w.truth.holdersSince(each, now.Add(-lag)), func(l *lease) bool {
			return got == l.holder() || got == holder{user: l.holder().user}
		}) {
			return fmt.Sprintf("%q for %s, want %q", got, each, w.truth.holdersSince(each, now)[0].holder())
		}
	}
	return ""
}

// holder is zero for nil.
func (l *lease) holder() holder {
	if l == nil {
		return holder{}
	}
	return holder{userOf(l.line), l.line}
}
