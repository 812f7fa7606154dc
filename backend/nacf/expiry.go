package nacf

import (
	"context"
	"errors"
	"time"

	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
)

// sweepInterval is how late an unbind may follow an expiry. A query never sees an expired binding.
const sweepInterval = time.Second

func (s *server) job(purpose string, interval time.Duration, run func(context.Context) error) sweep.Job {
	return sweep.Job{Records: s.binder.records, Logger: s.host.Logger, Purpose: purpose, Interval: interval, Run: run}
}

func (b binder) endExpired(ctx context.Context) error {
	now := time.Now()
	_, ofBindings := sweep.While(ctx, b.records, bindingsByExpiry, nil,
		func(each *binding) bool { return sweep.HasPassed(each.Expires, now) },
		func(tx *store.Tx, each *binding) { b.withdraw(tx, each) })
	_, ofMobility := sweep.While(ctx, b.records, mobilityByExpiry, nil,
		func(each *mobility) bool { return sweep.HasPassed(each.Expires, now) }, reviewMobility)
	_, ofReceipts := sweep.While(ctx, b.records, receiptsByExpiry, nil,
		func(each *receipt) bool { return sweep.HasPassed(each.Expires, now) }, receipts.Delete)
	_, ofEndings := sweep.While(ctx, b.records, endingsByTime, nil,
		func(each *ending) bool { return now.Sub(each.At) >= endingLifetime }, endings.Delete)
	_, ofLeaseEnds := sweep.While(ctx, b.records, leaseEndsByExpiry, nil,
		func(each *leaseEnd) bool { return sweep.HasPassed(each.Expires, now) }, leaseEnds.Delete)
	return errors.Join(ofBindings, ofMobility, ofReceipts, ofEndings, ofLeaseEnds)
}
