// Package sweep runs a backend's background jobs, and splits long ones into short writes.
package sweep

import (
	"context"
	"iter"
	"log/slog"
	"slices"
	"time"

	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
)

// MaxBatch is how many records one write changes, so that a long job lets other writes through.
const MaxBatch = 256

// HasPassed reports whether a deadline, which is zero for never, has come.
func HasPassed(deadline, now time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }

// TimeKey sorts by time, with the zero time first.
func TimeKey(k store.Key, at time.Time) store.Key { return k.Uint64(uint64(max(at.UnixMilli(), 0))) }

// ExpiryKey is TimeKey for an index that leaves out what never expires.
func ExpiryKey(k store.Key, expires time.Time) store.Key {
	if expires.IsZero() {
		return nil
	}
	return TimeKey(k, expires)
}

// Job is work that is repeated while the store can be written.
type Job struct {
	Records  *store.Store
	Logger   *slog.Logger
	Purpose  string // follows "cannot" in the log
	Interval time.Duration
	Run      func(context.Context) error
}

// Repeat runs the job after each interval until ctx ends. It logs the first of a series of failures.
func (j Job) Repeat(ctx context.Context) {
	for failing := false; flow.Sleep(ctx, j.Interval); {
		failing = j.attempt(ctx, failing)
	}
}

// RepeatOnOneNode is Repeat on whichever node holds the lease.
func (j Job) RepeatOnOneNode(ctx context.Context, lease string) {
	cluster.Keep(ctx, j.Records, lease, func(held context.Context) {
		if j.Records.Shared() {
			j.attempt(held, false) // the last holder may have been gone for some time
		}
		j.Repeat(held)
	})
}

func (j Job) attempt(ctx context.Context, wasFailing bool) (failed bool) {
	if !j.Records.Health().State.IsCurrent() {
		return wasFailing
	}
	err := j.Run(ctx)
	if cluster.NeedsLog(err) && !wasFailing && ctx.Err() == nil {
		j.Logger.Error("cannot "+j.Purpose+"; will retry", slog.Any("error", err))
	}
	return err != nil
}

// Each applies a change to all of the items.
func Each[T any](ctx context.Context, records *store.Store, items []T, apply func(*store.Tx, T)) error {
	for batch := range slices.Chunk(items, MaxBatch) {
		err := records.Write(ctx, func(tx *store.Tx) error {
			for _, each := range batch {
				apply(tx, each)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Order is a table, or an index of one.
type Order[R any] interface {
	Scan(from store.Reader, start store.Key) iter.Seq[*R]
}

// While passes the first records under start to remove, for as long as they are due, and counts them.
// remove must take its record from the front of that order. Nothing is written if nothing is due.
func While[R any](
	ctx context.Context, records *store.Store, order Order[R], start store.Key, isDue func(*R) bool, remove func(*store.Tx, *R),
) (total int, err error) {
	for {
		count := 0
		for first := range order.Scan(records.LastCopy(), start) {
			if isDue(first) {
				count = 1
			}
			break
		}
		if count == 0 {
			return total, nil
		}
		err := records.Write(ctx, func(tx *store.Tx) error {
			count = 0
			for each := range order.Scan(tx, start) {
				if count == MaxBatch || !isDue(each) {
					break
				}
				remove(tx, each)
				count++
			}
			return nil
		})
		if err != nil || count < MaxBatch {
			return total + count, err
		}
		total += count
	}
}
