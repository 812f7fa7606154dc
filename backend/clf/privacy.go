package clf

import (
	"context"
	"slices"
	"time"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
)

// permitted returns a queued notification as it may be sent now, or nil if nothing is left of it.
// The AF's rights and the line's privacy may both have changed while it waited.
func (s *server) permitted(view store.Reader, due *notification, isTrue func() bool) wire.Frame {
	if due.To.AF == "" {
		return slices.Clone(due.Request)
	}
	subscriber := s.afs.recipientOf(due)
	if subscriber == nil {
		return nil
	}
	pnr, _ := e2.ParsePNR(s.dictionary, due.Request) // the CLF wrote it
	events, private := setOf(pnr.Events...)&subscriber.events, s.privateNow(view, due, pnr.UserName)
	isByUser := due.Subject != nil && !due.Subject.Address.isValid()
	if events == 0 || isByUser && subscriber.withheld(private).has(e2.ItemUser) {
		return nil
	}
	// An event whose value is now withheld still goes, so that the AF drops the value that it had.
	items := itemsOf(events) & subscriber.visibleItems(private)
	if isByUser {
		items |= setOf(e2.ItemUser)
	}
	if items.has(e2.ItemLocation) && !pnr.Location.IsZero() && !isTrue() {
		items &^= setOf(e2.ItemLocation)
	}
	pnr.Events, pnr.Data = events.members(), only(items, pnr.Data)
	if !events.has(e2.GateSettingChanged) {
		pnr.GateSetting = nil
	}
	if !events.has(e2.QoSProfileChanged) {
		pnr.QoS = nil
	}
	frame := pnr.Encode()
	frame.SetFlags(due.Request.Flags())
	return frame
}

// privateNow returns what a notification's user keeps private at present.
func (s *server) privateNow(view store.Reader, due *notification, named string) itemSet {
	var private itemSet
	if due.Line == "" {
		// It was stored before notifications named their line.
		for _, held := range sessionsAt(view, due.Session, allPorts()) {
			private |= s.lines.of(view, held.Line).private
		}
		if named != "" {
			for _, on := range s.lines.Find(view, "user_name", userTerm(named)) {
				private |= on.private
			}
		}
		return private
	}
	// Another node may have a newer file, which shows in the sessions that it has revised.
	if held := sessionsByLine.First(view, store.Key(nil).Text(due.Line)); held != nil && sameUser(held.User, due.User) {
		private = held.LastNotified.Private
	}
	on := s.lines.of(view, due.Line)
	if sameUser(on.user, due.User) || on.unknown {
		private |= on.private
	}
	if due.LineWasKnown && (on.unknown || !sameUser(on.user, due.User)) {
		// The row is gone or is another's, and what the user last wished is no longer known.
		private |= setOf(e2.Items()...) &^ setOf(e2.ItemUser)
	}
	return private
}

// isStillTrue reports whether a notification's location may be sent. A session that is due is checked first, as for a
// query. If the session has left the line, the location goes only where it is sure that it once held.
func (q queue) isStillTrue(ctx context.Context, due *notification) bool {
	s := q.latest.Load()
	onLine := func() *session {
		for _, held := range sessionsAt(s.records.LastCopy(), due.Session, allPorts()) {
			if held.Line == due.Line || due.Line == "" {
				return held
			}
		}
		return nil
	}
	held := onLine()
	if held == nil {
		return due.Sequence >= s.nodes.Load().own.Restarted // the notification of its move or end follows
	}
	if now := currentInstant(); !s.isDue(held, now) {
		return !s.isExpired(held, now)
	}
	check, _ := s.checkForRequest(held)
	if check.await(ctx, time.Now().Add(checkWait)) {
		return check.finding == nacfHolds && check.found.Line == held.Line && currentInstant() < s.leaseEnd(check.found)
	}
	held = onLine()
	return held != nil && !s.isWeak(held, currentInstant())
}

// only returns these items of the data.
func only(items itemSet, data e2.Data) e2.Data {
	return e2.Data{
		UserName:         keptIf(items.has(e2.ItemUser), data.UserName),
		Location:         keptIf(items.has(e2.ItemLocation), data.Location),
		PolicyContact:    keptIf(items.has(e2.ItemPolicyContact), data.PolicyContact),
		AccessNetwork:    keptIf(items.has(e2.ItemAccessNetwork), data.AccessNetwork),
		TerminalType:     keptIf(items.has(e2.ItemTerminalType), data.TerminalType),
		LogicalAccessID:  keptIf(items.has(e2.ItemLogicalAccessID), data.LogicalAccessID),
		PhysicalAccessID: keptIf(items.has(e2.ItemPhysicalAccessID), data.PhysicalAccessID),
	}
}

func keptIf[T any](keep bool, value T) (kept T) {
	if keep {
		return value
	}
	return kept
}
