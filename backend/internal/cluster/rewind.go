package cluster

import (
	"context"
	"log/slog"
	"sync/atomic"

	"github.com/secant-dra/secant/internal/flow"
	"github.com/secant-dra/secant/internal/store"
)

// Mender puts back what a backend can when etcd has lost commits, since it came back empty or from a snapshot.
type Mender struct {
	Records *store.Store
	mended  atomic.Uint64 // the store's rewinds that have been made good
}

// Mark is to be taken before a read, and given to IsSound after it.
func (m *Mender) Mark() uint64 { return m.mended.Load() }

// IsSound reports whether a view that was read since the mark has all that can be put back.
func (m *Mender) IsSound(mark uint64) bool { return mark == m.Records.Rewinds() }

// Follow calls mend after each loss, until it succeeds, with the records from just before. It returns when ctx ends.
func (m *Mender) Follow(ctx context.Context, logger *slog.Logger, mend func(ctx context.Context, before store.Reader) error) {
	if !m.Records.Shared() {
		return
	}
	for before := m.Records.LastCopy(); flow.Sleep(ctx, Poll); {
		view := m.Records.LastCopy()
		switch rewinds := m.Records.Rewinds(); {
		case rewinds == m.mended.Load():
			before = view
		case mend(ctx, before) == nil: // the store logs why it fails
			m.mended.Store(rewinds)
			logger.Warn("etcd has lost records: what files and NACFs know is put back, " +
				"but subscriptions and changes through the API need a backup")
		}
	}
}
