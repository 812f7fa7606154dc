package nacf

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
)

// sweepInterval is how late an unbind may follow an expiry. A query never sees an expired binding.
const sweepInterval = time.Second

func hasPassed(deadline, now time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }

// timeKey sorts by time, with the zero time first.
func timeKey(k store.Key, at time.Time) store.Key { return k.Uint64(uint64(max(at.UnixMilli(), 0))) }

// expiryKey leaves out what never expires.
func expiryKey(k store.Key, expires time.Time) store.Key {
	if expires.IsZero() {
		return nil
	}
	return timeKey(k, expires)
}

// sweep ends what has expired, until ctx ends. Of the nodes that share a store, one does.
func (l ledger) sweep(ctx context.Context, logger *slog.Logger) {
	for failing := false; flow.Sleep(ctx, sweepInterval); {
		err := l.endExpired(ctx)
		if cluster.IsNews(err) && !failing && ctx.Err() == nil {
			logger.Error("cannot remove expired bindings; will retry", slog.Any("error", err))
		}
		failing = err != nil
	}
}

func (l ledger) endExpired(ctx context.Context) error {
	return errors.Join(
		expire(ctx, l.records, bindingsByExpiry, func(b *binding) time.Time { return b.Expires }, func(tx *store.Tx, b *binding) { l.withdraw(tx, b) }),
		expire(ctx, l.records, mobilityByExpiry, func(m *mobility) time.Time { return m.Expires }, reviewMobility),
		expire(ctx, l.records, receiptsByExpiry, func(r *receipt) time.Time { return r.Expires }, receipts.Delete),
	)
}

// expire passes each record whose time has come to end, which must take it out of the index.
func expire[R any](ctx context.Context, records *store.Store, byExpiry *store.Index[R], expiry func(*R) time.Time, end func(*store.Tx, *R)) error {
	for now := time.Now(); ; {
		view, err := cluster.Fresh(ctx, records)
		if err != nil {
			return err
		}
		if first := byExpiry.First(view, nil); first == nil || !hasPassed(expiry(first), now) {
			return nil
		}
		err = records.Write(ctx, func(tx *store.Tx) error {
			count := 0
			for each := range byExpiry.Scan(tx, nil) {
				if count++; count > maxBatch || !hasPassed(expiry(each), now) {
					break
				}
				end(tx, each)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
}
