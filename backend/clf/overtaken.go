package clf

import (
	"cmp"
	"context"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

// A NACF whose report gets no answer sends it again, perhaps by another path. The first copy may then arrive after
// the NACF's later word about the address. This can be told only of a NACF that keeps its times in order.

const (
	// unbindLifetime is how long a message may be on its way (RFC 6733 section 3).
	unbindLifetime = 4 * time.Minute
	// orderWait is how long a bind or unbind waits for a check that decides whether it counts.
	orderWait = 2 * time.Second
)

// pastUnbind is an unbind that a bind on its way may yet follow.
type pastUnbind struct {
	Subject subject       `cbor:"1,keyasint,omitzero"`
	NACF    wire.Identity `cbor:"2,keyasint,omitzero"`
	Sent    instant       `cbor:"3,keyasint,omitzero"` // by the NACF's clock
	Arrived instant       `cbor:"4,keyasint,omitzero"`
}

func (u *pastUnbind) key(k store.Key) store.Key {
	return u.Subject.Address.key(k).Uint16(u.Subject.Ports.First).Uint16(u.Subject.Ports.Last).Text(fold(string(u.NACF)))
}

var pastUnbinds = store.NewTable("unbinds", func(k store.Key, u *pastUnbind) store.Key { return u.key(k) })

// lastUnbind returns the time of the latest unbind from the same NACF that this bind would undo, or zero.
func lastUnbind(from store.Reader, reported *session) (last instant) {
	for each := range pastUnbinds.Scan(from, reported.Address.key(nil)) {
		if each.NACF.Equal(reported.NACF.Host) && each.Subject.Ports.overlaps(reported.Ports) {
			last = max(last, each.Sent)
		}
	}
	return last
}

// lastGrant is lastUnbind for that NACF's binds.
func (s *state) lastGrant(from store.Reader, reported *session, state backend.StateID) (last instant) {
	// A NACF that has restarted may take an older time from its files.
	known := s.nodes.Load()
	switch nacf := known.byHost[wire.Identity(fold(string(reported.NACF.Host)))]; {
	case nacf == nil || nacf.State < state:
		return 0
	case nacf.State > state:
		last = reported.Granted // it was sent before a restart
	}
	for _, held := range sessionsAt(from, reported.Address, reported.Ports) {
		// Within one second, a later expiry is taken for a renewal.
		differs := held.Line != reported.Line || held.Ports != reported.Ports ||
			held.Expires != reported.Expires && held.Granted > reported.Granted ||
			cmp.Or(reported.Expires, never) < cmp.Or(held.Expires, never)
		if differs && held.NACF.Host.Equal(reported.NACF.Host) && !known.mayHaveLost(held) {
			last = max(last, held.Granted)
		}
	}
	return last
}

// dropOvertaken asks the NACF about each bind that is no newer than its last word, and leaves out what it no longer holds.
func (s *server) dropOvertaken(ctx context.Context, reported []*session, bind wire.Frame) ([]*session, error) {
	if !access.KeepsOrder(bind) || reported[0].Granted == 0 {
		return reported, nil
	}
	state := access.StateOf(bind)
	view, err := s.records.Read(ctx)
	if err != nil {
		return nil, err
	}
	kept := make([]*session, 0, len(reported))
	for _, each := range reported {
		unbound, granted := lastUnbind(view, each), s.lastGrant(view, each, state)
		if each.Granted > max(unbound, granted) {
			kept = append(kept, each)
			continue
		}
		limited, cancel := context.WithTimeout(ctx, orderWait)
		found, got := s.askOwner(limited, each)
		cancel()
		switch {
		case found == nacfLacks, found == nacfHolds && got.found.Line != each.Line:
			s.lateBinds.Add(1)
			s.checkOwn(ctx, view, each)
		case found == nacfHolds && got.found.Granted != 0:
			each.Granted, each.Expires = got.found.Granted, got.found.Expires
			kept = append(kept, each)
		case found == nacfHolds, found == nacfRefuses:
			kept = append(kept, each)
		case each.Granted > unbound && each.Granted.plus(clockSkew) >= granted:
			each.MayBeLate = true
			kept = append(kept, each)
		default:
			// If the NACF still means it, it sends it again.
			return nil, notAvailable("the bind is older than its NACF's last word, and a bind query did not confirm it")
		}
	}
	return kept, nil
}

// checkOwn checks the sessions on a dropped bind's line and address, since its NACF has moved on from them too.
func (s *server) checkOwn(ctx context.Context, view store.Reader, dropped *session) {
	deadline := time.Now().Add(checkWait)
	for _, held := range sessionsAt(view, dropped.Address, dropped.Ports) {
		if held.NACF.Host.Equal(dropped.NACF.Host) && held.Line == dropped.Line {
			started, _ := s.checkForRequest(held)
			started.await(ctx, deadline)
		}
	}
}
