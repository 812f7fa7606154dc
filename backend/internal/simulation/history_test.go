package simulation

import (
	"context"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/internal/store/dataset"
)

const (
	shortestLease = 2 * time.Second
	longestLease  = 20 * time.Second
	// clockSkew is the CLF's allowance of 2 s for two NACFs' clocks, and the second that an Event-Timestamp leaves out.
	clockSkew = 3 * time.Second
)

// runHistory plays faults among the changes, stops them, and goes on with changes alone. It returns how long the
// AF took to agree with the map, or zero after a loss that left no sign.
func runHistory(t *testing.T, seed uint64, folder string, log *trace) time.Duration {
	// An Origin-State-Id counts from 2026, and the fake clock from 2000.
	time.Sleep(time.Until(time.Date(2027, time.March, 1, 0, 0, 0, 0, time.UTC)))
	log.began = time.Now()
	lifetime, stop := context.WithCancel(t.Context())
	w := &world{t: t, seed: seed, random: rand.New(rand.NewPCG(seed, 0)), folder: folder, log: log, lifetime: lifetime}
	w.drawSettings()
	w.writeFile("lines.csv", linesFile())
	w.build()
	defer func() {
		w.nacfs[0].kill()
		w.nacfs[1].kill()
		w.clf.kill()
		stop()
		w.network.inFlight.Wait()
	}()
	w.af.running.Store(w.af.newProcess())
	w.mendAll()

	w.network.isFaulty.Store(true)
	for range pick(w, 8, 16, 40) {
		if w.chance(0.35) {
			pick(w, w.faults...)()
		} else {
			w.change()
		}
		w.pauseAndAsk()
	}
	took := w.settle()
	w.wantAgreement()
	for range 3 {
		w.change()
		w.pauseAndAsk()
	}
	w.sleep(lag)
	w.wantAgreement()
	return took
}

func (w *world) sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (w *world) upTo(limit time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(limit)))
}

// pauseAndAsk lets time pass: often too little for a message to arrive, and sometimes enough for a lease to end.
func (w *world) pauseAndAsk() {
	w.sleep(w.upTo(pick(w, 2*latency, 300*time.Millisecond, w.longestPause, w.longestPause)))
	for range pick(w, 0, 1, 2) {
		w.af.ask(pick(w, w.questions...))
		w.sleep(w.upTo(latency))
	}
}

func (w *world) wantAgreement() {
	w.wantSameState()
	for _, each := range w.questions {
		w.af.ask(each)
		w.sleep(3 * latency)
	}
}

// settle ends the faults and waits for the stated time. The faults have stopped once every node and link is up, the last
// message that was held up has arrived, and no feed still shows a lease that has ended.
func (w *world) settle() (took time.Duration) {
	w.network.isFaulty.Store(false)
	w.mendAll()
	stopped := w.network.quietAt()
	for _, each := range w.truth.leases {
		if each.unnoticed {
			stopped = latest(stopped, each.expires)
		}
		if each.hasty {
			stopped = latest(stopped, each.began.Add(clockSkew))
		}
	}
	w.sleep(time.Until(stopped))
	// The CLF must let the earlier NACF's bind replace a hasty lease, and learns better only from its next renewal.
	for _, each := range w.truth.live(time.Now()) {
		if each.hasty {
			w.renew(each, time.Now().Add(longestLease+time.Second).Truncate(time.Second))
		}
	}
	w.log.printf("the faults have stopped, and all must agree in %s", w.settlingTime())
	const step = 400 * time.Millisecond
	began := time.Now()
	for ; w.unseenFor == 0 && time.Since(began)+step < recoveryTime; w.sleep(step) {
		if w.differenceFromMap(w.af.picture().holders) != "" {
			took = time.Since(began) + step
		}
	}
	w.sleep(w.settlingTime() - time.Since(began))
	// A NACF that lost a binding before it had reported any shows no restart on a link that the CLF watches.
	// The copy is never given out unchecked, but the AF hears of its end only when it is due.
	isCopy := func(session dataset.Record) bool { return session["learned_by"] == "query" }
	if w.hasLostBindings && slices.ContainsFunc(w.clf.records("sessions"), isCopy) {
		w.keptStaleSessions()
		w.sleep(w.settlingTime() - time.Since(began))
	}
	w.isSettled = true
	return took
}

// change makes one change to the map.
func (w *world) change() {
	live := w.truth.live(time.Now())
	if len(live) == 0 {
		w.grant(pick(w, w.shares...), pick(w, lines...), pick(w, w.nacfs[:]...))
		return
	}
	switch held := pick(w, live...); w.random.IntN(10) {
	case 0, 1, 2:
		w.grant(pick(w, w.shares...), pick(w, lines...), pick(w, w.nacfs[:]...))
	case 3:
		w.grant(held.share, pick(w, lines...), held.nacf)
	case 4, 5:
		w.renew(held, w.drawExpiry())
	case 6, 7:
		w.move(held)
	default:
		w.log.printf("%s releases %s", held.line, held.share)
		w.truth.change(func() { held.ended = time.Now() })
		held.nacf.feed.update(nil)
	}
}

// move passes a share to the other NACF. If the first has not noticed, it may restart and report its old lease again.
func (w *world) move(held *lease) {
	if w.chance(0.5) {
		w.sleep(time.Until(held.stamped.Add(clockSkew)))
	}
	w.grant(held.share, pick(w, lines...), w.nacfs[1-slices.Index(w.nacfs[:], held.nacf)])
	if held.unnoticed && w.chance(0.5) {
		w.log.printf("%s is killed, and starts", held.nacf.name)
		held.nacf.kill()
		held.nacf.resume()
	}
}

func (w *world) drawExpiry() time.Time {
	if w.chance(0.4) {
		return time.Time{}
	}
	return time.Now().Add(shortestLease + w.upTo(longestLease-shortestLease)).Truncate(time.Second)
}

// grant leases a share, and so ends the leases that have any of its ports.
func (w *world) grant(granted share, line string, by *nacfNode) {
	isHasty := func() bool {
		return slices.ContainsFunc(w.truth.leases, func(old *lease) bool {
			// A feed may show a lease that is like an earlier one as no change, and keep that one's time.
			isAlike := old.share == granted && old.line == line && old.nacf == by
			return old.excludes(granted) && old.nacf != by && time.Since(old.stamped) < clockSkew || isAlike && old.hasty && !w.isSettled
		})
	}
	if w.isSettled && isHasty() {
		w.sleep(clockSkew)
	}
	now := time.Now()
	next := &lease{share: granted, line: line, nacf: by, began: now, stamped: now, expires: w.drawExpiry(), hasty: isHasty()}
	w.log.printf("%s leases %s to %s until %s", by.name, granted, line, w.log.second(next.expires))
	w.truth.change(func() {
		for _, old := range w.truth.leases {
			if !old.excludes(granted) {
				continue
			}
			if old.isLive(now) {
				old.ended = now
				// A customer who leaves without a release stays with the old NACF until the lease is over.
				old.unnoticed = !w.isSettled && !old.expires.IsZero() && old.nacf.running.Load() != nil && w.chance(0.4)
			}
			old.unnoticed = old.unnoticed && old.nacf != by
			if old.unnoticed && old.ended.Equal(now) {
				w.log.printf("%s does not notice that %s has left %s", old.nacf.name, old.line, old.share)
			}
		}
		w.truth.leases = append(w.truth.leases, next)
	})
	order := slices.Clone(w.nacfs[:])
	if w.chance(0.5) {
		slices.Reverse(order)
	}
	for _, each := range order {
		each.feed.update(nil)
	}
}

func (w *world) renew(held *lease, expires time.Time) {
	w.log.printf("%s renews %s for %s until %s", held.nacf.name, held.share, held.line, w.log.second(expires))
	w.truth.change(func() { held.expires, held.stamped = expires, time.Now() })
	held.nacf.feed.update(held)
}
