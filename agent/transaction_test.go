package agent

import (
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

func pass(duration time.Duration) {
	time.Sleep(duration) // on the fake clock
	synctest.Wait()
}

func TestFailoverSetsTOnlyWhereTheRequestMayHaveArrived(t *testing.T) {
	for name, test := range map[string]struct {
		fail  func(server *fakePeer, request wire.Frame)
		wantT bool
	}{
		"link loss": {func(s *fakePeer, _ wire.Frame) { s.disconnect() }, true},
		"timeout":   {func(*fakePeer, wire.Frame) { pass(2 * time.Second) }, true},
		"3002":      {func(s *fakePeer, r wire.Frame) { s.answer(r, wire.UnableToDeliver) }, false},
		"3004":      {func(s *fakePeer, r wire.Frame) { s.answer(r, wire.TooBusy) }, false},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				client, servers := newNetwork(t, routing.Proxy, "")
				client.say(query(7, "alice"))
				test.fail(servers[0], only(t, servers[0].takeRequests()))
				second := only(t, servers[1].takeRequests())
				if hasT := second.Flags()&wire.FlagRetransmitted != 0; hasT != test.wantT || second.EndToEnd() != 7 {
					t.Errorf("header %+v", second.Header())
				}
				if host := second.AVPs().Find(wire.DestinationHost).Data(); string(host) != "b.net.example" {
					t.Errorf("Destination-Host %q", host)
				}
				servers[1].answer(second, wire.Success)
				if answer := only(t, client.takeAnswers()); answer.Result() != wire.Success || answer.HopByHop() != 7 {
					t.Errorf("answer %v with id %d", answer.Result(), answer.HopByHop())
				}
			})
		})
	}
}

func TestFailoverKeepsTheOrderOfRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, servers := newNetwork(t, routing.Relay, "")
		for id := range 1000 {
			client.say(query(id, "alice"))
			if request := only(t, servers[0].takeRequests()); id%3 != 0 {
				servers[0].answer(request, wire.Success)
			}
		}
		servers[0].disconnect()
		moved := servers[1].takeRequests()
		if len(moved) != 334 ||
			!slices.IsSortedFunc(moved, func(a, b wire.Frame) int { return int(a.EndToEnd()) - int(b.EndToEnd()) }) {
			t.Errorf("%d requests moved, or out of order", len(moved))
		}
	})
}

func TestLastServerGetsTheRestOfTheAnswerTimer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, servers := newNetwork(t, routing.Relay, "")
		servers[2].disconnect()
		client.say(query(1, "alice"))
		pass(5*time.Second - time.Millisecond)
		if len(client.takeAnswers()) != 0 {
			t.Fatal("answered before the answer timer")
		}
		pass(time.Millisecond)
		if result := only(t, client.takeAnswers()).Result(); result != wire.UnableToDeliver {
			t.Errorf("result %v", result)
		}

		servers[0].answer(only(t, servers[0].takeRequests()), wire.Success)
		servers[0].answer(query(12345, "alice"), wire.Success)
		traffic := client.endpoint.agent.Traffic()
		inFlight := slices.ContainsFunc(traffic.Queues, func(queue observe.Queue) bool { return queue.InFlight != 0 })
		if traffic.LateAnswers != 1 || traffic.StrayAnswers != 1 || inFlight || len(client.takeAnswers()) != 0 {
			t.Errorf("traffic %+v", traffic)
		}
		if servers[0].endpoint.pending.slots != nil {
			t.Error("the pending table kept its slots")
		}
	})
}

func TestAnAttemptIsNotCutShortOnceTheOtherServersHaveGone(t *testing.T) {
	for action, mode := range map[routing.Action]routing.Mode{routing.Proxy: "", routing.Fanout: routing.Sequential} {
		synctest.Test(t, func(t *testing.T) {
			client, servers := newNetwork(t, action, mode)
			client.say(query(1, "alice"))
			client.say(query(2, "bob"))
			servers[1].disconnect()
			servers[2].disconnect()
			pass(4 * time.Second)
			servers[0].answer(servers[0].takeRequests()[0], wire.Success)
			if result := only(t, client.takeAnswers()).Result(); result != wire.Success {
				t.Errorf("%s, the slow answer: %v", action, result)
			}
			pass(time.Second)
			if result := only(t, client.takeAnswers()).Result(); result != wire.UnableToDeliver {
				t.Errorf("%s, no answer: %v", action, result)
			}
		})
	}
}

func TestAnswerWithAnotherEndToEndIDIsNotDelivered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, servers := newNetwork(t, routing.Relay, "")
		client.say(query(1, "alice"))
		request := only(t, servers[0].takeRequests())
		request.SetEndToEnd(2)
		servers[0].answer(request, wire.Success)
		if len(client.takeAnswers()) != 0 || client.endpoint.agent.Traffic().StrayAnswers != 1 {
			t.Error("the answer was not dropped as a stray")
		}
	})
}

func TestMalformedAnswerBecomesOurError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, servers := newNetwork(t, routing.Relay, "")
		client.say(query(1, "alice"))
		answer := answerTo(only(t, servers[0].takeRequests()), servers[0].endpoint.origin, wire.Success)
		servers[0].say(append(answer, 0, 0, 0, 1, 0, 0, 0, 0).Seal())
		got := only(t, client.takeAnswers())
		if got.Result() != wire.UnableToComply || string(got.AVPs().Find(wire.ErrorReportingHost).Data()) != "dra.example" {
			t.Errorf("answer %x", got)
		}
	})
}

func TestFullQueuesAreAnsweredBusy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, servers := newNetwork(t, routing.Relay, "")
		servers[0].full, servers[1].full = true, true
		servers[2].disconnect()
		client.say(query(1, "alice"))
		if result := only(t, client.takeAnswers()).Result(); result != wire.TooBusy {
			t.Errorf("result %v", result)
		}
	})
}

// TestFanOutConclusions tries each mode with every combination of three servers' behaviours.
func TestFanOutConclusions(t *testing.T) {
	const down, silent wire.Result = 1, 2
	neUnknown := wire.UserUnknown.For(wire.AppNe)
	behaviours := []wire.Result{wire.Success, wire.UserUnknown, neUnknown, wire.AVPUnsupported, down, silent}
	expect := func(mode routing.Mode, said []wire.Result) wire.Result {
		successes := len(slices.DeleteFunc(slices.Clone(said), func(r wire.Result) bool { return r != wire.Success }))
		switch {
		case successes > 0 && (mode == routing.Parallel || mode == routing.Sequential):
			return wire.Success
		case successes > 1 && mode == routing.Unique:
			return wire.UnableToComply
		case slices.Contains(said, wire.AVPUnsupported):
			return wire.AVPUnsupported
		case slices.Contains(said, down) || slices.Contains(said, silent):
			return wire.UnableToDeliver
		case successes > 0:
			return wire.Success
		default:
			return wire.UserUnknown
		}
	}
	for _, mode := range []routing.Mode{routing.Parallel, routing.Sequential, routing.Unique, routing.All} {
		for n, count := 0, len(behaviours); n < count*count*count; n++ {
			said := []wire.Result{behaviours[n%count], behaviours[n/count%count], behaviours[n/count/count]}
			synctest.Test(t, func(t *testing.T) {
				client, servers := newNetwork(t, routing.Fanout, mode)
				for i, server := range servers {
					if said[i] == down {
						server.disconnect()
					}
				}
				client.say(query(1, "alice"))
				for range 6 {
					for i, server := range servers {
						for _, request := range server.takeRequests() {
							if said[i] != silent {
								server.answer(request, said[i])
							}
						}
					}
					pass(time.Second)
				}
				if got, want := only(t, client.takeAnswers()).Result(), expect(mode, said); !got.Is(want) {
					t.Errorf("%s with %v: got %v, want %v", mode, said, got, want)
				}
			})
		}
	}
}

func TestEveryRequestGetsExactlyOneAnswer(t *testing.T) {
	for _, mode := range []routing.Mode{"", routing.Parallel, routing.Sequential, routing.Unique, routing.All} {
		synctest.Test(t, func(t *testing.T) {
			action := routing.Fanout
			if mode == "" {
				action = routing.Proxy
			}
			client, servers := newNetwork(t, action, mode)
			random := rand.New(rand.NewPCG(1, 2))
			results := []wire.Result{wire.Success, wire.UserUnknown, wire.TooBusy, wire.UnableToComply}
			const requests = 2000
			for id := range requests {
				go client.say(query(id, "alice"))
				i := random.IntN(len(servers))
				server := servers[i]
				for _, request := range server.takeRequests() {
					// None, one or two answers, each on a goroutine of its own.
					for range random.IntN(3) {
						go server.answer(request, results[random.IntN(len(results))])
					}
				}
				if random.IntN(50) == 0 {
					go server.disconnect()
					servers[i] = client.endpoint.agent.connect(serverNames[i])
				}
				if random.IntN(10) == 0 {
					time.Sleep(300 * time.Millisecond)
				}
			}
			pass(6 * time.Second)

			answered := map[wire.HopByHop]bool{}
			for _, answer := range client.takeAnswers() {
				if answered[answer.HopByHop()] || wire.EndToEnd(answer.HopByHop()) != answer.EndToEnd() {
					t.Fatalf("mode %q: a second answer, or another's: %+v", mode, answer.Header())
				}
				answered[answer.HopByHop()] = true
			}
			if len(answered) != requests || client.endpoint.inFlight.Load() != 0 {
				t.Errorf("mode %q: %d of %d requests were answered", mode, len(answered), requests)
			}
		})
	}
}
