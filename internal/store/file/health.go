package file

import (
	"crypto/rand"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/secant-dra/secant/internal/store/driver"
)

// logEvery spaces the log's lines, since a disk that is nearly full takes some commits and fails others.
const logEvery = time.Minute

// A full disk is tried with a file of its own, since a small commit may fit in the store's free pages.
const (
	probeName  = "probe"
	probeSize  = 256 << 10
	probeEvery = time.Second
)

// health follows the outcome of the last commit, and sees when a full disk has room again.
type health struct {
	latest atomic.Pointer[driver.Health]
	folder string
	logger *slog.Logger

	mutex     sync.Mutex
	probe     *time.Timer // nil unless the store waits for room
	loggedAt  time.Time   // of the last failure in the log
	endLogged bool
}

func newHealth(folder string, logger *slog.Logger) *health {
	h := &health{folder: folder, logger: logger}
	h.latest.Store(&driver.Health{Driver: driver.File, State: driver.OK, Since: time.Now()})
	return h
}

// note takes a commit's outcome. A broken store stays so, whatever room there is.
func (h *health) note(failure error, isBroken bool) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	h.set(failure)
	if isBroken || h.latest.Load().Fault != driver.DiskFull {
		h.stopProbing()
	} else if h.probe == nil {
		h.probe = time.AfterFunc(probeEvery, h.lookForRoom)
	}
}

func (h *health) lookForRoom() {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	switch {
	case h.probe == nil:
	case hasRoom(h.folder):
		h.stopProbing()
		h.set(nil)
	default:
		h.probe.Reset(probeEvery)
	}
}

func hasRoom(folder string) bool {
	path := filepath.Join(folder, probeName)
	probe, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, privateFile)
	if err != nil {
		return false
	}
	_, err = io.CopyN(probe, rand.Reader, probeSize) // zeros would take no room on a disk that compresses
	return errors.Join(err, probe.Sync(), probe.Close(), os.Remove(path)) == nil
}

func (h *health) stopProbing() {
	if h.probe != nil {
		h.probe.Stop()
		h.probe = nil
	}
}

func (h *health) close() {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	h.stopProbing()
}

func (h *health) set(failure error) {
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
