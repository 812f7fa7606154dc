package clf

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"reflect"
	"unique"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire/e2"
)

// lineState is the part of a line whose changes raise events. A session stores the state that was last
// notified, so a change is found whenever and wherever the line was edited. Answers never come from it.
type lineState struct {
	Private       itemSet           `cbor:"1,keyasint,omitzero"`
	PolicyContact string            `cbor:"2,keyasint,omitzero"`
	TerminalType  string            `cbor:"3,keyasint,omitzero"`
	Physical      string            `cbor:"4,keyasint,omitzero"`
	Network       *e2.AccessNetwork `cbor:"5,keyasint,omitzero"`
	Location      digest            `cbor:"6,keyasint,omitzero"`
	Gate          digest            `cbor:"7,keyasint,omitzero"`
	QoS           digest            `cbor:"8,keyasint,omitzero"`
	Mobility      digest            `cbor:"9,keyasint,omitzero"`
	Unknown       bool              `cbor:"10,keyasint,omitzero"` // the line has no row
}

// digest stands for a value that is large or secret. It is zero for none.
type digest uint64

func digestOf(value []byte) digest {
	if len(value) == 0 {
		return 0
	}
	sum := sha256.Sum256(value)
	return digest(binary.BigEndian.Uint64(sum[:]))
}

func digestOfPlace(at e2.Location) digest {
	if at.IsZero() {
		return 0
	}
	parts := make(store.Key, 0, 128).Text(at.LineIdentifier).Text(string(at.Civic))
	return digestOf(parts.Text(string(at.Geospatial)).Text(at.OperatorSpecific))
}

func (l *line) state() lineState {
	return lineState{
		Private: l.private, PolicyContact: l.policyContact, TerminalType: l.terminalType, Physical: l.physical,
		Network: l.network, Location: l.location, Gate: l.gateDigest, QoS: l.qosDigest, Mobility: l.keys, Unknown: l.unknown,
	}
}

func (t lineState) equal(other lineState) bool {
	mine, theirs := t.Network, other.Network
	t.Network, other.Network = nil, nil
	return t == other && (mine == theirs || reflect.DeepEqual(mine, theirs))
}

// on returns a copy of the session that is up to date with its line.
func (s *session) on(current *line) *session {
	next := *s
	next.User, next.LastNotified = current.user, current.state()
	next.share(current)
	return &next
}

// share saves memory by pointing the session's strings at equal ones that exist already. The line may be nil.
func (s *session) share(on *line) {
	if on != nil && s.Line == on.logical && s.User == on.user {
		s.Line, s.User = on.logical, on.user
	}
	s.Address.Realm, s.NACF = unique.Make(s.Address.Realm).Value(), unique.Make(s.NACF).Value()
}

// values returns what was last notified, with what the bind brought in place of what the line has.
func (s *session) values() lineState {
	t := s.LastNotified
	t.TerminalType, t.Physical = cmp.Or(s.TerminalType, t.TerminalType), cmp.Or(s.Physical, t.Physical)
	t.Network = cmp.Or(s.Network, t.Network)
	return t
}
