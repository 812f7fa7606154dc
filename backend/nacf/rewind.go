package nacf

import (
	"context"
	"errors"
	"time"

	"github.com/secant-dra/secant/internal/store"
)

// mendGrace is how long the other nodes get to put back their leases, before a miss is believed again.
const mendGrace = 3 * time.Second

// mend does what a start does, after etcd has lost records. The new state has the CLFs check their sessions.
func (s *server) mend(ctx context.Context, before store.Reader) error {
	s.loading.Lock()
	defer s.loading.Unlock()
	s.reporter.paused.Store(true)
	defer s.reporter.resume()
	err := s.binder.records.Write(ctx, func(tx *store.Tx) error {
		beginLife(tx, stateIn(before))
		if !s.files.IsFaulty(bindingsKey) {
			s.binder.plan.Load().version.Rejoin(tx, before, s.host.Agent.Host)
		}
		return nil
	})
	if err != nil {
		return err
	}
	s.files.Save(ctx)
	err = errors.Join(s.loadSources(ctx), s.shareFault(ctx), s.binder.reportAll(ctx))
	s.mendedAt.Store(new(time.Now()))
	return err
}

func (s *server) awaitsOtherNodes() bool {
	at := s.mendedAt.Load()
	return at != nil && time.Since(*at) < mendGrace
}
