package observe

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// The lines that one message may have in each window.
const (
	LogWindow    = 10 * time.Second
	LogLines     = 20
	WideLogLines = 200
)

// LimitedLogger returns a logger that demotes to the debug level what goes beyond LogLines with one message
// in a LogWindow. The next line that passes counts them in earlier_not_logged. Messages must be constants.
func LimitedLogger(logger *slog.Logger) *slog.Logger { return newLogger(logger, LogLines) }

// WideLimitedLogger is LimitedLogger with WideLogLines, for news of many peers.
func WideLimitedLogger(logger *slog.Logger) *slog.Logger { return newLogger(logger, WideLogLines) }

func newLogger(logger *slog.Logger, lines int) *slog.Logger {
	return slog.New(handler{logger.Handler(), &ledger{allowance: lines, messages: map[string]tally{}}})
}

type handler struct {
	slog.Handler
	ledger *ledger
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.ledger}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.ledger}
}

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	if record.Level > slog.LevelDebug {
		switch allowed, skipped := h.ledger.allow(record.Message); {
		case !allowed && !h.Enabled(ctx, slog.LevelDebug):
			return nil
		case !allowed:
			record.Level = slog.LevelDebug
		case skipped > 0:
			record = record.Clone()
			record.AddAttrs(slog.Int("earlier_not_logged", skipped))
		}
	}
	return h.Handler.Handle(ctx, record)
}

type ledger struct {
	allowance int
	mutex     sync.Mutex
	messages  map[string]tally
}

type tally struct {
	windowStart    time.Time
	lines, skipped int
}

// allow reports whether a line may be logged, and if so how many were not since the last.
func (l *ledger) allow(message string) (allowed bool, skipped int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	t := l.messages[message]
	if time.Since(t.windowStart) >= LogWindow {
		t.windowStart, t.lines = time.Now(), 0
	}
	if allowed = t.lines < l.allowance; allowed {
		t.lines++
		skipped, t.skipped = t.skipped, 0
	} else {
		t.skipped++
	}
	l.messages[message] = t
	return allowed, skipped
}
