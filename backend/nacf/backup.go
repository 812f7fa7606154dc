package nacf

import (
	"context"
	"fmt"
	"io"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire/ne"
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
	err = s.binder.records.Write(ctx, func(tx *store.Tx) error {
		var known []ne.Binding // what the CLF may hold
		for each := range bindings.Scan(tx, nil) {
			known = append(known, each.Binding)
		}
		for each := range reports.Scan(tx, nil) {
			known = append(known, each.Binding)
		}
		contents.Replace(tx)
		s.binder.plan.Load().version.Lead(tx)
		for _, each := range known {
			if bindings.Get(tx, shareKey(nil, each)) == nil {
				s.binder.report(tx, &report{Binding: ne.Binding{Address: each.Address, Ports: each.Ports}, Lost: true})
			}
		}
		for each := range bindings.Scan(tx, nil) {
			s.binder.report(tx, &report{Binding: each.Binding})
		}
		return nil
	})
	if err != nil {
		return err
	}
	// The files may have changed since the backup.
	if err := s.loadSources(context.WithoutCancel(ctx)); err != nil {
		return fmt.Errorf("the backup is restored, but the bindings file and the leases need a reload: %w", err)
	}
	return nil
}
