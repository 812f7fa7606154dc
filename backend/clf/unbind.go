package clf

import (
	"context"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/ne"
)

// unbinding is what an unbind has done to the sessions at its addresses.
type unbinding struct {
	ended, late int
	contested   []*session // they end unless their NACF confirms them
	restored    uint64     // the sequence number of the last restore before it
}

// unbind takes an unbind indication (Q.3231 clause 8.2.2.3).
func (s *server) unbind(ctx context.Context, request *backend.Request) (wire.Frame, error) {
	indication, refusal := ne.ParseUnbind(s.dictionary, request.Frame)
	if refusal != nil {
		return nil, refusal
	}
	named := ne.Binding{Address: indication.Address, Ports: indication.Ports, LogicalAccessID: indication.LogicalAccessID}
	lost := withIPv6(sessionFrom(named, ne.Times{}, indication.Origin, indication.Interface), indication.IPv6)
	sent := keptIf(access.KeepsOrder(request.Frame), instantOf(indication.Sent))
	var done unbinding
	err := s.write(ctx, func(s *server, tx *store.Tx) error {
		done = unbinding{restored: nodeOf(tx, "").Restarted}
		noteSender(tx, request.Sender.Host, access.StateOf(request.Frame), request.Link)
		for _, each := range lost {
			s.applyUnbind(tx, each, sent, &done)
		}
		return nil
	})
	if err == nil && len(done.contested) > 0 {
		err = s.endUnlessConfirmed(ctx, &done)
	}
	if err != nil {
		return nil, err
	}
	s.lateUnbinds.Add(uint64(done.late))
	// Another node may have applied the first copy, and only that node remembers its answer.
	mayBeDone := s.records.Shared() && request.Frame.Flags()&wire.FlagRetransmitted != 0
	switch {
	case done.ended == 0 && done.late > 0:
		return nil, wire.Errorf(wire.UserUnknown, "the unbind is about an earlier session of this address")
	case done.ended == 0 && !mayBeDone:
		return nil, noSession()
	default:
		return s.withState(request, ne.Answer{Status: s.success()}.Encode(&request.Request)), nil
	}
}

// isEndedBy reports whether an unbind names the session's line or none, and all of its ports.
func (s *session) isEndedBy(lost *session) bool {
	return (lost.Line == "" || lost.Line == s.Line) && s.Ports.within(lost.Ports)
}

func (s *server) applyUnbind(tx *store.Tx, lost *session, sent instant, done *unbinding) {
	// Even an unknown address is written, since a bind query or a bind for it may be under way.
	supersedeQueries(tx, lost.Address, lost.Ports)
	if sent != 0 {
		past := &pastUnbind{Subject: lost.subject(), NACF: lost.NACF.Host, Sent: sent, Arrived: currentInstant()}
		if earlier := pastUnbinds.Get(tx, past.key(nil)); earlier != nil {
			past.Sent = max(past.Sent, earlier.Sent)
		}
		pastUnbinds.Put(tx, past)
	}
	for _, held := range sessionsAt(tx, lost.Address, lost.Ports) {
		if rival := held.Rival; rival != nil && rival.NACF.Host.Equal(lost.NACF.Host) && rival.isEndedBy(lost) {
			held = new(*held)
			held.Rival = nil
			sessions.Put(tx, held)
		}
		// A bind of other ports may have waited behind this unbind, and then its grant time is the earlier.
		mayBeOvertaken := sent != 0 && (sent <= held.Granted || held.Ports != lost.Ports)
		switch {
		case !held.isEndedBy(lost):
			done.late++
			// Its own NACF has ended something else here since, so the session may have come from a late bind.
			if sent >= held.Granted && sent != 0 && held.NACF.Host.Equal(lost.NACF.Host) {
				held = new(*held)
				held.MayBeLate = true
				sessions.Put(tx, held)
			}
		case held.NACF.Host == "" || held.NACF.Host.Equal(lost.NACF.Host) && !mayBeOvertaken:
			s.end(tx, held)
			done.ended++
		default:
			done.contested = append(done.contested, held)
		}
	}
}

func (s *server) endUnlessConfirmed(ctx context.Context, done *unbinding) error {
	// A check that is under way may have been answered before the session ended, so each is asked anew.
	limited, cancel := context.WithTimeout(ctx, orderWait)
	defer cancel()
	for _, held := range done.contested {
		restart := s.nodes.Load().restartOf(held.NACF.Host)
		found, got := s.askOwner(limited, held)
		isConfirmed := found == nacfHolds && got.found.Line == held.Line
		if isConfirmed {
			done.late++
		} else {
			done.ended++
		}
		err := s.write(ctx, func(s *server, tx *store.Tx) error {
			switch current := held.current(tx); {
			case nodeOf(tx, "").Restarted != done.restored:
				return notAvailable("the CLF was restored while it checked the session: send the unbind again")
			case isConfirmed:
			case found == nacfHolds:
				// It has left the line, but its NACF holds the address on another.
				s.applyFinding(tx, held, &check{finding: found, found: got.found}, got.state, restart)
			case current == nil:
			case found == nacfLacks, found == nacfRefuses:
				s.end(tx, current)
			default:
				s.endUnheard(tx, current)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
