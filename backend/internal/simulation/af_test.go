package simulation

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

// holder is who has a share. A logon names only the user, so an AF may not know the line.
type holder struct{ user, line string }

// picture is the replay of all that the AF was told.
type picture struct {
	holders map[share]holder
	// seen has when the latest copy of each request was sent. The AF drops one that has been overtaken by its own
	// retransmission (RFC 6733 section 3). It takes any other again, since a real one soon forgets its ids.
	seen map[requestID]time.Time
}

func newPicture() picture { return picture{map[share]holder{}, map[requestID]time.Time{}} }

func (p picture) clone() picture { return picture{maps.Clone(p.holders), maps.Clone(p.seen)} }

// afNode asks the CLF, and has a standing subscription to every session. Its picture holds the third assertion.
//
// A CLF cannot tell an AF of what it lost with its store. So when it starts on an empty disk or an old copy, or takes a
// backup from before such a start, the replay starts again from what that store had told the AF, and notifications on
// their way are dropped. A kill, and any other restore, excuse nothing.
type afNode struct {
	*node
	source *codec.Source

	mutex sync.Mutex
	told  picture
	epoch int // counts the replay's new starts
}

func shareIn(pnr e2.PNR) share {
	held := share{prefix: pnr.Address.Prefix}
	if len(pnr.Ports) > 0 {
		held.ports = ne.Ports{First: pnr.Ports[0], Last: pnr.Ports[len(pnr.Ports)-1]}
	}
	return held
}

func (a *afNode) take(m *message, request *wire.Request) wire.Frame {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if id := idOf(request); m.epoch == a.epoch && m.sentAt.After(a.told.seen[id]) {
		a.told.seen[id] = m.sentAt
		a.log.printf("  clf > af: %s", m.text)
		if pnr := m.notification; slices.Contains(pnr.Events, e2.UserLogoff) {
			delete(a.told.holders, shareIn(pnr))
		} else {
			a.told.holders[shareIn(pnr)] = holder{pnr.UserName, pnr.LogicalAccessID}
		}
	}
	return codec.Status{Result: wire.Success, Origin: a.origin}.Begin(request).Frame()
}

func (a *afNode) currentEpoch() int {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	return a.epoch
}

func (a *afNode) picture() picture {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	return a.told.clone()
}

func (a *afNode) rewind(to picture) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	a.told = to.clone()
	a.epoch++
}

// ask sends a query in the background, and has its answer judged.
func (a *afNode) ask(q question) {
	clf := a.clf.running.Load()
	if clf == nil {
		return
	}
	udr := e2.UDR{
		Envelope: a.source.Envelope(a.clf.origin.Realm, a.clf.origin.Host),
		AF:       "e-cscf", Items: []e2.Item{e2.ItemLogicalAccessID}, UserName: q.user,
	}
	if q.user == "" {
		udr.Address = share{prefix: netip.PrefixFrom(q.address, q.address.BitLen())}.address()
	}
	if q.port != 0 {
		udr.Port = &q.port
	}
	request := &backend.Request{Sender: backend.Sender{Host: a.origin.Host, Realm: a.origin.Realm}}
	_ = request.Scan(udr.Encode()) // it is well formed
	asked, askedAt, mustAgree := a.ledger.tick(), time.Now(), a.isSettled
	a.network.inFlight.Go(func() {
		frame := clf.serve(request, a.log)
		if frame == nil {
			return
		}
		uda, _ := e2.ParseUDA(frame)
		answer := uda.Result.String()
		switch {
		case uda.Result.IsSuccess():
			answer = uda.LogicalAccessID
			a.ledger.judge(q, asked, answer)
		case uda.Result.Is(wire.UserUnknown):
			answer = unknown
		case uda.Result == wire.UnableToComply:
			answer = ambiguous
		case uda.Result.Is(wire.UserDataNotAvailable):
			answer = unavailable
		}
		a.log.printf("  af > clf: where is %s, sent at %s: %s", q, a.log.second(askedAt), answer)
		if mustAgree {
			a.wantTrue(q, askedAt, answer)
		}
	})
}
