package clf

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

const (
	// checkWait is how long a query waits for a check.
	checkWait = 500 * time.Millisecond
	// silence is how long queries do not wait for a NACF that has been slower than that. One check in each
	// probeInterval still goes to it.
	silence       = 5 * time.Second
	probeInterval = time.Second
	// maxChecks is how many may be under way before requests start no more.
	maxChecks = 16384
	// warningInterval spaces the log lines about one NACF.
	warningInterval = time.Minute
)

// finding is what a NACF says of a session.
type finding uint8

const (
	nacfAway    finding = iota // it did not answer
	nacfRefuses                // it takes no bind query from this CLF
	nacfUnsure                 // it answered something else
	nacfHolds                  // it has the same range
	nacfLacks                  // it said "unknown", or named a wider range
)

func (f finding) isSure() bool { return f == nacfHolds || f == nacfLacks }

// check is a bind query to a session's NACF, for the session's own prefix and port.
type check struct {
	done chan struct{}

	// These are set before done is closed.
	finding finding
	found   *session // with nacfHolds
	stored  bool     // the store has the finding, or newer news
}

// claim names one NACF's word about a session. A new word gets a new check.
type claim struct {
	subject  subject
	line     string
	nacf     wire.Identity
	sequence uint64
}

func (s *session) claim() claim { return claim{s.subject().folded(), s.Line, s.NACF.Host, s.Sequence} }

// current returns the session as it is stored now, or nil if it has ended or its NACF has spoken since.
func (s *session) current(from store.Reader) *session {
	if held := sessions.Get(from, s.key(nil)); held != nil && held.claim() == s.claim() {
		return held
	}
	return nil
}

// checks are those under way, and what this node knows of how each NACF answers.
type checks struct {
	mutex   sync.Mutex
	running map[claim]*check
	paces   map[wire.Identity]*pace

	confirmed, ended, unconfirmed atomic.Uint64
	skipped                       atomic.Uint64 // for maxChecks
}

// pace bounds the checks that go to one NACF.
type pace struct {
	forQueries          *rate.Limiter
	silentUntil, probed time.Time
	warned              time.Time

	// These belong to the checks in the background.
	inBackground bool
	retryAt      time.Time
	delay        time.Duration
	offset       int
}

// with runs use on a NACF's pace, under the mutex.
func (c *checks) with(nacf wire.Identity, use func(*pace)) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	nacf = wire.Identity(fold(string(nacf)))
	if c.paces[nacf] == nil {
		c.paces[nacf] = new(pace)
	}
	use(c.paces[nacf])
}

// resume forgets that a NACF has failed to answer.
func (c *checks) resume(nacf wire.Identity) {
	c.with(nacf, func(p *pace) { p.silentUntil, p.retryAt, p.delay = time.Time{}, time.Time{}, 0 })
}

// checkForRequest starts a check if the NACF's pace allows it. It returns nil if there is none worth waiting for.
func (s *server) checkForRequest(held *session) (started *check, silent bool) {
	if held.NACF.Host == "" {
		return nil, false
	}
	var allowed bool
	s.checks.with(held.NACF.Host, func(p *pace) {
		now, limit := time.Now(), s.Sessions.CheckRate
		if p.forQueries == nil || p.forQueries.Burst() != limit {
			p.forQueries = rate.NewLimiter(rate.Limit(limit), limit)
		}
		started, silent = s.checks.running[held.claim()], now.Before(p.silentUntil)
		switch {
		case started != nil:
		case len(s.checks.running) >= maxChecks:
			s.checks.skipped.Add(1)
		case !silent:
			// A copy's check takes the place of the bind query that a miss would send.
			allowed = held.isCopy() || p.forQueries.Allow()
		case now.Sub(p.probed) >= probeInterval:
			allowed, p.probed = true, now
		}
	})
	if allowed {
		started = s.startCheck(held)
	}
	if silent {
		return nil, true
	}
	return started, false
}

// startCheck returns the session's check, which it starts unless one is under way.
func (s *state) startCheck(held *session) *check {
	s.checks.mutex.Lock()
	defer s.checks.mutex.Unlock()
	key := held.claim()
	if running := s.checks.running[key]; running != nil {
		return running
	}
	started := &check{done: make(chan struct{})}
	s.checks.running[key] = started
	s.workers.Go(func() {
		s.runCheck(started, held)
		s.checks.mutex.Lock()
		delete(s.checks.running, key)
		s.checks.mutex.Unlock()
		close(started.done)
	})
	return started
}

// await reports whether the check, which may be nil, has come to a sure finding by the deadline.
func (c *check) await(ctx context.Context, deadline time.Time) bool {
	if c == nil {
		return false
	}
	timer := time.NewTimer(time.Until(deadline))
	defer timer.Stop()
	select {
	case <-c.done:
	case <-timer.C:
	case <-ctx.Done():
	}
	select {
	case <-c.done:
		return c.finding.isSure()
	default:
		return false
	}
}

func (s *state) runCheck(c *check, held *session) {
	restart := s.nodes.Load().restartOf(held.NACF.Host)
	var got bindQueryResult
	c.finding, got = s.askOwner(s.lifetime, held)
	c.found = got.found
	switch c.finding {
	case nacfHolds:
		s.checks.confirmed.Add(1)
	case nacfLacks:
		s.checks.ended.Add(1)
	default:
		s.checks.unconfirmed.Add(1)
		return
	}
	c.stored = s.records.Health().State.IsCurrent() && s.write(s.lifetime, func(s *server, tx *store.Tx) error {
		s.applyFinding(tx, held, c, got.state, restart)
		return nil
	}) == nil
}

// applyFinding stores a sure finding, unless newer news has come since the check was sent.
func (s *server) applyFinding(tx *store.Tx, checked *session, c *check, state backend.StateID, restart uint64) {
	// An answer from before a restart that has shown meanwhile confirms nothing.
	mayBeOld := max(nodeOf(tx, checked.NACF.Host).Restarted, nodeOf(tx, "").Restarted) > restart
	noteSender(tx, checked.NACF.Host, state, backend.Link{})
	held := checked.current(tx)
	switch {
	case held == nil:
	case c.finding == nacfHolds:
		next := *c.found
		next.NACF, next.Asked, next.Sequence = held.NACF, held.Asked, tx.Sequence()
		if mayBeOld {
			next.Sequence = held.Sequence
		}
		if next.Line == held.Line && next.Granted == 0 {
			next.Granted = s.grantedAt(held)
		}
		if bound, on := s.put(tx, &next); bound.Line != held.Line && !bound.isCopy() {
			s.indicateMobility(tx, bound, on)
		}
	case held.Rival == nil:
		s.end(tx, held)
	default:
		s.yieldToRival(tx, held)
	}
}

// askOwner asks a session's NACF about it, and notes how that NACF answers.
func (s *state) askOwner(ctx context.Context, held *session) (finding, bindQueryResult) {
	nacf, about := held.NACF.Host, held.subject()
	// Just before a query gives up, so that the next one knows.
	late := time.AfterFunc(checkWait-time.Millisecond, func() {
		s.checks.with(nacf, func(p *pace) { p.silentUntil = time.Now().Add(silence) })
	})
	got := s.ask(ctx, s.bindQuery(held.NACF, held.Interface, about, 0), about, []wire.Pattern{wire.Pattern(nacf)})
	wasPrompt, found := late.Stop(), findingOf(got, held)
	var warns bool
	s.checks.with(nacf, func(p *pace) {
		if wasPrompt && found != nacfAway {
			p.silentUntil = time.Time{}
		}
		warns = found <= nacfRefuses && got.from != "" && time.Since(p.warned) >= warningInterval
		if warns {
			p.warned = time.Now()
		}
	})
	if warns {
		s.warnOfCheck(nacf, got)
	}
	return found, got
}

func findingOf(got bindQueryResult, held *session) finding {
	switch found := got.found; {
	case got.result == wire.CommandUnsupported || got.result == wire.ApplicationUnsupported:
		return nacfRefuses
	// A route may have passed the query to another NACF, whose "unknown" says nothing of this one's session.
	case got.result.IsProtocolError() || !got.from.Equal(held.NACF.Host):
		return nacfAway
	case got.result.Is(wire.OperationNotAllowed):
		return nacfRefuses
	case got.result.Is(wire.UserUnknown):
		return nacfLacks
	case found == nil:
		return nacfUnsure
	case found.hasKeyOf(held):
		return nacfHolds
	case found.Address.Prefix != held.Address.Prefix || held.Ports.within(found.Ports):
		return nacfLacks
	default:
		return nacfUnsure
	}
}

func (s *state) warnOfCheck(nacf wire.Identity, got bindQueryResult) {
	message := "cannot check sessions with their NACF, so they stay unconfirmed"
	if got.result.Is(wire.OperationNotAllowed) {
		message = "a NACF refuses to confirm its sessions: add " + string(s.latest.Load().origin.Host) + " to its `clfs`"
	}
	s.host.Logger.Warn(message,
		slog.String("nacf", string(nacf)), slog.String("result", got.result.String()), slog.String("from", string(got.from)))
}
