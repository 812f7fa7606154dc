package file

import (
	"errors"
	"log/slog"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/secant-dra/secant/internal/store/driver"
)

// logEvery spaces the log's lines, since a disk that is nearly full takes some commits and fails others.
const logEvery = time.Minute

// health follows the outcome of the last commit. Only latest may be used beside a commit.
type health struct {
	latest atomic.Pointer[driver.Health]

	logger    *slog.Logger
	loggedAt  time.Time // of the last failure in the log
	endLogged bool
}

func newHealth(logger *slog.Logger) *health {
	h := &health{logger: logger}
	h.latest.Store(&driver.Health{Driver: driver.File, State: driver.OK, Since: time.Now()})
	return h
}

func (h *health) note(failure error) {
	before := h.latest.Load()
	if failure == nil && before.State == driver.OK {
		return
	}
	next := &driver.Health{Driver: driver.File, State: driver.OK, Since: time.Now(), RefusedWrites: before.RefusedWrites}
	if failure != nil {
		next.State, next.Fault, next.Cause = driver.ReadOnly, driver.DiskError, failure.Error()
		next.RefusedWrites++
		if errors.Is(failure, syscall.ENOSPC) || errors.Is(failure, syscall.EDQUOT) {
			next.Fault = driver.DiskFull
		}
	}
	if next.State == before.State {
		next.Since = before.Since
	}
	h.latest.Store(next)
	switch {
	case failure != nil && time.Since(h.loggedAt) >= logEvery:
		h.loggedAt, h.endLogged = time.Now(), false
		h.logger.Error("store cannot write to its disk: queries go on", "state", next.State, "cause", next.Cause)
	case failure == nil && !h.endLogged:
		h.endLogged = true
		h.logger.Info("store writes to its disk again", "state", next.State)
	}
}
