package peers

import (
	"log/slog"
	"sync"
	"time"
)

const (
	throttleWindow = 10 * time.Second
	throttleLines  = 20
	// sharedLines is for the many peers of a wildcard entry.
	sharedLines = 200
)

// throttle keeps peers and strangers from flooding the log. It allows throttleLines in each window.
type throttle struct {
	shared bool

	mutex          sync.Mutex
	windowStart    time.Time
	lines, skipped int
}

// log demotes a line over the allowance to the debug level.
func (t *throttle) log(n *node, level slog.Level, message string, attrs ...slog.Attr) {
	if level > slog.LevelDebug {
		if allowed, skipped := t.allow(); !allowed {
			level = slog.LevelDebug
		} else if skipped > 0 {
			attrs = append(attrs, slog.Int("earlier_not_logged", skipped))
		}
	}
	n.log(level, message, attrs...)
}

// allow reports whether a line may be logged, and if so how many were not since the last.
func (t *throttle) allow() (allowed bool, skipped int) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if time.Since(t.windowStart) >= throttleWindow {
		t.windowStart, t.lines = time.Now(), 0
	}
	if t.lines >= throttleLines && (!t.shared || t.lines >= sharedLines) {
		t.skipped++
		return false, 0
	}
	t.lines++
	skipped, t.skipped = t.skipped, 0
	return true, skipped
}
