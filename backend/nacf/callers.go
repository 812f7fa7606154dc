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
	news atomic.Pointer[report] // set by the write that queues it, so before it can be sent
	told chan outcome
}

// callers are the waiting calls, by share key.
type callers struct {
	mutex   sync.Mutex
	waiting map[string][]*caller
}

func (c *callers) enter(share ne.Binding) (entered *caller, leave func()) {
	key := string(shareKey(nil, share))
	entered = &caller{told: make(chan outcome, 1)}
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

// tell ends the calls whose report was sent, or replaced by the one that was. None gets another line's answer.
func (c *callers) tell(sent *report, result outcome) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, each := range c.waiting[string(shareKey(nil, sent.Binding))] {
		news := each.news.Load()
		if news == nil || news.Sequence > sent.Sequence || len(each.told) > 0 {
			continue
		}
		if reflect.DeepEqual(news.Binding, sent.Binding) {
			each.told <- result
		} else {
			each.told <- outcome{failure: errors.New("a later change took its place")}
		}
	}
}
