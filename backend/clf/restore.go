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
		contents.Replace(tx)
		isOwnPast := nodeOf(tx, "").Began == before.Began
		begin(tx, now)
		own := nodeOf(tx, "")
		for _, each := range known {
			nodes.Put(tx, each)
		}
		own.State, own.Restarted, own.Restored = access.NextState(max(own.State, before.State)), tx.Sequence(), now
		nodes.Put(tx, &own)
		// The file of lines may have changed since the backup.
		s.version.Lead(tx)
		if isOwnPast {
			s.keepWhatWasTold(tx, live, unsent)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := s.reviseAll(ctx); err != nil {
		s.host.Logger.Warn("cannot update sessions; will retry", slog.Any("error", err))
	}
	return nil
}

// keepWhatWasTold lets the AFs' picture go on from where it is, and not from the backup's. They hear of a restored
// session once it is confirmed or ends, and standing AFs hear a logoff for each session that the backup lacks.
func (s *server) keepWhatWasTold(tx *store.Tx, live []*session, unsent []*notification) {
	for _, each := range unsent {
		notifications.Put(tx, each)
	}
	told := map[subject]*session{}
	for _, each := range live {
		if restored := sessions.Get(tx, each.key(nil)); restored.hasKeyOf(each) {
			told[each.subject().folded()] = each.asTold()
		} else if each.asTold() != nil {
			s.notifyStanding(tx, change{before: each.asTold()})
		}
	}
	for restored := range sessions.Scan(tx, nil) {
		next, last := *restored, told[restored.subject().folded()]
		switch {
		case last == nil:
			next.Told = new(session)
		case sameUser(last.User, next.User) && (change{before: last, after: &next}).events() == 0:
			next.Told = nil
		default:
			next.Told = new(*last)
			next.Told.Rival = nil
		}
		if next.Told != nil || restored.Told != nil {
			sessions.Put(tx, &next)
		}
	}
}

// asTold returns the session as the AFs last heard of it, or nil if they have heard of its end. s may be nil.
func (s *session) asTold() *session {
	switch {
	case s == nil || s.Told == nil:
		return s
	case s.Told.Line == "":
		return nil
	default:
		return s.Told
	}
}
