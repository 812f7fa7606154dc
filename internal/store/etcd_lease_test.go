package store

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/store/driver"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

func TestOneNodeAtATimeHoldsALease(t *testing.T) {
	t.Parallel()
	cluster, prefix := etcdtest.Start(t, etcdtest.Options{}), etcdtest.Prefix()
	gate := cluster.Gate()
	a, b := open(t, withShortTimeout(etcdPlanFor(t, gate.Setting(prefix)), 0)), open(t, etcdPlanFor(t, cluster.Setting(prefix)))
	// succeed checks that next gets the lease after event, and not before.
	succeed := func(holder context.Context, next *Store, event func()) context.Context {
		t.Helper()
		brief, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		if _, _, err := next.AcquireLease(brief, "expiry"); !errors.Is(err, context.DeadlineExceeded) || holder.Err() != nil {
			t.Fatalf("a second node got %v, and the holder %v", err, holder.Err())
		}
		event()
		held, _, err := next.AcquireLease(t.Context(), "expiry")
		must(t, err)
		if holder.Err() == nil {
			t.Fatal("two hold one lease")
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

	_, err = cluster.Client().Delete(t.Context(), etcdKey(prefix, leaseKeys+"expiry"))
	must(t, err)
	eventually(t, "the holder sees that its key is gone", func() bool { return held.Err() != nil })
	if _, _, err := b.AcquireLease(t.Context(), "expiry"); !errors.Is(err, driver.ErrClosed) {
		t.Errorf("a closed store gave %v", err)
	}
}
