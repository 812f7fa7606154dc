package observe

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// How many lines with one message are logged in each window.
const (
	LogWindow    = 10 * time.Second
	LogLines     = 20
	wideLogLines = 10 * LogLines
)

// LimitedLogger returns a logger that logs each message at most LogLines times in a LogWindow, and beyond that
// only at the debug level. The next line that passes has their number in earlier_not_logged. Messages must be
// constants, since each gets a counter.
func LimitedLogger(logger *slog.Logger) *slog.Logger {
	return newLimitedLogger(logger, LogLines, LogWindow)
}

// WideLimitedLogger is LimitedLogger with ten times the limit, for events that can hit many peers at once.
func WideLimitedLogger(logger *slog.Logger) *slog.Logger {
	return newLimitedLogger(logger, wideLogLines, LogWindow)
}

// SparseLogger is LimitedLogger with one line a minute, for a fault that lasts.
func SparseLogger(logger *slog.Logger) *slog.Logger { return newLimitedLogger(logger, 1, time.Minute) }

func newLimitedLogger(logger *slog.Logger, lines int, window time.Duration) *slog.Logger {
	return slog.New(limitedHandler{logger.Handler(), &logLimiter{limit: lines, window: window, messages: map[string]lineCount{}}})
}

type limitedHandler struct {
	slog.Handler
	limiter *logLimiter
}

func (h limitedHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return limitedHandler{h.Handler.WithAttrs(attrs), h.limiter}
}

func (h limitedHandler) WithGroup(name string) slog.Handler {
	return limitedHandler{h.Handler.WithGroup(name), h.limiter}
}

func (h limitedHandler) Handle(ctx context.Context, record slog.Record) error {
	if record.Level > slog.LevelDebug {
		switch allowed, skipped := h.limiter.allow(record.Message); {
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

type logLimiter struct {
	limit    int
	window   time.Duration
	mutex    sync.Mutex
	messages map[string]lineCount
}

type lineCount struct {
	windowStart    time.Time
	lines, skipped int
}

// allow reports whether a line may be logged, and if so how many were skipped before it.
func (l *logLimiter) allow(message string) (allowed bool, skipped int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	count := l.messages[message]
	if time.Since(count.windowStart) >= l.window {
		count.windowStart, count.lines = time.Now(), 0
	}
	allowed = count.lines < l.limit
	if allowed {
		count.lines++
		skipped, count.skipped = count.skipped, 0
	} else {
		count.skipped++
	}
	l.messages[message] = count
	return allowed, skipped
}
