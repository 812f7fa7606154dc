package overload

import (
	"encoding/binary"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/wire"
)

const (
	// The bounds on remembered conditions. The second keeps one relay from crowding out the other peers.
	maxConditions        = 1024
	maxConditionsPerPeer = 128
	// fullPause is how long a peer's new conditions are ignored after one found no room.
	fullPause = time.Second

	maxKeyLength = 5 + wire.MaxNameLength
)

// Reporters says whose overload an answer may report (sections 10.1 and 10.4).
type Reporters struct {
	// Server is the peer that the answer came from. It speaks for itself and for its realm.
	Server wire.Origin
	// Relays lets it pass on the reports of the nodes behind it that the request was for.
	Relays bool
	// Host and Realm are the Destination-Host and Destination-Realm of the request as it was sent.
	Host, Realm []byte
}

func (r Reporters) include(host, realm []byte) bool {
	asked := len(realm) > 0 && wire.EqualFold(realm, r.Realm)
	if wire.EqualFold(host, r.Server.Host) {
		return asked || wire.EqualFold(realm, r.Server.Realm)
	}
	return r.Relays && asked && (wire.EqualFold(host, r.Host) || isUnder(host, realm))
}

func isUnder(host, realm []byte) bool {
	dot := len(host) - len(realm) - 1
	return dot > 0 && host[dot] == '.' && wire.EqualFold(host[dot+1:], realm)
}

// Reactor is a reacting node: it remembers overload reports, and picks the requests to hold back.
// The zero value is ready, and safe for concurrent use. Only a report of a new overload takes a lock.
type Reactor struct {
	conditions atomic.Pointer[map[string]*condition] // never changed once stored

	mutex   sync.Mutex
	full    map[wire.Identity]struct{} // the peers that have found no room since the last pause
	resumes time.Duration
}

// Learn takes the reports in the answer to a pending request. It returns false if the answer holds a
// report that its sender may not give. That must not be passed on either: Strip the answer.
func (r *Reactor) Learn(answer wire.Frame, from Reporters, now time.Duration) bool {
	avps := answer.AVPs()
	if avps.Find(reportAVP) == nil {
		return true
	}
	host, realm := avps.Find(wire.OriginHost).Data(), avps.Find(wire.OriginRealm).Data()
	if len(host) == 0 || max(len(host), len(realm)) > wire.MaxNameLength || !from.include(host, realm) {
		return false
	}
	if !selectsLoss(answer) {
		return true
	}
	for avp := range avps.All() {
		if avp.ID() != reportAVP {
			continue
		}
		parsed, valid := parseReport(avp)
		if !valid {
			continue
		}
		name := host
		if parsed.scope == realmScope {
			name = realm
		}
		var buffer [maxKeyLength]byte
		key := appendKey(buffer[:0], parsed.scope, answer.Application(), name)
		if known := r.all()[string(key)]; known != nil && !known.terms.Load().isOver(now) {
			known.update(parsed, now)
		} else if parsed.validity > 0 {
			r.begin(string(key), parsed, from.Server.Host.Fold(), now)
		}
	}
	return true
}

func (r *Reactor) all() map[string]*condition {
	if conditions := r.conditions.Load(); conditions != nil {
		return *conditions
	}
	return nil
}

// begin adds a condition if there is room, and drops those that are over.
func (r *Reactor) begin(key string, first report, reporter wire.Identity, now time.Duration) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if known := r.all()[key]; known != nil {
		known.update(first, now)
		return
	}
	if r.full == nil || now >= r.resumes {
		r.full, r.resumes = map[wire.Identity]struct{}{}, now+fullPause
	}
	if _, full := r.full[reporter]; full {
		return
	}
	next, reported := make(map[string]*condition, len(r.all())+1), 0
	for key, known := range r.all() {
		if known.terms.Load().isOver(now) {
			continue
		}
		next[key] = known
		if known.reporter == reporter {
			reported++
		}
	}
	if len(next) >= maxConditions || reported >= maxConditionsPerPeer {
		r.full[reporter] = struct{}{}
		return
	}
	next[key] = &condition{reporter: reporter}
	next[key].update(first, now)
	r.conditions.Store(&next)
}

// AbatesHost reports whether a request that this host would serve must be diverted or throttled.
// Ask once for each request and host, since each call counts as traffic.
func (r *Reactor) AbatesHost(application wire.Application, host wire.Identity, priority wire.Priority, now time.Duration) bool {
	return abates(r.all(), hostScope, application, host, priority, now)
}

// AbatesDestination is AbatesHost for the Destination-Host of a request that goes through a relay.
func (r *Reactor) AbatesDestination(application wire.Application, host []byte, priority wire.Priority, now time.Duration) bool {
	return abates(r.all(), hostScope, application, host, priority, now)
}

// AbatesRealm reports whether a request to this realm, with no Destination-Host, must be throttled.
// Ask once for each request.
func (r *Reactor) AbatesRealm(application wire.Application, realm []byte, priority wire.Priority, now time.Duration) bool {
	return abates(r.all(), realmScope, application, realm, priority, now)
}

func abates[N ~string | ~[]byte](conditions map[string]*condition, kind scope, application wire.Application, name N,
	priority wire.Priority, now time.Duration,
) bool {
	if len(conditions) == 0 || len(name) > wire.MaxNameLength {
		return false
	}
	var buffer [maxKeyLength]byte
	known := conditions[string(appendKey(buffer[:0], kind, application, name))]
	return known != nil && known.abates(priority, now)
}

func appendKey[N ~string | ~[]byte](key []byte, kind scope, application wire.Application, name N) []byte {
	return wire.AppendFold(binary.BigEndian.AppendUint32(append(key, byte(kind)), uint32(application)), name)
}
