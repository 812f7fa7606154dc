// Package bench measures any Diameter agent or server: a load client that checks every answer, and
// an echo server that checks every request.
//
// Both must be faster than what they measure, so they read and write frames in place, move a whole batch with each
// system call, and allocate nothing per message.
package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/wire"
)

// LoadOptions describes a load.
type LoadOptions struct {
	Dial func(context.Context) (net.Conn, error)
	// Origin names the clients. A peer admits each identity once, so with several connections
	// the first label of the host gets a number: bench-1.ims.example.
	Origin wire.Origin
	Host   wire.Identity // Destination-Host, if any
	Realm  wire.Realm    // Destination-Realm

	Mix         Mix
	Addresses   *Keys         // for e2 and Ne
	Subscribers *Keys         // for SLh
	AF          string        // AF-Application-Identifier
	Expect      []wire.Result // the results that count as right

	Connections int
	InFlight    int     // on each connection; with a rate, at most
	Rate        float64 // requests a second, over all connections; zero for as many as are answered
	Duration    time.Duration
	Timeout     time.Duration // for each answer
	Wait        time.Duration // for the first right answer on each connection

	Progress func(Progress) // if set, is called each second while measuring
}

// The keys of the default load.
const (
	DefaultRange        = "100.64.0.0/10"
	DefaultAddressRealm = "public"
	DefaultIMSIs        = "00101*"
)

// DefaultLoadOptions returns a load that suits the echo server's defaults. It lacks only Dial.
func DefaultLoadOptions() LoadOptions {
	addresses, _ := AddressRange(netip.MustParsePrefix(DefaultRange), DefaultAddressRealm)
	subscribers, _ := IMSIRange(DefaultIMSIs)
	return LoadOptions{
		Origin:      wire.Origin{Host: "bench.ims.example"},
		Realm:       "access.example",
		Mix:         Mix{1},
		Addresses:   addresses,
		Subscribers: subscribers,
		AF:          "p-cscf",
		Expect:      []wire.Result{wire.Success},
		Connections: 4,
		InFlight:    64,
		Duration:    10 * time.Second,
		Timeout:     10 * time.Second,
		Wait:        10 * time.Second,
	}
}

const minRate, maxRate = 0.01, 1e8

// Check reports the first option that is out of range.
func (o *LoadOptions) Check() error {
	switch {
	case o.Connections < 1:
		return fmt.Errorf("%d connections: expected at least 1", o.Connections)
	case o.InFlight < 1 || o.InFlight > maxInFlight:
		return fmt.Errorf("%d requests in flight: expected 1 to %d", o.InFlight, maxInFlight)
	case o.Duration <= 0 || o.Timeout <= 0 || o.Wait <= 0:
		return errors.New("the duration, the timeout and the wait must each be more than zero")
	case o.Rate != 0 && !(o.Rate >= minRate && o.Rate <= maxRate):
		return fmt.Errorf("a rate of %v: expected %v to %.0f requests a second", o.Rate, minRate, maxRate)
	case o.Mix == Mix{}:
		return errors.New("the mix is empty: expected a weight above zero for e2, ne or slh")
	}
	return nil
}

func (o *LoadOptions) keys(application wire.Application) *Keys {
	if application == wire.AppSLh {
		return o.Subscribers
	}
	return o.Addresses
}

func (o *LoadOptions) origin(connection int) wire.Origin {
	origin := withRealm(o.Origin)
	if o.Connections > 1 {
		label, _, _ := strings.Cut(string(origin.Host), ".")
		origin.Host = wire.Identity(fmt.Sprintf("%s-%d%s", label, connection+1, origin.Host[len(label):]))
	}
	return origin
}

func withRealm(origin wire.Origin) wire.Origin {
	origin.Realm = cmp.Or(origin.Realm, origin.Host.Parent(), wire.Realm(origin.Host))
	return origin
}

// schedule is what the connections of one load share. Its times count from the epoch.
type schedule struct {
	epoch       time.Time
	duration    time.Duration
	rate        float64
	handshakes  chan struct{} // holds a token for each one under way
	cold        atomic.Int64  // connections yet to get a right answer
	start, stop atomic.Int64  // zero until known
}

// now is never zero, since zero stands for a time that is not set.
func (s *schedule) now() time.Duration { return time.Since(s.epoch) + 1 }

// markWarm sets the start when the last connection calls it.
func (s *schedule) markWarm() {
	stillCold := s.cold.Add(-1)
	if stillCold == 0 {
		start := s.now() + startDelay
		s.stop.CompareAndSwap(0, int64(start+s.duration))
		s.start.Store(int64(start))
	}
}

func (s *schedule) stopNow() {
	if now := s.now(); !s.stopped(now) {
		s.stop.Store(int64(now))
	}
}

func (s *schedule) startTime() time.Duration { return time.Duration(s.start.Load()) }

func (s *schedule) stopped(now time.Duration) bool {
	stop := time.Duration(s.stop.Load())
	return stop != 0 && now >= stop
}

// Load runs a load until its duration has passed, ctx ends or a connection fails. The report is nil
// if measuring never began; otherwise it covers what was done, even beside an error.
func Load(ctx context.Context, options LoadOptions) (*Report, error) {
	if err := options.Check(); err != nil {
		return nil, err
	}
	timing := &schedule{
		epoch: time.Now(), duration: options.Duration, rate: options.Rate, handshakes: make(chan struct{}, maxHandshakes),
	}
	timing.cold.Store(int64(options.Connections))
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(ctx, timing.stopNow)()

	var (
		running sync.WaitGroup
		failed  sync.Once
		failure error
	)
	clients := make([]*loadClient, options.Connections)
	for i := range clients {
		c := newLoadClient(&options, i, timing)
		clients[i] = c
		running.Go(func() {
			if err := c.run(ctx); err != nil {
				failed.Do(func() { failure = fmt.Errorf("%s: %w", c.origin.Host, err) })
				cancel()
			}
		})
	}
	var helpers sync.WaitGroup
	if options.Rate > 0 {
		helpers.Go(func() { wakeOnSchedule(ctx, timing) })
	}
	if options.Progress != nil {
		helpers.Go(func() { showProgress(ctx, timing, clients, options.Progress) })
	}
	running.Wait()
	interrupted := ctx.Err()
	cancel()
	helpers.Wait()
	if timing.startTime() == 0 {
		return nil, cmp.Or(failure, interrupted)
	}
	report := newReport(&options, clients, timing.startTime(), time.Duration(timing.stop.Load()))
	return &report, failure
}
