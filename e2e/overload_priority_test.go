package e2e

import (
	"testing"

	"github.com/secant-dra/secant/e2e/internal/raw"
	"github.com/secant-dra/secant/internal/testkit"
)

// fillServer sends requests that the server keeps unanswered, until one is shed. It returns how many got through.
func fillServer(t *testing.T, client, server *raw.Link, avps ...raw.AVP) int {
	t.Helper()
	arrived, shed := make(chan struct{}, 1), make(chan *raw.Message, 1)
	server.Handle(func(*raw.Message) *raw.Message { arrived <- struct{}{}; return nil })
	client.Handle(func(answer *raw.Message) *raw.Message {
		select {
		case shed <- answer:
		default: // the agent gives up on the others as it stops
		}
		return nil
	})
	for count := range 100 {
		client.Send(client.Request(raw.E2, raw.UDR, farmRealm, avps...))
		client.Ping()
		server.Ping()
		select {
		case <-arrived:
		case answer := <-shed:
			wantResult(t, answer, 3004)
			return count
		}
	}
	t.Fatal("no request was shed")
	return 0
}

func TestOverloadShedsTheLeastUrgentFirst(t *testing.T) {
	testkit.Slow(t)
	t.Parallel()
	r := layout{up: "a", timers: "{answer: 120s, attempt: 60s, watchdog: 1500ms}", config: `
limits: {pending_requests: 40}
policies: [{name: emergency, match: {peer: ecscf.ims.example}, priority: 0}]
routes: [{name: all, to: $a}]
`}.start(t)
	server, pending := r.links["a"], 0
	defer server.Close()
	for _, step := range []struct {
		client *raw.Link
		avps   []raw.AVP
		want   int
	}{
		{r.client, []raw.AVP{atPriority(15)}, 20},
		{r.client, []raw.AVP{atPriority(12)}, 32},
		{r.client, nil, 40},
		{r.client, []raw.AVP{atPriority(4)}, 46},
		{r.dial("ecscf.ims.example"), []raw.AVP{atPriority(15)}, 50},
	} {
		pending += fillServer(t, step.client, server, step.avps...)
		if pending != step.want {
			t.Errorf("%s with %v was shed at %d pending requests, want %d", step.client.Host, step.avps, pending, step.want)
		}
	}
	// Nothing more fits, yet the agent's watchdog reaches the server, and the server's is answered.
	server.AwaitWatchdogs(1)
}
