package clf

import (
	"context"
	"slices"
	"time"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
)

// silentRecovery is how long a query waits for the other NACFs while a session's own is silent.
const silentRecovery = 50 * time.Millisecond

// locate returns the session of an address that the CLF may answer with, and a view that is no older than it.
// It checks one that is due, and asks the NACFs for one that it lacks.
func (s *server) locate(ctx context.Context, view store.Reader, about subject) (*session, store.Reader, error) {
	var deadline time.Time
	for {
		held, err := about.session(view)
		now := currentInstant()
		switch {
		case err != nil:
			return s.locateShared(ctx, view, about, err)
		case held == nil || s.mayHide(held, about, now):
			return s.recoverSession(ctx, about)
		case !s.isDue(held, now) && !s.isExpired(held, now):
			return held, view, nil
		case deadline.IsZero():
			deadline = time.Now().Add(checkWait)
		}

		check, silent := s.checkForRequest(held)
		isSure := check.await(ctx, deadline)
		if check != nil {
			view, err = s.records.Read(ctx)
			if err != nil {
				return nil, nil, err
			}
		}
		isUnchanged := held.current(view) != nil
		switch {
		case isSure && check.finding == nacfHolds && (isUnchanged || isConfirmedBy(view, check)):
			return s.unlessExpired(check.found, view)
		case !isUnchanged:
			continue
		case isSure:
			return nil, nil, noSession() // the store cannot take the session's end
		case silent:
			deadline = time.Now().Add(silentRecovery)
		}
		return s.locateUnconfirmed(view, about, held, deadline)
	}
}

// mayHide reports whether the session is a copy of a wider prefix, in which a NACF may hold a narrower one for the subject.
func (s *server) mayHide(held *session, about subject, now instant) bool {
	return held.isCopy() && held.Address.Prefix != about.Address.Prefix &&
		(*held.Asked != about.Address.Prefix || s.isDue(held, now))
}

// isConfirmedBy reports whether the store still has what the check found.
func isConfirmedBy(view store.Reader, c *check) bool {
	held := sessions.Get(view, c.found.key(nil))
	return held != nil && held.hasKeyOf(c.found) && held.Line == c.found.Line && held.Expires == c.found.Expires
}

func (s *server) unlessExpired(found *session, view store.Reader) (*session, store.Reader, error) {
	if s.leaseEnd(found) <= currentInstant() {
		return nil, nil, noSession()
	}
	return found, view, nil
}

// locateShared answers for an address whose shares no port tells apart. Shares that have expired are no longer its users.
func (s *server) locateShared(
	ctx context.Context, view store.Reader, about subject, shared error,
) (*session, store.Reader, error) {
	now := currentInstant()
	if slices.ContainsFunc(sessionsAround(view, about.Address, about.Ports), func(held *session) bool {
		return !s.isExpired(held, now) && (!held.isCopy() || !s.isDue(held, now))
	}) {
		return nil, nil, shared
	}
	return s.recoverSession(ctx, about)
}

// locateUnconfirmed answers for a due session whose NACF has said nothing sure.
func (s *server) locateUnconfirmed(
	view store.Reader, about subject, held *session, deadline time.Time,
) (*session, store.Reader, error) {
	now := currentInstant()
	if !s.isWeak(held, now) {
		return held, view, nil
	}
	// The address may have passed to another NACF, and this one may never be back.
	if s.Recover != nil && !s.Recover.Host.Equal(held.NACF.Host) {
		if found, view := s.recoverBy(deadline, about); found != nil {
			return found, view, nil
		}
	}
	if s.isExpired(held, now) {
		return nil, nil, noSession()
	}
	return nil, nil, unconfirmedCopy()
}

func unconfirmedCopy() *wire.Error {
	return notAvailable("the NACF has not confirmed what it said earlier")
}

// locateUser returns those of a user's sessions that the CLF may tell this AF of, after checking those that are due.
func (s *server) locateUser(ctx context.Context, view store.Reader, user string, asker *af) ([]*session, store.Reader, error) {
	found, start := s.sessionsOfUser(view, user, asker), currentInstant()
	var started map[*check]*session
	for _, held := range found {
		if !s.isDue(held, start) {
			continue
		}
		if c, _ := s.checkForRequest(held); c != nil {
			if started == nil {
				started = map[*check]*session{}
			}
			started[c] = held
		}
	}
	var denied []claim
	var confirmed []*session
	if started != nil {
		deadline := time.Now().Add(checkWait)
		for check, held := range started {
			switch isSure := check.await(ctx, deadline); {
			case isSure && check.finding == nacfHolds && check.found.Line == held.Line:
				confirmed = append(confirmed, check.found)
			case isSure:
				denied = append(denied, held.claim())
			}
		}
		var err error
		view, err = s.records.Read(ctx)
		if err != nil {
			return nil, nil, err
		}
		found = s.sessionsOfUser(view, user, asker)
	}
	now := currentInstant()
	found = slices.DeleteFunc(found, func(held *session) bool {
		return s.isExpired(held, now) || denied != nil && slices.Contains(denied, held.claim())
	})
	isSure := func(held *session) bool {
		return !held.isCopy() || !s.isDue(held, start) || slices.ContainsFunc(confirmed, held.hasKeyOf)
	}
	for _, held := range found {
		if !isSure(held) {
			return nil, nil, unconfirmedCopy()
		}
	}
	return found, view, nil
}

// sessionsOfUser leaves out those whose line has changed hands, and those whose user's name the AF may not know.
func (s *server) sessionsOfUser(view store.Reader, user string, asker *af) []*session {
	var found []*session
	for held := range sessionsByUser.Scan(view, userKey(nil, user)) {
		on := s.latest.Load().lines.of(view, held.Line)
		if (on.user == held.User || sameUser(on.user, user)) && !asker.withheld(on.private).has(e2.ItemUser) {
			found = append(found, held)
		}
	}
	return found
}
