package agent

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

// Under a flood on many cores, each poll finds some request counted that is about to be refused.
func TestDrainEndsThoughARequestIsAlwaysInFlight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		options := testOptions()
		a := newTestAgent(t, options)
		a.connect("af.ims.example").endpoint.inFlight.Add(1)

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		began := time.Now()
		a.drain(ctx)
		if took, answer := time.Since(began), options.Timers.Answer; took < answer || took > 2*answer {
			t.Errorf("the drain took %v, with an answer timer of %v", took, answer)
		}
	})
}
