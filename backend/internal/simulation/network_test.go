package simulation

import (
	"context"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/wire"
)

const (
	answerTimer = 3 * time.Second
	// latency is the most that a message takes, each way, when nothing is wrong.
	latency = 10 * time.Millisecond
	// longestDelay is how long a message may be held up on its way.
	longestDelay = 10 * time.Second
)

var (
	agentOrigin = wire.Origin{Host: "dra.access.example", Realm: "access.example"}
	// relayLink brings what is held up, and everything in a history with a relay. It never restarts.
	relayLink = backend.Link{Name: "relay.access.example", State: 1}
)

// network joins each NACF, and the AF, to the CLF.
type network struct {
	isFaulty atomic.Bool
	inFlight sync.WaitGroup

	mutex       sync.Mutex
	lastArrival time.Time // of the messages that are held up
}

// fate is what becomes of one request.
type fate struct {
	there, back             time.Duration
	again                   time.Duration // when a second copy arrives, unless zero
	isLost, answerIsLost    bool
	isHeldUp, isUndisturbed bool // one that is held up outlives its link and its sender
}

// fateOf depends on the message and the time, and not on which goroutine came first.
func (w *world) fateOf(m *message) fate {
	hash := fnv.New64a()
	_, _ = fmt.Fprint(hash, m.from.name, m.to.name, m.text, time.Now().UnixNano())
	random := rand.New(rand.NewPCG(w.seed, hash.Sum64()))
	upTo := func(limit time.Duration) time.Duration { return 1 + time.Duration(random.Int64N(int64(limit))) }
	f := fate{there: upTo(latency), back: upTo(latency)}
	if !w.network.isFaulty.Load() || random.Float64() >= w.faultRate {
		f.isUndisturbed = true
		return f
	}
	switch random.IntN(6) {
	case 0:
		f.there, f.isHeldUp = upTo(answerTimer), true
	case 1:
		f.there, f.isHeldUp = upTo(longestDelay), true
	case 2:
		f.again = upTo(longestDelay)
	case 3:
		f.back = upTo(answerTimer)
	case 4:
		f.isLost = true
	case 5:
		f.answerIsLost = true
	}
	w.network.mutex.Lock()
	defer w.network.mutex.Unlock()
	w.network.lastArrival = latest(w.network.lastArrival, time.Now().Add(max(f.there+f.back, f.again)))
	return f
}

func (n *network) quietAt() time.Time {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	return n.lastArrival
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }

// relink opens and closes links as their ends allow, and tells the backends of those that open.
func (w *world) relink() {
	clf := w.clf.running.Load()
	for _, each := range []*node{w.nacfs[0].node, w.nacfs[1].node, w.af.node} {
		far := each.running.Load()
		isUp := clf != nil && far != nil && !each.isCut
		if isUp && !each.linked.Load() && !w.relayed {
			clf.linkOpened(far.link)
			far.linkOpened(clf.link)
		}
		each.linked.Store(isUp)
	}
}

func (p *process) linkOpened(link backend.Link) {
	if watcher, ok := p.Backend.(backend.LinkWatcher); ok {
		watcher.LinkOpened(link)
	}
}

func areLinked(a, b *node) bool { return a.linked.Load() || b.linked.Load() }

// sender is the backend.Host of one process.
type sender struct {
	*node
	process *process
}

// routes returns the server that a request names, or both NACFs if it leaves the choice to the agent.
func (s sender) routes(frame wire.Frame) []*node {
	host := wire.Identity(frame.AVPs().Find(wire.DestinationHost).Data())
	all := []*node{s.nacfs[0].node, s.nacfs[1].node, s.clf.node, s.af.node}
	if host == agentOrigin.Host {
		return all[:2]
	}
	return slices.DeleteFunc(all, func(each *node) bool { return !each.origin.Host.Equal(host) })
}

func (s sender) reaches(frame wire.Frame) bool {
	return s.relayed || slices.ContainsFunc(s.routes(frame), func(to *node) bool { return areLinked(s.node, to) })
}

func (s sender) ask(ctx context.Context, frame wire.Frame, hosts []wire.Pattern) (wire.Frame, error) {
	for _, to := range s.routes(frame) {
		if !wire.MatchesAny(hosts, to.origin.Host) {
			s.log.failf("%s asked %s, which is not among %v", s.name, to.name, hosts)
		}
	}
	return s.send(ctx, frame)
}

// send fans out as the agent does: the first success is the answer, and "unknown" only if all say so.
func (s sender) send(ctx context.Context, frame wire.Frame) (wire.Frame, error) {
	var request wire.Request
	if err := request.Scan(slices.Clone(frame)); err != nil {
		s.log.failf("%s sent a malformed request: %v", s.name, err)
	}
	routes := s.routes(frame)
	answers := make(chan wire.Frame, len(routes))
	for _, to := range routes {
		s.dispatch(s.newMessage(s.node, to, &request), answers)
	}
	timeout := time.NewTimer(answerTimer)
	defer timeout.Stop()
	var held wire.Frame
	for range routes {
		var answer wire.Frame
		select {
		case answer = <-answers:
		case <-timeout.C:
			return undeliverable(&request), nil
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-s.process.lifetime.Done():
			return nil, s.process.lifetime.Err()
		}
		if answer.Result().IsSuccess() {
			return answer, nil
		}
		if held == nil || held.Result().Is(wire.UserUnknown) {
			held = answer
		}
	}
	return held, nil
}

func undeliverable(request *wire.Request) wire.Frame {
	return request.Refuse(nil, agentOrigin, wire.Errorf(wire.UnableToDeliver, "no server answered"))
}

// dispatch carries a request to one server, and its answer back.
func (s sender) dispatch(m *message, answers chan<- wire.Frame) {
	server := m.to.running.Load()
	isLinked := func() bool {
		return areLinked(m.from, m.to) && m.from.running.Load() == s.process && m.to.running.Load() == server
	}
	if !isLinked() {
		s.ledger.disturbed(m)
		answers <- undeliverable(m.request)
		return
	}
	f := s.fateOf(m)
	if !f.isUndisturbed {
		s.ledger.disturbed(m)
	}
	if f.again != 0 {
		s.network.inFlight.Go(func() {
			if flow.Sleep(s.lifetime, f.again) {
				s.deliver(m, relayLink)
			}
		})
	}
	s.network.inFlight.Go(func() {
		if f.isLost || !flow.Sleep(s.lifetime, f.there) {
			return
		}
		var answer wire.Frame
		switch {
		case f.isHeldUp, s.relayed && isLinked():
			answer = s.deliver(m, relayLink)
		case isLinked():
			answer = s.deliver(m, s.process.link)
		}
		if f.answerIsLost || !flow.Sleep(s.lifetime, f.back) {
			return
		}
		if answer == nil || !isLinked() {
			s.ledger.disturbed(m)
			answer = undeliverable(m.request)
		}
		s.ledger.answered(m, answer)
		answers <- answer
	})
}

// deliver returns the server's answer, or nil if it is down.
func (w *world) deliver(m *message, via backend.Link) wire.Frame {
	server := m.to.running.Load()
	if server == nil {
		return nil
	}
	request := &backend.Request{Sender: backend.Sender{Host: m.from.origin.Host, Realm: m.from.origin.Realm}, Link: via}
	_ = request.Scan(slices.Clone(m.request.Frame)) // send has checked it
	if m.to == w.af.node {
		return w.af.take(m, &request.Request)
	}
	arrived := w.ledger.arriving(m)
	answer := server.serve(request, w.log)
	if answer != nil {
		w.log.printf("  %s > %s: %s, sent at %s: %s", m.from.name, m.to.name, m.text, w.log.second(m.sentAt), w.outcome(m, answer))
		w.ledger.served(m, arrived, answer)
	}
	return answer
}
