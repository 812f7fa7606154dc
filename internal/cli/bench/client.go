package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/wire"
)

const (
	// A Hop-by-Hop id holds the request's slot, above it the slot's count of uses, and on top probeBit.
	slotBits    = 16
	maxInFlight = 1 << slotBits
	probeBit    = wire.HopByHop(1) << 31

	// maxUnspooled is the most requests in flight that the two sockets' buffers are sure to hold.
	maxUnspooled = 1024

	// tick bounds each wait for the socket, and so how late a timeout or the end is noticed.
	tick = 50 * time.Millisecond
	// startDelay is how far ahead the start is set, so that every connection learns of it in time.
	startDelay = 2 * tick
	// maxHandshakes keeps a large load within a peer's backlog, and its limit on unopened links.
	maxHandshakes = 100
	// probeTimeout is short because a peer in REOPEN drops requests silently (RFC 3539 section 3.4.1).
	probeTimeout = time.Second
)

// slot is a request in flight.
type slot struct {
	id     wire.HopByHop
	number uint64
	due    time.Duration // latency counts from here; zero while the slot is free
}

// loadClient is one connection of a load. One goroutine reads a batch of answers, then writes the
// requests that replace them.
//
// Until it has had a right answer, it sends probes, one at a time and uncounted:
// an agent may still be opening its links.
type loadClient struct {
	options  *LoadOptions
	origin   wire.Origin
	schedule *schedule
	workload *workload
	link     *link

	slots    []slot
	free     []uint16
	next     uint64 // the next request's number, whose low half is its End-to-End id
	sequence uint64 // at a fixed rate, its index among all of the load's requests

	warm      bool
	nextProbe time.Duration
	lastProbe string // what was wrong with it
	counts
}

func newLoadClient(options *LoadOptions, index int, timing *schedule) *loadClient {
	origin := options.origin(index)
	c := &loadClient{
		options: options, origin: origin, schedule: timing, workload: newWorkload(options, origin),
		slots: make([]slot, options.InFlight), next: rand.Uint64(), sequence: uint64(index), lastProbe: timedOut.String(),
	}
	c.unexpected = map[wire.Result]uint64{}
	for i := range c.slots {
		c.free = append(c.free, uint16(i))
	}
	return c
}

func (c *loadClient) run(ctx context.Context) error {
	if err := c.connect(ctx); err != nil {
		return err
	}
	defer c.link.close()
	if err := c.exchange(); err != nil {
		c.expire(lost, func(slot) bool { return true })
		return err
	}
	c.link.disconnect()
	return nil
}

func (c *loadClient) connect(ctx context.Context) error {
	c.schedule.handshakes <- struct{}{}
	defer func() { <-c.schedule.handshakes }()
	ctx, cancel := context.WithTimeout(ctx, c.options.Wait)
	defer cancel()
	conn, err := c.options.Dial(ctx)
	if err != nil {
		return err
	}
	c.link = newLink(conn, c.origin, c.options.Mix.applications())
	err = c.link.open(ctx)
	// TLS cannot resume a write that timed out, so it also uses a spool from the start.
	if err == nil && (c.options.InFlight > maxUnspooled || transport.TLSVersion(conn) != "") {
		err = c.link.startSpool()
	}
	if err != nil {
		conn.Close()
	}
	return err
}

func (c *loadClient) inFlight() int { return len(c.slots) - len(c.free) }

func (c *loadClient) exchange() error {
	var nextTick, deadline time.Duration
	warmUpDeadline := c.schedule.now() + c.options.Wait
	for {
		now := c.schedule.now()
		if now >= nextTick {
			if !c.warm && now >= warmUpDeadline {
				c.link.disconnect()
				return fmt.Errorf("no right answer within %s; the last try got: %s", c.options.Wait, c.lastProbe)
			}
			c.expire(timedOut, func(s slot) bool { return now-s.due > c.timeout(s) })
			nextTick = now + tick
			if err := c.link.limitWrites(c.schedule.epoch.Add(nextTick + tick)); err != nil {
				return err
			}
		}
		sentBefore := c.sent
		c.sendDue(now)
		if c.finished(now) {
			return nil
		}
		if err := c.write(); err != nil {
			return err
		}
		if wake := c.wakeTime(now, nextTick, c.sent > sentBefore); wake != deadline {
			deadline = wake
			if err := c.link.conn.SetReadDeadline(c.schedule.epoch.Add(wake)); err != nil {
				return err
			}
		}
		if err := c.read(); err != nil {
			return err
		}
		c.publish()
	}
}

// write starts a spool once the socket has stayed full for a tick, since the peer may be waiting for us to read.
func (c *loadClient) write() error {
	err := c.link.flush()
	if c.link.spool == nil && errors.Is(err, os.ErrDeadlineExceeded) {
		return c.link.startSpool()
	}
	return err
}

func (c *loadClient) read() error {
	if err := c.link.fill(); errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	} else if err != nil {
		return err
	}
	now := c.schedule.now()
	for {
		frame, err := c.link.next()
		switch {
		case frame == nil:
			return err
		case frame.IsRequest():
			c.link.refuse(frame)
		default:
			c.receive(frame, now)
		}
	}
}

func (c *loadClient) timeout(s slot) time.Duration {
	if s.id&probeBit != 0 {
		return probeTimeout
	}
	return c.options.Timeout
}

func (c *loadClient) send(due time.Duration, mark wire.HopByHop) {
	index := c.free[len(c.free)-1]
	c.free = c.free[:len(c.free)-1]
	s := &c.slots[index]
	*s = slot{id: (s.id+maxInFlight)&^probeBit | mark | wire.HopByHop(index), number: c.next, due: due}
	c.next++

	start := len(c.link.out)
	c.link.out = c.workload.appendRequest(c.link.out, s.number)
	request := wire.Frame(c.link.out[start:])
	request.SetHopByHop(s.id)
	request.SetEndToEnd(wire.EndToEnd(s.number))
}

func (c *loadClient) release(index int) {
	c.slots[index].due = 0
	c.free = append(c.free, uint16(index))
}

func (c *loadClient) expire(cause fault, over func(slot) bool) {
	for index, s := range c.slots {
		if s.due != 0 && over(s) {
			c.release(index)
			if s.id&probeBit == 0 {
				c.faults[cause]++
			}
		}
	}
}

func (c *loadClient) receive(answer wire.Frame, now time.Duration) {
	id := answer.HopByHop()
	index, probe := int(id%maxInFlight), id&probeBit != 0
	if index >= len(c.slots) || c.slots[index].id != id || c.slots[index].due == 0 {
		// A slow peer may answer a probe after we gave up on it.
		if !probe || index >= len(c.slots) {
			c.faults[stray]++
		}
		return
	}
	request := c.slots[index]
	c.release(index)

	found := c.workload.check(answer, request.number)
	if answer.EndToEnd() != wire.EndToEnd(request.number) {
		found.fault = wrongEndToEnd
	}
	expected := slices.ContainsFunc(c.options.Expect, found.result.Is)
	switch {
	case probe:
		c.probed(found, expected, now)
		return
	case found.fault != noFault:
		c.faults[found.fault]++
	case !expected:
		c.unexpected[found.result]++
	default:
		c.latencies.add(now - request.due)
		if found.hasKey {
			c.keysChecked++
		}
	}
	c.lastAnswer = now
}

func (c *loadClient) probed(found verdict, expected bool, now time.Duration) {
	switch {
	case found.fault != noFault:
		c.lastProbe = found.fault.String()
	case !expected:
		c.lastProbe = describeResult(found.result)
	case !c.warm:
		c.warm = true
		c.schedule.markWarm()
	}
	c.nextProbe = now + tick/5
}
