package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

const durableCLF = `
peers: [{identity: "*.ims.example"}, {identity: nacf.access.example}]
backends:
  - kind: clf
    identity: clf.access.example
    realm: access.example
    store: file:data
    nacfs: nacf.access.example
    retry: {after: 10ms, count: 60000}
    afs: [{id: p-cscf, from: "*.ims.example", items: all, events: all}]
`

// The steps in the life of one address. Each but the first causes a notification.
const (
	stepSubscribe = iota
	stepBind
	stepMove
	stepUnbind
	allSteps
)

const eventLineChanged = 5

// addressState records what the peers have sent and received about one address.
type addressState struct {
	address      string
	acknowledged int  // how many steps
	goal         int  // how many steps to take for now
	unanswered   bool // the next step was sent, and not answered
	events       []uint32
}

// lineAfter returns the address's line after so many steps, or "".
func (s *addressState) lineAfter(steps int) string {
	return map[int]string{stepBind + 1: "first " + s.address, stepMove + 1: "second " + s.address}[steps]
}

// crashPeers is an AF and a NACF that outlast many restarts of an agent, and record what they receive.
type crashPeers struct {
	t *testing.T

	mutex     sync.Mutex
	af, nacf  *raw.Link
	byAddress map[string]*addressState // by the bytes of Framed-IP-Address
	waiting   []*addressState
	inFlight  map[string]*addressState // by Session-Id
	countdown int                      // of answers, until due closes
	due       chan struct{}
}

func TestNothingAcknowledgedIsLostToSIGKILL(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	const kills, mostAnswers, inFlight = 50, 120, 32
	random := rand.New(rand.NewPCG(3, 50))
	config := harness.WriteConfig(t, durableCLF, nil)
	p := &crashPeers{t: t, byAddress: map[string]*addressState{}}
	var addresses []*addressState

	for kill := range kills {
		if kill%5 == 0 {
			// A further kill, while the store is being made or read.
			starting := harness.Launch(t, "run", "-c", config)
			time.Sleep(time.Duration(random.Int64N(int64(40 * time.Millisecond))))
			starting.Kill()
		}
		agent := p.start(config)
		// The addresses stop at different steps, so that each kind of record has to outlast many kills.
		fresh := make([]*addressState, 2*mostAnswers)
		for i := range fresh {
			fresh[i] = &addressState{address: fmt.Sprintf("10.0.%d.%d", kill, i), goal: 1 + random.IntN(allSteps)}
		}
		p.drive(fresh, inFlight, 1+random.IntN(mostAnswers))
		time.Sleep(time.Duration(random.Int64N(int64(2 * time.Millisecond))))
		agent.Kill()
		p.af.AwaitClose()
		p.nacf.AwaitClose()
		unused := func(s *addressState) bool { return s.acknowledged == 0 && !s.unanswered }
		addresses = append(addresses, slices.DeleteFunc(fresh, unused)...)
	}

	asker := raw.Dial(t, p.start(config).WaitListening(), raw.Node{Host: "asker.ims.example"})
	var acknowledged, unanswered, remaining int
	for _, each := range addresses {
		acknowledged += each.acknowledged
		if each.unanswered {
			unanswered++
		}
		each.checkSession(t, asker)
		each.goal = allSteps
		remaining += allSteps - each.acknowledged
	}
	t.Logf("%d requests were acknowledged, and %d were cut off", acknowledged, unanswered)
	if unanswered < kills {
		t.Errorf("only %d requests were cut off, so the kills did not come under load", unanswered)
	}

	// Only a subscription that survived reports the remaining steps.
	finished := func(s *addressState) bool { return s.acknowledged == allSteps }
	p.drive(slices.DeleteFunc(slices.Clone(addresses), finished), inFlight, remaining)
	for _, each := range addresses {
		p.checkEvents(each)
	}
}

func (p *crashPeers) start(config string) *harness.Process {
	p.t.Helper()
	agent := harness.Launch(p.t, "run", "-c", config)
	address := agent.WaitListening()
	dial := func(host string) *raw.Link {
		link := raw.Connect(p.t, address, raw.Node{Host: host})
		link.Handle(func(message *raw.Message) *raw.Message { return p.receive(link, message) })
		wantResult(p.t, link.SendCER(), raw.Success)
		return link
	}
	af, nacf := dial("af.ims.example"), dial("nacf.access.example")
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.af, p.nacf, p.inFlight = af, nacf, map[string]*addressState{}
	return agent
}

// drive takes the addresses toward their goals, and returns after so many answers. The load goes on.
func (p *crashPeers) drive(addresses []*addressState, inFlight, answers int) {
	p.t.Helper()
	due := make(chan struct{})
	p.mutex.Lock()
	for _, each := range addresses {
		p.byAddress[string(raw.Framed(each.address).Data)] = each
	}
	p.waiting, p.countdown, p.due = addresses, answers, due
	for range inFlight {
		p.beginNext()
	}
	p.mutex.Unlock()
	select {
	case <-due:
	case <-time.After(3 * harness.Timeout):
		p.t.Fatalf("gave up waiting for %d answers", answers)
	}
}

func (p *crashPeers) beginNext() {
	if len(p.waiting) > 0 {
		p.step(p.waiting[0])
		p.waiting = p.waiting[1:]
	}
}

func (p *crashPeers) step(s *addressState) {
	link, request := p.nacf, bindRequest(p.nacf.Node, s.address, s.lineAfter(s.acknowledged+1))
	switch s.acknowledged {
	case stepSubscribe:
		link, request = p.af, subscribeRequest(p.af.Node, publicAddress(s.address), expectedEvents()...)
	case stepUnbind:
		request = unbindRequest(p.nacf.Node, s.address)
	}
	s.unanswered, p.inFlight[request.Text(raw.SessionID)] = true, s
	link.Send(request)
}

func expectedEvents() []uint32 { return []uint32{eventLogon, eventLineChanged, eventLogoff} }

func (p *crashPeers) receive(link *raw.Link, message *raw.Message) *raw.Message {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if message.Is(raw.FlagR) {
		if about := p.byAddress[message.Find(raw.GloballyUniqueAddress).Members().Text(raw.FramedIPAddress)]; about != nil {
			about.events = append(about.events, message.Number(raw.EventType))
		} else {
			p.t.Errorf("a notification that nobody asked for: %v", message)
		}
		return link.Answer(message, raw.Success)
	}

	wantResult(p.t, message, raw.Success)
	s := p.inFlight[message.Text(raw.SessionID)]
	s.unanswered = false
	s.acknowledged++
	if s.acknowledged < s.goal {
		p.step(s)
	} else {
		p.beginNext()
	}
	p.countdown--
	if p.countdown == 0 {
		close(p.due)
	}
	return nil
}

// checkSession also finds out whether a bind or unbind that was cut off took effect, which it may have.
func (s *addressState) checkSession(t *testing.T, asker *raw.Link) {
	t.Helper()
	answer := asker.Ask(afRequest(asker.Node, raw.UDR, publicAddress(s.address)))
	switch line := answer.Text(raw.LogicalAccessID); {
	case answer.Result() != raw.Success && answer.Result() != raw.Unknown:
		t.Fatalf("%s: %v", s.address, answer)
	case line == s.lineAfter(s.acknowledged):
	case s.unanswered && line == s.lineAfter(s.acknowledged+1):
		s.acknowledged++
	default:
		t.Fatalf("%s is on line %q after %d acknowledged steps, want %q", s.address, line, s.acknowledged, s.lineAfter(s.acknowledged))
	}
}

// checkEvents allows a notification to come again, but not after a later one.
func (p *crashPeers) checkEvents(s *addressState) {
	p.t.Helper()
	var events []uint32
	harness.Eventually(p.t, "the logoff of "+s.address, func() bool {
		p.mutex.Lock()
		defer p.mutex.Unlock()
		events = slices.Clone(s.events)
		return slices.Contains(events, eventLogoff)
	})
	if !slices.Equal(slices.Compact(slices.Clone(events)), expectedEvents()) {
		p.t.Fatalf("%s had the events %v, want %v", s.address, events, expectedEvents())
	}
}
