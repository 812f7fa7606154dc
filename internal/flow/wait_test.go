package flow

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestAPauseEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
		defer cancel()
		start := time.Now()
		first, second := Sleep(ctx, 2*time.Second), Sleep(ctx, 2*time.Second)
		if took := time.Since(start); !first || second || took != 3*time.Second {
			t.Errorf("got %v and %v after %v, want true and false after 3s", first, second, took)
		}
	})
}

func TestABellKeepsOneRing(t *testing.T) {
	bell := NewSignal()
	bell.Notify()
	bell.Notify()
	if len(bell) != 1 {
		t.Errorf("the bell keeps %d rings", len(bell))
	}
}
