package nacf

import (
	"errors"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/ne"
)

// outcome is how one attempt at a report ended.
type outcome struct {
	answer  wire.Frame
	failure error
}

// caller is a Go call that awaits the CLF's answer to its report.
type caller struct {
	report   atomic.Pointer[report] // set by the write that queues it, so before it can be sent
	answered chan outcome
}

// callers are the waiting calls, by share key.
type callers struct {
	mutex   sync.Mutex
	waiting map[string][]*caller
}

func (c *callers) enter(share ne.Binding) (entered *caller, leave func()) {
	key := string(shareKey(nil, share))
	entered = &caller{answered: make(chan outcome, 1)}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.waiting == nil {
		c.waiting = map[string][]*caller{}
	}
	c.waiting[key] = append(c.waiting[key], entered)
	return entered, func() {
		c.mutex.Lock()
		defer c.mutex.Unlock()
		c.waiting[key] = slices.DeleteFunc(c.waiting[key], func(each *caller) bool { return each == entered })
		if len(c.waiting[key]) == 0 {
			delete(c.waiting, key)
		}
	}
}

// answer ends the calls whose report was sent, or replaced by the one that was. None gets another line's answer.
func (c *callers) answer(sent *report, result outcome) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, each := range c.waiting[string(shareKey(nil, sent.Binding))] {
		queued := each.report.Load()
		if queued == nil || queued.Sequence > sent.Sequence || len(each.answered) > 0 {
			continue
		}
		if reflect.DeepEqual(queued.Binding, sent.Binding) {
			each.answered <- result
		} else {
			each.answered <- outcome{failure: errors.New("a later change took its place")}
		}
	}
}
