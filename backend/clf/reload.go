package clf

import (
	"context"
	"errors"
	"fmt"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/backend/internal/cluster"
	"github.com/secant-dra/secant/backend/internal/sweep"
	"github.com/secant-dra/secant/internal/store"
)

// Prepare implements backend.Reloader.
func (s *state) Prepare(next backend.Plan) (func(context.Context) error, error) {
	planned, ok := next.(*plan)
	if !ok {
		return nil, errors.New("`kind` has changed, which needs a restart")
	}
	if err := s.latest.Load().storage.NeedsRestartFor(planned.storage); err != nil {
		return nil, err
	}
	return func(ctx context.Context) error {
		s.adopt(planned)
		s.files.Accept(ctx, planned.lines.file())
		return s.reviseAll(ctx)
	}, nil
}

// reviseAll revises every session whose line has changed, a batch in each write. What a failure
// leaves is found again by the next sweep, and what a crash leaves by the next start.
func (s *state) reviseAll(ctx context.Context) (err error) {
	s.unrevised.Store(false)
	defer func() {
		if err != nil {
			s.unrevised.Store(true)
			err = fmt.Errorf("raising the events of changed lines: %w", err)
		}
	}()
	// Once this returns, no write under an earlier plan is still to become visible.
	var isBehind bool
	err = s.write(ctx, func(s *server, tx *store.Tx) error {
		begin(tx, s.opened)
		if !s.lines.isFaulty { // or the other nodes would follow it
			s.version.Announce(tx, s.host.Agent.Host)
		}
		isBehind = s.version.IsBehind(tx)
		return nil
	})
	if err != nil {
		return err
	}
	if isBehind {
		if !s.latest.Load().lines.isFaulty {
			cluster.WarnBehind(s.host.Logger, "lines")
		}
		return nil
	}
	view, err := s.records.Read(ctx)
	if err != nil {
		return err
	}
	current := s.latest.Load().lines
	var behind []*session
	for each := range sessions.Scan(view, nil) {
		if each.isBehind(current.of(view, each.Line)) {
			behind = append(behind, each)
		}
	}
	return sweep.Each(ctx, s.records, behind, func(tx *store.Tx, seen *session) {
		// If another node's file has changed meanwhile, that node revises them all.
		if current := s.latest.Load(); !current.version.IsBehind(tx) {
			// It may have been bound again or unbound since it was seen.
			for _, held := range sessionsAt(tx, seen.Address, seen.Ports) {
				current.revise(tx, held)
			}
		}
	})
}

// revise brings a session up to date with its line, and queues what follows (ES 283 035 clause 5.2.3.2).
func (s *server) revise(tx *store.Tx, held *session) {
	on := s.lines.of(tx, held.Line)
	if !held.isBehind(on) {
		return
	}
	// Its address may be another's by now. The bind or check that renews it brings it up to date.
	if held.Notified != nil || s.isExpired(held, currentInstant()) {
		keepPrivate(tx, held, on)
		return
	}
	revised := held.on(on)
	s.replace(tx, held.Address, held.Ports, revised)
	if revised.LastNotified.Mobility != held.LastNotified.Mobility || !sameUser(revised.User, held.User) {
		s.indicateMobility(tx, revised, on)
	}
}

func (s *session) isBehind(current *line) bool {
	return !current.mayBeLost && (s.User != current.user || !s.LastNotified.equal(current.state()))
}

// keepPrivate gives a session that is not revised its user's wishes, which its logoff must follow.
func keepPrivate(tx *store.Tx, held *session, on *line) {
	if sameUser(held.User, on.user) && on.private&^held.LastNotified.Private != 0 {
		next := *held
		next.LastNotified.Private |= on.private
		sessions.Put(tx, &next)
	}
}
