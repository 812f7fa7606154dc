package agent

import (
	"encoding/binary"
	"hash/maphash"
	"sync"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
)

const (
	// duplicateWindow is how long a sender must keep an End-to-End id unique (RFC 6733 section 3).
	duplicateWindow = 4 * time.Minute
	// generationBytes ends a generation early. Two generations are kept, which hold about 150,000 binds.
	generationBytes = 16 << 20
)

// answerLog remembers a backend's recent answers to requests that change state, so that a
// retransmission is answered alike and not applied again. A duplicate has its original's order key, so
// the two never run at once.
type answerLog struct {
	seed maphash.Seed

	mutex             sync.Mutex
	current, previous generation
}

// generation keeps its answers in one buffer, so that the garbage collector has no pointers to follow.
type generation struct {
	began   time.Duration
	entries map[requestID]loggedAnswer
	answers []byte
}

// requestID includes the Session-Id, since a client that restarts may use its End-to-End ids again.
type requestID struct {
	senderAndSession uint64
	endToEnd         wire.EndToEnd
}

type loggedAnswer struct {
	content    uint64
	at         time.Duration
	start, end uint32
}

// identify returns the request's id, and a hash of what no agent on its way would change.
func (l *answerLog) identify(request *backend.Request) (id requestID, content uint64) {
	var hash maphash.Hash
	var storage [wire.MaxNameLength + 1]byte
	hash.SetSeed(l.seed)
	_, _ = hash.Write(append(wire.AppendFold(storage[:0], request.Sender.Host), 0))
	_, _ = hash.Write(binary.BigEndian.AppendUint32(storage[:0], uint32(request.Frame.Command())))
	_, _ = hash.Write(request.SessionID())
	id = requestID{hash.Sum64(), request.Frame.EndToEnd()}
	for avp := range request.Frame.AVPs().All() {
		switch avp.ID() {
		case wire.RouteRecord, wire.ProxyInfo, wire.DestinationHost, wire.DestinationRealm, wire.DRMP, wire.OCSupportedFeatures:
		default:
			_, _ = hash.Write(avp)
		}
	}
	return id, hash.Sum64()
}

// once returns the earlier answer to the request, or else calls serve and logs its answer.
func (l *answerLog) once(request *backend.Request, now time.Duration, serve func() wire.Frame) wire.Frame {
	id, content := l.identify(request)
	if earlier := l.find(id, content, request.Frame.Flags()&wire.FlagRetransmitted != 0, now); earlier != nil {
		return request.EndAnswer(earlier) // it may have come by another path, with other Proxy-Info
	}
	answer := serve()
	// After these results nothing was applied, and the sender is meant to try again.
	if result := answer.Result(); !result.IsProtocolError() && result.Code()/1000 != 4 && result != wire.UnableToComply {
		l.add(id, content, answer, now)
	}
	return answer
}

// find returns the logged answer, or nil. A known id with other content counts as a new request, unless it has the
// T flag: some clients reuse ids, and their binds must not be dropped.
func (l *answerLog) find(id requestID, content uint64, retransmitted bool, now time.Duration) wire.Frame {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for _, each := range [...]*generation{&l.current, &l.previous} {
		if entry, found := each.entries[id]; found {
			if now-entry.at > duplicateWindow || entry.content != content && !retransmitted {
				return nil
			}
			return append(wire.Frame(nil), each.answers[entry.start:entry.end]...)
		}
	}
	return nil
}

func (l *answerLog) add(id requestID, content uint64, answer wire.Frame, now time.Duration) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.current.entries == nil || now-l.current.began > duplicateWindow || len(l.current.answers) > generationBytes {
		l.previous, l.current = l.current, generation{began: now, entries: map[requestID]loggedAnswer{}}
	}
	start := len(l.current.answers)
	answers := l.current.answers
	answers = append(answers, answer[:wire.HeaderLength]...)
	for avp := range answer.AVPs().All() {
		if avp.ID() != wire.ProxyInfo {
			answers = wire.AppendCopy(answers, avp)
		}
	}
	l.current.answers = answers
	l.current.entries[id] = loggedAnswer{content, now, uint32(start), uint32(len(answers))}
}
