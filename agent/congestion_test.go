package agent

import (
	"container/heap"
	"testing"
	"time"

	"github.com/secant-dra/secant/wire"
)

const (
	modelTimeout = 5 * time.Second
	modelTick    = time.Millisecond
)

// serverModel is a server behind a congestion, in simulated time: a queue, then a delay that is no queue.
type serverModel struct {
	congestion
	service time.Duration // how long each request holds up the next
	latency time.Duration
	bunch   time.Duration // if set, answers come together, this far apart

	now, free time.Duration
	waiting   modelRequests
	offered   int
}

type modelRequest struct {
	sent, due time.Duration
	priority  wire.Priority
}

// modelRequests is a heap, by the time of the answer.
type modelRequests []modelRequest

func (r modelRequests) Len() int           { return len(r) }
func (r modelRequests) Less(i, j int) bool { return r[i].due < r[j].due }
func (r modelRequests) Swap(i, j int)      { r[i], r[j] = r[j], r[i] }
func (r *modelRequests) Push(request any)  { *r = append(*r, request.(modelRequest)) }
func (r *modelRequests) Pop() any {
	last := (*r)[len(*r)-1]
	*r = (*r)[:len(*r)-1]
	return last
}

type modelOutcome struct {
	inTime, late int
	shed         map[wire.Priority]int
}

// offer sends so many requests each millisecond, with the priorities of mix in rotation.
func (m *serverModel) offer(each int, length time.Duration, mix ...wire.Priority) modelOutcome {
	outcome := modelOutcome{shed: map[wire.Priority]int{}}
	for end := m.now + length; m.now < end; m.now += modelTick {
		for len(m.waiting) > 0 && m.waiting[0].due <= m.now && (m.bunch == 0 || m.now%m.bunch < 150*modelTick) {
			if took := m.now - heap.Pop(&m.waiting).(modelRequest).sent; took <= modelTimeout {
				outcome.inTime++
				m.answered(took, m.now)
			} else {
				outcome.late++
				m.answered(0, m.now)
			}
		}
		for range each {
			priority := mix[m.offered%len(mix)]
			m.offered++
			if m.sheds(len(m.waiting), priority, modelTimeout, m.now) {
				outcome.shed[priority]++
				continue
			}
			m.free = max(m.free, m.now) + m.service
			heap.Push(&m.waiting, modelRequest{m.now, m.free + m.latency, priority})
		}
	}
	return outcome
}

func TestACongestedServerIsKeptBusyAndInTime(t *testing.T) {
	for name, test := range map[string]struct {
		mix    []wire.Priority
		spared []wire.Priority
	}{
		"one priority":            {mix: []wire.Priority{10}},
		"a few urgent":            {[]wire.Priority{0, 1, 10, 10, 10, 10, 15, 15, 15, 15}, []wire.Priority{0, 1}},
		"urgent ones nearly fill": {[]wire.Priority{0, 0, 0, 0, 10, 10, 10, 10, 10, 10, 10, 10, 10}, []wire.Priority{0}},
	} {
		t.Run(name, func(t *testing.T) {
			server := serverModel{service: modelTick, latency: 20 * modelTick}
			got := server.offer(3, 3*time.Minute, test.mix...)
			if got.inTime < 179_000 || got.late > 0 {
				t.Errorf("of a possible 180000: %+v", got)
			}
			for _, priority := range test.spared {
				if got.shed[priority] > 0 {
					t.Errorf("priority %d was shed: %+v", priority, got)
				}
			}
		})
	}
}

func TestTheLeastUrgentWaitWhileOthersAreShed(t *testing.T) {
	server, mix := serverModel{service: modelTick}, []wire.Priority{0, 10, 10, 10, 10, 10, 10, 15, 15, 15}
	server.offer(3, 5*time.Second, mix...)
	if got := server.offer(3, time.Minute, mix...); got.shed[15] != 54_000 || got.inTime < 59_900 {
		t.Errorf("of 54000 at priority 15: %+v", got)
	}
}

func TestTheTopPriorityIsNeverShed(t *testing.T) {
	server := serverModel{service: modelTick}
	if got := server.offer(3, 20*time.Second, wire.TopPriority); len(got.shed) > 0 || got.late == 0 {
		t.Errorf("got %+v", got)
	}
}

func TestAServerWithRoomLosesNothing(t *testing.T) {
	for name, server := range map[string]serverModel{
		"nearly full": {service: modelTick * 95 / 100},
		"far away":    {latency: 4000 * modelTick},
	} {
		if got := server.offer(1, time.Minute, wire.LeastPriority); len(got.shed) > 0 {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func TestAPauseIsNotCongestion(t *testing.T) {
	server := serverModel{service: modelTick / 2}
	server.offer(1, 5*time.Second, wire.LeastPriority)
	server.free = server.now + time.Second
	if got := server.offer(1, 10*time.Second, wire.LeastPriority); len(got.shed) > 0 {
		t.Errorf("got %+v", got)
	}
}

func TestSheddingFollowsTheServersCapacity(t *testing.T) {
	server := serverModel{service: modelTick}
	server.offer(3, 20*time.Second, wire.DefaultPriority)
	server.service = 2 * modelTick
	server.offer(3, 10*time.Second, wire.DefaultPriority)
	if got := server.offer(3, time.Minute, wire.DefaultPriority); got.inTime < 29_900 || got.late > 0 {
		t.Errorf("at half the capacity: %+v", got)
	}
	server.service = modelTick / 4
	server.offer(3, 5*time.Second, wire.DefaultPriority)
	if got := server.offer(3, 10*time.Second, wire.DefaultPriority); len(got.shed) > 0 {
		t.Errorf("with capacity to spare: %+v", got)
	}
}

func TestAServerThatTurnsSlowWithoutAQueueIsNotShedForLong(t *testing.T) {
	for _, ticks := range []int{1000, 2200, 3000, 4500} {
		server := serverModel{latency: modelTick}
		server.offer(1, 5*time.Second, wire.DefaultPriority)
		server.latency = time.Duration(ticks) * modelTick
		server.offer(1, 30*time.Second, wire.DefaultPriority)
		if got := server.offer(1, time.Minute, wire.DefaultPriority); len(got.shed) > 0 {
			t.Errorf("at %d ms: %+v", ticks, got)
		}
	}
}

func TestLoadRisesBeforeTheFirstRequestIsShed(t *testing.T) {
	server := serverModel{service: modelTick}
	load := func() float64 { return server.load(len(server.waiting), modelTimeout, server.now) }
	if server.offer(1, 5*time.Second, wire.DefaultPriority); load() != 0 {
		t.Errorf("without a queue, the load is %v", load())
	}
	if got := server.offer(2, 1600*time.Millisecond, wire.DefaultPriority); load() < 0.7 || load() > 0.9 || len(got.shed) > 0 {
		t.Errorf("with four fifths of the allowed queue, the load is %v: %+v", load(), got)
	}
}

func TestAnswersInBunchesDoNotInflateTheCapacity(t *testing.T) {
	server := serverModel{service: modelTick, bunch: 600 * modelTick}
	if got := server.offer(3, time.Minute, wire.DefaultPriority); got.inTime < 59_000 || got.late > 0 {
		t.Errorf("of a possible 60000: %+v", got)
	}
}

func TestAServerWhoseAnswersAreAllLateIsRelieved(t *testing.T) {
	server := serverModel{service: modelTick}
	server.offer(1, time.Second, wire.DefaultPriority)
	server.free = server.now + 2*modelTimeout
	server.offer(1, 30*time.Second, wire.DefaultPriority)
	if got := server.offer(1, 10*time.Second, wire.DefaultPriority); got.inTime < 9900 || got.late > 0 {
		t.Errorf("of a possible 10000: %+v", got)
	}
}
