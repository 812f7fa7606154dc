package clf

import (
	"context"
	"sync"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

// A late report can end a session while its NACF is away. That NACF has no cause to report the binding again,
// so the CLF asks it once it is back.

// absenceLimit is how long the CLF goes on asking. A short `hold` is for prompt logoffs, and must not cost live sessions.
func (s *state) absenceLimit() time.Duration { return max(s.latest.Load().Sessions.Hold, time.Hour) }

// unheardSession has ended with no word from its NACF.
type unheardSession struct {
	Session  *session `cbor:"1,keyasint,omitzero"`
	Ended    instant  `cbor:"2,keyasint,omitzero"`
	Sequence uint64   `cbor:"3,keyasint,omitzero"` // new at each report about its address
}

func (u *unheardSession) key(k store.Key) store.Key {
	return u.Session.key(k).Uint16(u.Session.Ports.Last).Text(fold(string(u.Session.NACF.Host)))
}

var unheardSessions = store.NewTable("unheard", func(k store.Key, u *unheardSession) store.Key { return u.key(k) })

// endUnheard ends a session, and remembers it if its NACF is one that shows its Origin-State-Id.
func (s *server) endUnheard(tx *store.Tx, held *session) {
	s.end(tx, held)
	if held.NACF.Host != "" && nodeOf(tx, held.NACF.Host).State != 0 {
		unheardSessions.Put(tx, &unheardSession{held, currentInstant(), tx.Sequence()})
	}
}

// supersedeUnheard voids the answers that are on their way about an address, since a report has come.
func supersedeUnheard(tx *store.Tx, at address) {
	for each := range unheardSessions.Scan(tx, at.key(make(store.Key, 0, addressKeyLength))) {
		unheardSessions.Put(tx, &unheardSession{each.Session, each.Ended, tx.Sequence()})
	}
}

// askAbsentNACFs asks about the sessions that were lost in a restore or ended unheard, until their NACFs answer.
func (s *state) askAbsentNACFs(ctx context.Context) {
	added := flow.NewSignal()
	unheardSessions.Watch(s.records, func(*unheardSession) { added.Notify() })
	nodes.Watch(s.records, func(*node) { added.Notify() })
	for {
		var asking sync.WaitGroup
		view, byNACF, isIdle := s.records.LastCopy(), map[wire.Identity][]*unheardSession{}, true
		for each := range nodes.Scan(view, nil) {
			if each.Lost != nil {
				isIdle = false
				asking.Go(func() { s.announceTo(ctx, each.Lost) })
			}
		}
		for each := range unheardSessions.Scan(view, nil) {
			isIdle, byNACF[each.Session.NACF.Host] = false, append(byNACF[each.Session.NACF.Host], each)
		}
		for _, unheard := range byNACF {
			asking.Go(func() { s.askAboutUnheard(ctx, unheard) })
		}
		asking.Wait()
		if !isIdle && flow.Sleep(ctx, probeInterval) {
			continue
		}
		select {
		case <-added:
		case <-ctx.Done():
			return
		}
	}
}

// askAboutUnheard asks one NACF about one session at a time, and stops if it is away.
func (s *state) askAboutUnheard(ctx context.Context, unheard []*unheardSession) {
	for _, each := range unheard {
		found, got := nacfRefuses, bindQueryResult{}
		restart := s.nodes.Load().restartOf(each.Session.NACF.Host)
		if currentInstant() < each.Ended.plus(s.absenceLimit()) {
			found, got = s.askOwner(ctx, each.Session)
		}
		if found == nacfAway {
			return
		}
		if got.result.Is(wire.UserDataNotAvailable) {
			continue // it cannot tell yet
		}
		// The store logs a failure, and the record stays.
		_ = s.write(ctx, func(s *server, tx *store.Tx) error {
			current := unheardSessions.Get(tx, each.key(nil))
			if current == nil || current.Sequence != each.Sequence || s.nodes.Load().restartOf(each.Session.NACF.Host) != restart {
				return nil
			}
			unheardSessions.Delete(tx, each)
			if found == nacfHolds {
				noteSender(tx, got.from, got.state, backend.Link{})
				s.admit(tx, got.found)
			}
			return nil
		})
	}
}
