package flow

import (
	"context"
	"time"
)

// Sleep reports whether the duration passed before ctx ended.
func Sleep(ctx context.Context, duration time.Duration) bool {
	select {
	case <-time.After(duration):
		return true
	case <-ctx.Done():
		return false
	}
}

// A Signal tells the goroutine that receives from it to look for work. Notices that come before it looks count as one.
type Signal chan struct{}

// NewSignal returns a signal with no notice waiting.
func NewSignal() Signal { return make(Signal, 1) }

// Notify never blocks.
func (s Signal) Notify() {
	select {
	case s <- struct{}{}:
	default:
	}
}
