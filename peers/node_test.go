package peers

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/wire"
)

func TestOriginStateIDRisesWithARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := func() []uint32 {
			return numbers(newNode(wire.Origin{Host: ourName, Realm: "example"}).watchdogRequest().AVPs(), 278)
		}
		before := start()
		time.Sleep(time.Second)
		if after := start(); len(before) != 1 || len(after) != 1 || after[0] <= before[0] {
			t.Errorf("Origin-State-Id went from %d to %d", before, after)
		}
	})
}
