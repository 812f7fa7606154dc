package clf

import (
	"cmp"
	"math"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/input"
)

// instant is a time in Unix milliseconds, or zero for none. A session has four, and a time.Time is thrice the size.
type instant int64

const never instant = math.MaxInt64

func instantOf(at time.Time) instant {
	if at.IsZero() {
		return 0
	}
	return instant(max(at.UnixMilli(), 1))
}

func currentInstant() instant { return instant(time.Now().UnixMilli()) }

func (i instant) time() time.Time {
	if i == 0 {
		return time.Time{}
	}
	return time.UnixMilli(int64(i))
}

func (i instant) plus(d time.Duration) instant { return i + instant(d.Milliseconds()) }

// after is plus for a period that may be off.
func (i instant) after(p input.Period) instant {
	if p == input.Off {
		return never
	}
	return i.plus(time.Duration(p))
}

type sessionOptions struct {
	VerifyAfter  input.Period  `koanf:"verify_after"`
	RecoveredFor time.Duration `koanf:"recovered_for"`
	Grace        time.Duration `koanf:"grace"`
	Hold         time.Duration `koanf:"hold"`
	MaxAge       input.Period  `koanf:"max_age"`
	CheckRate    int           `koanf:"check_rate"`
}

func defaultSessionOptions() sessionOptions {
	return sessionOptions{
		VerifyAfter: input.Period(time.Hour), RecoveredFor: time.Second, Hold: time.Hour, MaxAge: input.Off, CheckRate: 1000,
	}
}

func (o sessionOptions) check(problems backend.Problems) {
	if o.VerifyAfter == 0 {
		problems.Errorf("verify_after", "is zero: expected a duration such as 1h, or off")
	}
	if o.MaxAge == 0 {
		problems.Errorf("max_age", "is zero: expected a duration such as 24h, or off")
	}
	if o.CheckRate < 1 {
		problems.Errorf("check_rate", "is %d: expected a number of checks a second, above zero", o.CheckRate)
	}
}

// confirmedAt is the time of the upgrade for a session that was stored with no times.
func (s *state) confirmedAt(held *session) instant {
	return cmp.Or(held.Confirmed, s.nodes.Load().own.Began)
}

func (s *state) grantedAt(held *session) instant { return cmp.Or(held.Granted, s.confirmedAt(held)) }

func (s *server) leaseEnd(held *session) instant {
	if held.Expires == 0 {
		return never
	}
	return held.Expires.plus(s.Sessions.Grace)
}

// isExpired reports whether the CLF may no longer answer with the session.
func (s *server) isExpired(held *session, now instant) bool {
	return now >= s.leaseEnd(held) || now >= s.confirmedAt(held).after(s.Sessions.MaxAge)
}

// nextCheck is when the session is to be checked even if nobody asks for it.
func (s *server) nextCheck(held *session) instant {
	switch {
	case held.NACF.Host == "":
		return never
	case held.Rival != nil || held.MayBeLate || s.nodes.Load().mayHaveLost(held):
		return 0
	}
	confirmed, due := s.confirmedAt(held), s.leaseEnd(held)
	// A NACF that has not reported a session may not report its end either.
	if held.Expires == 0 || held.isCopy() {
		due = min(due, confirmed.after(s.Sessions.VerifyAfter))
	}
	if s.Sessions.MaxAge != input.Off {
		due = min(due, confirmed.after(s.Sessions.MaxAge/2))
	}
	return due
}

// isDue reports whether a query must check the session first.
func (s *server) isDue(held *session, now instant) bool {
	return s.showsRestart(held.NACF.Host) || now >= s.nextCheck(held) ||
		held.isCopy() && now >= held.Confirmed.plus(s.Sessions.RecoveredFor)
}

// endOf is when the session ends with no word from its NACF. The wait begins anew at a start or a restore,
// since the NACF has had no chance to speak. So it does at a bind that arrives expired, which a renewal may have overtaken.
func (s *server) endOf(held *session) instant {
	resumed, end := max(s.opened, s.nodes.Load().own.Restored), s.leaseEnd(held)
	if end != never && held.NACF.Host != "" {
		end = max(end, resumed, held.Confirmed).plus(s.Sessions.Hold)
	}
	return min(end, max(s.confirmedAt(held), resumed).after(s.Sessions.MaxAge))
}

// isWeak reports whether a bind query's answer from any NACF may take the session's place.
func (s *server) isWeak(held *session, now instant) bool {
	return held.isCopy() || s.isExpired(held, now)
}
