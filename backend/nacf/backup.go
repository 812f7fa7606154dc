package nacf

import (
	"context"
	"fmt"
	"io"

	"github.com/secant-dra/secant/internal/store"
)

// Backup implements dataset.Archiver.
func (s *server) Backup(ctx context.Context, to io.Writer) error {
	return s.binder.records.Backup(ctx, kindName, to)
}

// Restore implements dataset.Archiver. The CLF is told of each binding that goes, and of all that come.
func (s *server) Restore(ctx context.Context, from io.Reader) error {
	contents, err := s.binder.records.ReadBackup(ctx, kindName, from)
	if err != nil {
		return err
	}
	s.loading.Lock()
	defer s.loading.Unlock()
	// Until the sources are read again, the store may lack what they have, and hold what they have ended.
	s.reporter.paused.Store(true)
	defer s.reporter.resume()
	err = s.binder.records.Write(ctx, func(tx *store.Tx) error {
		var known []*report // what the CLF may hold
		for each := range reports.Scan(tx, nil) {
			known = append(known, each.asUnbind())
		}
		for each := range bindings.Scan(tx, nil) {
			known = append(known, bindReport(each).asUnbind())
		}
		state := stateIn(tx)
		contents.Replace(tx)
		beginLife(tx, state)
		dropUnspecified(tx)
		if !s.files.IsFaulty(bindingsKey) {
			s.binder.plan.Load().version.Lead(tx)
		}
		for _, each := range known {
			s.binder.report(tx, each)
		}
		// Each takes the place of its unbind.
		for each := range bindings.Scan(tx, nil) {
			s.binder.report(tx, bindReport(each))
		}
		return nil
	})
	if err != nil {
		return err
	}
	s.files.Save(ctx)
	// The files may have changed since the backup.
	if err := s.loadSources(context.WithoutCancel(ctx)); err != nil {
		return fmt.Errorf("the backup is restored, but the bindings file and the leases need a reload: %w", err)
	}
	return nil
}
