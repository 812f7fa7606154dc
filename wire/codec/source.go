package codec

import (
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/wire"
)

// Source gives out the ids of one node's own requests. It is safe for concurrent use.
type Source struct {
	origin   wire.Origin
	session  atomic.Uint64
	endToEnd atomic.Uint32
}

// NewSource starts from the time and a random number, so that ids do not repeat after a restart,
// nor between two processes that start together under one name.
func NewSource(origin wire.Origin) *Source {
	source := &Source{origin: origin}
	now, random := uint32(time.Now().Unix()), rand.Uint32() //nolint:gosec // ids must differ, not be secret
	source.session.Store(uint64(now)<<32 | uint64(random>>1))
	source.endToEnd.Store(now<<20 | random>>12)
	return source
}

// SessionID returns a new Session-Id (RFC 6733 section 8.8).
func (s *Source) SessionID() string {
	number := s.session.Add(1)
	id := append(make([]byte, 0, 128), s.origin.Host...)
	id = strconv.AppendUint(append(id, ';'), number>>32, 10)
	return string(strconv.AppendUint(append(id, ';'), number&(1<<32-1), 10))
}

// EndToEnd returns a new End-to-End id (RFC 6733 section 3). It is never zero.
func (s *Source) EndToEnd() wire.EndToEnd {
	for {
		if id := s.endToEnd.Add(1); id != 0 {
			return wire.EndToEnd(id)
		}
	}
}

// Envelope returns the envelope of a new request. host may be empty.
func (s *Source) Envelope(realm wire.Realm, host wire.Identity) Envelope {
	return Envelope{
		SessionID: s.SessionID(), EndToEnd: s.EndToEnd(), Origin: s.origin, DestinationHost: host, DestinationRealm: realm,
	}
}
