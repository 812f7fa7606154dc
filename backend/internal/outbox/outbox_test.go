package outbox

import (
	"context"
	"iter"
	"sync/atomic"
	"testing"
	"time"

	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/store"
)

// emptyQueue has only the methods that a sender calls when there is nothing to send.
type emptyQueue struct{ Queue[int] }

func (emptyQueue) Options() Options { return Options{Window: 1} }

func (emptyQueue) Ready(store.Reader, map[string]*int) iter.Seq2[*int, time.Time] {
	return func(func(*int, time.Time) bool) {}
}

// On a shared store, other nodes' writes go on waking an outbox while it stops.
func TestNoSenderStartsOnceTheOutboxHasStopped(t *testing.T) {
	records, err := store.Plan{}.Open(t.Context(), cluster.FileVersions())
	if err != nil {
		t.Fatal(err)
	}
	defer records.Close()
	for range 20 {
		ctx, stop := context.WithCancel(t.Context())
		var started atomic.Int64
		box := New(ctx, records, func(int) Queue[int] {
			started.Add(1)
			return emptyQueue{}
		})
		woken := make(chan struct{})
		go func() {
			defer close(woken)
			for to := range 100 {
				box.Wake(to, nil)
			}
		}()
		box.Wake(-1, nil)
		stop()
		box.Wait()
		before := started.Load()
		<-woken
		box.Wake(-2, nil)
		if late := started.Load() - before; late > 0 {
			t.Fatalf("%d senders started after Wait", late)
		}
	}
}
