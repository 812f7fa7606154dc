package clf

import (
	"context"
	"errors"
	"time"

	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
)

const (
	// sweepInterval only bounds the memory that expired records take: they have no effect meanwhile.
	sweepInterval = 10 * time.Second
	// queryLifetime is far beyond any answer timer. An older pending query was left by a node that stopped.
	queryLifetime = time.Hour
)

func (s *state) job(purpose string, run func(context.Context) error) sweep.Job {
	return sweep.Job{Records: s.records, Logger: s.host.Logger, Purpose: purpose, Interval: sweepInterval, Run: run}
}

func (s *state) removeExpired(ctx context.Context) error {
	now := time.Now()
	_, err := sweep.While(ctx, s.records, subscriptionsByExpiry, nil,
		func(each *subscription) bool { return each.expiredEvents(now) != 0 },
		func(tx *store.Tx, each *subscription) { endEvents(tx, each, each.expiredEvents(now)) })
	var past []*pastUnbind
	isOld := func(each *pastUnbind) bool { return each != nil && now.Sub(each.Arrived.time()) > unbindLifetime }
	for each := range pastUnbinds.Scan(s.records.LastCopy(), nil) {
		if isOld(each) {
			past = append(past, each)
		}
	}
	err = errors.Join(err, sweep.Each(ctx, s.records, past, func(tx *store.Tx, each *pastUnbind) {
		if isOld(pastUnbinds.Get(tx, each.key(nil))) {
			pastUnbinds.Delete(tx, each)
		}
	}))
	return errors.Join(err, s.records.Write(ctx, func(tx *store.Tx) error {
		for each := range pendingQueries.Scan(tx, nil) {
			if now.Sub(each.Started) > queryLifetime {
				pendingQueries.Delete(tx, each)
			}
		}
		return nil
	}))
}
