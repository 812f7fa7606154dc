package peers

import (
	"sync"
	"time"
)

const (
	throttleWindow = 10 * time.Second
	throttleLines  = 20
)

// throttle keeps strangers from flooding the log. It allows throttleLines in each window.
type throttle struct {
	mutex          sync.Mutex
	windowStart    time.Time
	lines, skipped int
}

// allow reports whether a line may be logged, and if so how many were not since the last.
func (t *throttle) allow() (allowed bool, skipped int) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if time.Since(t.windowStart) >= throttleWindow {
		t.windowStart, t.lines = time.Now(), 0
	}
	if t.lines == throttleLines {
		t.skipped++
		return false, 0
	}
	t.lines++
	skipped, t.skipped = t.skipped, 0
	return true, skipped
}
