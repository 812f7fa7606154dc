// Package await has the two ways in which goroutines idle: for some time, and until there is work.
package await

import (
	"context"
	"time"
)

// Pause reports whether the duration passed before ctx ended.
func Pause(ctx context.Context, duration time.Duration) bool {
	select {
	case <-time.After(duration):
		return true
	case <-ctx.Done():
		return false
	}
}

// A Bell tells the goroutine that receives from it to look for work. It keeps one ring until that is heard.
type Bell chan struct{}

// NewBell returns a bell that has not rung.
func NewBell() Bell { return make(Bell, 1) }

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}
