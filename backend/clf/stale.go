package clf

import (
	"context"
	"slices"

	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
)

// staleSession marks a session that was stored by a node whose file of lines is behind another's. A node with
// the leading file revises it, so that it comes right even if the first node never reloads.
type staleSession struct {
	Address address `cbor:"1,keyasint,omitzero"`
}

var staleSessions = store.NewTable("doubts", func(k store.Key, d *staleSession) store.Key { return d.Address.key(k) })

func (s *server) markIfStale(tx *store.Tx, stored *session) {
	if s.version.IsBehind(tx) {
		staleSessions.Put(tx, &staleSession{stored.Address})
	}
}

// reviseStale revises the sessions that a failed reload, or a node with an older file, has left behind their lines.
func (s *state) reviseStale(ctx context.Context) error {
	if s.unrevised.Load() {
		if err := s.reviseAll(ctx); err != nil {
			return err
		}
	}
	var marked []*staleSession
	if view := s.records.LastCopy(); !s.latest.Load().version.IsBehind(view) {
		marked = slices.Collect(staleSessions.Scan(view, nil))
	}
	return sweep.Each(ctx, s.records, marked, func(tx *store.Tx, each *staleSession) {
		if current := s.latest.Load(); !current.version.IsBehind(tx) {
			staleSessions.Delete(tx, each)
			for _, held := range sessionsAt(tx, each.Address, allPorts()) {
				current.revise(tx, held)
			}
		}
	})
}
