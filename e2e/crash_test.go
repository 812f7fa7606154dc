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

// story is what the peers know of one address.
type story struct {
	address      string
	acknowledged int  // how many steps
	goal         int  // how many steps to take for now
	inDoubt      bool // the next step was sent, and not answered
	events       []uint32
}

// lineAfter returns the address's line after so many steps, or "".
func (s *story) lineAfter(steps int) string {
	return map[int]string{stepBind + 1: "first " + s.address, stepMove + 1: "second " + s.address}[steps]
}

// witness plays an AF and a NACF through many lives of an agent, and remembers what they were told.
type witness struct {
	t *testing.T

	mutex     sync.Mutex
	af, nacf  *raw.Link
	byAddress map[string]*story // by the bytes of Framed-IP-Address
	waiting   []*story
	inFlight  map[string]*story // by Session-Id
	countdown int               // of answers, until due closes
	due       chan struct{}
}

func TestNothingAcknowledgedIsLostToSIGKILL(t *testing.T) {
	t.Parallel()
	const kills, mostAnswers, inFlight = 50, 120, 32
	random := rand.New(rand.NewPCG(3, 50))
	config := harness.WriteConfig(t, durableCLF, nil)
	w := &witness{t: t, byAddress: map[string]*story{}}
	var stories []*story

	for kill := range kills {
		if kill%5 == 0 {
			// A further kill, while the store is being made or read.
			starting := harness.Spawn(t, harness.Command("run", "-c", config))
			time.Sleep(time.Duration(random.Int64N(int64(40 * time.Millisecond))))
			starting.Kill()
		}
		agent := w.start(config)
		// The stories stop at different steps, so that each kind of record has to outlast many kills.
		fresh := make([]*story, 2*mostAnswers)
		for i := range fresh {
			fresh[i] = &story{address: fmt.Sprintf("10.0.%d.%d", kill, i), goal: 1 + random.IntN(allSteps)}
		}
		w.play(fresh, inFlight, 1+random.IntN(mostAnswers))
		time.Sleep(time.Duration(random.Int64N(int64(2 * time.Millisecond))))
		agent.Kill()
		w.af.AwaitClose()
		w.nacf.AwaitClose()
		stories = append(stories, slices.DeleteFunc(fresh, func(s *story) bool { return s.acknowledged == 0 && !s.inDoubt })...)
	}

	asker := raw.Dial(t, w.start(config).WaitListening(), raw.Node{Host: "asker.ims.example"})
	var acknowledged, inDoubt, remaining int
	for _, each := range stories {
		if acknowledged += each.acknowledged; each.inDoubt {
			inDoubt++
		}
		each.checkSession(t, asker)
		each.goal = allSteps
		remaining += allSteps - each.acknowledged
	}
	t.Logf("%d requests were acknowledged, and %d were cut off", acknowledged, inDoubt)
	if inDoubt < kills {
		t.Errorf("only %d requests were cut off, so the kills did not come under load", inDoubt)
	}

	// Only a subscription that survived reports the rest of its story.
	w.play(slices.DeleteFunc(slices.Clone(stories), func(s *story) bool { return s.acknowledged == allSteps }), inFlight, remaining)
	for _, each := range stories {
		w.checkEvents(each)
	}
}

func (w *witness) start(config string) *harness.Process {
	w.t.Helper()
	agent := harness.Spawn(w.t, harness.Command("run", "-c", config))
	address := agent.WaitListening()
	dial := func(host string) *raw.Link {
		link := raw.Connect(w.t, address, raw.Node{Host: host})
		link.Handle(func(message *raw.Message) *raw.Message { return w.receive(link, message) })
		wantResult(w.t, link.Greet(), raw.Success)
		return link
	}
	af, nacf := dial("af.ims.example"), dial("nacf.access.example")
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.af, w.nacf, w.inFlight = af, nacf, map[string]*story{}
	return agent
}

// play takes the stories toward their goals, and returns after so many answers. The load goes on.
func (w *witness) play(stories []*story, inFlight, answers int) {
	w.t.Helper()
	due := make(chan struct{})
	w.mutex.Lock()
	for _, each := range stories {
		w.byAddress[string(raw.Framed(each.address).Data)] = each
	}
	w.waiting, w.countdown, w.due = stories, answers, due
	for range inFlight {
		w.beginNext()
	}
	w.mutex.Unlock()
	select {
	case <-due:
	case <-time.After(3 * harness.Patience):
		w.t.Fatalf("gave up waiting for %d answers", answers)
	}
}

func (w *witness) beginNext() {
	if len(w.waiting) > 0 {
		w.step(w.waiting[0])
		w.waiting = w.waiting[1:]
	}
}

func (w *witness) step(s *story) {
	link, request := w.nacf, bindRequest(w.nacf.Node, s.address, s.lineAfter(s.acknowledged+1))
	switch s.acknowledged {
	case stepSubscribe:
		link, request = w.af, afRequest(w.af.Node, raw.SNR, publicAddress(s.address), raw.Number(raw.SubsReqType, 0))
		for _, event := range storyEvents() {
			request.Add(raw.Number(raw.EventType, event))
		}
	case stepUnbind:
		request = unbindRequest(w.nacf.Node, s.address)
	}
	s.inDoubt, w.inFlight[request.Text(raw.SessionID)] = true, s
	link.Send(request)
}

func storyEvents() []uint32 { return []uint32{eventLogon, eventLineChanged, eventLogoff} }

func (w *witness) receive(link *raw.Link, message *raw.Message) *raw.Message {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if message.Is(raw.FlagR) {
		if about := w.byAddress[message.Find(raw.GloballyUniqueAddress).Members().Text(raw.FramedIPAddress)]; about != nil {
			about.events = append(about.events, message.Number(raw.EventType))
		} else {
			w.t.Errorf("a notification that nobody asked for: %v", message)
		}
		return link.Answer(message, raw.Success)
	}

	wantResult(w.t, message, raw.Success)
	s := w.inFlight[message.Text(raw.SessionID)]
	s.inDoubt = false
	if s.acknowledged++; s.acknowledged < s.goal {
		w.step(s)
	} else {
		w.beginNext()
	}
	if w.countdown--; w.countdown == 0 {
		close(w.due)
	}
	return nil
}

// checkSession also finds out whether a bind or unbind that was cut off took effect, which it may have.
func (s *story) checkSession(t *testing.T, asker *raw.Link) {
	t.Helper()
	answer := asker.Ask(afRequest(asker.Node, raw.UDR, publicAddress(s.address)))
	switch line := answer.Text(raw.LogicalAccessID); {
	case answer.Result() != raw.Success && answer.Result() != raw.Unknown:
		t.Fatalf("%s: %v", s.address, answer)
	case line == s.lineAfter(s.acknowledged):
	case s.inDoubt && line == s.lineAfter(s.acknowledged+1):
		s.acknowledged++
	default:
		t.Fatalf("%s is on line %q after %d acknowledged steps, want %q", s.address, line, s.acknowledged, s.lineAfter(s.acknowledged))
	}
}

// checkEvents allows a notification to come again, but not after a later one.
func (w *witness) checkEvents(s *story) {
	w.t.Helper()
	var events []uint32
	harness.Eventually(w.t, "the logoff of "+s.address, func() bool {
		w.mutex.Lock()
		defer w.mutex.Unlock()
		events = slices.Clone(s.events)
		return slices.Contains(events, eventLogoff)
	})
	if !slices.Equal(slices.Compact(slices.Clone(events)), storyEvents()) {
		w.t.Fatalf("%s had the events %v, want %v", s.address, events, storyEvents())
	}
}
