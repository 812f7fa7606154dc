package clf

import (
	"cmp"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire/ne"
)

// put stores what a NACF has just said of a session, and returns that as it is stored, with its line.
func (s *server) put(tx *store.Tx, reported *session) (*session, *line) {
	now, on := currentInstant(), s.lines.of(tx, reported.Line)
	bound := reported.on(on)
	bound.Granted, bound.Confirmed = min(cmp.Or(bound.Granted, now), now), cmp.Or(bound.Confirmed, now)
	for _, held := range sessionsAt(tx, bound.Address, bound.Ports) {
		if held.Line != bound.Line {
			continue
		}
		bound.Since = cmp.Or(bound.Since, held.Since, s.confirmedAt(held))
		// A renewal must not undo what was notified from another node's newer file, or from a row that is lost.
		if s.version.IsBehind(tx) || on.mayBeLost {
			bound.User, bound.LastNotified = held.User, held.LastNotified
		}
	}
	bound.Since = cmp.Or(bound.Since, bound.Granted)
	s.replace(tx, bound.Address, bound.Ports, bound)
	return bound, on
}

// putBound is put for a bind.
func (s *server) putBound(tx *store.Tx, reported *session) {
	supersedeQueries(tx, reported.Address, reported.Ports)
	next := *reported
	next.Sequence = tx.Sequence()
	bound, on := s.put(tx, &next)
	s.indicateMobility(tx, bound, on)
}

func (s *server) end(tx *store.Tx, held *session) { s.replace(tx, held.Address, held.Ports, nil) }

// replace is the one way that sessions change. It removes those that hold any of these ports, adds
// bound unless it is nil, and queues all that follows from that.
func (s *server) replace(tx *store.Tx, at address, held ports, bound *session) {
	removed := sessionsAt(tx, at, held)
	watched := watchedWithin(tx, at)
	changes := changesOf(tx, removed, bound)

	for _, old := range removed {
		sessions.Delete(tx, old)
		if bound == nil || bound.Line != old.Line {
			s.release(tx, old)
		}
	}
	if bound != nil {
		putSession(tx, bound)
		s.markIfStale(tx, bound)
	}

	s.notifyByAddress(tx, watched, removed, bound)
	for _, each := range changes {
		s.notifyByUser(tx, each)
		s.notifyStanding(tx, each)
	}
	for _, old := range removed {
		endSubscriptionsToUser(tx, old.User)
	}
}

// release has policy control clear a session's resources (Q.3231 clauses 8.2.1.3 and 8.2.2.3).
func (s *server) release(tx *store.Tx, old *session) {
	if s.Policy == nil {
		return
	}
	to := s.Policy.recipient("")
	s.enqueue(tx, notification{To: to, Session: old.Address, Ports: old.Ports, Line: old.Line, User: old.User, Request: ne.Release{
		Envelope: s.source.Envelope(to.Realm, to.Host), Address: old.Address.wire(), Ports: old.Ports.share(),
		LogicalAccessID: old.Line, UserName: old.User,
	}.Encode()})
}

// indicateMobility gives the NACF the line's mobility service parameters (Q.3231 clause 8.2.4.2).
func (s *server) indicateMobility(tx *store.Tx, bound *session, on *line) {
	if len(on.mobility) == 0 || bound.Interface != ne.Ne || bound.NACF.Host == "" {
		return
	}
	to := recipient{Host: bound.NACF.Host, Realm: bound.NACF.Realm}
	s.enqueue(tx, notification{To: to, Session: bound.Address, Ports: bound.Ports, User: bound.User, Request: ne.Mobility{
		Envelope: s.source.Envelope(to.Realm, to.Host),
		UserName: bound.User, Address: bound.Address.wire(), LogicalAccessID: bound.Line, Parameters: on.mobility,
	}.Encode()})
}
