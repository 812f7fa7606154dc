//go:build linux

package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/secant-dra/secant/wire"
)

// kind is a sort of request in the mix.
type kind string

const (
	bind      kind = "bind"
	unbind    kind = "unbind"
	query     kind = "query"
	subscribe kind = "subscribe"
	proxied   kind = "proxied"
	fannedOut kind = "fanned out"
)

type counts struct {
	sent, excused int
	results       map[wire.Result]int
}

func (c *counts) unanswered() int {
	left := c.sent - c.excused
	for _, count := range c.results {
		left -= count
	}
	return left
}

// tally is what became of all requests. It is safe for concurrent use.
type tally struct {
	notifications atomic.Int64

	mutex  sync.Mutex
	kinds  map[kind]*counts
	faults map[string]int
}

func newTally() *tally { return &tally{kinds: map[kind]*counts{}, faults: map[string]int{}} }

func (t *tally) update(of kind, change func(*counts)) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if t.kinds[of] == nil {
		t.kinds[of] = &counts{results: map[wire.Result]int{}}
	}
	change(t.kinds[of])
}

func (t *tally) sent(of kind)    { t.update(of, func(c *counts) { c.sent++ }) }
func (t *tally) excused(of kind) { t.update(of, func(c *counts) { c.excused++ }) }

func (t *tally) answered(of kind, result wire.Result) {
	t.update(of, func(c *counts) { c.results[result]++ })
}

func (t *tally) fault(what string) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.faults[what]++
}

func (t *tally) unanswered() (total int) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	for _, each := range t.kinds {
		total += each.unanswered()
	}
	return total
}

// judge also requires a third of each kind to succeed, since an agent that refused everything would pass the rest.
func (t *tally) judge(out io.Writer) (err error) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	fmt.Fprintf(out, "\n%-12s %8s %8s %10s  %s\n", "Requests", "sent", "link cut", "unanswered", "results")
	for _, of := range slices.Sorted(maps.Keys(t.kinds)) {
		each := t.kinds[of]
		fmt.Fprintf(out, "%-12s %8d %8d %10d", of, each.sent, each.excused, each.unanswered())
		for result, count := range each.results {
			fmt.Fprintf(out, "  %d: %d", result.Code(), count)
		}
		fmt.Fprintln(out)
		if each.unanswered() > 0 {
			err = errors.Join(err, fmt.Errorf("%s: %d requests got no answer", of, each.unanswered()))
		}
		if succeeded := each.results[wire.Success]; 3*succeeded < each.sent {
			err = errors.Join(err, fmt.Errorf("%s: only %d of %d requests succeeded", of, succeeded, each.sent))
		}
	}
	fmt.Fprintf(out, "The AFs got %d notifications.\n", t.notifications.Load())
	if t.notifications.Load() == 0 {
		err = errors.Join(err, errors.New("no AF was notified"))
	}
	for what, count := range t.faults {
		err = errors.Join(err, fmt.Errorf("%s (%d times)", what, count))
	}
	return err
}
