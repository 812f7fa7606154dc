package clf

import (
	"sync"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/ne"
)

const otherNACF wire.Identity = "nacf2.access.example"

// scriptedNACF reports to a fixture's CLF, and answers its bind queries as it is told to.
type scriptedNACF struct {
	f     *fixture
	host  wire.Identity
	state backend.StateID // zero to send none
	link  backend.Link

	mutex   sync.Mutex
	answer  func(*wire.Request) wire.Frame
	queries []ne.BindQuery
}

// withNACFs has two NACFs take the bind queries. The second also gets those that leave the choice to the agent.
// Both are away until they are told otherwise.
func (f *fixture) withNACFs() (first, second *scriptedNACF) {
	first, second = &scriptedNACF{f: f, host: nacfHost}, &scriptedNACF{f: f, host: otherNACF}
	first.says(wire.UnableToDeliver)
	second.says(wire.UnableToDeliver)
	f.replyWith(func(request *wire.Request) wire.Frame {
		if request.Frame.Command() != wire.UserData {
			return answering(wire.Success)(request)
		}
		query, err := ne.ParseBindQuery(codec.Standard(), request.Frame)
		if err != nil {
			f.Error(err)
		}
		asked := second
		if query.DestinationHost == nacfHost {
			asked = first
		}
		asked.mutex.Lock()
		asked.queries = append(asked.queries, query)
		answer := asked.answer
		asked.mutex.Unlock()
		return asked.stamped(answer(request))
	})
	return first, second
}

func (n *scriptedNACF) stamped(message wire.Frame) wire.Frame {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	if n.state == 0 {
		return message
	}
	return access.WithState(message, n.state)
}

func (n *scriptedNACF) startsAs(state backend.StateID) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.state = state
}

func (n *scriptedNACF) answers(answer func(*wire.Request) wire.Frame) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.answer = answer
}

func (n *scriptedNACF) says(result wire.Result) {
	n.answers(func(request *wire.Request) wire.Frame {
		return codec.Status{Result: result, Origin: originOf(n.host)}.Begin(request).Frame()
	})
}

func (n *scriptedNACF) holding(binding ne.Binding, times ne.Times) func(*wire.Request) wire.Frame {
	status := codec.Status{Result: wire.Success, Origin: originOf(n.host)}
	return ne.BindQueryAnswer{Status: status, Binding: binding, Times: times}.Encode
}

// holds has it answer that whatever is asked about is on this line.
func (n *scriptedNACF) holds(line string, times ne.Times) {
	n.answers(n.holding(ne.Binding{LogicalAccessID: line}, times))
}

// takes delays its present answer.
func (n *scriptedNACF) takes(delay time.Duration) {
	answer := n.answer
	n.answers(func(request *wire.Request) wire.Frame {
		select {
		case <-time.After(delay):
		case <-n.f.clf.(*state).lifetime.Done():
		}
		return answer(request)
	})
}

// asked returns the bind queries since the last call.
func (n *scriptedNACF) asked() []ne.BindQuery {
	synctest.Wait()
	n.mutex.Lock()
	defer n.mutex.Unlock()
	queries := n.queries
	n.queries = nil
	return queries
}

func (n *scriptedNACF) wantAsked(count int) {
	n.f.Helper()
	if got := len(n.asked()); got != count {
		n.f.Errorf("%s got %d bind queries, want %d", n.host, got, count)
	}
}

func (n *scriptedNACF) send(message wire.Frame, want wire.Result) wire.Frame {
	n.f.Helper()
	return n.f.askBy(n.link, n.host, n.stamped(message), want)
}

func (n *scriptedNACF) bindOf(at, line string, times ne.Times) ne.Bind {
	return ne.Bind{Envelope: from(n.host), Binding: ne.Binding{Address: public(at), LogicalAccessID: line}, Times: times}
}

func (n *scriptedNACF) bind(at, line string, times ne.Times) wire.Frame {
	n.f.Helper()
	return n.send(n.bindOf(at, line, times).Encode(), wire.Success)
}

func (n *scriptedNACF) unbind(unbind ne.Unbind, want wire.Result) {
	n.f.Helper()
	unbind.Envelope = from(n.host)
	n.send(unbind.Encode(), want)
}

// lease is granted now.
func lease(length time.Duration) ne.Times {
	return ne.Times{Granted: time.Now(), Expires: time.Now().Add(length)}
}

func grantedAgo(age time.Duration) ne.Times { return ne.Times{Granted: time.Now().Add(-age)} }

func verifyingAfter(after time.Duration) func(*options) {
	return func(o *options) { o.Sessions.VerifyAfter = input.Period(after) }
}

func together(changes ...func(*options)) func(*options) {
	return func(o *options) {
		for _, change := range changes {
			change(o)
		}
	}
}

// pass lets the time go by, and the CLF do what it then does.
func pass(duration time.Duration) {
	time.Sleep(duration)
	synctest.Wait()
}

func (f *fixture) health() dataset.SessionHealth {
	return f.clf.(dataset.SessionKeeper).SessionHealth()
}

// timed returns how long the work took on the fake clock.
func timed(work func()) time.Duration {
	start := time.Now()
	work()
	return time.Since(start)
}
