package clf

import (
	"context"
	"errors"
	"iter"
	"log/slog"
	"time"

	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
)

const (
	// sweepInterval only bounds the room that dead records take: they have no effect meanwhile.
	sweepInterval = 10 * time.Second
	// inquiryLifetime is far beyond any answer timer. An older inquiry was left by a node that stopped.
	inquiryLifetime = time.Hour
	// maxBatch keeps a clean-up from holding up the binds that are committed with it.
	maxBatch = 256
)

// sweep removes what has expired, until ctx ends. Of the nodes that share a store, one does.
func (s *state) sweep(ctx context.Context) {
	once := func(ctx context.Context) error {
		now := time.Now()
		return errors.Join(s.removeExpired(ctx, now), s.removeInquiries(ctx, now.Add(-inquiryLifetime)))
	}
	if s.records.Shared() {
		s.attempt(ctx, once) // the last holder may have been gone for some time
	}
	s.repeat(ctx, once)
}

func (s *state) repeat(ctx context.Context, chore func(context.Context) error) {
	for flow.Sleep(ctx, sweepInterval) {
		s.attempt(ctx, chore)
	}
}

func (s *state) attempt(ctx context.Context, chore func(context.Context) error) {
	if s.records.Health().State != store.OK {
		return
	}
	if err := chore(ctx); cluster.IsNews(err) && ctx.Err() == nil {
		s.host.Logger.Warn("cannot bring the records up to date; will retry", slog.Any("error", err))
	}
}

func (s *state) removeExpired(ctx context.Context, now time.Time) error {
	_, err := removeWhile(ctx, s.records, subscriptionsByExpiry.Scan, nil, func(tx *store.Tx, each *subscription) bool {
		expired := each.expiredEvents(now)
		if expired != 0 {
			endEvents(tx, each, expired)
		}
		return expired != 0
	})
	return err
}

func (s *state) removeInquiries(ctx context.Context, cutoff time.Time) error {
	return s.records.Write(ctx, func(tx *store.Tx) error {
		for each := range inquiries.Scan(tx, nil) {
			if each.Started.Before(cutoff) {
				inquiries.Delete(tx, each)
			}
		}
		return nil
	})
}

// removeWhile offers records to remove, a batch in each write, until it keeps one. It returns how many went.
func removeWhile[R any](
	ctx context.Context, records *store.Store,
	scan func(store.Reader, store.Key) iter.Seq[*R], start store.Key, remove func(*store.Tx, *R) bool,
) (int, error) {
	total := 0
	for count := maxBatch; count == maxBatch; total += count {
		err := records.Write(ctx, func(tx *store.Tx) error {
			count = 0
			for each := range scan(tx, start) {
				if count == maxBatch || !remove(tx, each) {
					break
				}
				count++
			}
			return nil
		})
		if err != nil {
			return total, err
		}
	}
	return total, nil
}
