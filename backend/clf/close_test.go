package clf

import (
	"context"
	"log/slog"
	"sync"
	"testing"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
)

// The race detector fails this if the workers are a sync.WaitGroup.
func TestChecksThatStartDuringCloseEnd(t *testing.T) {
	send := func(ctx context.Context, _ wire.Frame) (wire.Frame, error) {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	host := backend.Host{Agent: originOf("dra.example"), Logger: slog.New(slog.DiscardHandler), Send: send}
	for range 10 {
		clf, err := planForLoad(t, "memory", "").Open(t.Context(), host)
		if err != nil {
			t.Fatal(err)
		}
		var asking sync.WaitGroup
		asking.Go(func() {
			for i := range 50 {
				started := clf.(*state).startCheck(&session{Address: addressOf(numberedAddress(i + 1)), NACF: originOf(nacfHost)})
				<-started.done
				if started.finding.isSure() {
					t.Error("a check that had no answer is sure")
				}
			}
		})
		closeAfterLoad(t, clf)
		asking.Wait()
	}
}
