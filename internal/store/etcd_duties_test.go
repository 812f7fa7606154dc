package store

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

func TestOneNodeAtATimeHoldsADuty(t *testing.T) {
	t.Parallel()
	cluster, prefix := etcdtest.Start(t, etcdtest.Options{}), etcdtest.Prefix()
	gate := cluster.Gate()
	a, b := open(t, hasty(etcdPlanFor(t, gate.Setting(prefix)), 0)), open(t, etcdPlanFor(t, cluster.Setting(prefix)))
	// succeed has next wait for the duty, until the holder meets with something.
	succeed := func(holder context.Context, next *Store, meet func()) context.Context {
		t.Helper()
		brief, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		if _, _, err := next.AcquireLease(brief, "expiry"); !errors.Is(err, context.DeadlineExceeded) || holder.Err() != nil {
			t.Fatalf("a second taker got %v, and the holder %v", err, holder.Err())
		}
		meet()
		held, _, err := next.AcquireLease(t.Context(), "expiry")
		must(t, err)
		if holder.Err() == nil {
			t.Fatal("two hold one duty")
		}
		return held
	}
	held, release, err := a.AcquireLease(t.Context(), "expiry")
	must(t, err)
	lasting, releaseLasting, err := b.AcquireLease(t.Context(), "expiry/other")
	must(t, err)
	defer releaseLasting()
	held = succeed(held, a, release)
	held = succeed(held, b, gate.Cut)
	if lasting.Err() != nil {
		t.Error("a lease was not renewed")
	}
	gate.Mend()
	held = succeed(held, a, func() { _ = b.Close() })

	_, err = cluster.Client().Delete(t.Context(), string(a.shared.keys.key(dutyKeys+"expiry")))
	must(t, err)
	eventually(t, "the holder sees that its key is gone", func() bool { return held.Err() != nil })
	if _, _, err := b.AcquireLease(t.Context(), "expiry"); !errors.Is(err, errClosed) {
		t.Errorf("a closed store gave %v", err)
	}
}
