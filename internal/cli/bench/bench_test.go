package bench

import (
	"context"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/wire"
)

// pair is a client and an echo server with no socket between them.
type pair struct {
	*loadClient
	server *echo
}

func newPair(options LoadOptions) pair {
	timing := &schedule{epoch: time.Now()}
	timing.start.Store(1)
	c := newLoadClient(&options, 0, timing)
	c.link = &link{}
	serve := ServeOptions{Origin: withRealm(DefaultServeOptions().Origin)}
	return pair{c, &echo{options: serve, link: &link{}, refused: Causes{}}}
}

// roundTrip sends one request, and returns the server's answer without delivering it.
func (p pair) roundTrip() wire.Frame {
	p.link.out, p.server.link.out = p.link.out[:0], p.server.link.out[:0]
	p.send(1, 0)
	p.server.answer(p.link.out)
	return p.server.link.out
}

func addressesOf(t *testing.T, prefix string) *Keys {
	t.Helper()
	keys, err := AddressRange(netip.MustParsePrefix(prefix), DefaultAddressRealm)
	if err != nil {
		t.Fatal(err)
	}
	return keys
}

func TestEveryWrongAnswerIsCaught(t *testing.T) {
	flipLast := func(data []byte) { data[len(data)-1] ^= 1 }
	key := func(answer wire.Frame) wire.Group { return answer.AVPs().Find(wire.GloballyUniqueAddress).Group() }
	for _, test := range []struct {
		cause string
		spoil func(wire.Frame)
	}{
		{stray.String(), func(a wire.Frame) { a.SetHopByHop(a.HopByHop() + maxInFlight) }},
		{stray.String(), func(a wire.Frame) { a.SetHopByHop(maxInFlight - 1) }},
		{wrongEndToEnd.String(), func(a wire.Frame) { a.SetEndToEnd(a.EndToEnd() + 1) }},
		{wrongCommand.String(), func(a wire.Frame) { flipLast(a[:8]) }},
		{wrongCommand.String(), func(a wire.Frame) { flipLast(a[:12]) }},
		{malformed.String(), func(a wire.Frame) { a.AVPs()[5] = 0xff }},
		{malformed.String(), func(a wire.Frame) { flipLast(a.AVPs().Find(wire.OriginHost)[:1]) }},
		{malformed.String(), func(a wire.Frame) { flipLast(a.AVPs().Find(wire.OriginRealm)[:1]) }},
		{malformed.String(), func(a wire.Frame) { a[4] |= byte(wire.FlagError) }},
		{wrongSession.String(), func(a wire.Frame) { flipLast(a.AVPs().Find(wire.SessionID)) }},
		{wrongKey.String(), func(a wire.Frame) { flipLast(key(a).Find(wire.FramedIPAddress)) }},
		{wrongKey.String(), func(a wire.Frame) { flipLast(key(a).Find(wire.AddressRealm)) }},
		{"result 2000", func(a wire.Frame) { flipLast(a.AVPs().Find(wire.ResultCode)) }},
	} {
		// A first answer is read AVP by AVP, and a later one is first compared with it.
		for earlier := range uint64(2) {
			p := newPair(DefaultLoadOptions())
			for range earlier {
				p.receive(p.roundTrip(), 2)
			}
			answer := p.roundTrip()
			test.spoil(answer)
			p.receive(answer, 2)
			report := newReport(p.options, []*loadClient{p.loadClient}, 1, 2)
			if report.Answered != earlier || report.Causes[test.cause] != 1 {
				t.Errorf("want one %q after %d right answers, got\n%s", test.cause, earlier, report)
			}
		}
	}
}

func TestRepeatedAnswerCountsOnce(t *testing.T) {
	p := newPair(DefaultLoadOptions())
	answer := p.roundTrip()
	p.receive(answer, 2)
	p.receive(answer, 2)
	if p.latencies.count != 1 || p.faults[stray] != 1 {
		t.Errorf("%d right and %d stray, want one of each", p.latencies.count, p.faults[stray])
	}
}

func TestQueriesCoverTheRangeWithoutAllocating(t *testing.T) {
	for _, prefix := range []string{"192.0.2.77/28", "192.0.2.1/32", "0.0.0.0/0", "2001:db8::/32", "2001:db8::/124"} {
		options := DefaultLoadOptions()
		within := netip.MustParsePrefix(prefix)
		options.Addresses = addressesOf(t, prefix)
		p := newPair(options)
		p.server.options.Range = within
		const runs = 500
		if allocations := testing.AllocsPerRun(runs-1, func() { p.receive(p.roundTrip(), 2) }); allocations != 0 {
			t.Errorf("%s: %v allocations for each transaction", prefix, allocations)
		}
		if p.keysChecked != runs {
			t.Errorf("%s: %d of %d answers were right; the server says\n%s", prefix, p.keysChecked, runs, p.server.refused)
		}
		seen := map[key]bool{}
		for number := range uint64(runs) {
			_, asked := p.workload.pick(number)
			seen[asked] = true
		}
		if want := min(runs, 1<<min(within.Addr().BitLen()-within.Bits(), 16)); len(seen) != want {
			t.Errorf("%s: %d distinct addresses, want %d", prefix, len(seen), want)
		}
	}
}

func TestServerRefusesMisroutedQueries(t *testing.T) {
	for want, change := range map[wire.Result]func(*LoadOptions){
		wire.RealmNotServed:  func(o *LoadOptions) { o.Realm = "other.example" },
		wire.UnableToDeliver: func(o *LoadOptions) { o.Host = "other.access.example" },
		wire.UserUnknown:     func(o *LoadOptions) { o.Addresses = addressesOf(t, "192.0.2.0/24") },
	} {
		options := DefaultLoadOptions()
		change(&options)
		p := newPair(options)
		good := newPair(DefaultLoadOptions())
		good.server.options.Range = netip.MustParsePrefix(DefaultRange)
		good.roundTrip()
		p.server = good.server
		if got := p.roundTrip().Result(); got != want || p.server.refused.total() != 1 {
			t.Errorf("result %s and %d errors, want %s and 1", got, p.server.refused.total(), want)
		}
	}
}

func TestQuantilesAgreeWithSorting(t *testing.T) {
	random, h := rand.New(rand.NewPCG(1, 2)), new(histogram)
	samples := make([]time.Duration, 10000)
	for i := range samples {
		samples[i] = time.Duration(random.Int64() >> random.IntN(63))
		h.add(samples[i])
	}
	slices.Sort(samples)
	for _, rank := range []int{625, 1250, 5000, 8750, 10000} {
		got, want := h.quantile(float64(rank)/10000), samples[rank-1]
		if (got - want).Abs() > want/250 {
			t.Errorf("rank %d: got %d, want %d", rank, got, want)
		}
	}
}

// loadAgainst runs one connection against a server that answers its first request, then does what next says.
func loadAgainst(t *testing.T, options LoadOptions, next func(*echo, wire.Frame)) (*Report, error) {
	near, far := net.Pipe()
	options.Connections = 1
	options.Dial = func(context.Context) (net.Conn, error) { return near, nil }
	go func() {
		defer far.Close()
		e := newPair(options).server
		e.link = newLink(far, e.options.Origin, applications[:])
		for e.link.flush() == nil && e.link.fill() == nil {
			for frame, _ := e.link.next(); frame != nil; frame, _ = e.link.next() {
				if frame.HopByHop()&probeBit != 0 {
					e.answer(frame)
				} else {
					next(e, frame)
				}
			}
		}
	}()
	return Load(t.Context(), options)
}

func TestSilenceIsCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options := DefaultLoadOptions()
		options.Duration, options.Timeout = time.Second, 2*time.Second
		report, err := loadAgainst(t, options, func(*echo, wire.Frame) {})
		if err != nil || report.Sent != 64 || report.Causes[timedOut.String()] != 64 {
			t.Errorf("got %v\n%v", err, report)
		}
	})
}

func TestLostConnectionEndsTheLoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		report, err := loadAgainst(t, DefaultLoadOptions(), func(e *echo, _ wire.Frame) { e.link.conn.Close() })
		if err == nil || !strings.Contains(err.Error(), "closed") || report.Causes[lost.String()] != 64 {
			t.Errorf("got %v\n%v", err, report)
		}
	})
}

func TestProgressComesEachSecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var shown []Progress
		options := DefaultLoadOptions()
		options.InFlight, options.Duration = 1, 3500*time.Millisecond
		options.Progress = func(p Progress) { shown = append(shown, p) }
		count := 0
		_, err := loadAgainst(t, options, func(e *echo, request wire.Frame) {
			time.Sleep(time.Millisecond)
			e.answer(request)
			count++
			if count%10 == 0 {
				wire.Frame(e.link.out).SetEndToEnd(request.EndToEnd() + 1)
			}
		})
		if err != nil || len(shown) != 3 {
			t.Fatalf("got %v and %v, want three lines", err, shown)
		}
		for i, p := range shown {
			wantErrors := 100 * p.Elapsed.Seconds()
			if int(p.Elapsed.Seconds()) != i+1 || math.Abs(p.Rate-900) > 3 || math.Abs(float64(p.Errors)-wantErrors) > 2 {
				t.Errorf("line %d is %q, want 900/s and %.0f errors", i+1, p, wantErrors)
			}
		}
	})
}

func BenchmarkTransaction(b *testing.B) {
	p := newPair(DefaultLoadOptions())
	for b.Loop() {
		p.receive(p.roundTrip(), 2)
	}
}
