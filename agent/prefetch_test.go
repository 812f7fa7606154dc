package agent

import (
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

func TestEachRequestGetsItsOwnAnswerWhilePrefetching(t *testing.T) {
	for _, action := range []routing.Action{routing.Proxy, routing.Fanout} {
		synctest.Test(t, func(t *testing.T) {
			const waiting = 3 * prefetchFrom
			client, servers := newNetwork(t, action, "")
			b := &batch{agent: client.endpoint.agent}
			for id := range waiting {
				if client.endpoint.receive(query(id, "alice"), b); id%7 == 0 {
					b.flush(sink.Flush)
				}
			}
			b.flush(sink.Flush)

			var answering sync.WaitGroup
			for i, server := range servers {
				requests := server.takeRequests()
				answering.Go(func() {
					for _, next := range rand.New(rand.NewPCG(1, uint64(i))).Perm(len(requests)) {
						server.answer(requests[next], wire.Success)
					}
				})
			}
			answering.Wait()

			answers, right := client.takeAnswers(), map[wire.HopByHop]bool{}
			for _, answer := range answers {
				if answer.Result() == wire.Success && uint32(answer.HopByHop()) == uint32(answer.EndToEnd()) {
					right[answer.HopByHop()] = true
				}
			}
			if len(answers) != waiting || len(right) != waiting {
				t.Errorf("%s: %d answers, right for %d of %d requests", action, len(answers), len(right), waiting)
			}
		})
	}
}
