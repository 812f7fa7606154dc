package clf

import (
	"context"
	"slices"

	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

// mend treats etcd's loss of records as a restore: every session that is left is due, and the new state has the
// NACFs report again. The AFs hear no logoff, since nothing shows that a lost session has ended.
func (s *state) mend(ctx context.Context, before store.Reader) error {
	live := slices.Collect(sessions.Scan(before, nil))
	err := s.write(ctx, func(s *server, tx *store.Tx) error {
		now := currentInstant()
		begin(tx, now)
		for each := range nodes.Scan(before, nil) {
			if each.Host != "" && nodeOf(tx, each.Host).State == 0 {
				nodes.Put(tx, each)
			}
		}
		own := nodeOf(tx, "")
		own.State, own.Restarted, own.Restored = access.NextState(max(own.State, nodeOf(before, "").State)), tx.Sequence(), now
		nodes.Put(tx, &own)
		noteLost(tx, live)
		if !s.lines.isFaulty {
			s.version.Rejoin(tx, before, s.host.Agent.Host)
		}
		return nil
	})
	if err == nil {
		s.files.Save(ctx)
		s.unrevised.Store(true)
	}
	return err
}

// readSound is Read, but refuses records that etcd has taken back in time until their sessions are due.
func (s *state) readSound(ctx context.Context) (store.Reader, error) {
	mark := s.mender.Mark()
	view, err := s.records.Read(ctx)
	if err == nil && !s.mender.IsSound(mark) {
		return nil, wire.Errorf(wire.UserDataNotAvailable, "the CLF's store has lost records, and is being mended")
	}
	return view, err
}
