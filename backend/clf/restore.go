package clf

import (
	"context"
	"io"
	"log/slog"
	"slices"

	"github.com/secant-dra/secant/backend/internal/access"
	"github.com/secant-dra/secant/internal/store"
)

// Backup implements dataset.Archiver.
func (s *state) Backup(ctx context.Context, to io.Writer) error {
	return s.records.Backup(ctx, kindName, to)
}

// Restore implements dataset.Archiver. Every session is due from the same write on, and the CLF's new
// Origin-State-Id has the NACFs report again what the backup lacks.
func (s *state) Restore(ctx context.Context, from io.Reader) error {
	contents, err := s.records.ReadBackup(ctx, kindName, from)
	if err != nil {
		return err
	}
	err = s.write(ctx, func(s *server, tx *store.Tx) error {
		now, before, known := currentInstant(), nodeOf(tx, ""), slices.Collect(nodes.Scan(tx, nil))
		live, unsent := slices.Collect(sessions.Scan(tx, nil)), slices.Collect(notifications.Scan(tx, nil))
		unbinds, unheard := slices.Collect(pastUnbinds.Scan(tx, nil)), slices.Collect(unheardSessions.Scan(tx, nil))
		contents.Replace(tx)
		// A bind that one of these has overtaken may still be on its way.
		for _, each := range unbinds {
			pastUnbinds.Put(tx, each)
		}
		for _, each := range unheard {
			unheardSessions.Put(tx, each)
		}
		isOwnPast := nodeOf(tx, "").Store == before.Store
		begin(tx, now)
		own := nodeOf(tx, "")
		for _, each := range known {
			nodes.Put(tx, each)
		}
		own.State, own.Restarted, own.Restored = access.NextState(max(own.State, before.State)), tx.Sequence(), now
		nodes.Put(tx, &own)
		noteLost(tx, live)
		// The file of lines may have changed since the backup.
		if !s.lines.isFaulty {
			s.version.Lead(tx)
		}
		if isOwnPast {
			s.keepNotified(tx, live, unsent)
		}
		return nil
	})
	if err != nil {
		return err
	}
	s.files.Save(ctx)
	if err := s.reviseAll(ctx); err != nil {
		s.host.Logger.Warn("cannot update sessions; will retry", slog.Any("error", err))
	}
	return nil
}

// noteLost marks each NACF that has said something which the backup lacks.
func noteLost(tx *store.Tx, live []*session) {
	for _, each := range live {
		if nacf := nodeOf(tx, each.NACF.Host); nacf.State != 0 && nacf.Host != "" && nacf.Lost == nil && each.current(tx) == nil {
			nacf.Lost = each
			nodes.Put(tx, &nacf)
		}
	}
}

// announceTo asks a marked NACF about its lost session. The backup may hold no session of that NACF, and then no
// check would show it the CLF's new state.
func (s *state) announceTo(ctx context.Context, lost *session) {
	own := s.nodes.Load().own
	if found, _ := s.askOwner(ctx, lost); found == nacfAway && currentInstant() < own.Restored.plus(s.absenceLimit()) {
		return
	}
	// The store logs a failure, and the mark stays.
	_ = s.records.Write(ctx, func(tx *store.Tx) error {
		if nodeOf(tx, "").State == own.State {
			nacf := nodeOf(tx, lost.NACF.Host)
			nacf.Lost = nil
			nodes.Put(tx, &nacf)
		}
		return nil
	})
}

// keepNotified lets the AFs' picture go on from where it is, and not from the backup's. They hear of a restored
// session once it is confirmed or ends, and standing AFs hear a logoff for each session that the backup lacks.
func (s *server) keepNotified(tx *store.Tx, live []*session, unsent []*notification) {
	// Those that the backup holds have been sent since, or are among the unsent.
	for each := range notifications.Scan(tx, nil) {
		notifications.Delete(tx, each)
	}
	for _, each := range unsent {
		notifications.Put(tx, each)
	}
	notified := map[subject]*session{}
	for _, each := range live {
		if restored := sessions.Get(tx, each.key(nil)); restored.hasKeyOf(each) {
			notified[each.subject().folded()] = each.asNotified()
		} else if each.asNotified() != nil {
			s.notifyStanding(tx, change{before: each.asNotified()})
		}
	}
	for restored := range sessions.Scan(tx, nil) {
		next, last := *restored, notified[restored.subject().folded()]
		switch {
		case last == nil:
			next.Notified = new(session)
		case sameUser(last.User, next.User) && (change{before: last, after: &next}).events() == 0:
			next.Notified = nil
		default:
			next.Notified = new(*last)
			next.Notified.Rival = nil
		}
		if next.Notified != nil || restored.Notified != nil {
			sessions.Put(tx, &next)
		}
	}
}

// asNotified returns the session as the AFs last heard of it, or nil if they have heard of its end. s may be nil.
func (s *session) asNotified() *session {
	switch {
	case s == nil || s.Notified == nil:
		return s
	case s.Notified.Line == "":
		return nil
	default:
		return s.Notified
	}
}
